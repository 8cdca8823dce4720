"""What a curve and a driver can share without being related: a trend, the season, and the daily cycle."""

import numpy as np

from dcoda.inversion.curve import DAY, YEAR, Curve

_SHORTEST_ARC = 0.25  # cycles; less of one is only a trend
_FEWEST_CYCLES = 1.5  # for harmonics; in fewer, any curve has the shape of some cycle
_MOST_HARMONICS = 4
_VALUES_PER_HARMONIC = 12
_RANK_TOLERANCE = 1e-6


def rivals_of(curve: Curve) -> dict[str, np.ndarray]:
    """Columns of unit rms for each rival that the curve's times could show, by the name that a note gives it."""
    rivals = {"a trend": curve.time[:, None] - curve.time[0]}
    if curve.span >= _SHORTEST_ARC * YEAR:
        rivals["a season"] = _cycle(curve, YEAR)
    if curve.span >= _SHORTEST_ARC * DAY and curve.interval < DAY / 2:
        rivals["a daily cycle"] = _cycle(curve, DAY)
    return {name: orthonormal(curve, columns) for name, columns in rivals.items()}


def orthonormal(curve: Curve, columns: np.ndarray) -> np.ndarray:
    """Uncorrelated columns of unit weighted rms, which span what these do within the segments."""
    root_weight = np.sqrt(curve.weight / curve.weight.sum())[:, None]
    left, singular, _ = np.linalg.svd(root_weight * curve.centred(columns), full_matrices=False)
    size = np.linalg.norm(root_weight * columns)
    return left[:, singular > _RANK_TOLERANCE * size] / root_weight


def _cycle(curve: Curve, period: float) -> np.ndarray:
    harmonic_count = 1
    if curve.span >= _FEWEST_CYCLES * period:
        harmonic_count = np.clip(len(curve) // _VALUES_PER_HARMONIC, 1, _MOST_HARMONICS)
    phase = 2 * np.pi * np.outer(curve.time / period, np.arange(1, harmonic_count + 1))
    return np.column_stack([np.cos(phase), np.sin(phase)])

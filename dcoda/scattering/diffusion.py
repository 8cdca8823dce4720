"""Diffusion, one axis at a time.

A wave that leaves the source and is at the receiver after the lapse time follows a Brownian bridge, whose
axes are independent. At each moment its chance of being in a cell is a product of one chance per axis.
Summed over the moments, that is the kernel of equation 4.3 averaged over the cell: finite at both ends,
and with the lapse time as its integral.
"""

import math
from functools import cache

import numpy as np

from dcoda.compiled import kernel
from dcoda.scattering.medium import CLOSED, LEAKY, OPEN

_REACH = 6.0  # standard deviations


def green(kind: int, length: float, first: float, second: float, spread: np.ndarray) -> np.ndarray:
    """The density at `second` from a unit at `first`, along one axis. `spread` is diffusivity times time."""

    def gaussian(distance: np.ndarray | float) -> np.ndarray:
        return np.exp(-(distance**2) / (4 * spread)) / np.sqrt(4 * np.pi * spread)

    if kind < CLOSED:
        return gaussian(second - first) + (kind != OPEN) * gaussian(second + first)
    sign = -1.0 if kind == LEAKY else 1.0
    mirrored = sum(sign**n * gaussian(side * second + 2 * n * length - first) for n in range(-3, 4) for side in (1, -1))
    # The images cancel badly at late times, where a few modes are enough.
    waves = [(n + 0.5 * (kind == LEAKY)) * np.pi / length for n in range(8)]
    modes = sum((2 if k else 1) * np.cos(k * first) * np.cos(k * second) * np.exp(-k * k * spread) for k in waves)
    return np.where(spread < 0.15 * length**2, mirrored, modes / length)


@cache
def moments(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Shares of the lapse time, crowded toward both ends where the bridge is narrow, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    angle = np.pi / 4 * (nodes + 1)
    weights = weights * np.sin(2 * angle)
    return np.sin(angle) ** 2, weights / weights.sum()


@kernel
def occupancy(
    kind: int, length: float, source: float, receiver: float, spread: float, shares: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """The chance, at each share of the lapse time, of being between each two edges."""
    below = np.zeros((len(shares), len(edges)))
    edges = edges if kind == OPEN else np.minimum(np.maximum(edges, 0.0), length if kind >= CLOSED else np.inf)
    for moment in range(len(shares)):
        before, after = spread * shares[moment], spread * (1 - shares[moment])
        if kind >= CLOSED:  # by then a wave has forgotten where it began, and longer would only cancel badly
            before, after = min(before, length**2), min(after, length**2)
        whole, deviation = before + after, math.sqrt(2 * before * after / (before + after))
        periods = math.ceil(_REACH * math.sqrt(2 * whole) / (2 * length)) if kind >= CLOSED else 0
        total = 0.0
        for n in range(-periods, periods + 1):
            for side in range(1 if kind == OPEN else 2):
                target = (1 - 2 * side) * receiver + 2 * n * length
                weight = math.exp(((receiver - source) ** 2 - (target - source) ** 2) / (4 * whole))
                if weight > 1e-11:
                    weight = -weight if kind == LEAKY and n % 2 else weight
                    mean = source + (target - source) * before / whole
                    _add_folded(kind, length, mean, deviation, weight, edges, below[moment])
                    total += weight
        below[moment] /= total
    return below[:, 1:] - below[:, :-1]


@kernel
def _add_folded(
    kind: int, length: float, mean: float, deviation: float, weight: float, edges: np.ndarray, below: np.ndarray
) -> None:
    """Add a Gaussian's cumulative weight at the edges, with all that lies beyond a wall mirrored back."""
    first = last = 0
    if kind >= CLOSED:
        first, last = (
            round((mean - _REACH * deviation) / (2 * length)),
            round((mean + _REACH * deviation) / (2 * length)),
        )
    for m in range(first, last + 1):
        centre = 2 * m * length - mean
        for i in range(len(edges)):
            mirrored = 0.0 if kind == OPEN else _normal((centre - edges[i]) / deviation)
            below[i] += weight * (_normal((centre + edges[i]) / deviation) - mirrored)


@kernel
def _normal(z: float) -> float:
    return 0.0 if z < -8 else 1.0 if z > 8 else 0.5 * math.erfc(-z / math.sqrt(2))

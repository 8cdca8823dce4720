"""How many modes each kind of wave has in a cell, which is how thoroughly scattered energy is shared out."""

from functools import cache

import numpy as np

from dcoda.simulation.elastic import Elastic
from dcoda.simulation.energy import Recipe
from dcoda.simulation.media import RandomMedium
from dcoda.simulation.mesh import POINTS_PER_WAVELENGTH

_PATCH, _MOST_CELLS = 20, 768  # the side of the sample that is shaken, in P wavelengths and in cells


def mode_counts(recipe: Recipe) -> np.ndarray:
    """Over (wave, x, ..., z), in proportion to volume / velocity ** dimensions.

    Strong fluctuations make every mode of a solid partly P and partly S. Their shares are then measured.
    """
    medium = recipe.medium
    velocities = np.array([grid.to_numpy() for grid in medium.background().values()])
    counts = (recipe.slowest / velocities) ** len(medium.shape)
    for rows, layer in medium.strata():
        if medium.is_elastic and layer["fluctuation"] and counts[:, rows].size:
            p, s = velocities[:, rows].mean(axis=(1, 2)).tolist()
            roughness = layer["fluctuation"], tuple(np.ravel(layer["correlation_length"])), layer["hurst"], medium.limit
            share = p_share(p, s, *roughness, medium.spacing, recipe.peak_frequency)
            counts[0, rows] *= share * (1 + (p / s) ** 2)
            counts[1, rows] *= (1 - share) * (1 + (s / p) ** 2)
    return np.array([recipe.coarsen(own) for own in counts])


@cache
def p_share(
    p_velocity: float,
    s_velocity: float,
    fluctuation: float,
    lengths: tuple[float, ...],
    hurst: float,
    limit: float,
    spacing: float,
    frequency: float,
) -> float:
    """Of the energy in the middle of a sample, just after it was shaken."""
    count = min(_MOST_CELLS, round(_PATCH * p_velocity / frequency / spacing))
    model = RandomMedium(
        size=(count * spacing,) * 2,
        spacing=spacing,
        velocity=p_velocity,
        s_velocity=s_velocity,
        fluctuation=fluctuation,
        correlation_length=np.broadcast_to(lengths, 2),
        hurst=hurst,
        limit=limit,
    ).realise()
    # The sample may dip a little lower than the realisations did that the spacing has served for.
    model = model * np.maximum(1, POINTS_PER_WAVELENGTH * spacing * frequency / model["s_velocity"])
    solver = Elastic(model["velocity"], model["s_velocity"], 1.0, spacing, frequency, 1 / frequency, False)
    solver.shake(np.random.default_rng(0))
    period, sums = 1 / (frequency * solver.clock.step), np.zeros((6, solver.mesh.shape[1]), np.float32)
    middle = range(solver.mesh.before[0] + count // 8, solver.mesh.before[0] + count - count // 8)
    solver.advance(round(2.5 * period))
    for _ in range(4):
        solver.advance(round(period / 7))
        solver.densities(middle, sums)
    p, s = sums[::3, middle].sum(axis=1)
    return float(p / (p + s))

"""A random crust that fills an image's grid, and whether it is large enough to hold the coda."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dcoda.scattering.grid import Grid
from dcoda.simulation.energy import Recipe
from dcoda.simulation.media import RandomMedium
from dcoda.simulation.mesh import POINTS_PER_WAVELENGTH

_DEEPEST_DIP = 6  # standard deviations below the mean, which no realisation of a billion cells reaches


def random_crust(
    grid: Grid,
    strata: Sequence[dict[str, Any]],
    frequency: float,
    *,
    elastic: bool,
    limit: float,
    topography: tuple[float, float] | None,
) -> RandomMedium:
    """A medium that is sampled finely enough for the frequency, with a whole number of points in a cell.

    Each stratum has p_velocity, s_velocity, fluctuation, correlation_length and hurst, and all but the first a top.
    """
    slowest = min(own["s_velocity"] * (1 - min(limit, _DEEPEST_DIP * own["fluctuation"])) for own in strata)
    finest = min(slowest / POINTS_PER_WAVELENGTH / frequency, *grid.spacing)
    cell = grid.spacing[0]
    top, *layers = (_with_velocities(stratum, elastic) for stratum in strata)
    return RandomMedium(
        size=np.multiply(grid.shape, grid.spacing).tolist(),
        spacing=cell / math.ceil(cell / finest),
        **top,
        layers=layers,
        limit=limit,
        free_surface="z" in grid.names,
        topography=topography,
    )


def _with_velocities(stratum: dict[str, Any], elastic: bool) -> dict[str, Any]:
    """Acoustic waves stand for S, which carries most of the coda's energy."""
    result = dict(stratum)
    result["velocity"] = result.pop("p_velocity")
    if not elastic:
        result["velocity"] = result.pop("s_velocity")
    return result


def coda_reach(recipe: Recipe, lapse_time: float, mean_free_path: float) -> float:
    """Halfway through its time a wave is furthest off: by two standard deviations of diffusion, if it can get there."""
    travelled = recipe.slowest * lapse_time
    diffused = math.sqrt(2 * travelled * mean_free_path / len(recipe.grid.shape))
    return min(travelled / 2, diffused)


def room_around(recipe: Recipe, positions: Sequence[Sequence[float]]) -> float:
    """The distance from the middle of these points to the nearest edge that absorbs."""
    grid = recipe.grid
    middle = np.mean(positions, axis=0)
    ahead = [grid.edges(axis)[-1] - middle[axis] for axis in range(len(middle))]
    behind = list(middle - grid.start)
    if recipe.medium.free_surface:
        behind.pop()
    return min(*ahead, *behind)

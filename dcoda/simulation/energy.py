"""One simulation's energy on a coarse grid, gathered as it runs, so that no wavefield is ever kept."""

import math
from dataclasses import dataclass

import numpy as np

from dcoda.arguments import require_positive
from dcoda.errors import InputError
from dcoda.scattering.grid import Grid
from dcoda.simulation.acoustic import Acoustic
from dcoda.simulation.elastic import Elastic, Mechanism
from dcoda.simulation.media import RandomMedium
from dcoda.simulation.mesh import require_resolved

MAX_VALUES = 100_000_000  # of one simulation's result

_LOOKS_PER_PERIOD = 3.3  # energy swings at twice the frequency, which a whole number would alias
_BURIAL = 2  # cells; a pressure source on a free surface would radiate nothing


@dataclass(frozen=True, eq=False)
class Recipe:
    """What all simulations of a medium share. The medium's first cell is at the grid's start."""

    medium: RandomMedium
    grid: Grid
    peak_frequency: float
    duration: float
    time_step: float
    slowest: float  # background velocity

    @classmethod
    def of(cls, medium: RandomMedium, grid: Grid, peak_frequency: float, duration: float) -> "Recipe":
        background = medium.background()
        slowest = float(background["s_velocity" if medium.is_elastic else "velocity"].min())
        require_resolved(slowest * (1 - _deepest_dip(medium)), medium.spacing, peak_frequency)
        # Energy crosses about half a cell in a time step, but a pulse is never shorter than a period.
        step = max(1 / peak_frequency, min(grid.spacing) / float(background["velocity"].mean()) / 2)
        recipe = cls(medium, grid, peak_frequency, require_positive(duration, "duration"), step, slowest)
        if (values := math.prod(recipe.shape)) > MAX_VALUES:
            wider = min(grid.spacing) * (values / MAX_VALUES) ** (1 / len(grid.shape))
            raise InputError(
                f"each simulation would give {values:.2g} values: use cells of {1.05 * wider:.3g} m or more"
            )
        return recipe

    @property
    def shape(self) -> tuple[int, ...]:
        """Over (wave, moment, time, x, ..., z). The moments are the energy, and its flux along each axis."""
        waves, moments = 1 + self.medium.is_elastic, 1 + len(self.grid.shape)
        return waves, moments, math.floor(self.duration / self.time_step) + 2, *self.grid.shape

    def first_cells(self, axis: int) -> np.ndarray:
        """The medium's first cell in each of the grid's, along one of the grid's axes."""
        return np.rint((self.grid.edges(axis)[:-1] - self.grid.start[axis]) / self.medium.spacing).astype(int)

    def coarsen(self, values: np.ndarray) -> np.ndarray:
        """Sums over the grid's cells, from the medium's order of axes to the grid's."""
        for axis in range(values.ndim):
            values = np.add.reduceat(values, self.first_cells(axis), values.ndim - 1 - axis)
        return values.T


def _deepest_dip(medium: RandomMedium) -> float:
    """What every realisation will certainly reach, so that a grid that is too coarse is refused before any work."""
    return min(medium.limit, min(layer["fluctuation"] for _, layer in medium.strata()))


def simulate_energy(recipe: Recipe, position: tuple[float, ...], mechanism: Mechanism, seed: int) -> np.ndarray:
    """The share of the source's energy in each cell, averaged about each time step.

    The first time also holds what was radiated before the wavelet's peak.
    """
    medium, model = recipe.medium, recipe.medium.realise(seed)
    setting = medium.spacing, recipe.peak_frequency, recipe.duration + 2 * recipe.time_step
    point = np.minimum(np.subtract(position, recipe.grid.start), medium.spacing * (np.array(medium.shape[::-1]) - 1))
    # The wavelet's integral gives an energy with the spectrum of the records that the wavelet itself gives.
    solver: Acoustic | Elastic
    if medium.is_elastic:
        solver = Elastic(model["velocity"], model["s_velocity"], 1.0, *setting, medium.free_surface)
        solver.excite(point, mechanism, -1 - (mechanism == "explosion"))
    else:
        surface = model["surface"].to_numpy() if medium.topography else medium.free_surface
        solver = Acoustic(model["velocity"], *setting, surface)
        if solver.mesh.free_surface:
            above = surface[tuple(np.rint(point[-2::-1] / medium.spacing).astype(int))] if medium.topography else 0.0  # type: ignore[index]
            point[-1] = max(point[-1], above + _BURIAL * medium.spacing)
        solver.excite(point, solver.clock.wavelet(-1) * recipe.peak_frequency)

    mesh, clock, result = solver.mesh, solver.clock, np.zeros(recipe.shape, np.float32)
    tops = mesh.before[0] + np.append(recipe.first_cells(len(mesh.model) - 1), mesh.model[0])
    inside = (slice(None),) * 2 + tuple(slice(a, a + n) for a, n in zip(mesh.before[1:], mesh.model[1:], strict=True))
    planes = np.empty((len(tops) - 1, math.prod(result.shape[:2]), mesh.strides[0]), np.float32)
    every, radiated = max(1, int(1 / (_LOOKS_PER_PERIOD * recipe.peak_frequency * clock.step))), 0.0
    while (
        place := max(0.0, clock.start + (solver.steps + every - 0.5) * clock.step) / recipe.time_step
    ) < result.shape[2]:
        solver.advance(every)
        planes[:] = 0
        for top, bottom, out in zip(tops, tops[1:], planes, strict=False):
            solver.densities(range(top, bottom), out)
        cells = planes.reshape(*planes.shape[:2], *mesh.shape[1:])[inside]
        for axis in range(len(mesh.model) - 1):
            cells = np.add.reduceat(cells, recipe.first_cells(axis), cells.ndim - 1 - axis)
        cells = np.moveaxis(cells.T, -2, 0).reshape(result[:, :, 0].shape)[:, [0, *range(len(mesh.model), 0, -1)]]
        radiated = max(radiated, float(cells[:, 0].sum()))
        for index, share in ((int(place), 1 - place % 1), (int(place) + 1, place % 1)):
            result[:, :, index : index + 1] += np.float32(share) * cells[:, :, None]
    if not np.isfinite(result).all():
        raise InputError("the simulation became unstable: lower the fluctuations' limit")
    result[:, 0] = np.maximum(result[:, 0], 0)  # S's part of a passing P wave can be just under zero
    return result * np.float32(every * clock.step / recipe.time_step / radiated)

"""The smooth body that explains the data best, among bodies of every size and place.

Damping alone smears a change over all the depths that the waves reach. But one body at a time can be tried everywhere,
and then the data can choose between a strong change near the surface and a weak one far below it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from dcoda.scattering.grid import Grid

_NARROWEST = 0.5  # cells; the standard deviation of the smallest Gaussian
_PLAN_RATIO = 1.6  # of one width to the next
_HEIGHT_RATIO = 2.0
_SHAPE_ERROR = 0.05  # of a body's data, from errors of the kernels and of its shape
_FITS = 4.0  # of chi-square above its least
_SURE = 0.85  # of the chance of the cell that is likeliest to be in the body
_NEGLIGIBLE = 1e-6  # a chance


@dataclass(frozen=True)
class Body:
    """The mean of all bodies, each with the change that fits best, and weighted by how probable it then is."""

    change: np.ndarray
    """Over the flattened cells."""
    spread: np.ndarray
    """The standard deviation among those bodies."""
    core: np.ndarray
    """The cells that it holds most surely."""
    depths: tuple[float, float]
    """Of the shallowest and the deepest centre among the bodies that fit within two standard errors; NaN on a map."""
    luck: float
    """The chi-square that it gained by being chosen from so many."""


class _Fits(NamedTuple):
    """Of the bodies of one size, each taken alone. Arrays are over the wave and the centre along each axis."""

    profiles: list[np.ndarray]
    """For each axis, over (centre, cell). A body is a product of one from each."""
    change: np.ndarray
    variance: np.ndarray
    gain: np.ndarray
    """By how much it lowers the chi-square."""
    prior: np.ndarray


@dataclass(frozen=True)
class Bodies:
    """They are round in plan, and of any height."""

    grid: Grid
    wave_count: int
    has_surface: bool
    is_positive: bool
    smoothing: float
    """In m. No body is narrower."""
    usual_change: float
    """A small, strong body fits much as a large, weak one does. Changes far beyond this are taken to be unlikely."""

    def likeliest(self, responses: np.ndarray, data: np.ndarray) -> Body:
        """`responses` are each cell's data, over (cell, datum). Like `data`, they have independent errors of one."""
        fits = list(self._each_size(responses.reshape(self.wave_count, *self.grid.shape, -1), data))
        change, spread, presence = self._averaged(fits)
        is_strong = np.abs(change) >= np.abs(change).max() / 2
        core = is_strong & (presence >= _SURE * presence[is_strong].max())

        response = change.astype(responses.dtype) @ responses
        gain = (response @ data) ** 2 / (response @ response + 1e-30)
        total_prior = sum(own.prior.sum() for own in fits)
        mean_gain = 2 * logsumexp([logsumexp(own.gain / 2, b=own.prior / total_prior) for own in fits])
        most_luck = 2 * np.log(sum(own.gain.size for own in fits))  # the mean may truly fit better than any one body
        return Body(change, spread, core, self._depths(fits), float(np.clip(gain - mean_gain, 0, most_luck)))

    def _each_size(self, cells: np.ndarray, data: np.ndarray) -> Iterator[_Fits]:
        for plan in self._plans:
            columns = _along_axes(plan, cells)
            if "z" not in self.grid.names:
                yield self._fits(plan, columns, data)
            for height in self._heights:
                yield self._fits([*plan, height], height @ columns, data)

    def _fits(self, profiles: list[np.ndarray], responses: np.ndarray, data: np.ndarray) -> _Fits:
        """Of two bodies of a size, the one that needs the weaker change is the likelier, and so is the shallower."""
        strength = np.sqrt(np.einsum("...i,...i", responses, responses), dtype=float) + 1e-100
        pull = (responses @ data.astype(responses.dtype)).astype(float)
        if self.is_positive:
            pull = np.maximum(pull, 0)
        variance = 1 / (strength**2 + self.usual_change**-2)
        prior = strength / strength.sum()
        if self._is_under_surface:
            prior /= self._centre_depths(profiles[-1]).clip(min=self.grid.spacing[-1] / 2)
        return _Fits(profiles, pull * variance, variance, pull**2 * variance, prior)

    def _averaged(self, fits: list[_Fits]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell: the bodies' mean and standard deviation, and its chance of being in a body's upper half."""
        doubt = _doubt(fits)
        evidence = [self._log_weight(own, doubt) for own in fits]
        total = logsumexp([logsumexp(own) for own in evidence])
        mean, square, presence = np.zeros((3, self.wave_count, *self.grid.shape))
        for own, log_chance in zip(fits, evidence, strict=True):
            chance = np.exp(log_chance - total)
            if chance.sum() > _NEGLIGIBLE:
                shapes = [axis.T for axis in own.profiles]
                mean += _along_axes(shapes, chance * own.change)
                square += _along_axes([axis**2 for axis in shapes], chance * (own.change**2 + own.variance))
                presence += _along_axes([1.0 * (axis >= 0.5) for axis in shapes], chance)
        return mean.ravel(), np.sqrt(np.maximum(square - mean**2, 0)).ravel(), presence.ravel()

    def _log_weight(self, fits: _Fits, doubt: float) -> np.ndarray:
        """It favours weak changes, or the mean would be that of the few smallest and strongest bodies."""
        excess = (fits.change / self.usual_change) ** 2  # which the gain has paid for, and which is not in doubt
        return ((fits.gain + excess) / doubt - excess) / 2 + np.log(fits.prior / fits.variance**0.25)

    def _depths(self, fits: list[_Fits]) -> tuple[float, float]:
        if "z" not in self.grid.names:
            return np.nan, np.nan
        least_gain = max(own.gain.max() for own in fits) - _FITS * _doubt(fits)
        depths = np.concatenate(
            [self._centre_depths(own.profiles[-1])[np.nonzero(own.gain >= least_gain)[-1]] for own in fits]
        )
        half_cell = self.grid.spacing[-1] / 2
        return max(depths.min() - half_cell, self.grid.start[-1]), depths.max() + half_cell

    def _centre_depths(self, height: np.ndarray) -> np.ndarray:
        return height @ self.grid.centres(len(self.grid.shape) - 1) / height.sum(axis=1)

    @property
    def _is_under_surface(self) -> bool:
        return self.has_surface and "z" in self.grid.names

    @cached_property
    def _plans(self) -> list[list[np.ndarray]]:
        grid = self.grid
        level = [axis for axis, name in enumerate(grid.names) if name != "z"]
        side = max(grid.spacing[axis] for axis in level)
        widths = _widths(max(grid.shape[axis] for axis in level), _PLAN_RATIO)
        return [[self._profiles(axis, width * side) for axis in level] for width in widths]

    @cached_property
    def _heights(self) -> list[np.ndarray]:
        """Ground changes most readily under low pressure, so slabs at the surface are sizes of their own."""
        if "z" not in self.grid.names:
            return []
        count = self.grid.shape[-1]
        side = self.grid.spacing[-1]
        heights = []
        for width in _widths(count, _HEIGHT_RATIO):
            heights.append(self._profiles(-1, width * side))
            if self._is_under_surface and np.isfinite(width):
                slab = np.arange(count) < width / _NARROWEST + self.smoothing / side
                heights.append(slab.astype(np.float32)[None])
        return heights

    def _profiles(self, axis: int, width: float) -> np.ndarray:
        return _gaussians(self.grid.shape[axis], np.hypot(width, self.smoothing) / self.grid.spacing[axis])


def _doubt(fits: list[_Fits]) -> float:
    """By which differences in chi-square are divided, as no body can fit a strong change exactly."""
    return 1 + _SHAPE_ERROR**2 * max(own.gain.max() for own in fits)


def _widths(count: int, ratio: float) -> list[float]:
    """In cells, up to a third of the grid. The last is that of a uniform change."""
    widths = _NARROWEST * ratio ** np.arange(2 * count.bit_length())
    return [*widths[widths < count / 3], np.inf]


def _gaussians(count: int, width: float) -> np.ndarray:
    """Over (centre, cell), half their standard deviation apart."""
    if np.isinf(width):
        return np.ones((1, count), np.float32)
    centres = np.linspace(0, count - 1, min(count, 1 + int(np.ceil(2 * count / width))))
    profiles = np.exp(-(((np.arange(count) - centres[:, None]) / width) ** 2) / 2)
    return np.where(profiles > _NEGLIGIBLE, profiles, 0).astype(np.float32)


def _along_axes(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Each matrix applied along its axis. The first axis of `values` is that of the waves, and is left alone."""
    for axis, matrix in enumerate(matrices, 1):
        before = values.shape[:axis]
        after = values.shape[axis + 1 :]
        values = (matrix @ values.reshape(*before, matrix.shape[1], -1)).reshape(*before, len(matrix), *after)
    return values

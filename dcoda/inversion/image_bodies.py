"""The smooth body that explains the data best, among bodies of every size and place.

Damping alone smears a change over all the depths that the waves reach. But one body at a time can be tried everywhere,
and then the data do choose between a strong change near the surface and a weak one far below it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from dcoda.scattering.grid import Grid

_NARROWEST = 0.5  # cells; the standard deviation of the smallest Gaussian
_PLAN_RATIO = 1.6  # of one width to the next
_HEIGHT_RATIO = 2.0
_SHAPE_ERROR = 0.03  # of a body's data, from errors of the kernels and of its shape
_NEGLIGIBLE = 1e-6  # a chance

Size = tuple[np.ndarray, ...]
"""Bodies of one size. For each axis it has profiles over (centre, cell), and a body is a product of one from each."""


@dataclass(frozen=True)
class Body:
    """The mean of all bodies, each with the change that fits best, and weighted by how probable it then is."""

    change: np.ndarray
    """Over the flattened cells."""
    spread: np.ndarray
    """The standard deviation among those bodies."""
    luck: float
    """The chi-square that it gained by being chosen from so many."""


class _Fits(NamedTuple):
    """Of each body of one size, taken alone."""

    change: np.ndarray
    variance: np.ndarray
    gain: np.ndarray
    """By how much it lowers the chi-square."""
    log_prior: np.ndarray


@dataclass(frozen=True)
class Bodies:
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
        cells = responses.reshape(self.wave_count, *self.grid.shape, -1)
        fits = [self._fits(_along_axes(size, cells), data) for size in self._sizes]
        change, spread = self._averaged(fits)
        response = change @ responses
        gain = (response @ data) ** 2 / (response @ response + 1e-300)
        mean_gain = 2 * logsumexp([logsumexp(own.gain / 2 + own.log_prior) for own in fits])
        return Body(change, spread, max(0.0, gain - mean_gain))

    def _fits(self, responses: np.ndarray, data: np.ndarray) -> _Fits:
        """All sizes are equally likely. Of two bodies of a size, the one that needs the weaker change is likelier."""
        strength = np.sqrt(np.einsum("...i,...i", responses, responses), dtype=float) + 1e-100
        pull = (responses @ data.astype(responses.dtype)).astype(float)
        if self.is_positive:
            pull = np.maximum(pull, 0)
        variance = 1 / (strength**2 + self.usual_change**-2)
        log_prior = np.log(strength / strength.sum() / len(self._sizes))
        return _Fits(pull * variance, variance, pull**2 * variance, log_prior)

    def _averaged(self, fits: list[_Fits]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation over all bodies, in each cell."""
        doubt = 1 + _SHAPE_ERROR**2 * max(own.gain.max() for own in fits)
        # The weights favour weak changes, or the mean would be that of the few smallest and strongest bodies.
        evidence = [own.gain / 2 / doubt + own.log_prior - np.log(own.variance) / 4 for own in fits]
        total = logsumexp([logsumexp(own) for own in evidence])
        mean = np.zeros((self.wave_count, *self.grid.shape))
        square = np.zeros_like(mean)
        for size, own, log_chance in zip(self._sizes, fits, evidence, strict=True):
            chance = np.exp(log_chance - total)
            if chance.sum() > _NEGLIGIBLE:
                mean += _along_axes(tuple(axis.T for axis in size), chance * own.change)
                square += _along_axes(tuple(axis.T**2 for axis in size), chance * (own.change**2 + own.variance))
        return mean.ravel(), np.sqrt(np.maximum(square - mean**2, 0)).ravel()

    @cached_property
    def _sizes(self) -> list[Size]:
        """Bodies are round in plan, and of any height."""
        grid = self.grid
        level = [axis for axis, name in enumerate(grid.names) if name != "z"]
        side = max(grid.spacing[axis] for axis in level)
        widths = _widths(max(grid.shape[axis] for axis in level), _PLAN_RATIO)
        plans = [[self._profiles(axis, width * side) for axis in level] for width in widths]
        heights = [[own] for own in self._heights()] if "z" in grid.names else [[]]
        return [(*plan, *height) for plan, height in itertools.product(plans, heights)]

    def _heights(self) -> Iterator[np.ndarray]:
        """Ground changes most readily under low pressure, so slabs at the surface are sizes of their own."""
        count = self.grid.shape[-1]
        for width in _widths(count, _HEIGHT_RATIO):
            yield self._profiles(-1, width * self.grid.spacing[-1])
            if self.has_surface and np.isfinite(width):
                slab = np.arange(count) < width / _NARROWEST + self.smoothing / self.grid.spacing[-1]
                yield slab.astype(np.float32)[None]

    def _profiles(self, axis: int, width: float) -> np.ndarray:
        return _gaussians(self.grid.shape[axis], np.hypot(width, self.smoothing) / self.grid.spacing[axis])


def _widths(count: int, ratio: float) -> list[float]:
    """In cells, up to a third of the grid. The last is that of a uniform change."""
    widths = _NARROWEST * ratio ** np.arange(2 * count.bit_length())
    return [*widths[widths < count / 3], np.inf]


def _gaussians(count: int, width: float) -> np.ndarray:
    """Over (centre, cell), half their standard deviation apart."""
    if np.isinf(width):
        return np.ones((1, count), np.float32)
    cells = np.arange(count)
    centres = np.linspace(0, count - 1, min(count, 1 + int(np.ceil(2 * count / width))))
    profiles = np.exp(-(((cells - centres[:, None]) / width) ** 2) / 2)
    return np.where(profiles > _NEGLIGIBLE, profiles, 0).astype(np.float32)


def _along_axes(matrices: Size, values: np.ndarray) -> np.ndarray:
    """Each matrix applied along its axis. The first axis of `values` is that of the waves, and is left alone."""
    for axis, matrix in sorted(enumerate(matrices, 1), key=lambda own: own[1].shape[0] / own[1].shape[1]):
        before = values.shape[:axis]
        after = values.shape[axis + 1 :]
        values = (matrix @ values.reshape(*before, matrix.shape[1], -1)).reshape(*before, len(matrix), *after)
    return values

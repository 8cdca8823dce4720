"""A model with its absorbing edges, as the flat float32 arrays that the solvers step through."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import psutil

from dcoda import arguments, lanes
from dcoda.errors import InputError

HALO = 4  # the reach of the eighth-order stencils; fields stay zero there
ABSORBING = 20  # cells of perfectly matched layer
POINTS_PER_WAVELENGTH = 7.0  # at the peak frequency, and so 2.8 at the highest that matters

_ECHO = 1e-8  # of the layer in theory, head on; waves that graze it are damped far less
_KAISER = 6.31  # Hicks (2002), for a radius of four cells


def require_memory(cells: float, arrays: int, spacing: float, dimensions: int) -> None:
    needed, available = 4.0 * arrays * cells, 0.8 * psutil.virtual_memory().available
    if needed > available:
        wider = 1.1 * spacing * (needed / available) ** (1 / dimensions)
        raise InputError(
            f"this model needs {needed / 1e9:.3g} GB, and {available / 1e9:.3g} GB are free: use at most "
            f"{available / 4 / arrays:.2g} cells, as with a spacing of {wider:.3g} m"
        )


def require_resolved(slowest: float, spacing: float, peak_frequency: float) -> None:
    coarsest = slowest / POINTS_PER_WAVELENGTH / arguments.require_positive(peak_frequency, "peak_frequency")
    if spacing > coarsest * (1 + 1e-6):
        raise InputError(
            f"a spacing of {spacing:g} m is too coarse for {peak_frequency:g} Hz at {slowest:g} m/s: "
            f"use a spacing of at most {_floor(coarsest):g} m, "
            f"or a peak_frequency of at most {_floor(peak_frequency * coarsest / spacing):g} Hz"
        )


def _floor(value: float) -> float:
    """To three digits, so that the figure given does work."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.floor(value / unit) * unit


def positive_grid(values: Any, name: str, dimensions: Sequence[int], arrays: int, spacing: float) -> np.ndarray:
    """A checked model. `arrays` of its size must fit in memory."""
    grid = np.asarray(values)
    if grid.ndim not in dimensions or grid.dtype.kind not in "iuf" or min(grid.shape) < 2:
        raise InputError(f"{name} must be an array of numbers over (z, x)" + ", or (z, y, x)" * (3 in dimensions))
    require_memory(math.prod(size + 2.0 * (HALO + ABSORBING) for size in grid.shape), arrays, spacing, grid.ndim)
    if not (grid.min() > 0 and grid.max() < np.inf):
        where = np.unravel_index(np.argmin((grid > 0) & (grid < np.inf)), grid.shape)
        raise InputError(
            f"{name} must be positive everywhere, but is {grid[where]:g} at index {tuple(map(int, where))}"
        )
    return grid.astype(np.float32, copy=False)


@dataclass(frozen=True)
class Mesh:
    model: tuple[int, ...]  # (z, x) or (z, y, x); its first cell is at the origin
    spacing: float
    free_surface: bool

    @property
    def before(self) -> tuple[int, ...]:
        """The index of the model's first cell."""
        return (HALO + ABSORBING * (not self.free_surface), *[HALO + ABSORBING] * (len(self.model) - 1))

    @property
    def shape(self) -> tuple[int, ...]:
        *leading, last = (first + size + ABSORBING + HALO for first, size in zip(self.before, self.model, strict=True))
        # Rows an odd number of cache lines long do not compete for the same part of the cache.
        return (*leading, (-(-last // lanes.WIDTH) | 1) * lanes.WIDTH)

    @property
    def strides(self) -> np.ndarray:
        return np.cumprod((1, *self.shape[:0:-1]))[::-1].copy()

    def zeros(self, count: int) -> np.ndarray:
        """Rows for `count` fields, each starting on a cache line."""
        size = (math.prod(self.shape) // lanes.WIDTH | 1) * lanes.WIDTH
        room = np.zeros(count * size + lanes.WIDTH, np.float32)
        return room[-room.ctypes.data // 4 % lanes.WIDTH :][: count * size].reshape(count, size)

    def grid(self, field: np.ndarray) -> np.ndarray:
        return field[: math.prod(self.shape)].reshape(self.shape)

    def inside(self, field: np.ndarray) -> np.ndarray:
        """A view of the model's own cells."""
        return self.grid(field)[
            tuple(slice(first, first + size) for first, size in zip(self.before, self.model, strict=True))
        ]

    def fill(self, field: np.ndarray, values: np.ndarray) -> None:
        """The model's edges run on through the absorbing layers."""
        padded = np.pad(values, [(first - HALO, ABSORBING) for first in self.before], "edge")
        self.grid(field)[tuple(slice(HALO, HALO + size) for size in padded.shape)] = padded

    def absorption(self, axis: int, offset: float, courant: float, cycles: float) -> np.ndarray:
        """Along an axis, `offset` cells on: the (decay, gain) of a derivative's memory (Komatitsch and Martin 2007).

        The fastest wave moves `courant` cells in a step, which is `cycles` of the peak frequency.
        """
        position = np.arange(self.shape[axis]) + offset - self.before[axis]
        depth = np.maximum(-position * (axis > 0 or not self.free_surface), position - self.model[axis] + 1) / ABSORBING
        depth = np.where((depth > 0) & (depth <= 1), depth, 0)
        damping, shift = -1.5 * courant * math.log(_ECHO) / ABSORBING * depth**2, np.pi * cycles * (1 - 0.9 * depth)
        decay = np.exp(-damping - shift)
        return np.array([decay, damping / (damping + shift) * (decay - 1)], np.float32)

    def points(self, values: Any, name: str) -> np.ndarray:
        """Checked (x, z) or (x, y, z), as rows of positions in cells along the model's axes."""
        try:
            points = np.atleast_2d(np.asarray(values, float))
        except (TypeError, ValueError):
            points = np.empty((0, 0))
        if points.ndim != 2 or points.shape[1] != len(self.model) or len(points) == 0:
            raise InputError(f"each of {name} must be {'(x, z)' if len(self.model) == 2 else '(x, y, z)'}, in m")
        cells, last = points[:, ::-1] / self.spacing, np.array(self.model) - 1
        if (outside := ~((cells > -1e-6) & (cells < last + 1e-6)).all(axis=1)).any():
            far = tuple((last[::-1] * self.spacing).tolist())
            raise InputError(
                f"{name}: {tuple(points[outside][0].tolist())} is outside the model, which runs from 0 to {far} m"
            )
        return cells

    def stencils(self, cells: np.ndarray, offsets: Sequence[float], parity: int) -> tuple[np.ndarray, np.ndarray]:
        """Flat indices and windowed-sinc weights, over (point, neighbour), of a field `offsets` cells on.

        Above a free surface the field is its own mirror image times `parity`.
        """
        indices, weights = [], []
        for axis, (first, stride, offset) in enumerate(zip(self.before, self.strides, offsets, strict=True)):
            position = cells[:, axis, None] - offset
            near = np.floor(position).astype(np.int64) + np.arange(-3, 5)
            weight = (
                np.sinc(near - position) * np.i0(_KAISER * np.sqrt(1 - (near - position) ** 2 / 16)) / np.i0(_KAISER)
            )
            if axis == 0 and self.free_surface:
                weight = weight * np.where(near < 0, parity, 1) * ((near + offset != 0) | (parity > 0))
                near = np.where(near < 0, -near - round(2 * offset), near)
            indices.append((near + first) * stride)
            weights.append(weight)

        def outer(combine: np.ufunc, parts: list[np.ndarray]) -> np.ndarray:
            return reduce(lambda a, b: combine(a[:, :, None], b[:, None]).reshape(len(cells), -1), parts)

        return outer(np.add, indices), outer(np.multiply, weights).astype(np.float32)

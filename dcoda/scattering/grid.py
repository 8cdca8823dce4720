"""A regular grid of cells."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcoda.errors import InputError

MAX_CELLS = 20_000_000

_LAYOUTS = (("x", "y"), ("x", "z"), ("x", "y", "z"))


@dataclass(frozen=True)
class Grid:
    """Arrays over it are indexed in the order of `names`."""

    names: tuple[str, ...]
    start: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, edges: Mapping[str, Any], dimensions: int) -> "Grid":
        names = tuple(sorted(edges)) if isinstance(edges, Mapping) else ()
        if names not in _LAYOUTS or len(names) != dimensions:
            layouts = "x, y and z" if dimensions == 3 else "x and y, or x and z"
            raise InputError(f"for a {dimensions}-D medium, grid must map {layouts} to the cells' edges")
        axes = [np.asarray(edges[name], float) for name in names]
        for name, axis in zip(names, axes, strict=True):
            if axis.ndim != 1 or len(axis) < 2 or not np.allclose(np.diff(axis), abs(axis[1] - axis[0]) or -1, 1e-4, 0):
                raise InputError(f"the grid's edges along {name} must increase in equal steps")
        start, spacing, shape = zip(
            *((float(a[0]), float(a[-1] - a[0]) / (len(a) - 1), len(a) - 1) for a in axes), strict=True
        )
        return cls(names, start, spacing, shape)

    def __post_init__(self) -> None:
        if self.size > MAX_CELLS:
            raise InputError(f"the grid has {self.size:,} cells, and the limit is {MAX_CELLS:,}: make them larger")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    def edges(self, axis: int) -> np.ndarray:
        return self.start[axis] + self.spacing[axis] * np.arange(self.shape[axis] + 1)

    def centres(self, axis: int) -> np.ndarray:
        return self.edges(axis)[:-1] + self.spacing[axis] / 2

    def cell_of(self, point: Any) -> tuple[int, ...]:
        index = np.floor((np.asarray(point, float) - self.start) / self.spacing).astype(int)
        if ((index < 0) | (index >= self.shape)).any():
            raise InputError(f"the point {tuple(np.asarray(point).tolist())} is outside the grid")
        return tuple(index.tolist())

    def coordinates(self) -> dict[str, Any]:
        """For xarray, with CF attributes."""
        meaning = {
            "x": {"standard_name": "projection_x_coordinate"},
            "y": {"standard_name": "projection_y_coordinate"},
            "z": {"standard_name": "depth", "positive": "down"},
        }
        return {
            name: (name, self.centres(axis), {"units": "m", "axis": name.upper(), **meaning[name]})
            for axis, name in enumerate(self.names)
        }

"""Where an image lies: sources and receivers on a map or a section, and the grid around them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.inversion.geometry import ENDS, Projection, projected
from dcoda.scattering.grid import Grid

_CELLS_ACROSS = 30
_MARGIN = 1 / 4  # of the network's width
_DEPTH = 1 / 4  # of the network's width
_BELOW_THE_SOURCES = 1.5  # times the depth of the deepest source or sensor


@dataclass(frozen=True)
class GridChoice:
    """What the user has said of the grid. The rest follows from the network's width. Lengths are in m."""

    dimensions: int
    section: float | None = None
    """The azimuth of x, if the grid is a vertical section over (x, z)."""
    cell: float | None = None
    cell_height: float | None = None
    margin: float | None = None
    depth: float | None = None

    @property
    def axes(self) -> tuple[str, ...]:
        return ("x", "y", "z")[: self.dimensions] if self.section is None else ("x", "z")


@dataclass(frozen=True)
class Geometry:
    """Paths from sources to receivers, projected about their middle."""

    rows: pd.DataFrame
    projection: Projection
    choice: GridChoice

    @classmethod
    def of(cls, rows: pd.DataFrame, choice: GridChoice) -> "Geometry":
        """`rows` has source_latitude, source_longitude and source_depth, and the same for the receivers."""
        places = np.vstack([rows[[f"{end}_latitude", f"{end}_longitude"]] for end in ENDS])
        projection = Projection.about(*np.unique(places, axis=0).T)
        rows = projected(rows, projection)
        if choice.section is not None:
            for end in ENDS:
                east = rows[f"{end}_x"]
                north = rows[f"{end}_y"]
                rows[f"{end}_x"] = _along(east, north, choice.section)
                rows[f"{end}_y"] = _along(east, north, choice.section - 90)
        return cls(rows, projection, choice)

    def grid(self) -> Grid:
        choice = self.choice
        horizontal = [axis for axis in choice.axes if axis != "z"]
        points = np.vstack([self.rows[[f"{end}_{axis}" for axis in horizontal]] for end in ENDS])
        deepest = self.rows[["source_z", "receiver_z"]].max(axis=None)
        width = max(np.ptp(points, axis=0).max(), deepest)
        cell = choice.cell or float(f"{width / _CELLS_ACROSS:.1g}")
        margin = choice.margin or _MARGIN * width

        first_cell = np.floor((points.min(axis=0) - margin) / cell)
        stop_cell = np.ceil((points.max(axis=0) + margin) / cell)
        start = (first_cell * cell).tolist()
        spacing = [cell] * len(horizontal)
        shape = [int(count) for count in stop_cell - first_cell]
        if "z" in choice.axes:
            depth = choice.depth or max(_DEPTH * width, _BELOW_THE_SOURCES * deepest)
            layer_count = max(1, round(depth / (choice.cell_height or cell)))
            start.append(0.0)
            spacing.append(float(depth / layer_count))
            shape.append(layer_count)
        return Grid(choice.axes, tuple(start), tuple(spacing), tuple(shape))

    def position(self, latitude: float, longitude: float, depth: float) -> list[float]:
        """A place, along the grid's axes."""
        east, north = self.projection.forward(np.array(latitude), np.array(longitude))
        x = east if self.choice.section is None else _along(east, north, self.choice.section)
        coordinates = {"x": float(x), "y": float(north), "z": depth}
        return [coordinates[axis] for axis in self.choice.axes]


def _along(east: np.ndarray, north: np.ndarray, azimuth: float) -> np.ndarray:
    angle = math.radians(azimuth)
    return east * math.sin(angle) + north * math.cos(angle)

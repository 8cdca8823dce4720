"""What a study's images are made from: its windows, placed on a map or a section, and the grid around them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.inversion.geometry import ENDS, Projection, projected
from dcoda.pipeline.periods import pairs_by_period, rows_of_pairs
from dcoda.pipeline.run import Run
from dcoda.pipeline.settings.ground import Image
from dcoda.scattering.grid import Grid

MAX_PERIODS = 200


@dataclass(frozen=True)
class Scene:
    rows: pd.DataFrame
    grid: Grid
    projection: Projection
    section: float | None  # the azimuth of x, if the grid is over (x, z)

    def position(self, latitude: float, longitude: float, depth: float) -> list[float]:
        east, north = self.projection.forward(np.array(latitude), np.array(longitude))
        x = east if self.section is None else _along(east, north, self.section)
        return [{"x": float(x), "y": float(north), "z": depth}[name] for name in self.grid.names]


def scene_of(run: Run) -> Scene | None:
    study, pairs = run.study, pairs_by_period(run)
    assert study.image
    if (count := pairs["period"].nunique()) > MAX_PERIODS:
        raise InputError(f"there would be {count:,} images: name up to {MAX_PERIODS} series.change_dates")
    rows = rows_of_pairs(run, pairs, "lapse_windows", "delay")
    if len(rows) == 0:
        run.note("No image: no period has a measurement with a location")
        return None
    rows = rows.join(run.inputs.sites[["latitude", "longitude"]].add_prefix("receiver_"), on="station")
    places = np.unique(np.vstack([rows[[f"{end}_latitude", f"{end}_longitude"]] for end in ENDS]), axis=0)
    projection, section = Projection.about(*places.T), study.simulation.section if study.simulation else None
    rows, names = projected(rows, projection), ("x", "y", "z")[: study.medium.dimensions]
    if section is not None:
        rows, names = (
            rows.assign(**{f"{end}_x": _along(rows[f"{end}_x"], rows[f"{end}_y"], section) for end in ENDS}),
            ("x", "z"),
        )
    return Scene(rows, _grid(study.image, rows, names, study.medium.moho_depth), projection, section)


def _along(east: np.ndarray, north: np.ndarray, azimuth: float) -> np.ndarray:
    return east * math.sin(math.radians(azimuth)) + north * math.cos(math.radians(azimuth))


def _grid(settings: Image, rows: pd.DataFrame, names: tuple[str, ...], moho_depth: float | None) -> Grid:
    points = np.vstack([rows[[f"{end}_{name}" for name in names if name != "z"]] for end in ENDS])
    extent = max(np.ptp(points, axis=0).max(), rows["source_z"].max())
    cell = settings.cell or float(f"{extent / 30:.1g}")
    margin = settings.margin or extent / 4
    low, high = np.floor((points.min(axis=0) - margin) / cell), np.ceil((points.max(axis=0) + margin) / cell)
    start, spacing, shape = (low * cell).tolist(), [cell] * len(low), (high - low).astype(int).tolist()
    if "z" in names:
        depth = settings.depth or moho_depth or max(extent / 4, 1.5 * rows["source_z"].max())
        layers = max(1, round(depth / (settings.cell_height or cell)))
        start, spacing, shape = [*start, 0.0], [*spacing, float(depth / layers)], [*shape, layers]
    return Grid(names, tuple(start), tuple(spacing), tuple(shape))

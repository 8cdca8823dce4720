"""Kernels: the sensitivity of each source, station and lapse time, stored once for all periods."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.inversion import imaging
from dcoda.inversion.geometry import Projection
from dcoda.pipeline.periods import BAND, pairs_by_period, rows_of_pairs
from dcoda.pipeline.run import Run
from dcoda.pipeline.settings import Image
from dcoda.pipeline.task import Task, batches
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import Medium
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter

KERNELS_PER_TASK = 400
MAX_PERIODS = 200


@dataclass(frozen=True)
class Layout:
    """The measurements for one quantity in one band. Each row's `kernel` is a row of `geometry`."""

    quantity: str
    medium: Medium
    rows: pd.DataFrame
    geometry: np.ndarray
    items: np.ndarray


@dataclass(frozen=True)
class Kernels:
    grid: Grid
    projection: Projection
    layouts: list[Layout]
    done: Done  # in order of the items' keys


def run(run: Run) -> Kernels | None:
    settings = run.study.image
    if settings is None:
        return None
    pairs = pairs_by_period(run)
    if pairs["period"].nunique() > MAX_PERIODS:
        raise InputError(
            f"there would be {pairs['period'].nunique():,} images: name up to {MAX_PERIODS} series.change_dates"
        )
    rows = rows_of_pairs(run, pairs, "lapse_windows", "delay")
    if len(rows) == 0:
        run.note("No image: no period has a measurement with a location")
        return None
    assert run.inputs.inventory
    sites = run.inputs.inventory.stations.sort_values("start").groupby("station")[["latitude", "longitude"]].last()
    rows = rows.join(sites.add_prefix("receiver_"), on="station")
    places = np.unique(
        np.vstack([rows[[f"{end}_latitude", f"{end}_longitude"]] for end in ("source", "receiver")]), axis=0
    )
    projection = Projection.about(*places.T)
    rows = imaging.projected(rows, projection)
    grid = _grid(settings, rows, run.study.medium.dimensions, run.study.medium.moho_depth)

    layouts = []
    for band, own in rows.groupby(BAND):
        found = run.products["envelopes"][band]
        if isinstance(found, str):
            run.note(f"No image at {band[0]:g}-{band[1]:g} Hz: {found}")
            continue
        # A fitted diffusivity is rounded, or every added event would make all the kernels stale.
        medium = (
            found[0]
            if run.study.medium.is_given
            else replace(found[0], diffusivity=float(f"{found[0].diffusivity:.2g}"))
        )
        layouts += [_layout(own, quantity, medium, grid) for quantity in sorted(set(settings.quantities))]
    layouts = [layout for layout in layouts if len(layout.rows)]
    items, first = np.unique(
        np.concatenate([np.empty(0, np.uint64), *(layout.items for layout in layouts)]), return_index=True
    )
    ends = np.cumsum([len(layout.items) for layout in layouts])

    def plan(missing: np.ndarray) -> Iterator[Task]:
        wanted = np.sort(first[missing])
        for layout, end in zip(layouts, ends, strict=True):
            own = wanted[(wanted >= end - len(layout.items)) & (wanted < end)] - (end - len(layout.items))
            for batch in batches(own, KERNELS_PER_TASK):
                yield partial(
                    _kernels,
                    layout.items[own[batch]],
                    layout.geometry[own[batch]],
                    layout.medium,
                    grid,
                    layout.quantity,
                )

    run.note(f"{len(items):,} kernels on {' x '.join(map(str, grid.shape))} cells of {grid.spacing[0] / 1e3:g} km")
    return Kernels(grid, projection, layouts, run.complete(items, plan))


def _layout(rows: pd.DataFrame, quantity: str, medium: Medium, grid: Grid) -> Layout:
    rows = rows[rows[f"{imaging.DATA[quantity]}_error"] > 0]
    if medium.model != "diffusion":  # a window before the model's direct wave has no kernel
        offsets = [rows[f"receiver_{axis}"] - rows[f"source_{axis}"] for axis in grid.names]
        rows = rows[rows["lapse_time"] * medium.velocity > 1.001 * np.linalg.norm(offsets, axis=0)]
    geometry, kernel = imaging.distinct_kernels(rows, medium, grid)
    kind = "both" if medium.model == "diffusion" else quantity
    items = keys.of_rows(*geometry.T, salt=keys.of_settings(repr(medium), repr(grid), kind))
    return Layout(quantity, medium, rows.assign(kernel=kernel), geometry, items)


def _grid(settings: Image, rows: pd.DataFrame, dimensions: int, moho_depth: float | None) -> Grid:
    points = np.vstack([rows[[f"{end}_x", f"{end}_y"]] for end in ("source", "receiver")])
    extent = max(np.ptp(points, axis=0).max(), rows["source_z"].max())
    cell = settings.cell or float(f"{extent / 30:.1g}")
    margin = settings.margin or extent / 4
    low, high = np.floor((points.min(axis=0) - margin) / cell), np.ceil((points.max(axis=0) + margin) / cell)
    start, spacing, shape = (low * cell).tolist(), [cell, cell], (high - low).astype(int).tolist()
    if dimensions == 3:
        depth = settings.depth or moho_depth or max(extent / 4, 1.5 * rows["source_z"].max())
        layers = max(1, round(depth / (settings.cell_height or cell)))
        start, spacing, shape = [*start, 0.0], [*spacing, float(depth / layers)], [*shape, layers]
    return Grid(("x", "y", "z")[:dimensions], tuple(start), tuple(spacing), tuple(shape))


def _kernels(
    items: np.ndarray, geometry: np.ndarray, medium: Medium, grid: Grid, quantity: str, part: PartWriter
) -> pd.DataFrame:
    terms, values = zip(*(imaging.kernel_of(medium, grid, own, quantity) for own in geometry), strict=True)
    part.add("kernels", pd.DataFrame({"item": items, "terms": list(terms), "values": list(values)}))
    return pd.DataFrame({"item": items})

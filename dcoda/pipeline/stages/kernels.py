"""Kernels: the sensitivity of each source, station and lapse time, stored once for all periods."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from dcoda.inversion.image_kernels import distinct_kernels, kernel_of
from dcoda.inversion.imaging import DATA
from dcoda.pipeline.periods import BAND
from dcoda.pipeline.run import Run
from dcoda.pipeline.scene import Scene, scene_of
from dcoda.pipeline.stages.simulate import Simulated
from dcoda.pipeline.task import Task, batches
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import Medium
from dcoda.simulation.intensities import SILENT, SILENT_CAUSE, Intensities
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter

KERNELS_PER_TASK = 400


@dataclass(frozen=True)
class Layout:
    """The measurements for one quantity in one band. Each row's `kernel` is a row of `geometry`."""

    quantity: str
    medium: Medium | Intensities
    rows: pd.DataFrame
    geometry: np.ndarray
    items: np.ndarray


@dataclass(frozen=True)
class Kernels:
    scene: Scene
    layouts: list[Layout]
    done: Done  # in order of the items' keys


def run(run: Run) -> Kernels | None:
    settings = run.study.image
    if settings is None:
        return None
    simulated: Simulated | None = run.products["simulate"]
    scene = simulated.scene if simulated else None if run.study.simulation else scene_of(run)
    if scene is None:
        return None
    grid, layouts = scene.grid, []
    for band, own in scene.rows.groupby(BAND):
        if simulated:
            medium, emitters = simulated.bands[band]
        elif isinstance(found := run.products["envelopes"][band], str):
            run.note(f"No image at {band[0]:g}-{band[1]:g} Hz: {found}")
            continue
        else:
            # A fitted diffusivity is rounded, or every added event would make all the kernels stale.
            rounded = {} if run.study.medium.is_given else {"diffusivity": float(f"{found[0].diffusivity:.2g}")}
            medium, emitters = replace(found[0], **rounded), np.empty(0)
        layouts += [_layout(own, quantity, medium, grid, emitters) for quantity in sorted(set(settings.quantities))]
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
    done = run.complete(items, plan)
    if simulated and len(items) and (silent := done.items["is_empty"].sum()):
        run.note(f"Warning: the windows of {silent:,} kernels are not imaged, as {SILENT}: {SILENT_CAUSE}")
    return Kernels(scene, layouts, done)


def _layout(
    rows: pd.DataFrame, quantity: str, medium: Medium | Intensities, grid: Grid, emitters: np.ndarray
) -> Layout:
    rows = rows[rows[f"{DATA[quantity]}_error"] > 0]
    diffuse = isinstance(medium, Medium) and medium.model == "diffusion"
    if not diffuse:  # a window before the model's direct wave has no kernel
        offsets = [rows[f"receiver_{axis}"] - rows[f"source_{axis}"] for axis in grid.names]
        rows = rows[rows["lapse_time"] * medium.velocity > 1.001 * np.linalg.norm(offsets, axis=0)]
    geometry, kernel = distinct_kernels(rows, medium, grid)
    if isinstance(medium, Medium):
        items = keys.of_rows(
            *geometry.T, salt=keys.of_settings(repr(medium), repr(grid), "both" if diffuse else quantity)
        )
    else:
        items = keys.of_rows(*emitters[geometry[:, :2].astype(int)].T, geometry[:, 2], salt=keys.of_settings(quantity))
    return Layout(quantity, medium, rows.assign(kernel=kernel), geometry, items)


def _kernels(
    items: np.ndarray, geometry: np.ndarray, medium: Medium | Intensities, grid: Grid, quantity: str, part: PartWriter
) -> pd.DataFrame:
    terms, values = zip(*(kernel_of(medium, grid, own, quantity) for own in geometry), strict=True)
    part.add("kernels", pd.DataFrame({"item": items, "terms": list(terms), "values": list(values)}))
    return pd.DataFrame({"item": items, "is_empty": [len(own) == 0 for own in terms]})

"""Image: where the medium changed, for each period and band."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.inversion import imaging
from dcoda.inversion.image_dataset import on_map
from dcoda.pipeline.periods import BAND, PERIOD
from dcoda.pipeline.requests import max_shift
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.kernels import Kernels, Layout
from dcoda.pipeline.task import Task
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import Medium
from dcoda.simulation.intensities import Intensities
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter


def run(run: Run) -> None:
    kernels: Kernels | None = run.products["kernels"]
    settings = run.study.image
    if kernels is None or settings is None:
        return
    grid, free_shift = kernels.scene.grid, max_shift(run.study) > 0
    points = [kernels.scene.position(p.latitude, p.longitude, p.depth or 0.0) for p in settings.points]
    options = imaging.Options(settings.regularisation, settings.smoothing or 0.0, points, settings.checkerboard)
    for point in options.points:
        grid.cell_of(point)
    jobs: list[tuple[Layout, pd.DataFrame]] = [
        (layout, rows) for layout in kernels.layouts for _, rows in layout.rows.groupby(PERIOD)
    ]
    items = np.array(
        [
            keys.of_set(keys.of_rows(rows["key"], layout.items[rows["kernel"]]), layout.quantity, repr(options))
            for layout, rows in jobs
        ],
        np.uint64,
    )

    def plan(missing: np.ndarray) -> Iterator[Task]:
        for job in missing:
            layout, rows = jobs[job]
            used, row = np.unique(rows["kernel"], return_inverse=True)
            stored = kernels.done[np.searchsorted(kernels.done.items["item"].to_numpy(), layout.items[used])]
            name = imaging.DATA[layout.quantity]
            data = rows[["lapse_time", name, f"{name}_error", *["record"] * free_shift]].assign(kernel=row)
            yield partial(
                _image,
                int(items[job]),
                data,
                layout.geometry[used],
                stored,
                layout.medium,
                grid,
                layout.quantity,
                options,
            )

    done = run.complete(items, plan)

    def gathered(own: list[int]) -> xr.Dataset:
        images = xr.concat([done.parts[done.items["part"][job]].dataset("image") for job in own], "image")
        labels = pd.DataFrame([jobs[job][1][[*PERIOD, *BAND]].iloc[0] for job in own])
        images = images.assign_coords({name: ("image", column.to_numpy()) for name, column in labels.items()})
        for name in BAND:
            images[name].attrs["units"] = "Hz"
        return on_map(images, kernels.scene.projection)

    for quantity in sorted({layout.quantity for layout, _ in jobs}):
        own = [job for job, (layout, _) in enumerate(jobs) if layout.quantity == quantity]
        labels = [jobs[job][1][PERIOD].iloc[0].tolist() for job in own]
        run.publish_dataset(f"{quantity}_images", keys.of_set(items[own], labels), partial(gathered, own))
        notes = done.items["note"].iloc[own]
        run.note(f"{len(own):,} images of {quantity}, {(notes == '').sum():,} with a significant change")
        for note, count in notes[notes.str.contains("too few")].value_counts().head(2).items():
            run.note(f"{count:,} are empty: {note}")


def _image(
    item: int,
    rows: pd.DataFrame,
    geometry: np.ndarray,
    stored: Done,
    medium: Medium | Intensities,
    grid: Grid,
    quantity: str,
    options: imaging.Options,
    part: PartWriter,
) -> pd.DataFrame:
    found = ((row.item, row.terms, row.values) for frame in stored.frames("kernels") for row in frame.itertuples())
    image = imaging.invert(rows, geometry, rows["kernel"].to_numpy(), found, medium, grid, quantity, options)
    part.add_dataset("image", image)
    return pd.DataFrame({"item": np.array([item], np.uint64), "note": image["note"].item()})

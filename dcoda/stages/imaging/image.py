"""Image: where the medium changed, for each period and band."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task
from dcoda.inversion import imaging
from dcoda.inversion.geometry import ENDS, Projection
from dcoda.inversion.image_dataset import has_open_depth, is_blank, on_map
from dcoda.inversion.observations import LABELS
from dcoda.scattering.grid import Grid
from dcoda.series.periods import PERIOD
from dcoda.stages.coda_settings import BAND, bands_of, max_shift
from dcoda.stages.imaging.kernels import KernelSet, StoredKernels
from dcoda.stages.inputs import Outline, numbered
from dcoda.stages.settings.ground import ImageSettings
from dcoda.stages.settings.repeats import MeasureSettings, SeriesSettings, SignalSettings, SimilaritySettings
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter

_NOTES_SHOWN = 2


@dataclass
class Image(Stage):
    name = "image"
    revision = 2
    small_run = 0

    kernels: StoredKernels

    image: ImageSettings
    measure: MeasureSettings
    similarity: SimilaritySettings

    @staticmethod
    def partitions(
        outline: Outline, image: ImageSettings, measure: MeasureSettings, series: SeriesSettings, signal: SignalSettings
    ) -> Sequence[str]:
        images_a_period = len(bands_of(measure, signal)) * len(set(image.quantities))
        return numbered(outline.expected_periods(series.change_dates) * images_a_period)

    @property
    def options(self) -> imaging.Options:
        settings = self.image
        points = self.kernels.data.points
        return imaging.Options(settings.regularisation, settings.smoothing or 0.0, points, settings.checkerboard)

    @cached_property
    def problems(self) -> list[KernelSet]:
        """For each image, its set with only the windows of its period."""
        return [replace(own, windows=rows) for own in self.kernels.sets for _, rows in own.windows.groupby(PERIOD)]

    @cached_property
    def items(self) -> np.ndarray:
        items = []
        for own in self.problems:
            contents = keys.of_rows(own.windows["key"], own.items[own.windows["kernel"]])
            items.append(keys.of_set(contents, own.quantity, repr(self.options)))
        return np.array(items, np.uint64)

    def keys(self) -> np.ndarray:
        return self.items

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        free_shift = max_shift(self.measure, self.similarity) > 0
        for row in rows:
            own = self.problems[row]
            used, kernel = np.unique(own.windows["kernel"], return_inverse=True)
            value = imaging.DATA[own.quantity]
            places = [f"{end}_{axis}" for end in ENDS for axis in "xyz"]
            columns = ["lapse_time", value, f"{value}_error", *places, *LABELS]
            if not free_shift:
                columns.remove("record")
            windows = own.windows[columns].assign(kernel=kernel)
            needed = replace(own, windows=windows, paths=own.paths[used], items=own.items[used])
            stored = self.kernels.of_items(needed.items)
            yield partial(_image, self.items[row], needed, stored, self.kernels.data.grid, self.options)

    def finish(self, done: Completed, output: Output) -> None:
        for quantity in sorted({own.quantity for own in self.problems}):
            rows = np.flatnonzero([own.quantity == quantity for own in self.problems])
            labels = pd.DataFrame([self.problems[row].windows[[*PERIOD, *BAND]].iloc[0] for row in rows])
            images = done[rows]
            key = keys.of_set(images.keys, labels[PERIOD].to_numpy().tolist())
            gather = partial(_gathered, images, labels, self.kernels.data.geometry.projection)
            output.add_images(f"{quantity}_images", key, gather)

            notes = images.items["note"]
            output.note(f"{len(rows):,} images of {quantity}, {(notes == '').sum():,} with a significant change")
            if count := images.items["has_open_depth"].sum():
                output.note(f"In {count:,} the depth of the change is uncertain: see least_depth and greatest_depth")
            for note, count in notes[images.items["is_blank"]].value_counts().head(_NOTES_SHOWN).items():
                output.note(f"{count:,} are empty: {note}")


def _gathered(done: Completed, labels: pd.DataFrame, projection: Projection) -> xr.Dataset:
    images = xr.concat([done.part_of(row).dataset("image") for row in range(len(done))], "image", join="outer")
    images = images.assign_coords({name: ("image", column.to_numpy()) for name, column in labels.items()})
    for name in BAND:
        images[name].attrs["units"] = "Hz"
    return on_map(images, projection)


def _image(
    item: np.uint64, problem: KernelSet, stored: Completed, grid: Grid, options: imaging.Options, part: PartWriter
) -> pd.DataFrame:
    kernels = ((row.item, row.terms, row.values) for frame in stored.frames("kernels") for row in frame.itertuples())
    windows = problem.windows
    kernel = windows["kernel"].to_numpy()
    image = imaging.invert(windows, problem.paths, kernel, kernels, problem.medium, grid, problem.quantity, options)
    part.add_dataset("image", image)
    about = {"note": image["note"].item(), "is_blank": is_blank(image), "has_open_depth": has_open_depth(image)}
    return pd.DataFrame({"item": [item], **about})

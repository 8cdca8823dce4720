"""Kernels: the sensitivity of each source, station and lapse time, stored once for all periods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.task import Task, batches
from dcoda.inversion.image_kernels import distinct_kernels, has_kernel, kernel_of
from dcoda.inversion.imaging import DATA
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import Medium
from dcoda.signal.filters import Band
from dcoda.simulation.intensities import SILENT, SILENT_CAUSE, Intensities
from dcoda.stages.coda_settings import BAND
from dcoda.stages.imaging.envelopes import Scattering, medium_in
from dcoda.stages.imaging.image_data import ImageData, ImageStage, refuse_impossible_image
from dcoda.stages.imaging.simulate import Simulated, SimulatedBand
from dcoda.stages.inputs import Outline, numbered
from dcoda.stages.settings.repeats import WindowSettings
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter

KERNELS_PER_TASK = 400


@dataclass(frozen=True)
class KernelSet:
    """The kernels for one quantity in one band."""

    quantity: str
    medium: Medium | Intensities
    windows: pd.DataFrame
    """Each one's `kernel` is a row of `paths`."""
    paths: np.ndarray
    """The source, the receiver and the lapse time of each kernel."""
    items: np.ndarray


@dataclass(frozen=True)
class StoredKernels:
    data: ImageData
    sets: list[KernelSet]
    done: Completed
    """In order of the items' keys."""

    def of_items(self, items: np.ndarray) -> Completed:
        return self.done[np.searchsorted(self.done.keys, items)]


@dataclass
class Kernels(ImageStage):
    name = "kernels"
    revision = 1
    gives = StoredKernels

    scattering: Scattering | None
    simulated: Simulated | None

    windows: WindowSettings

    check = staticmethod(refuse_impossible_image)

    @staticmethod
    def partitions(outline: Outline) -> Sequence[str]:
        return numbered(len(outline.by_station()))

    @property
    def data(self) -> ImageData | None:
        if self.simulation is None:
            return self.measured_data
        return self.simulated.data if self.simulated else None

    @cached_property
    def sets(self) -> list[KernelSet]:
        if self.data is None:
            return []
        sets = []
        for band, windows in self.data.geometry.rows.groupby(BAND):
            medium = self.simulated.bands[band] if self.simulated else self._formula(band)
            if medium is not None:
                quantities = sorted(set(self.image.quantities))
                sets += [_kernel_set(windows, quantity, medium, self.data.grid) for quantity in quantities]
        return [own for own in sets if len(own.windows)]

    @cached_property
    def distinct(self) -> pd.DataFrame:
        """Each `item` once and in order, with a `set` that needs it and its `row` there."""
        tables = [
            pd.DataFrame({"item": own.items, "set": number, "row": np.arange(len(own.items))})
            for number, own in enumerate(self.sets)
        ]
        if not tables:
            return pd.DataFrame({"item": np.empty(0, np.uint64)})
        return pd.concat(tables).drop_duplicates("item").sort_values("item", ignore_index=True)

    def keys(self) -> np.ndarray:
        return self.distinct["item"].to_numpy()

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        assert self.data
        for number, wanted in self.distinct.iloc[rows].groupby("set"):
            own = self.sets[number]
            kernels = np.sort(wanted["row"].to_numpy())
            for batch in batches(kernels, KERNELS_PER_TASK):
                chosen = kernels[batch]
                yield partial(_kernels, own.items[chosen], own.paths[chosen], own.medium, self.data.grid, own.quantity)

    def finish(self, done: Completed, output: Output) -> StoredKernels | None:
        if self.simulation is None:
            self.report_on_data(output)
        if self.data is None:
            return None
        if self.simulated is None:
            for (low, high), _ in self.data.geometry.rows.groupby(BAND):
                if why := medium_in((low, high), self.scattering, self.medium, self.windows).why_unknown:
                    output.note(f"No image at {low:g}-{high:g} Hz: {why}")

        grid = self.data.grid
        output.note(
            f"{len(done):,} kernels on {' x '.join(map(str, grid.shape))} cells of {grid.spacing[0] / 1e3:g} km"
        )
        if self.simulated and (silent := done.column("is_empty").sum()):
            output.warn(f"the windows of {silent:,} kernels are not imaged, as {SILENT}: {SILENT_CAUSE}")
        return StoredKernels(self.data, self.sets, done)

    def _formula(self, band: Band) -> Medium | None:
        medium = medium_in(band, self.scattering, self.medium, self.windows).medium
        if medium is None or self.medium.is_given:
            return medium
        # A fitted diffusivity is rounded, or every added event would make all the kernels stale.
        return replace(medium, diffusivity=float(f"{medium.diffusivity:.2g}"))


def _kernel_set(windows: pd.DataFrame, quantity: str, source: Medium | SimulatedBand, grid: Grid) -> KernelSet:
    medium = source if isinstance(source, Medium) else source.intensities
    windows = windows[(windows[f"{DATA[quantity]}_error"] > 0) & has_kernel(windows, medium, grid)]
    paths, kernel = distinct_kernels(windows, medium, grid)
    if isinstance(source, Medium):
        kind = "both" if source.model == "diffusion" else quantity  # a diffusion kernel serves either quantity
        items = keys.of_rows(*paths.T, salt=keys.of_settings(repr(source), repr(grid), kind))
    else:
        emitters = source.emitter_keys[paths[:, :2].astype(int)]
        items = keys.of_rows(*emitters.T, paths[:, 2], salt=keys.of_settings(quantity))
    return KernelSet(quantity, medium, windows.assign(kernel=kernel), paths, items)


def _kernels(
    items: np.ndarray, paths: np.ndarray, medium: Medium | Intensities, grid: Grid, quantity: str, part: PartWriter
) -> pd.DataFrame:
    kernels = [kernel_of(medium, grid, path, quantity) for path in paths]
    terms = [own for own, _ in kernels]
    values = [own for _, own in kernels]
    part.add("kernels", pd.DataFrame({"item": items, "terms": terms, "values": values}))
    return pd.DataFrame({"item": items, "is_empty": [len(own) == 0 for own in terms]})

"""Fit: a changed surface layer for each period, and what may drive the series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.task import Task, batches
from dcoda.inversion.period_fits import fit_period
from dcoda.scattering.medium import MediumEstimate
from dcoda.series.periods import PERIOD
from dcoda.stages.coda_settings import BAND, bands_of, max_shift
from dcoda.stages.imaging.drivers import fit_drivers
from dcoda.stages.imaging.envelopes import Scattering, medium_in
from dcoda.stages.imaging.periods import ON_THE_MAP, PLACES, PeriodStage
from dcoda.stages.inputs import DriverSeries, Outline, numbered
from dcoda.stages.settings.drivers import DriverSettings
from dcoda.stages.settings.ground import FitSettings
from dcoda.stages.settings.repeats import (
    MeasureSettings,
    SeriesSettings,
    SignalSettings,
    SimilaritySettings,
    WindowSettings,
)
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter

ROWS_PER_TASK = 5000

_LABELS = [*PERIOD, *BAND, "component"]
_COST_OF_A_FIT = 100  # rows
_NOTES_SHOWN = 3


@dataclass(frozen=True)
class LayerProblem:
    """One period, band and component."""

    item: int
    measurements: pd.DataFrame
    windows: pd.DataFrame
    medium: MediumEstimate


@dataclass
class Fit(PeriodStage):
    name = "fit"
    revision = 2

    scattering: Scattering | None
    driver_series: DriverSeries

    fit: FitSettings | None
    drivers: DriverSettings | None
    signal: SignalSettings
    similarity: SimilaritySettings
    windows: WindowSettings

    @staticmethod
    def is_wanted(fit: FitSettings | None, drivers: DriverSettings | None) -> bool:
        return fit is not None or drivers is not None

    @staticmethod
    def partitions(
        outline: Outline,
        fit: FitSettings | None,
        measure: MeasureSettings,
        series: SeriesSettings,
        signal: SignalSettings,
    ) -> Sequence[str]:
        if fit is None:
            return ()
        return numbered(outline.expected_periods(series.change_dates) * len(bands_of(measure, signal)))

    @cached_property
    def layers(self) -> tuple[pd.DataFrame, dict[tuple, np.ndarray]]:
        """The measurements, and their rows for each label of a fit."""
        rows = self.whole_codas if self.fit else pd.DataFrame()
        return rows, rows.groupby(_LABELS).indices if len(rows) else {}

    @cached_property
    def items(self) -> np.ndarray:
        measurements, rows_of_label = self.layers
        if not rows_of_label:
            return np.empty(0, np.uint64)
        contents = keys.of_rows(measurements["key"], *(measurements[name] for name in [*PLACES, *ON_THE_MAP]))
        items = []
        for label, rows in rows_of_label.items():
            estimate = self._medium_for(label)
            medium = estimate.why_unknown or (estimate.medium, estimate.diffusivity_error)
            items.append(keys.of_set(contents[rows], label, medium))
        return np.array(items, np.uint64)

    def keys(self) -> np.ndarray:
        return self.items

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        measurements, rows_of_label = self.layers
        labels = list(rows_of_label)
        windows = self.lapse_windows()
        windows_of_label = windows.groupby(_LABELS).indices if len(windows) else {}

        def problem(row: int) -> LayerProblem:
            label = labels[row]
            own_windows = windows.iloc[windows_of_label.get(label, [])]
            own_measurements = measurements.iloc[rows_of_label[label]]
            return LayerProblem(int(self.items[row]), own_measurements, own_windows, self._medium_for(label))

        free_shift = max_shift(self.measure, self.similarity) > 0
        cost = np.array([_COST_OF_A_FIT + len(rows_of_label[labels[row]]) for row in rows])
        for batch in batches(rows, ROWS_PER_TASK, cost):
            yield partial(_fit, [problem(row) for row in rows[batch]], free_shift)

    def finish(self, done: Completed, output: Output) -> None:
        if self.fit is not None:
            self.omit_unusable_pairs(output)
            self._add_layers(done, output)
        if self.drivers is not None:
            fit_drivers(self.history, self.driver_series, self.drivers, output)

    def _medium_for(self, label: tuple) -> MediumEstimate:
        *_, low, high, _ = label
        return medium_in((low, high), self.scattering, self.medium, self.windows)

    def _add_layers(self, done: Completed, output: Output) -> None:
        key = keys.of_set(self.items)
        labels = pd.DataFrame(list(self.layers[1]), columns=_LABELS)
        output.add_table("layers", key, partial(_table, done, "layers", labels))
        output.add_table("layer_trade_off", key, partial(_table, done, "trade_off", labels))

        fits = done.table("layers").reindex(columns=["item", "thin_h_dvv", "thickness", "note"]).sort_values("item")
        output.note(
            f"A layer was fitted for {fits['thin_h_dvv'].count():,} of {len(done):,} periods, bands and components; "
            f"its thickness is resolved in {fits['thickness'].count():,}"
        )
        for note, count in fits["note"][fits["thin_h_dvv"].isna()].value_counts().head(_NOTES_SHOWN).items():
            output.note(f"{count:,} have no fit: {note}")


def _table(done: Completed, name: str, labels: pd.DataFrame) -> list[pd.DataFrame]:
    rows = done.table(name)
    return [rows.sort_values("item", kind="stable").join(labels, on="item")] if len(rows) else []


def _fit(problems: list[LayerProblem], free_shift: bool, part: PartWriter) -> pd.DataFrame:
    for problem in problems:
        item = np.uint64(problem.item)
        values, trade_off = fit_period(problem.measurements, problem.windows, problem.medium, free_shift)
        part.add("layers", pd.DataFrame([values]).assign(item=item))
        if len(trade_off):
            part.add("trade_off", trade_off.assign(item=item))
    return pd.DataFrame({"item": np.array([problem.item for problem in problems], np.uint64)})

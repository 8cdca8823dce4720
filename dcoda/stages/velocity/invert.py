"""Invert: from the pairs of each family at each station, to a dv/v and times for each record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task, batches
from dcoda.series.families import family_series, family_times
from dcoda.series.inversion import Method
from dcoda.stages.coda_settings import BAND
from dcoda.stages.inputs import Outline, station_partition
from dcoda.stages.repeats.arrivals import DirectWaves
from dcoda.stages.settings.repeats import MeasureSettings, SeriesSettings
from dcoda.stages.velocity.measure import Measurements
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter

RECORDS_PER_TASK = 5000

_RECORD = ["station", "event_id"]
_OF_MEASUREMENTS = ["dvv", "noise_error", "shift", "dvv_gain", "shift_gain", "rms_time", *BAND]
_OF_MEASUREMENTS += ["advance_variance", "apparent_variance", "phase_correction"]
_OF_DIRECT_WAVES = ["p_delay", "p_delay_error", "s_delay", "s_delay_error"]


@dataclass(frozen=True)
class Inverted:
    """Its parts have the tables `points`, with a row for each record and band, and `times`."""

    members: pd.DataFrame
    """The records that have a partner. Each one's `path` is its family at its station, and a row of `done`."""
    done: Completed


@dataclass
class Invert(Stage):
    """An item is a family at a station."""

    name = "invert"
    revision = 1
    gives = Inverted

    measurements: Measurements
    direct_waves: DirectWaves

    measure: MeasureSettings
    series: SeriesSettings

    @staticmethod
    def partitions(outline: Outline) -> Sequence[str]:
        return outline.by_station()

    @cached_property
    def members(self) -> pd.DataFrame:
        """Events before series.start have direct waves, but are not `measured`."""
        members = self.direct_waves.members
        measured = self.measurements.members["item"].reindex(members.index)
        return members.assign(
            path=np.cumsum(members["item"] < 0) - 1,
            is_measured=measured.notna(),
            measured=measured.fillna(-1).astype(int),
        )

    @cached_property
    def stations(self) -> pd.Series:
        """Of each path."""
        return self.members["station"][self.members["item"] < 0]

    @cached_property
    def items(self) -> np.ndarray:
        def contents(column: str, done: Completed) -> np.ndarray:
            later = self.members[self.members[column] >= 0]
            return keys.sum_by(later["path"].to_numpy(), done.keys[later[column]], len(self.stations))

        return keys.of_rows(
            contents("measured", self.measurements.done),
            contents("item", self.direct_waves.done),
            salt=keys.of_settings(self.series.method),
        )

    def keys(self) -> np.ndarray:
        return self.items

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        sizes = np.bincount(self.members["path"])
        for batch in batches(self.stations.cat.codes.to_numpy()[rows], RECORDS_PER_TASK, sizes[rows]):
            members = self.members[self.members["path"].isin(rows[batch])].reset_index(drop=True)
            measured = self.measurements.done[members["measured"][members["measured"] >= 0].to_numpy()]
            direct = self.direct_waves.done[members["item"][members["item"] >= 0].to_numpy()]
            records = members[[*_RECORD, "p_time", "s_time", "is_measured"]].astype(dict.fromkeys(_RECORD, str))
            records["item"] = self.items[members["path"]]
            yield partial(_invert, records, measured, direct, self.measure.methods[0], self.series.method)

    def partition_of(self, rows: np.ndarray, partitions: Sequence[str]) -> np.ndarray:
        return station_partition(self.stations.iloc[rows], partitions)

    def finish(self, done: Completed, output: Output) -> Inverted:
        return Inverted(self.members, done)


def _invert(
    records: pd.DataFrame, measured: Completed, direct: Completed, estimator: str, method: Method, part: PartWriter
) -> pd.DataFrame:
    path, _ = pd.factorize(records["item"])
    labels = records[["item", *_RECORD]]
    measurements = _pairs_in(measured, "measurements", ["method", "component", "flags", *_OF_MEASUREMENTS])
    if len(measurements):
        measurements = measurements[measurements["method"] == estimator].sort_values([*BAND, "component"])
    measurements = _numbered(measurements, records, [*_OF_MEASUREMENTS, "flags"])
    for (low, high), rows in measurements.groupby(BAND):
        points = labels.assign(band_low=low, band_high=high).join(family_series(path, rows, method))
        was_tried = np.isin(path, path[rows["first"]]) & records["is_measured"]
        part.add("points", points[was_tried])

    direct_pairs = _numbered(_pairs_in(direct, "differential_times", _OF_DIRECT_WAVES), records, _OF_DIRECT_WAVES)
    direct_pairs = direct_pairs.join(records[["p_time", "s_time"]], on="second")
    part.add("times", labels.join(family_times(path, measurements, direct_pairs)))
    return records[["item"]].drop_duplicates()


def _pairs_in(done: Completed, table: str, columns: list[str]) -> pd.DataFrame:
    frames = list(done.frames(table, ["station", "first_id", "second_id", *columns]))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _numbered(pairs: pd.DataFrame, records: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """These columns, with the rows of each pair's `first` and `second` record."""
    if len(pairs) == 0:
        return pd.DataFrame(columns=columns, dtype=float).assign(first=0, second=0)
    index = pd.MultiIndex.from_frame(records[_RECORD])
    first = index.get_indexer(pd.MultiIndex.from_frame(pairs[["station", "first_id"]]))
    second = index.get_indexer(pd.MultiIndex.from_frame(pairs[["station", "second_id"]]))
    return pairs[columns].assign(first=first, second=second)

"""Series: dv/v against time per family and station, then per station, then for the network."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task, batches
from dcoda.flags import REJECTIONS, flag_names
from dcoda.reasons import Reason
from dcoda.series import averages
from dcoda.series.families import family_series
from dcoda.series.inversion import Method
from dcoda.stages.coda_settings import BAND
from dcoda.stages.inputs import Outline, station_partition
from dcoda.stages.omissions import with_details
from dcoda.stages.records.catalog import Events
from dcoda.stages.repeats.members import Families
from dcoda.stages.settings.repeats import MeasureSettings, SeriesSettings
from dcoda.stages.velocity.measure import Measurements
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter

RECORDS_PER_TASK = 20_000

_DAY = 86_400  # s


@dataclass(frozen=True)
class Curves:
    stations: pd.DataFrame
    network: pd.DataFrame


@dataclass
class Series(Stage):
    """An item is a family at a station."""

    name = "series"
    revision = 1
    gives = Curves

    events: Events
    families: Families
    measurements: Measurements

    measure: MeasureSettings
    series: SeriesSettings

    @staticmethod
    def partitions(outline: Outline) -> Sequence[str]:
        return outline.by_station()

    @cached_property
    def members(self) -> pd.DataFrame:
        """With the number of each one's `group`, which is its family at its station."""
        members = self.measurements.members
        return members.assign(group=np.cumsum(members["item"] < 0) - 1)

    @cached_property
    def stations(self) -> pd.Series:
        """Of each group."""
        return self.members["station"][self.members["item"] < 0]

    @cached_property
    def items(self) -> np.ndarray:
        group = self.members["group"][self.members["item"] >= 0].to_numpy()
        contents = keys.sum_by(group, self.measurements.done.keys, len(self.stations))
        return keys.of_rows(contents, salt=keys.of_settings(self.series.method))

    def keys(self) -> np.ndarray:
        return self.items

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        sizes = np.bincount(self.members["group"])
        for batch in batches(self.stations.cat.codes.to_numpy()[rows], RECORDS_PER_TASK, sizes[rows]):
            members = self.members[self.members["group"].isin(rows[batch])].reset_index(drop=True)
            points = members[["event_id", "station"]].astype(str).assign(item=self.items[members["group"]])
            measured = self.measurements.done[members["item"][members["item"] >= 0].to_numpy()]
            yield partial(_invert, points, measured, self.measure.methods[0], self.series.method)

    def partition_of(self, rows: np.ndarray, partitions: Sequence[str]) -> np.ndarray:
        return station_partition(self.stations.iloc[rows], partitions)

    def finish(self, done: Completed, output: Output) -> Curves:
        key = keys.of_set(self.items, self.families.key, self.series.interval)
        series = done.table("series")
        if len(series) == 0:
            for name in ("series", "station_series", "network_series"):
                output.add_table(name, key, list)
            return Curves(pd.DataFrame(), pd.DataFrame())

        series = self.families.labelled(series, self.events)
        series = series.sort_values(["family", "station", *BAND, "event"], ignore_index=True)
        found = series.dropna(subset="dvv")
        interval = self.series.interval or averages.choose_interval(found)
        curves = Curves(*averages.station_and_network(found, interval))
        output.add_frame("series", series.assign(flags=flag_names(series["flags"].to_numpy())), key)
        output.add_frame("station_series", curves.stations, key)
        output.add_frame("network_series", curves.network, key)

        self._record_omissions(series[series["dvv"].isna()], output)
        _summarise(found, curves, interval, output)
        return curves

    def _record_omissions(self, lost: pd.DataFrame, output: Output) -> None:
        def omit(reason: Reason, rows: pd.DataFrame) -> None:
            bands = [f"{low:g}-{high:g} Hz" for low, high in zip(rows["band_low"], rows["band_high"], strict=True)]
            output.omit(self.events.left_out(reason, rows["event"], rows["station"], with_details(reason, bands)))

        for flag, reason in REJECTIONS.items():
            rejected = lost["flags"] & flag.value > 0
            omit(reason, lost[rejected])
            lost = lost[~rejected]
        omit(Reason.UNCONNECTED, lost)


def _summarise(found: pd.DataFrame, curves: Curves, interval: float, output: Output) -> None:
    output.note(f"{len(found):,} values of dv/v at {found['station'].nunique():,} stations")
    if len(found) == 0:
        return
    length = f"{interval / _DAY:g} d" if interval >= _DAY else f"{interval:g} s"
    for (low, high), curve in curves.network.dropna(subset="dvv").groupby(BAND):
        percent = 100 * curve[["dvv", "dvv_error"]]
        output.note(
            f"Network at {low:g}-{high:g} Hz: {len(curve):,} epochs of {length}, "
            f"from {percent['dvv'].min():+.3f} to {percent['dvv'].max():+.3f} %, "
            f"with a median error of {percent['dvv_error'].median():.3f} %"
        )
    if loose := curves.stations["dvv"].isna().sum():
        output.note(
            f"{loose:,} station epochs are NaN, as no family ties them to the rest: a longer series.interval may"
        )


def _invert(
    points: pd.DataFrame, measured: Completed, estimator: str, method: Method, part: PartWriter
) -> pd.DataFrame:
    """`points` has the item, station and event_id of each record."""
    index = pd.MultiIndex.from_frame(points[["station", "event_id"]])
    group, _ = pd.factorize(points["item"])
    frames = [frame[frame["method"] == estimator] for frame in measured.frames("measurements")]
    for (low, high), rows in pd.concat(frames).groupby(BAND) if frames else ():
        rows = rows.sort_values("component")
        first = index.get_indexer(pd.MultiIndex.from_frame(rows[["station", "first_id"]]))
        second = index.get_indexer(pd.MultiIndex.from_frame(rows[["station", "second_id"]]))
        series = points.assign(band_low=low, band_high=high).join(family_series(group, first, second, rows, method))
        was_tried = np.isin(group, group[first])
        part.add("series", series[was_tried])
    return points[["item"]].drop_duplicates()

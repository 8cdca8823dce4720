"""The measurements that fits and images are made from, by period, and the medium that those assume."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.reasons import Reason
from dcoda.scattering.medium import Boundary, Medium
from dcoda.series.periods import PERIOD, depth_below_station, family_sources, pair_periods
from dcoda.stages.coda_settings import BAND
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.records import Records
from dcoda.stages.repeats.members import Families
from dcoda.stages.settings.ground import MediumSettings
from dcoda.stages.settings.repeats import MeasureSettings, SeriesSettings, WindowSettings
from dcoda.stages.velocity.measure import Measurements
from dcoda.stages.velocity.series import History
from dcoda.store import keys

PLACES = ["distance", "source_depth", "receiver_depth"]
ON_THE_MAP = ["source_latitude", "source_longitude", "receiver_latitude", "receiver_longitude"]

_OF_A_PAIR = [*PERIOD, *PLACES, *ON_THE_MAP, "family", "event_pair", "clock_is_off"]


def medium_of(given: MediumSettings, windows: WindowSettings, fitted: float | None = None) -> Medium:
    """The study's medium, or the same with a fitted diffusivity."""
    boundary: Boundary = "free_surface" if given.dimensions == 3 else "none"
    return Medium(
        model=given.model,
        dimensions=given.dimensions,
        velocity=given.velocity or windows.s_velocity,
        boundary="crust" if given.moho_depth else boundary,
        moho_depth=given.moho_depth,
        moho=given.moho,
        diffusivity=fitted or given.diffusivity,
        mean_free_path=None if fitted else given.mean_free_path,
    )


def with_depths(rows: pd.DataFrame, depth: np.ndarray, records: Records) -> pd.DataFrame:
    """The sources' and the sensors' depths below the ground at the station. `depth` is below sea level."""
    sites = records.sites.reindex(rows["station"].astype(str))
    return rows.assign(
        source_depth=depth_below_station(depth, sites["elevation"].to_numpy()),
        receiver_depth=sites["depth"].fillna(0).to_numpy(),
    )


def within_medium(rows: pd.DataFrame, medium: MediumSettings) -> pd.DataFrame:
    """The records with `PLACES` that the models can use."""
    unplaced, too_deep = _outside_medium(rows, medium).values()
    return rows[~(unplaced | too_deep)]


def omit_outside_medium(rows: pd.DataFrame, medium: MediumSettings, events: Events, output: Output) -> None:
    for reason, lost in _outside_medium(rows, medium).items():
        output.omit(events.left_out(reason, rows["event"][lost], rows["station"][lost]))


def _outside_medium(rows: pd.DataFrame, medium: MediumSettings) -> dict[Reason, pd.Series]:
    return {
        Reason.NO_DISTANCE: ~(rows["distance"] > 0),
        Reason.BELOW_MOHO: rows[["source_depth", "receiver_depth"]].max(axis=1) >= (medium.moho_depth or np.inf),
    }


@dataclass
class PeriodStage(Stage):
    """It works on consecutive records of a family at a station, so that no event's noise counts twice in a period."""

    events: Events
    records: Records
    families: Families
    measurements: Measurements
    history: History

    measure: MeasureSettings
    medium: MediumSettings
    series: SeriesSettings

    @cached_property
    def all_pairs(self) -> pd.DataFrame:
        """The later record of each pair that spans a period, with `first_id`, the period, and both ends' places."""
        members = self.measurements.members
        is_later = (members["item"] >= 0).to_numpy()
        first = members["event"].to_numpy(np.int64)[np.flatnonzero(is_later) - 1]
        pairs = members[is_later].reset_index(drop=True).assign(first_id=self.events.ids[first])
        pairs["event_pair"] = first * len(self.events.ids) + pairs["event"]
        is_off = self.history.timing["clock_is_off"].astype(bool).reindex(members.index, fill_value=False).to_numpy()
        pairs["clock_is_off"] = (is_off | np.roll(is_off, 1))[is_later]

        family = self.families.of_event.codes
        periods = pair_periods(first, pairs["event"].to_numpy(), self.events.table, family, self.series.change_dates)
        pairs = pairs.join(periods, how="inner")

        sources = family_sources(self.events.table, family).loc[family[pairs["event"]]]
        pairs["source_latitude"] = sources["latitude"].to_numpy()
        pairs["source_longitude"] = sources["longitude"].to_numpy()
        sites = self.records.sites.reindex(pairs["station"].astype(str))
        pairs["receiver_latitude"] = sites["latitude"].to_numpy()
        pairs["receiver_longitude"] = sites["longitude"].to_numpy()
        return with_depths(pairs, sources["depth"].to_numpy(), self.records)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        return within_medium(self.all_pairs, self.medium).reset_index(drop=True)

    def omit_unusable_pairs(self, output: Output) -> None:
        omit_outside_medium(self.all_pairs, self.medium, self.events, output)

    @cached_property
    def whole_codas(self) -> pd.DataFrame:
        """The pairs' accepted measurements. `record` numbers the pairs, and `key` follows the content."""
        return self._rows("measurements", "dvv")

    def lapse_windows(self) -> pd.DataFrame:
        """The same in moving windows. Those that overlap share their samples, and so count for less."""
        rows = self._rows("lapse_windows", "delay")
        if len(rows) == 0:
            return rows
        rows = rows.join(self.whole_codas.groupby([*BAND, "record"])["separation"].median(), on=[*BAND, "record"])
        length = self.measure.lapse_window
        step = self.measure.lapse_step
        if length and step and step < length:
            rows[["delay_error", "decorrelation_error"]] *= np.sqrt(length / step)
        return rows

    def _rows(self, table: str, value: str) -> pd.DataFrame:
        done = self.measurements.done[self.pairs["item"].to_numpy()]
        first_ids = self.pairs["first_id"].to_numpy()
        frames = []
        for frame in done.frames(table):
            wanted = (frame["first_id"].to_numpy() == first_ids[frame["item"]]) & frame[value].notna()
            if "method" in frame:
                wanted &= frame["method"] == self.measure.methods[0]
            frames.append(frame[wanted].rename(columns={"item": "record"}).drop(columns=["first_id", "second_id"]))
        if not frames:
            return pd.DataFrame()
        rows = pd.concat(frames, ignore_index=True).join(self.pairs[_OF_A_PAIR], on="record")
        rows["key"] = keys.of_rows(done.keys[rows["record"]], rows["clock_is_off"].astype(np.uint64))
        return rows.sort_values([*PERIOD, *BAND, "record", "component", "window_start"], ignore_index=True)

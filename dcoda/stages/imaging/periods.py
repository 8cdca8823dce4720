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

_OF_A_PAIR = [*PERIOD, "distance", "source_latitude", "source_longitude", "source_depth"]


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


def with_source_depth(rows: pd.DataFrame, depth: np.ndarray, records: Records) -> pd.DataFrame:
    elevation = records.sites["elevation"].reindex(rows["station"].astype(str)).to_numpy()
    return rows.assign(source_depth=depth_below_station(depth, elevation))


def within_medium(rows: pd.DataFrame, medium: MediumSettings) -> pd.DataFrame:
    """The records with a `source_depth` and a `distance` that the models can use."""
    unplaced, too_deep = _outside_medium(rows, medium).values()
    return rows[~(unplaced | too_deep)]


def omit_outside_medium(rows: pd.DataFrame, medium: MediumSettings, events: Events, output: Output) -> None:
    for reason, lost in _outside_medium(rows, medium).items():
        output.omit(events.left_out(reason, rows["event"][lost], rows["station"][lost]))


def _outside_medium(rows: pd.DataFrame, medium: MediumSettings) -> dict[Reason, pd.Series]:
    return {
        Reason.NO_DISTANCE: ~(rows["distance"] > 0),
        Reason.BELOW_MOHO: rows["source_depth"] >= (medium.moho_depth or np.inf),
    }


@dataclass
class PeriodStage(Stage):
    """It works on consecutive records of a family at a station, so that no event's noise counts twice in a period."""

    events: Events
    records: Records
    families: Families
    measurements: Measurements

    measure: MeasureSettings
    medium: MediumSettings
    series: SeriesSettings

    @cached_property
    def all_pairs(self) -> pd.DataFrame:
        """The later record of each pair that spans a period, with `first_id`, the period and the source's place."""
        members = self.measurements.members
        is_later = (members["item"] >= 0).to_numpy()
        first = members["event"].to_numpy()[np.flatnonzero(is_later) - 1]
        pairs = members[is_later].reset_index(drop=True).assign(first_id=self.events.ids[first])

        family = self.families.of_event.codes
        periods = pair_periods(first, pairs["event"].to_numpy(), self.events.table, family, self.series.change_dates)
        pairs = pairs.join(periods, how="inner")

        sources = family_sources(self.events.table, family).loc[family[pairs["event"]]]
        pairs["source_latitude"] = sources["latitude"].to_numpy()
        pairs["source_longitude"] = sources["longitude"].to_numpy()
        return with_source_depth(pairs, sources["depth"].to_numpy(), self.records)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        return within_medium(self.all_pairs, self.medium).reset_index(drop=True)

    def omit_unusable_pairs(self, output: Output) -> None:
        omit_outside_medium(self.all_pairs, self.medium, self.events, output)

    def whole_codas(self) -> pd.DataFrame:
        """The pairs' accepted measurements. `record` numbers the pairs, and `key` follows the content."""
        return self._rows("measurements", "dvv")

    def lapse_windows(self) -> pd.DataFrame:
        """The same in moving windows. Those that overlap share their samples, and so count for less."""
        rows = self._rows("lapse_windows", "delay")
        length = self.measure.lapse_window
        step = self.measure.lapse_step
        if len(rows) and length and step and step < length:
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
        rows["key"] = done.keys[rows["record"]]
        return rows.sort_values([*PERIOD, *BAND, "record", "component", "window_start"], ignore_index=True)

"""Relocate: where each family's events lie against its first."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.doublets.rays import family_rays
from dcoda.doublets.relocation import locate
from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task, batches
from dcoda.reasons import Reason
from dcoda.signal import geometry
from dcoda.stages.inputs import Outline, numbered
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.records import Records
from dcoda.stages.repeats.members import Families
from dcoda.stages.settings.doublets import RelocateSettings
from dcoda.stages.settings.repeats import WindowSettings
from dcoda.stages.sources.times import DifferentialTimes, with_right_clocks
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter

RECORDS_PER_TASK = 5000

_COST_OF_A_FAMILY = 10  # records


@dataclass
class Relocate(Stage):
    """An item is a family."""

    name = "relocate"
    revision = 2

    events: Events
    records: Records
    families: Families
    times: DifferentialTimes

    relocate: RelocateSettings
    windows: WindowSettings

    @staticmethod
    def partitions(outline: Outline) -> Sequence[str]:
        return numbered(math.ceil(len(outline.events) * len(outline.by_station()) / RECORDS_PER_TASK))

    @cached_property
    def rays(self) -> pd.DataFrame:
        """To each station from each family's median hypocentre, with the median times of P and S."""
        members = self.times.members.assign(family=self.times.members["family"].cat.codes)
        paths = members.groupby(["family", "station"], observed=True)[["p_time", "s_time"]].median()
        paths = paths.reset_index().astype({"station": str})
        sources = pd.DataFrame(self.events.points).groupby(self.families.of_event.codes).median()
        sites = geometry.site_points(self.records.sites.reindex(paths["station"]))
        layers = [(layer.top or 0, layer.p_velocity) for layer in self.relocate.layers]
        return family_rays(paths, sources.loc[paths["family"]].to_numpy(), sites, self.windows.p_velocity, layers)

    @cached_property
    def items(self) -> np.ndarray:
        family = self.families.of_event.codes
        count = len(self.families.of_event.categories)
        rays = self.rays
        clocks = self.times.wrong_clocks
        clock_keys = keys.of_rows(clocks["station"], clocks["event_id"], clocks["clock_correction"])
        return keys.of_rows(
            keys.sum_by(self.times.later["family"].cat.codes.to_numpy(), self.times.done.keys, count),
            keys.sum_by(
                rays["family"].to_numpy(), keys.of_rows(rays["station"], rays["azimuth"], rays["takeoff"]), count
            ),
            keys.sum_by(family[family >= 0], self.events.keys[family >= 0], count),
            keys.sum_by(family[self.events.rows_of(clocks["event_id"])], clock_keys, count),
            salt=keys.of_settings(self.relocate.model_dump(), self.windows.p_velocity, self.windows.s_velocity),
        )

    def keys(self) -> np.ndarray:
        return self.items

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        events = pd.DataFrame({"family": self.families.of_event.codes, "event_id": self.events.ids})
        record_counts = np.bincount(self.times.members["family"].cat.codes, minlength=len(self.items))
        later = self.times.later
        for batch in batches(rows, RECORDS_PER_TASK, record_counts[rows] + _COST_OF_A_FAMILY):
            families = rows[batch]
            members = events[events["family"].isin(families)]
            members = members.assign(item=self.items[members["family"]])
            rays = self.rays[self.rays["family"].isin(families)]
            times = self.times.done[later["item"][later["family"].cat.codes.isin(families)].to_numpy()]
            clocks = self.times.wrong_clocks
            clocks = clocks[clocks["event_id"].isin(members["event_id"])]
            yield partial(_relocate, members, rays, times, clocks, self.relocate, self.windows)

    def finish(self, done: Completed, output: Output) -> None:
        locations = self.families.add_event_table(output, "locations", done, self.events, [])
        self.families.add_event_table(output, "residuals", done, self.events, ["station", "phase"])
        if len(locations) == 0:
            return
        is_located = locations["east"].notna()
        output.omit(self.events.left_out(Reason.NOT_LOCATED, locations["event"][~is_located]))
        line = f"{is_located.sum():,} of {len(locations):,} events located"
        offsets = locations.loc[is_located & ~locations["reference"], ["east", "north", "down"]]
        if len(offsets):
            line += f", a median of {np.median(np.linalg.norm(offsets, axis=1)):.3g} m from their family's first"
        output.note(line)


def _relocate(
    members: pd.DataFrame,
    rays: pd.DataFrame,
    stored_times: Completed,
    wrong_clocks: pd.DataFrame,
    settings: RelocateSettings,
    windows: WindowSettings,
    part: PartWriter,
) -> pd.DataFrame:
    times = stored_times.table("differential_times")
    if len(times) == 0:
        times = pd.DataFrame({"p_delay": [], "s_delay": []}).assign(first_id="", second_id="", station="")
    elif settings.times == "p_and_s":
        times = with_right_clocks(times, wrong_clocks)
    times = times.merge(members[["event_id", "family"]], left_on="first_id", right_on="event_id").merge(rays)
    rows_of_family = times.groupby("family").indices
    for family, own in members.groupby("family"):
        rows = times.iloc[rows_of_family.get(family, [])]
        p_velocity = max(rows["velocity"], default=windows.p_velocity)
        s_velocity = p_velocity * windows.s_velocity / windows.p_velocity
        ids = own["event_id"].to_numpy(object)
        locations, residuals, _ = locate(rows, ids, p_velocity, s_velocity, settings.times, settings.fit_dvv)
        for name, table in (("locations", locations), ("residuals", residuals)):
            if len(table):
                part.add(name, table.assign(item=np.uint64(own["item"].iloc[0])))
    return members[["item"]].drop_duplicates()

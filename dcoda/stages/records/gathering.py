"""Find the stored record of each window, a slice of the windows at a time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.stages.records import exclusions, surviving
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.columns import Columns
from dcoda.stages.records.records import SINGLE_PRECISION, Records
from dcoda.stages.records.requests import Requests
from dcoda.stages.settings.repeats import ExcludeSettings
from dcoda.store import keys
from dcoda.store.ledger import Completed

_TIMES = ["p_time", "s_time", "slowest_s", "next_arrival"]
_KEPT = ["event", "picked", "item", "part"]
_FOR_RECORDS = [*_KEPT, *SINGLE_PRECISION, "next_arrival", "station", "digest", "needs_cutting", "start", "end"]
_TELLING = ["event", "station", "start", "end", "listed", "operating", "digest", "problem"]
_FOREVER = 2**62  # ns either side of 1970


class Survivors(NamedTuple):
    """The stored records that take the place of what the archive now gives."""

    windows: pd.DataFrame
    records: Completed
    short_count: int


class Gathering:
    def __init__(
        self,
        events: Events,
        requests: Requests,
        exclude: ExcludeSettings,
        patterns: tuple[str, ...],
        done: Completed,
        spare: surviving.Spare,
    ) -> None:
        """`done` has a row for each listed window."""
        self._events = events
        self._requests = requests
        self._exclude = exclude
        self._patterns = patterns
        self._done = done
        self._spare = spare
        self._records = Columns(requests.window_count)
        self._is_recorded = np.zeros(len(events), bool)
        self._next_arrivals: list[pd.Series] = []
        self._cuts: list[pd.DataFrame] = []
        self._telling: list[pd.DataFrame] = []
        self._surviving: list[pd.DataFrame] = []

    def go_through(self, last_used: np.ndarray, output: Output) -> None:
        """`last_used` has the spare items that the stored results rest on. The output is told what is excluded."""
        exclusions.account_for_whole(self._exclude, self._events, self._requests.stations, output)
        first = 0
        for windows in self._requests.slices():
            stop = first + int(windows["listed"].sum())
            read = Completed(self._done.items.iloc[first:stop], self._done.parts)
            first = stop
            windows = _as_read(windows, read)
            if len(self._spare.traces):
                self._put_in_survivors(windows, read, last_used)
            self._keep_telling(windows)
            self._keep_records(windows, output)

    def records(self) -> Records:
        columns = self._records.arrays()
        items = {name: columns.pop(name) for name in ("item", "part")}
        if self._cuts:
            cuts = pd.concat(self._cuts)
            for name, uncut in (("start", -_FOREVER), ("end", _FOREVER)):
                items[f"cut_{name}"] = np.full(self._records.row_count, uncut)
                items[f"cut_{name}"][cuts.index] = cuts[name]
        parts = self._done.parts + self._spare.records.parts
        stored = Completed(pd.DataFrame(items, copy=False), parts).without_unused_parts()
        names = {
            "event_id": pd.Categorical.from_codes(columns["event"], dtype=self._events.id_type),
            "station": pd.Categorical.from_codes(columns["station"], self._requests.stations),
        }
        packed = pd.DataFrame(columns | names, copy=False)
        next_arrivals = pd.concat(self._next_arrivals)
        return Records(packed, self._events.origins, next_arrivals, stored, self._patterns, self._requests.sites)

    def survivors(self) -> Survivors | None:
        if not self._surviving:
            return None
        windows = pd.concat(self._surviving, ignore_index=True)
        return Survivors(windows, self._spare.records[windows["row"].to_numpy()], windows["is_short"].sum())

    def telling_windows(self) -> pd.DataFrame:
        """Enough to tell what is missing: those with no record or a `problem`, and one with a record for each event."""
        return pd.concat(self._telling, ignore_index=True)

    def _put_in_survivors(self, windows: pd.DataFrame, read: Completed, last_used: np.ndarray) -> None:
        spare = self._spare.at(self._requests.stations[windows["station"].unique()])
        row_read = (windows["listed"].cumsum() - 1).where(windows["digest"] != 0, -1)
        candidates = named(windows, self._requests).assign(read=row_read)
        kept = surviving.survivors(candidates, read, spare, last_used, self._patterns)
        if len(kept) == 0:
            return
        items = spare.records.items.iloc[kept["row"]]
        for name in ("item", "digest", "problem"):
            windows.loc[kept.index, name] = items[name].to_numpy()
        windows.loc[kept.index, "part"] = items["part"].to_numpy() + len(read.parts)
        windows.loc[kept.index, "needs_cutting"] = kept["needs_cutting"]
        self._surviving.append(kept.join(windows[["event", "p_time"]]))

    def _keep_telling(self, windows: pd.DataFrame) -> None:
        is_telling = (windows["digest"].to_numpy() == 0) | (windows["problem"].to_numpy() != "")
        whole = np.flatnonzero(~is_telling)
        window_of_event = np.full(len(self._events), -1)
        window_of_event[windows["event"].to_numpy()[whole]] = whole
        is_newly_recorded = (window_of_event >= 0) & ~self._is_recorded
        is_telling[window_of_event[is_newly_recorded]] = True
        self._is_recorded |= is_newly_recorded
        self._telling.append(windows[_TELLING][is_telling])

    def _keep_records(self, windows: pd.DataFrame, output: Output) -> None:
        held = np.flatnonzero(windows["digest"].to_numpy())
        event = windows["event"].to_numpy()[held]
        station = windows["station"].to_numpy()[held]
        stations = self._requests.stations
        is_excluded = exclusions.excluded_records(self._exclude, self._events, event, station, stations, output)
        rows = held[~is_excluded]
        columns = {name: windows[name].to_numpy() for name in _FOR_RECORDS}
        if len(rows) < len(windows):
            columns = {name: values[rows] for name, values in columns.items()}

        self._add_records(columns)

    def _add_records(self, columns: dict[str, np.ndarray]) -> None:
        interrupted = np.flatnonzero(~np.isnan(columns["next_arrival"]))
        rows = self._records.row_count + interrupted
        self._next_arrivals.append(pd.Series(columns["next_arrival"][interrupted], rows))

        packed = {name: columns[name] for name in _KEPT}
        packed |= {name: columns[name].astype(np.float32) for name in SINGLE_PRECISION}
        packed["station"] = columns["station"].astype(np.min_scalar_type(-len(self._requests.stations) - 1))
        event_keys = self._events.keys[columns["event"]]
        packed["key"] = keys.of_rows(event_keys, self._contents(columns), *(columns[name] for name in _TIMES))
        self._records.add(packed)

    def _contents(self, columns: dict[str, np.ndarray]) -> np.ndarray:
        """A key for the samples of each of the next records. The spans of those that need cutting are noted."""
        cut = np.flatnonzero(columns["needs_cutting"])
        if len(cut) == 0:
            return columns["digest"]
        start = columns["start"][cut]
        end = columns["end"][cut]
        self._cuts.append(pd.DataFrame({"start": start, "end": end}, self._records.row_count + cut))
        contents = columns["digest"].copy()
        contents[cut] = keys.of_rows(contents[cut], start, end, salt=keys.of_settings(self._patterns))
        return contents


def named(windows: pd.DataFrame, requests: Requests) -> pd.DataFrame:
    """The windows' spans, with their stations by name."""
    station = pd.Categorical.from_codes(windows["station"], requests.stations)
    return windows[["start", "end"]].assign(station=station)


def _as_read(windows: pd.DataFrame, read: Completed) -> pd.DataFrame:
    """With the `part`, the `digest` and any `problem` of each one's record. Without one, the digest is 0."""
    part = np.full(len(windows), -1, np.int32)
    digest = np.zeros(len(windows), np.uint64)
    problem = np.full(len(windows), "", object)
    if len(read):
        listed = np.flatnonzero(windows["listed"])
        part[listed] = read.column("part")
        digest[listed] = read.column("digest")
        is_troubled = (read.items["problem"] != "").to_numpy()
        problem[listed[is_troubled]] = read.items["problem"][is_troubled].to_numpy(object)
    return windows.assign(part=part, digest=digest, problem=pd.Series(problem, dtype=object), needs_cutting=False)

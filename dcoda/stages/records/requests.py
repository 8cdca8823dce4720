"""Which window of which station each event needs, and what in the archive it depends on."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.io.archive.base import ANY
from dcoda.io.archive.windows import priority
from dcoda.io.stations import Inventory
from dcoda.io.stations.names import as_archived, counterparts
from dcoda.io.waveforms.segment import station_of
from dcoda.reasons import Reason
from dcoda.signal import geometry, travel_times
from dcoda.stages.coda_settings import fixed_window
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.columns import Columns
from dcoda.stages.records.depths import with_sensor_depths
from dcoda.stages.records.next_events import next_arrivals
from dcoda.stages.settings.repeats import MeasureSettings, WindowSettings
from dcoda.store import keys

MAX_RECORDS = 200_000_000  # the client holds them all
WINDOWS_PER_SLICE = 1 << 19

_SITE = ["latitude", "longitude", "elevation"]

_Windows = dict[str, np.ndarray]
"""The columns of one station's windows."""


@dataclass(frozen=True)
class Cutting:
    """Where a record starts and ends."""

    windows: WindowSettings
    measure: MeasureSettings
    margin: float
    """Seconds either side of a fixed coda window."""

    def span(self, p_time: np.ndarray, s_time: np.ndarray, slowest_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last lapse time."""
        first = p_time - self.windows.before
        last = np.fmax(slowest_s, p_time) + self.windows.after
        coda = fixed_window(self.measure, p_time, s_time)
        if coda is None:
            return first, last
        return np.minimum(first, coda[0] - self.margin), np.maximum(last, coda[1] + self.margin)


@dataclass(frozen=True)
class Requests:
    """The windows of a large study are not held, but worked out again a slice at a time whenever they are needed."""

    keys: np.ndarray
    """The `item` of each window that the archive has a file for."""
    window_count: int
    longest: float
    """The length in seconds of the longest of those."""
    stations: np.ndarray
    inventory: Inventory | None
    """With the stations named as the archive names them."""
    files: pd.DataFrame
    """Those of a wanted channel."""
    other_files: pd.DataFrame
    """Those of the other channels."""
    archived: set[str]
    """The stations that have any file."""
    left_out: dict[str, Reason]
    """The stations that are not used at all."""

    planner: "_Planner"
    only_slice: pd.DataFrame | None
    """All the windows, if they are few."""

    def slices(self) -> Iterator[pd.DataFrame]:
        """The windows of a few stations at a time, in order of station and time.

        They have event, station (one of `stations`), p_time, s_time, slowest_s, next_arrival, distance, start, end and
        item; whether an arrival is `picked`, whether a file is `listed`, and whether the station was `operating`.
        """
        if self.only_slice is not None:
            return iter([self.only_slice.copy(deep=False)])
        return _in_slices(map(self.planner.windows, self.stations))

    @cached_property
    def windows(self) -> pd.DataFrame:
        """All the slices at once, which a run has no room for."""
        table = Columns(self.window_count)
        for windows in self.slices():
            table.add(dict(windows.items()))
        return table.frame()

    @cached_property
    def listed(self) -> np.ndarray:
        """The rows of the windows that the archive has a file for."""
        return np.flatnonzero(self.windows["listed"])

    def has_other_channels(self, windows: pd.DataFrame) -> np.ndarray:
        """Whether the archive has data for each of these windows on a channel that is not wanted."""
        result = np.zeros(len(windows), bool)
        if self.other_files.empty:
            return result
        others = Intervals(self.other_files, self.other_files["station"], ["path"])
        for station, rows in windows.groupby("station").indices.items():
            own = windows.iloc[rows]
            result[rows] = others.touching(self.stations[station], own["start"].to_numpy(), own["end"].to_numpy()) != 0
        return result

    @property
    def sites(self) -> pd.DataFrame:
        return sites_of(self.inventory).reindex(self.stations).fillna({"depth": 0.0})


def sites_of(inventory: Inventory | None) -> pd.DataFrame:
    """The latest latitude, longitude and elevation of each station, by its name. Its depth is 0 until it is known
    which of its sensors is in use."""
    if inventory is None:
        return pd.DataFrame(columns=[*_SITE, "depth"], dtype=float).rename_axis("station")
    latest = inventory.stations.sort_values("start").drop_duplicates("station", keep="last")
    return latest.set_index("station")[_SITE].assign(depth=0.0)


def plan_requests(
    events: Events,
    inventory: Inventory | None,
    files: pd.DataFrame,
    stored: pd.DataFrame,
    cutting: Cutting,
    patterns: tuple[str, ...],
    excluded: Collection[str],
) -> Requests:
    """`stored` has the station, start and end of traces that the store holds, whose files may be gone."""
    archived = set(files["station"].unique()) - {ANY}
    only_stored = set(stored["station"].unique())
    if inventory:
        inventory = as_archived(inventory, (archived | only_stored) - set(excluded))
    described = set(inventory.stations["station"]) if inventory else archived | only_stored

    unwanted = [channel for channel in files["channel"].unique() if priority(channel, patterns) is None]
    is_other = files["channel"].isin(unwanted)
    other_files = files[is_other]
    files = files[~is_other] if unwanted else files
    available = described if (files["station"] == ANY).any() else set(files["station"].unique())
    only_stored -= available

    candidates = sorted(described & (available | only_stored))
    planner = _Planner(events, inventory, files, stored, cutting, patterns, candidates)
    stations = [station for station in candidates if station in available or planner.has_stored(station)]
    listed_keys, window_count, longest, only_slice = _survey(planner, stations)

    unused = (described if inventory else archived) - set(stations)
    left_out = dict.fromkeys(unused, Reason.STATION_WITHOUT_WAVEFORMS)
    left_out |= dict.fromkeys(unused & archived, Reason.STATION_WITHOUT_CHANNEL)
    left_out |= dict.fromkeys(archived - described, Reason.STATION_NOT_DESCRIBED)
    return Requests(
        keys=listed_keys,
        window_count=window_count,
        longest=longest,
        stations=np.array(stations, object),
        inventory=inventory,
        files=files,
        other_files=other_files,
        archived=archived,
        left_out=left_out,
        planner=planner,
        only_slice=only_slice,
    )


def _survey(planner: "_Planner", stations: list[str]) -> tuple[np.ndarray, int, float, pd.DataFrame | None]:
    """The `keys`, `window_count`, `longest` and `only_slice` of the requests."""
    listed_keys = []
    window_count = 0
    longest = 0.0
    for windows in _in_slices(map(planner.windows, stations)):
        window_count += len(windows)
        if window_count > MAX_RECORDS:
            raise InputError(f"the study has more than {MAX_RECORDS:,} records: set windows.max_distance, or split it")
        is_listed = windows["listed"].to_numpy(bool)
        listed_keys.append(windows["item"].to_numpy()[is_listed])
        lengths = np.abs(windows["end"].to_numpy(float) - windows["start"].to_numpy())
        longest = max(longest, lengths.max(initial=0, where=is_listed) / 1e9)
    return np.concatenate(listed_keys), window_count, longest, windows if len(listed_keys) == 1 else None


def _in_slices(stations: Iterable[_Windows]) -> Iterator[pd.DataFrame]:
    """Number the stations, and join the windows of neighbouring ones. There is always at least one slice."""
    held: list[_Windows] = []
    count = 0
    for number, windows in enumerate(stations):
        own_count = len(windows["event"])
        if held and count + own_count > WINDOWS_PER_SLICE:
            yield _joined(held)
            count = 0
        held.append(windows | {"station": np.full(own_count, number, np.int32)})
        count += own_count
    yield _joined(held) if held else _no_windows()


def _joined(stations: list[_Windows]) -> pd.DataFrame:
    """This empties the list."""
    columns = {name: np.concatenate([own.pop(name) for own in stations]) for name in list(stations[0])}
    stations.clear()
    return pd.DataFrame(columns, copy=False)


def _no_windows() -> pd.DataFrame:
    return pd.DataFrame(columns=["station", "start", "end", "listed"], dtype=int).assign(item=np.empty(0, np.uint64))


class _Planner:
    """The inputs' tables, split by station."""

    def __init__(
        self,
        events: Events,
        inventory: Inventory | None,
        files: pd.DataFrame,
        stored: pd.DataFrame,
        cutting: Cutting,
        patterns: tuple[str, ...],
        stations: list[str],
    ) -> None:
        self._events = events
        self._cutting = cutting
        self._patterns = patterns
        self._files = Intervals(files, files["station"], ["path", "version"])
        self._stored = Intervals(stored, stored["station"], ["start"])
        self._picks = _picks_by_station(events, stations)
        self._channels: Intervals | None = None
        self._epochs: dict[str, pd.DataFrame] = {}
        if inventory:
            channels = inventory.channels
            described_by = ["channel", "azimuth", "dip", "sensor"]
            self._channels = Intervals(channels, channels["channel"].map(station_of), described_by)
            archived = list({*files["channel"].unique(), *stored["channel"].unique()})
            epochs = with_sensor_depths(inventory.stations, inventory.depths, archived, patterns)
            self._epochs = dict(list(epochs.sort_values("start").groupby("station")))

    def has_stored(self, station: str) -> bool:
        """Whether the store has a trace within any of the station's windows."""
        windows = self.windows(station)
        return bool(self._stored.touching(station, windows["start"], windows["end"]).any())

    def windows(self, station: str) -> _Windows:
        settings = self._cutting.windows
        distance, operating = self._distances(station)
        event = np.flatnonzero(~(distance > (settings.max_distance or np.inf)))
        distance = distance[event]

        p_pick = self._lapse_of_picks(station, "P")[event]
        s_pick = self._lapse_of_picks(station, "S")[event]
        depth = self._events.table["depth"].to_numpy()[event]
        arrivals = travel_times.arrivals(distance, depth, p_pick, s_pick, settings.p_velocity, settings.s_velocity)
        p_time = _rounded(arrivals.p_time)
        s_time = _rounded(arrivals.s_time)
        slowest_s = _rounded(arrivals.slowest_s)
        first, last = self._cutting.span(p_time, s_time, slowest_s)
        origins = self._events.origins[event]
        start = origins + np.rint(first * 1e9).astype(np.int64)
        end = origins + np.rint(last * 1e9).astype(np.int64)
        magnitude = self._events.table["magnitude"].to_numpy()[event]

        files = self._files.touching(station, start, end) + self._files.touching(ANY, start, end)
        sensors = self._channels.touching(station, start, end) if self._channels else np.zeros_like(files)
        salt = keys.of_settings(station, self._patterns)
        columns = {
            "event": event.astype(np.int32),
            "p_time": p_time,
            "s_time": s_time,
            "slowest_s": slowest_s,
            "next_arrival": next_arrivals(origins, p_time, end, magnitude, distance),
            "distance": distance,
            "start": start,
            "end": end,
            "picked": np.isfinite(np.fmin(p_pick, s_pick)),
            "item": keys.of_rows(self._events.keys[event], start, end, files, sensors, salt=salt),
            "listed": files != 0,
            "operating": operating[event],
        }
        is_kept = columns["listed"] | columns["operating"] | (self._stored.touching(station, start, end) != 0)
        return columns if is_kept.all() else {name: values[is_kept] for name, values in columns.items()}

    def _distances(self, station: str) -> tuple[np.ndarray, np.ndarray]:
        """From each event, to where the station then stood; and whether it was operating."""
        origins = self._events.origins
        if station not in self._epochs:
            return np.full(len(origins), np.nan), np.ones(len(origins), bool)
        epochs = self._epochs[station]
        starts = epochs["start"].to_numpy().astype(np.int64)
        latest_ends = np.maximum.accumulate(epochs["end"].to_numpy().astype(np.int64))
        epoch = np.maximum(np.searchsorted(starts, origins, "right") - 1, 0) if len(epochs) > 1 else 0
        offsets = self._events.points - geometry.site_points(epochs)[epoch]
        operating = (starts[epoch] <= origins) & (origins <= latest_ends[epoch])
        return np.sqrt(np.einsum("ij,ij->i", offsets, offsets)), operating

    def _lapse_of_picks(self, station: str, phase: str) -> np.ndarray:
        lapse = np.full(len(self._events), np.nan)
        for rows in self._picks[station]:
            picks = rows[rows["phase"] == phase]
            event = picks["event"].to_numpy()
            lapse[event] = (picks["time"].to_numpy().astype(np.int64) - self._events.origins[event]) / 1e9
        return lapse


def _rounded(times: np.ndarray) -> np.ndarray:
    """So that machines whose arithmetic differs in the last digit agree on the keys."""
    return times.astype(np.float32).astype(float)


def _picks_by_station(events: Events, stations: list[str]) -> dict[str, list[pd.DataFrame]]:
    """Picks that name the station's network come last, and so win over those that do not."""
    picks = events.picks.assign(event=events.rows_of(events.picks["event_id"]))
    by_name = dict(list(picks[picks["event"] >= 0].groupby("station")))
    result = defaultdict(list)
    for name, matches in counterparts(sorted(by_name), set(stations)).items():
        for station in matches:
            result[station].append(by_name[name])
    return result


class Intervals:
    """Keyed rows that each belong to a station and a span of time."""

    def __init__(self, table: pd.DataFrame, station: pd.Series, keyed_by: list[str]) -> None:
        self._rows = station.groupby(station).indices
        self._keys = keys.of_rows(*(table[name] for name in keyed_by))
        self._start = table["start"].to_numpy().astype(np.int64)
        self._end = table["end"].to_numpy().astype(np.int64)

    def touching(self, station: str, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """For each span, a key for the station's rows that touch it; 0 where none does."""
        rows = self._rows.get(station)
        if rows is None:
            return np.zeros(len(start), np.uint64)
        return keys.sum_overlapping(self._keys[rows], self._start[rows], self._end[rows], start, end)

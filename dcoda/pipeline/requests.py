"""Which window of which station each event needs, and what in the archive it depends on."""

from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.io.archive.base import ANY
from dcoda.io.archive.windows import priority
from dcoda.io.stations.names import counterparts
from dcoda.io.waveforms.segment import station_of
from dcoda.pipeline.inputs import Inputs
from dcoda.signal import filters, geometry
from dcoda.store import keys

if TYPE_CHECKING:
    from dcoda.pipeline.study import Study


MAX_RECORDS = 200_000_000  # the client plans them all, with about half a kilobyte each


@dataclass(frozen=True)
class Requests:
    windows: pd.DataFrame
    """event, station (a row of `stations`), p_time, s_time, distance, start, end, item; whether `picked`, `listed`."""
    stations: pd.DataFrame
    """station, latitude, longitude, elevation."""
    files: pd.DataFrame
    left_out: dict[str, str]
    """The reason for each station that is not used at all."""


def plan_requests(study: "Study", inputs: Inputs, files: pd.DataFrame) -> Requests:
    patterns = study.inputs.channels
    usable = files["channel"].map({c: priority(c, patterns) is not None for c in files["channel"].unique()})
    archived, files = set(files["station"].unique()) - {ANY}, files[usable.astype(bool)]
    described = set(inputs.inventory.stations["station"]) if inputs.inventory else archived
    available = described if (files["station"] == ANY).any() else set(files["station"].unique())
    left_out = dict.fromkeys(described - available, "station without waveforms")
    left_out |= dict.fromkeys(archived - available, "station with no channel that fits inputs.channels")
    left_out |= dict.fromkeys(archived - described, "station not in the station file")
    names = sorted(described & available)
    for name in sorted({*study.exclude.stations, *(span.station for span in study.exclude.periods if span.station)}):
        if name not in described | archived:
            raise InputError(
                f"[exclude] names the station {name!r}, but stations are named like {min(archived | described)!r}"
            )

    sources = _Sources(study, inputs, files, set(names))
    windows: list[pd.DataFrame] = []
    for code, name in enumerate(names):
        windows.append(sources.windows(name).assign(station=np.int32(code)))
        if sum(map(len, windows)) > MAX_RECORDS:
            raise InputError(f"the study has more than {MAX_RECORDS:,} records: set windows.max_distance, or split it")
    if not any(rows["listed"].any() for rows in windows):
        raise InputError(_why_nothing(study, inputs, files, archived, described))
    stations = inputs.sites.reindex(names).reset_index()
    return Requests(pd.concat(windows, ignore_index=True), stations, files, left_out)


def measure_window(study: "Study", p_time: np.ndarray, s_time: np.ndarray) -> np.ndarray | None:
    """The lapse times (first, last) of the study's fixed coda window, if it has one."""
    if study.measure.window is None:
        return None
    anchors = {"origin": 0 * p_time, "P": p_time, "S": np.fmax(s_time, p_time)}
    return np.add.outer(study.measure.window, anchors[study.measure.window_from])


def max_shift(study: "Study") -> float:
    return 2 * study.similarity.max_lag if study.measure.max_shift is None else study.measure.max_shift


class _Sources:
    """The inputs' tables, split by station."""

    def __init__(self, study: "Study", inputs: Inputs, files: pd.DataFrame, names: set[str]) -> None:
        self._study, self._inputs = study, inputs
        self._files = _Intervals(files, files["station"], ["path", "version"])
        picks = inputs.catalog.picks.assign(event=inputs.rows_of(inputs.catalog.picks["event_id"]))
        self._picks: dict[str, list[pd.DataFrame]] = defaultdict(list)
        by_name = dict(list(picks[picks["event"] >= 0].groupby("station")))
        for name, stations in counterparts(sorted(by_name), names).items():  # those with a network come last, and win
            for station in stations:
                self._picks[station].append(by_name[name])
        if inputs.inventory:
            channels = inputs.inventory.channels
            self._channels = _Intervals(
                channels, channels["channel"].map(station_of), ["channel", "azimuth", "dip", "sensor"]
            )
            self._epochs = dict(list(inputs.inventory.stations.sort_values("start").groupby("station")))

    def windows(self, station: str) -> pd.DataFrame:
        study, inputs, settings = self._study, self._inputs, self._study.windows
        distance, operating = self._distances(station)
        event = np.flatnonzero(~(distance > (settings.max_distance or np.inf)))
        p_pick, s_pick = (self._lapse_of_picks(station, phase)[event] for phase in "PS")
        p_time, s_time = geometry.arrival_times(
            distance[event], p_pick, s_pick, settings.p_velocity, settings.s_velocity
        )
        # Rounded, so that machines whose arithmetic differs in the last digit agree on the keys.
        p_time, s_time = (np.float32(time).astype(float) for time in (p_time, s_time))
        first, last = p_time - settings.before, np.fmax(s_time, p_time) + settings.after
        if (fixed := measure_window(study, p_time, s_time)) is not None:
            bands = study.measure.bands or (study.signal.band,)
            margin = max_shift(study) + 4 * max(map(filters.ringing_time, bands))
            first, last = np.minimum(first, fixed[0] - margin), np.maximum(last, fixed[1] + margin)
        start, end = (inputs.times[event] + np.rint(time * 1e9).astype(np.int64) for time in (first, last))

        source = self._files.touching(station, start, end) + self._files.touching(ANY, start, end)
        sensors = self._channels.touching(station, start, end) if inputs.inventory else 0 * source
        salt = keys.of_settings(station, study.inputs.channels)
        item = keys.of_rows(inputs.keys[event], start, end, source, sensors, salt=salt)
        columns = {"p_time": p_time, "s_time": s_time, "distance": distance[event], "start": start, "end": end}
        columns["picked"] = np.isfinite(np.fmin(p_pick, s_pick))
        rows = pd.DataFrame({"event": event.astype(np.int32), **columns, "item": item, "listed": source != 0})
        return rows[rows["listed"] | operating[event]]

    def _distances(self, station: str) -> tuple[np.ndarray, np.ndarray]:
        """From each event, to where the station then stood; and whether it was operating."""
        times = self._inputs.times
        if not self._inputs.inventory:
            return np.full(len(times), np.nan), np.ones(len(times), bool)
        epochs = self._epochs[station]
        starts, ends = (epochs[name].to_numpy().astype(np.int64) for name in ("start", "end"))
        epoch = np.maximum(np.searchsorted(starts, times, "right") - 1, 0)
        latitude, longitude, elevation = epochs[["latitude", "longitude", "elevation"]].to_numpy().T
        offsets = self._inputs.points - geometry.cartesian(latitude, longitude, -elevation)[epoch]
        operating = (starts[epoch] <= times) & (times <= np.maximum.accumulate(ends)[epoch])
        return np.sqrt(np.einsum("ij,ij->i", offsets, offsets)), operating

    def _lapse_of_picks(self, station: str, phase: str) -> np.ndarray:
        lapse = np.full(len(self._inputs.times), np.nan)
        for rows in self._picks[station]:
            picks = rows[rows["phase"] == phase]
            event = picks["event"].to_numpy()
            lapse[event] = (picks["time"].to_numpy().astype(np.int64) - self._inputs.times[event]) / 1e9
        return lapse


class _Intervals:
    """Keyed rows that each belong to a station and a span of time."""

    def __init__(self, table: pd.DataFrame, station: pd.Series, keyed: list[str]) -> None:
        self._rows = table.groupby(station.to_numpy()).indices
        self._keys = keys.of_rows(*(table[name] for name in keyed))
        self._start, self._end = (table[name].to_numpy().astype(np.int64) for name in ("start", "end"))

    def touching(self, station: str, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        rows = self._rows.get(station, np.empty(0, int))
        return keys.sum_overlapping(self._keys[rows], self._start[rows], self._end[rows], start, end)


def _why_nothing(study: "Study", inputs: Inputs, files: pd.DataFrame, archived: set[str], described: set[str]) -> str:
    where = f"inputs.waveforms: {study.inputs.waveforms}"
    if len(files) == 0:
        return f"{where} has no {'channel that fits inputs.channels' if archived else 'readable waveform file'}"
    if archived and not archived & described:
        return (
            f"{where} has stations such as {min(archived)}, "
            + f"but the station file has only others, such as {min(described)}"
        )
    first, last = pd.to_datetime([files["start"].min(), files["end"].max()])
    return (
        f"{where} has data between {first:%Y-%m-%d %H:%M} and {last:%Y-%m-%d %H:%M}, but none at the time of any "
        f"event, the first being at {inputs.events['time'].iloc[0]:%Y-%m-%d %H:%M} UTC. Check the catalog's time zone"
        + (" and windows.max_distance" if study.windows.max_distance else "")
    )

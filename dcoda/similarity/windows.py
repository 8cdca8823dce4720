"""The filtered windows by which events are compared, and the search among them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dcoda.reasons import Omission, Reason
from dcoda.signal import filters, quality
from dcoda.signal.record import Record, filtered_together
from dcoda.similarity.channel import Spectra
from dcoda.similarity.search import Block, Matches, compare, search

_MIN_RECORDED = 0.7  # of the window


@dataclass(frozen=True)
class Criteria:
    """When two events match."""

    band: filters.Band
    window: tuple[float, float]
    """In s from P."""
    max_lag: float
    min_cc: float
    min_stations: int
    max_separation: float | None

    @property
    def rate(self) -> float:
        return filters.working_rate(self.band)


def window_length(band: filters.Band, window: tuple[float, float]) -> int:
    start, end = window
    return round((end - start) * filters.working_rate(band))


def filter_windows(
    records: Sequence[Record], component: str, band: filters.Band, window: tuple[float, float]
) -> tuple[np.ndarray, list[Omission | None]]:
    """A row of samples for each record, and why it cannot be compared if it cannot. `window` counts from P."""
    length = window_length(band, window)
    samples = np.full((len(records), length), np.nan, np.float32)
    omissions = [record.lacks(component, band) for record in records]
    rows = [row for row, omission in enumerate(omissions) if omission is None]
    starts = [records[row].p_time + window[0] for row in rows]
    samples[rows] = filtered_together([records[row] for row in rows], component, band, starts, length)

    is_incomplete = np.isfinite(samples).mean(axis=1) < _MIN_RECORDED
    for row in np.flatnonzero(is_incomplete).tolist():
        omissions[row] = omissions[row] or Omission.of(_why_incomplete(records[row], component, band, window))

    rate = filters.working_rate(band)
    for row in np.flatnonzero(quality.is_impulse(samples, rate, band) & ~is_incomplete).tolist():
        peak_time = records[row].p_time + window[0] + np.nanargmax(np.abs(samples[row])) / rate
        if not _is_earthquake(records[row], component, band, peak_time, samples[row]):
            omissions[row] = Omission.of(Reason.IMPULSE_IN_WINDOW)
    return samples, omissions


def _why_incomplete(record: Record, component: str, band: filters.Band, window: tuple[float, float]) -> Reason:
    first, last = record.span(component)
    start, end = np.add(window, record.p_time)
    masked = 2 * filters.ringing_time(band)  # at either end of the data
    within = min(end, last - masked) - max(start, first + masked)
    return Reason.WINDOW_OUTSIDE_DATA if within < _MIN_RECORDED * (end - start) else Reason.GAP_IN_WINDOW


def _is_earthquake(record: Record, component: str, band: filters.Band, peak_time: float, window: np.ndarray) -> bool:
    rate = filters.working_rate(band)
    reach = round(quality.PULSE_CONTEXT * filters.ringing_time(band) * rate)
    around, _ = record.filtered(component, band, peak_time - reach / rate, 2 * reach + 1)
    # Where the data begin with the pulse, no noise leads up to it, and the window's end stands for that.
    start, _ = record.span(component)
    last_quarter = window[np.isfinite(window)][-len(window) // 4 :]
    least_noise = float(np.mean(last_quarter**2)) if start > peak_time - reach / rate else 0.0
    return quality.has_coda(around, least_noise)


@dataclass(frozen=True)
class EventWindows:
    """Filtered windows, with a row of `samples` and of `table` for each event at each station."""

    events: pd.DataFrame
    """origin (ns), and the Earth-centred x, y and z."""
    table: pd.DataFrame
    """event (a row of `events`), station and p_time, in order of event."""
    samples: np.ndarray

    def between(self, first: int, stop: int) -> "EventWindows":
        """The windows of a range of events, which are numbered anew."""
        own = self.table["event"].between(first, stop - 1).to_numpy()
        table = self.table[own].assign(event=self.table["event"][own] - first)
        return EventWindows(self.events.iloc[first:stop], table, self.samples[own])

    def transformed(self, criteria: Criteria) -> "EventSpectra":
        event = self.table["event"].to_numpy(np.int64)
        max_lag = criteria.max_lag * criteria.rate
        rows_by_station = self.table.groupby("station", observed=True).indices
        block = {name: Spectra.of(self.samples[rows], max_lag, event[rows]) for name, rows in rows_by_station.items()}
        return EventSpectra(self.events, self.table, block, criteria)


@dataclass(frozen=True)
class EventSpectra:
    """`EventWindows` that are ready to be searched."""

    events: pd.DataFrame
    table: pd.DataFrame
    block: Block
    criteria: Criteria

    def matches(self, other: "EventSpectra") -> Iterator[Matches]:
        """Every pair that meets the criteria, of one event from here and one from the other."""
        return search(
            self.block,
            other.block,
            min_cc=self.criteria.min_cc,
            min_stations=self.criteria.min_stations,
            either_polarity=True,
            allowed=partial(self.may_pair, other),
        )

    def may_pair(self, other: "EventSpectra", rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Events must be near enough, and so far apart in time that their windows are not the same samples."""

        def difference(name: str) -> np.ndarray:
            return self.events[name].to_numpy()[rows] - other.events[name].to_numpy()[columns]

        start, end = self.criteria.window
        allowed = np.abs(difference("origin")) / 1e9 > end - start
        if self.criteria.max_separation is not None:
            squared_distance = sum(difference(axis) ** 2 for axis in "xyz")
            allowed &= ~(squared_distance > self.criteria.max_separation**2)  # an unlocated event may be near
        return allowed

    def strength(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """For pairs of these events, the highest min_cc that would link them."""
        found = compare(self.block, self.block, rows, columns, self.criteria.min_cc)
        return found.strength(self.criteria.min_cc, self.criteria.min_stations)

    def p_times(self, stations: list[str]) -> np.ndarray:
        """Over (event, station)."""
        column = pd.Index(stations).get_indexer(self.table["station"])
        wanted = column >= 0
        times = np.full((len(self.events), len(stations)), np.nan)
        times[self.table["event"].to_numpy()[wanted], column[wanted]] = self.table["p_time"].to_numpy()[wanted]
        return times


def pair_rows(found: Matches, min_cc: float) -> pd.DataFrame:
    """Each pair's count of stations that reach `min_cc`, and its mean correlation at those."""
    is_any_reversed = (found.cc <= -min_cc).any()
    cc = found.agreement(min_cc) if is_any_reversed else found.cc
    cc = np.ascontiguousarray(cc.T)  # NumPy is slow to sum along a short last axis
    counted = cc >= min_cc
    station_count = counted.sum(axis=0, dtype=np.int16)
    columns = {
        "first": found.first.astype(np.int32),
        "second": found.second.astype(np.int32),
        "cc": np.where(counted, cc, 0).sum(axis=0, dtype=float) / station_count,
        "station_count": station_count,
    }
    return pd.DataFrame(columns, copy=False)


def station_rows(found: Matches, first: EventSpectra, second: EventSpectra) -> pd.DataFrame:
    """Each pair's correlation at each station, and the difference of its travel times there."""
    pair_count, station_count = found.cc.shape
    lag = second.p_times(found.stations).take(found.second, axis=0)
    lag += found.lag / first.criteria.rate
    lag -= first.p_times(found.stations).take(found.first, axis=0)
    columns = {
        "first": found.first.astype(np.int32).repeat(station_count),
        "second": found.second.astype(np.int32).repeat(station_count),
        "cc": found.cc.flatten(),
        "station": np.tile(np.arange(station_count, dtype=np.int16), pair_count),
        "lag": lag.astype(np.float32).ravel(),
    }
    is_measured = np.isfinite(columns["cc"])
    if not is_measured.all():
        measured = np.flatnonzero(is_measured)
        columns = {name: values.take(measured) for name, values in columns.items()}
    columns["station"] = pd.Categorical.from_codes(columns["station"], found.stations)
    return pd.DataFrame(columns, copy=False)

"""The search of one tile: which events of one block match which of another, at enough stations."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dcoda.similarity.channel import Bounds, Spectra, correlate

Block = Mapping[str, Spectra]  # by station
PairFilter = Callable[[np.ndarray, np.ndarray], np.ndarray]

_ROWS, _COLUMNS = 512, 1024  # a patch whose bounds stay in the processor's cache


@dataclass(frozen=True)
class Matches:
    """Pairs of events, with `cc` and `lag` (in samples) over (pair, station); NaN is not measured."""

    first: np.ndarray
    second: np.ndarray
    stations: list[str]
    cc: np.ndarray
    lag: np.ndarray

    def __getitem__(self, keep: np.ndarray) -> "Matches":
        return Matches(self.first[keep], self.second[keep], self.stations, self.cc[keep], self.lag[keep])

    def agreement(self, min_cc: float) -> np.ndarray:
        """`cc`, with reversed stations counted as matches unless they outnumber the upright ones."""
        accepted = np.sum(self.cc <= -min_cc, axis=1) <= np.sum(self.cc >= min_cc, axis=1)
        return np.where(accepted[:, None] & (self.cc <= -min_cc) & (min_cc > 0), -self.cc, self.cc)

    def strength(self, min_cc: float, min_stations: int) -> np.ndarray:
        """The cc at the `min_stations`-th best station: the highest min_cc that would link the pair."""
        if len(self.stations) < min_stations:
            return np.full(len(self.first), np.nan)
        return -np.sort(-self.agreement(min_cc), axis=1)[:, min_stations - 1]


def compare(
    first: Block, second: Block, rows: np.ndarray, columns: np.ndarray, reversed_from: float = math.inf
) -> Matches:
    """Correlate the given pairs of events at every station that recorded both."""
    stations = sorted(first.keys() & second.keys())
    cc, lag = np.full((2, len(rows), len(stations)), np.nan, np.float32)
    for index, station in enumerate(stations):
        a, b = first[station], second[station]
        i, j = a.rows_of(rows), b.rows_of(columns)
        both = (i >= 0) & (j >= 0)
        cc[both, index], lag[both, index] = correlate(a, b, i[both], j[both], reversed_from)
    return Matches(rows, columns, stations, cc, lag)


def search(
    first: Block,
    second: Block,
    *,
    min_cc: float,
    min_stations: int = 1,
    either_polarity: bool = False,
    allowed: PairFilter | None = None,
) -> Iterator[Matches]:
    """Yield every pair that reaches `min_cc` at `min_stations`. Within one block, first < second."""
    bounds = [
        Bounds(first[station], second[station], min_cc)
        for station in first.keys() & second.keys()
        if len(first[station].events) and len(second[station].events)
    ]
    if len(bounds) < min_stations:
        return
    height = 1 + max(bound.first.events[-1] for bound in bounds)
    width = 1 + max(bound.second.events[-1] for bound in bounds)
    for top in range(0, height, _ROWS):
        for left in range(top if second is first else 0, width, _COLUMNS):
            patch = _Patch(bounds, top, left, min_stations)
            rows, columns = patch.survivors()
            keep = rows < columns if second is first else np.ones(len(rows), bool)
            if allowed is not None:
                keep &= allowed(rows, columns)
            patch.drop(rows[~keep], columns[~keep])
            patch.screen(either_polarity)
            rows, columns = patch.survivors()
            if len(rows):
                matches = compare(first, second, rows, columns, min_cc if either_polarity else math.inf)
                yield matches[matches.strength(min_cc, min_stations) >= min_cc]


def merged(found: Iterable[Matches], size: int = 100_000) -> Iterator[Matches]:
    """One search's matches in fewer and larger batches, none of them empty."""
    held: list[Matches] = []
    for matches in chain(found, [None]):
        held += [matches] if matches and len(matches.first) else []
        if held and (matches is None or sum(len(own.first) for own in held) >= size):
            first, second, cc, lag = (
                np.concatenate([getattr(own, name) for own in held]) for name in ("first", "second", "cc", "lag")
            )
            yield Matches(first, second, held[0].stations, cc, lag)
            held = []


class _Patch:
    """A rectangle of pairs, each with a count of the stations at which it may still match."""

    def __init__(self, bounds: list[Bounds], top: int, left: int, min_stations: int) -> None:
        self._top, self._left, self._min_stations = top, left, min_stations
        self._votes = np.zeros(_ROWS * _COLUMNS, np.uint16)
        self._hits = []
        for bound in bounds:
            i, j = bound.by_amplitude(
                slice(*np.searchsorted(bound.first.events, [top, top + _ROWS])),
                slice(*np.searchsorted(bound.second.events, [left, left + _COLUMNS])),
            )
            cells = self._cells(bound.first.events[i], bound.second.events[j])
            self._votes[cells] += 1
            self._hits.append((bound, i.astype(np.int32), j.astype(np.int32), cells.astype(np.int32)))

    def _cells(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (rows - self._top) * _COLUMNS + columns - self._left

    def survivors(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.divmod(np.flatnonzero(self._votes >= self._min_stations), _COLUMNS)
        return rows + self._top, columns + self._left

    def drop(self, rows: np.ndarray, columns: np.ndarray) -> None:
        self._votes[self._cells(rows, columns)] = 0

    def screen(self, either_polarity: bool) -> None:
        """Apply the lag bound station by station, to the pairs that can still gather enough votes."""
        for bound, i, j, cells in self._hits:
            alive = self._votes[cells] >= self._min_stations
            if alive.any():
                self._votes[cells[alive][~bound.by_lags(i[alive], j[alive], either_polarity)]] -= 1

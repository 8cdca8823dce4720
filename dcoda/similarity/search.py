"""The search of one tile: which events of one block match which of another, at enough stations."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from dcoda.similarity.bounds import Bounds
from dcoda.similarity.candidates import PairFilter, candidates
from dcoda.similarity.channel import Spectra, correlate

Block = Mapping[str, Spectra]  # by station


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
    first: Block,
    second: Block,
    rows: np.ndarray,
    columns: np.ndarray,
    reversed_from: float = math.inf,
    bounds: Mapping[str, Bounds] | None = None,
) -> Matches:
    """Correlate the given pairs of events at every station that recorded both. `bounds` make it quicker."""
    stations = sorted(first.keys() & second.keys())
    cc, lag = np.full((2, len(rows), len(stations)), np.nan, np.float32)
    for index, station in enumerate(stations):
        i = first[station].rows_of(rows)
        j = second[station].rows_of(columns)
        both = np.flatnonzero((i >= 0) & (j >= 0))
        if len(both) == 0:
            continue
        if bounds is None:
            peaks = correlate(first[station], second[station], i[both], j[both], reversed_from)
        else:
            peaks = bounds[station].correlate(i[both], j[both], reversed_from)
        cc[both, index], lag[both, index] = peaks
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
    bounds = {
        station: Bounds(first[station], second[station], min_cc)
        for station in sorted(first.keys() & second.keys())
        if len(first[station].events) and len(second[station].events)
    }
    if len(bounds) < min_stations:
        return
    reversed_from = min_cc if either_polarity else math.inf
    for rows, columns in candidates(list(bounds.values()), min_stations, allowed):
        matches = compare(first, second, rows, columns, reversed_from, bounds)
        station_counts = np.sum(matches.agreement(min_cc) >= min_cc, axis=1)
        yield matches[station_counts >= min_stations]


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

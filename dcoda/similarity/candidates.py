"""The pairs of events that the bounds cannot rule out at enough stations."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from dcoda.similarity.bounds import Bounds

PairFilter = Callable[[np.ndarray, np.ndarray], np.ndarray]
Pairs = tuple[np.ndarray, ...]

_ROWS, _COLUMNS = 256, 1024  # a patch whose bounds stay in the processor's cache
_LEAST_PAIRS = 30_000  # in a batch, so that NumPy's cost for each call does not count
_ENVELOPE_COST = 100  # of a pair, against that of its amplitude bound
_SAMPLED_PAIRS = 128
_LEAST_TO_SAMPLE = 50 * _SAMPLED_PAIRS
_NEARLY_ALL = 0.9


def candidates(bounds: list[Bounds], min_stations: int, allowed: PairFilter | None) -> Iterator[Pairs]:
    """Batches of first and second events. `bounds` has an entry for each station."""
    by_amplitude = _in_batches(_by_amplitude(bounds, rows, columns, min_stations) for rows, columns in _patches(bounds))
    return _in_batches(_narrowed(bounds, pairs, min_stations, allowed) for pairs in by_amplitude)


def _patches(bounds: list[Bounds]) -> Iterator[tuple[range, range]]:
    height = 1 + max(bound.first.events[-1] for bound in bounds)
    width = 1 + max(bound.second.events[-1] for bound in bounds)
    for top in range(0, height, _ROWS):
        for left in range(top if bounds[0].is_one_block else 0, width, _COLUMNS):
            yield range(top, min(top + _ROWS, height)), range(left, min(left + _COLUMNS, width))


def _by_amplitude(bounds: list[Bounds], rows: range, columns: range, min_stations: int) -> Pairs:
    """The first and second events of a patch's pairs that pass, and for each station whether they passed there.

    The last few stations cannot make a match by themselves. If the others leave few pairs open, those count as
    having passed there, and are left to the envelope.
    """
    votes = np.zeros((len(rows), len(columns)), np.min_scalar_type(len(bounds)))
    stations: list[_StationPatch] = []
    for bound in bounds:
        stations_left = len(bounds) - len(stations)
        if stations_left < min_stations and _are_few(votes >= min_stations - stations_left):
            break
        stations.append(_StationPatch(bound, rows, columns))
        stations[-1].add_votes(votes)
    untried = bounds[len(stations) :]
    is_open = votes >= min_stations - len(untried)
    if bounds[0].is_one_block and columns.start < rows.stop:
        is_open &= ~np.tri(len(rows), len(columns), rows.start - columns.start, bool)

    places = np.flatnonzero(is_open)
    row, column = _row_and_column(places, len(columns))
    first = row + rows.start
    second = column + columns.start
    passed = [station.passed(places) for station in stations]
    recorded = [(bound.first.rows_of(first) >= 0) & (bound.second.rows_of(second) >= 0) for bound in untried]
    return first, second, *passed, *recorded


def _are_few(is_open: np.ndarray) -> bool:
    return int(np.count_nonzero(is_open)) * _ENVELOPE_COST < is_open.size


class _StationPatch:
    """Which pairs of a patch pass the amplitude bound at one station. Those with an event that it lacks do not."""

    def __init__(self, bound: Bounds, rows: range, columns: range) -> None:
        own_rows = slice(*bound.first.events.searchsorted([rows.start, rows.stop]))
        own_columns = slice(*bound.second.events.searchsorted([columns.start, columns.stop]))
        self._may_match = bound.by_amplitude(own_rows, own_columns)
        self._size = len(rows) * len(columns)
        self._places = None  # in the flattened patch; needed only if the station lacks events
        if self._may_match.size < self._size:
            i, j = _row_and_column(np.flatnonzero(self._may_match), max(1, self._may_match.shape[1]))
            row = bound.first.events[own_rows] - rows.start
            column = bound.second.events[own_columns] - columns.start
            self._places = row[i] * len(columns) + column[j]

    def add_votes(self, votes: np.ndarray) -> None:
        if self._places is None:
            votes += self._may_match.view(np.uint8)
        else:
            votes.ravel()[self._places] += 1

    def passed(self, places: np.ndarray) -> np.ndarray:
        if self._places is None:
            return self._may_match.take(places)
        if len(places) == 0 or len(self._places) == 0:
            return np.zeros(len(places), bool)
        whole = np.zeros(self._size, bool)
        whole[self._places] = True
        return whole[places]


def _row_and_column(places: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """As `np.divmod`, which is several times slower."""
    row = places // width
    return row, places - row * width


def _narrowed(bounds: list[Bounds], pairs: Pairs, min_stations: int, allowed: PairFilter | None) -> Pairs:
    """By the envelope, unless a sample shows that it would rule out too few pairs to repay its time, as in a swarm."""
    first, second, *_ = pairs
    if len(first) > _LEAST_TO_SAMPLE:
        sample = tuple(column[:: len(first) // _SAMPLED_PAIRS] for column in pairs)
        passed, _ = _by_envelope(bounds, sample, min_stations, None)
        if len(passed) > _NEARLY_ALL * len(sample[0]):
            kept = slice(None) if allowed is None else allowed(first, second)
            return first[kept], second[kept]
    return _by_envelope(bounds, pairs, min_stations, allowed)


def _by_envelope(bounds: list[Bounds], pairs: Pairs, min_stations: int, allowed: PairFilter | None) -> Pairs:
    """Try one station after another, until a pair has passed at enough of them or has too few left."""
    first, second, *passed = pairs
    stations_left = np.array(passed).sum(axis=0, dtype=np.int32)
    if allowed is not None:
        stations_left *= allowed(first, second)
    needed = np.full(len(first), min_stations, np.int32)
    for bound, own in zip(bounds, passed, strict=True):
        is_tried = own & (needed > 0) & (stations_left >= needed)
        tried = slice(None) if is_tried.all() else np.flatnonzero(is_tried)
        rows = bound.first.rows_of(first[tried])
        columns = bound.second.rows_of(second[tried])
        needed[tried] -= bound.by_envelope(rows, columns)
        stations_left[tried] -= 1
    kept = np.flatnonzero(needed == 0)
    return first[kept], second[kept]


def _in_batches(pieces: Iterable[Pairs]) -> Iterator[Pairs]:
    held: list[Pairs] = []
    count = 0
    for piece in chain(pieces, [None]):
        if piece is not None and len(piece[0]):
            held.append(piece)
            count += len(piece[0])
        if held and (piece is None or count >= _LEAST_PAIRS):
            yield held[0] if len(held) == 1 else tuple(map(np.concatenate, zip(*held, strict=True)))
            held = []
            count = 0

"""The pairs of events that the bounds cannot rule out at enough stations."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from dcoda.similarity.bounds import Bounds

PairFilter = Callable[[np.ndarray, np.ndarray], np.ndarray]
Pairs = tuple[np.ndarray, ...]

_ROWS, _COLUMNS = 256, 512  # a patch whose bounds stay in the processor's cache
_LEAST_PAIRS = 30_000  # in a batch, so that NumPy's cost for each call does not count


def candidates(bounds: list[Bounds], min_stations: int, allowed: PairFilter | None) -> Iterator[Pairs]:
    """Batches of first and second events. `bounds` has an entry for each station."""
    by_amplitude = _in_batches(_by_amplitude(bounds, rows, columns, min_stations) for rows, columns in _patches(bounds))
    return _in_batches(_by_envelope(bounds, pairs, min_stations, allowed) for pairs in by_amplitude)


def _patches(bounds: list[Bounds]) -> Iterator[tuple[range, range]]:
    height = 1 + max(bound.first.events[-1] for bound in bounds)
    width = 1 + max(bound.second.events[-1] for bound in bounds)
    for top in range(0, height, _ROWS):
        for left in range(top if bounds[0].is_one_block else 0, width, _COLUMNS):
            yield range(top, min(top + _ROWS, height)), range(left, min(left + _COLUMNS, width))


def _by_amplitude(bounds: list[Bounds], rows: range, columns: range, min_stations: int) -> Pairs:
    """The first and second events of a patch's pairs that pass, and for each station whether they passed there."""
    passed = [_at_station(bound, rows, columns) for bound in bounds]
    is_open = passed[0]
    if len(passed) > 1:
        votes = np.zeros(is_open.shape, np.min_scalar_type(len(passed)))
        for own in passed:
            votes += own.view(np.uint8)
        is_open = votes >= min_stations
    if bounds[0].is_one_block and columns.start < rows.stop:
        is_open &= ~np.tri(len(rows), len(columns), rows.start - columns.start, bool)

    cells = np.flatnonzero(is_open)
    row = cells // len(columns)
    column = cells - row * len(columns)
    return row + rows.start, column + columns.start, *(own.take(cells) for own in passed)


def _at_station(bound: Bounds, rows: range, columns: range) -> np.ndarray:
    """Whether each pair of a patch may match at this station. It cannot if the station lacks either event."""
    own_rows = slice(*bound.first.events.searchsorted([rows.start, rows.stop]))
    own_columns = slice(*bound.second.events.searchsorted([columns.start, columns.stop]))
    may_match = bound.by_amplitude(own_rows, own_columns)
    if may_match.shape == (len(rows), len(columns)):
        return may_match

    i, j = np.divmod(np.flatnonzero(may_match), max(1, may_match.shape[1]))
    row = bound.first.events[own_rows] - rows.start
    column = bound.second.events[own_columns] - columns.start
    whole = np.zeros((len(rows), len(columns)), bool)
    whole[row[i], column[j]] = True
    return whole


def _by_envelope(bounds: list[Bounds], pairs: Pairs, min_stations: int, allowed: PairFilter | None) -> Pairs:
    """Try one station after another, until a pair has passed at enough of them or has too few left."""
    first, second, *passed = pairs
    stations_left = np.sum(passed, axis=0, dtype=np.int32)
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

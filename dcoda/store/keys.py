"""64-bit keys that name a piece of work by everything it depends on."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 1 << 15  # so that the steps of hashing stay in the processor's cache, and take no memory to speak of
_KEYS_PER_INDEX = 1 << 19
_MOST_INDEXES = 32  # each takes a pass over all the keys
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_MISSING_TEXT = np.uint64(2**64 - 1)  # as pandas hashes it


def of_bytes(*contents: Any) -> int:
    digest = hashlib.sha1(usedforsecurity=False)
    for content in contents:
        digest.update(content)
    return int.from_bytes(digest.digest()[:8], "little")


def of_settings(*values: Any) -> int:
    """The key of anything that JSON can hold."""
    return of_bytes(json.dumps(values, sort_keys=True, default=str).encode())


def of_rows(*columns: Any, salt: int = 0) -> np.ndarray:
    """A key per row of equally long columns of integers, floats, times or text."""
    result = np.empty(len(columns[0]), np.uint64)
    for rows, keys in _keys_by_slice(columns, salt):
        result[rows] = keys
    return result


def of_set(keys: np.ndarray, *settings: Any) -> int:
    """One key for many, in any order."""
    keys = np.asarray(keys, np.uint64)
    total = sum(int(_scramble(keys[rows]).sum()) for rows in _slices(len(keys)))
    return of_settings(total % 2**64, len(keys), *settings)


def of_table(*columns: Any) -> int:
    """One key for some columns, with their rows in this order."""
    row_count = len(columns[0])
    total = sum(int(_scramble(keys).sum()) for _, keys in _keys_by_slice([range(row_count), *columns], 0))
    return of_settings(total % 2**64, row_count)


def sum_by(group: np.ndarray, keys: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` groups, a key for its members in any order."""
    group = np.asarray(group)
    keys = np.asarray(keys)
    result = np.zeros(count, np.uint64)
    for rows in _slices(len(keys)):
        np.add.at(result, group[rows], _scramble(keys[rows]))
    return result


def positions(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Where each wanted key first occurs among the known ones, or -1.

    An index takes several times the room of its keys, so many keys are looked up a share at a time.
    """
    share_count = min(math.ceil(len(known) / _KEYS_PER_INDEX), _MOST_INDEXES)
    if share_count <= 1:
        return _positions(wanted, known)
    share_of_wanted = wanted.astype(np.uint8) % share_count
    share_of_known = known.astype(np.uint8) % share_count
    result = np.empty(len(wanted), np.int32)
    for share in range(share_count):
        asked = np.flatnonzero(share_of_wanted == share)
        offered = np.flatnonzero(share_of_known == share)
        result[asked] = np.append(offered, -1)[_positions(wanted[asked], known[offered])]
    return result


def sum_overlapping(
    keys: np.ndarray, starts: np.ndarray, ends: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """For each span (start, end), a key for the keyed intervals that touch it; 0 where none does."""
    by_start, by_end = np.argsort(starts), np.argsort(ends)
    begun, over = (np.r_[np.uint64(0), np.cumsum(keys[order])] for order in (by_start, by_end))
    return begun[np.searchsorted(starts[by_start], end, "right")] - over[np.searchsorted(ends[by_end], start)]


def _positions(wanted: np.ndarray, known: np.ndarray) -> np.ndarray:
    index = pd.Index(known, copy=False)
    if index.is_unique:
        return index.get_indexer(wanted).astype(np.int32)
    firsts = np.flatnonzero(~index.duplicated())
    return np.append(firsts, -1)[index[firsts].get_indexer(wanted)].astype(np.int32)


def _slices(row_count: int) -> Iterator[slice]:
    return (slice(first, min(first + _ROWS_AT_ONCE, row_count)) for first in range(0, row_count, _ROWS_AT_ONCE))


def _keys_by_slice(columns: Sequence[Any], salt: int) -> Iterator[tuple[slice, np.ndarray]]:
    readers = [_integer_reader(column) for column in columns]
    for rows in _slices(len(columns[0])):
        keys = np.full(rows.stop - rows.start, salt, np.uint64)
        for integers_of in readers:
            keys = _scramble(keys + _GOLDEN_RATIO)
            keys ^= integers_of(rows)
        yield rows, _scramble(keys)


def _integer_reader(column: Any) -> Callable[[slice], np.ndarray]:
    """What gives the integers that stand for some rows of a column."""
    dtype = getattr(column, "dtype", None)
    if isinstance(column, range):
        return lambda rows: np.arange(rows.start, rows.stop, dtype=np.uint64)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = getattr(column, "array", column).codes
        of_category = _integer_reader(dtype.categories)(slice(None))
        of_code = np.append(of_category, np.uint64(0))  # a missing value is code -1
        return lambda rows: of_code[codes[rows]]
    if isinstance(dtype, pd.StringDtype):
        texts = getattr(column, "array", column)
        return lambda rows: _texts_as_integers(texts[rows])
    values = np.asarray(column)
    return lambda rows: _as_integers(values[rows])


def _texts_as_integers(texts: pd.api.extensions.ExtensionArray) -> np.ndarray:
    codes, distinct = texts.factorize()
    hashes = pd.util.hash_array(np.asarray(distinct, object), categorize=False)
    return np.append(hashes, _MISSING_TEXT)[codes]


def _as_integers(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind in "OUT":
        return pd.util.hash_array(values.astype(object))
    if values.dtype.kind == "f":  # single precision, so that machines that round differently agree
        if not np.isfinite(values).all():
            values = np.nan_to_num(values, nan=1e37)
        return (values + 0.0).astype(np.float32).view(np.uint32).astype(np.uint64)
    if values.dtype.kind in "Mb":
        values = values.astype(np.int64)
    return values.astype(np.uint64, copy=False)


def _scramble(keys: np.ndarray) -> np.ndarray:
    """The finaliser of the SplitMix64 generator."""
    keys = keys ^ (keys >> np.uint64(30))
    keys *= np.uint64(0xBF58476D1CE4E5B9)
    keys ^= keys >> np.uint64(27)
    keys *= np.uint64(0x94D049BB133111EB)
    keys ^= keys >> np.uint64(31)
    return keys

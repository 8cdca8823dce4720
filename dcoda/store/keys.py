"""64-bit keys that name a piece of work by everything it depends on."""

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd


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
    result = np.full(len(columns[0]), salt, np.uint64)
    for column in columns:
        result = _scramble(result + np.uint64(0x9E3779B97F4A7C15)) ^ _as_integers(column)
    return _scramble(result)


def of_set(keys: np.ndarray, *settings: Any) -> int:
    """One key for many, in any order."""
    return of_settings(int(_scramble(np.asarray(keys, np.uint64)).sum()), len(keys), *settings)


def sum_by(group: np.ndarray, keys: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` groups, a key for its members in any order."""
    result = np.zeros(count, np.uint64)
    np.add.at(result, group, _scramble(keys))
    return result


def sum_overlapping(
    keys: np.ndarray, starts: np.ndarray, ends: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """For each span (start, end), a key for the keyed intervals that touch it; 0 where none does."""
    by_start, by_end = np.argsort(starts), np.argsort(ends)
    begun, over = (np.r_[np.uint64(0), np.cumsum(keys[order])] for order in (by_start, by_end))
    return begun[np.searchsorted(starts[by_start], end, "right")] - over[np.searchsorted(ends[by_end], start)]


def _as_integers(column: Any) -> np.ndarray:
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        values = pd.Categorical(column)
        return np.append(_as_integers(values.categories), np.uint64(0))[values.codes]  # a missing value is code -1
    values = np.asarray(column)
    if values.dtype.kind in "OUT":
        return pd.util.hash_array(values.astype(object))
    if values.dtype.kind == "f":  # single precision, so that machines that round differently agree
        return np.nan_to_num(values + 0.0, nan=1e37).astype(np.float32).view(np.uint32).astype(np.uint64)
    return values.astype(np.int64 if values.dtype.kind in "Mb" else values.dtype).astype(np.uint64)


def _scramble(keys: np.ndarray) -> np.ndarray:
    """The finaliser of the SplitMix64 generator."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))

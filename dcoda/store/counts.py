"""The type of number in which samples are stored: int32 for a digitiser's counts, and float32 for the rest."""

import numpy as np

from dcoda.compiled import kernel

GAP = -(1 << 31)  # among counts, what NaN is among floats

_EXACT_IN_FLOAT32 = 1 << 24
_PROBE = 16  # samples; enough to tell nearly any floats from counts


def for_storage(samples: np.ndarray) -> np.ndarray:
    """Whole numbers become int32, whatever type their file gave them. Those that do not fit it become float64."""
    if samples.dtype == np.int32 and samples[samples.argmin()] != GAP:
        return np.ascontiguousarray(samples)
    if samples.dtype.kind == "f" and not (_are_counts(samples[:_PROBE]) and _are_counts(samples)):
        return np.ascontiguousarray(samples, np.float32)
    values = samples.astype(np.float64)
    if np.any(np.abs(values) >= -GAP):
        return values
    values[np.isnan(values)] = GAP
    return values.astype(np.int32)


def as_floats(stored: np.ndarray) -> np.ndarray:
    """A copy with NaN in the gaps. It is float32 unless that would round a sample."""
    if stored.dtype == np.float32:
        return stored.copy()
    if stored.dtype == np.int32:
        values = np.empty(len(stored), np.float32)
        if _convert(stored, values):
            return values
        stored = np.where(stored == GAP, np.nan, stored)
    values = stored.astype(np.float32)
    return values if np.array_equal(values, stored, equal_nan=True) else stored.copy()


@kernel
def _convert(counts: np.ndarray, values: np.ndarray) -> bool:
    """Whether all are so small that they cannot have been rounded."""
    are_small = True
    for i in range(len(counts)):
        values[i] = counts[i]
        are_small &= abs(values[i]) < np.float32(_EXACT_IN_FLOAT32)
    return are_small


def _are_counts(samples: np.ndarray) -> bool:
    is_whole = (samples == np.rint(samples)) & (np.abs(samples) <= -GAP)
    return bool(np.all(is_whole | np.isnan(samples)))

"""Compiled loops that scale codas, and cut and weight their windows."""

import math

import numpy as np

from dcoda.compiled import kernel

_MISMATCH = 0.1  # the share of its power by which a repeat's coda is expected to differ, beyond noise
_LEAST_VARIANCE = np.float32(1e-9)


@kernel
def mean_power(power: np.ndarray) -> float:
    """Gaps do not count. It is NaN if nothing does."""
    total = 0.0
    count = 0.0
    for i in range(len(power)):
        total += power[i] if power[i] > 0 else 0.0
        count += 1.0 if power[i] > 0 else 0.0
    return total / count


@kernel
def normalise(
    samples: np.ndarray, power: np.ndarray, noise: float, scale: float, scaled: np.ndarray, variance: np.ndarray
) -> None:
    """Fill in a `Coda`'s samples and variance, in units in which the power `scale` is one."""
    gain = 1 / math.sqrt(scale)
    for i in range(len(samples)):
        scaled[i] = samples[i] * gain
        own = (_MISMATCH / 2 * power[i] + noise) / scale
        variance[i] = _MISMATCH if math.isnan(own) else own


@kernel
def copy_from(values: np.ndarray, first: int, out: np.ndarray) -> None:
    """As `filters.cut`."""
    for i in range(len(out)):
        out[i] = np.nan
    for i in range(max(0, -first), min(len(out), len(values) - first)):
        out[np.uint64(i)] = values[np.uint64(first + i)]


@kernel
def weigh(a: np.ndarray, a_first: int, b: np.ndarray, b_first: int, weights: np.ndarray) -> None:
    """By the sum of two variances, each from its first sample. Beyond either record the weights stay as they are."""
    for i in range(max(0, -a_first, -b_first), min(len(weights), len(a) - a_first, len(b) - b_first)):
        variance = a[np.uint64(a_first + i)] + b[np.uint64(b_first + i)]
        weights[np.uint64(i)] = np.float32(1) / (variance if variance > _LEAST_VARIANCE else _LEAST_VARIANCE)

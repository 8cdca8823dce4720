"""Whether two traces that claim one channel and one time are the same recording."""

from enum import Enum, auto

import numpy as np

_ROUNDING = 1e-3  # of the rms; what converting a copy to other units or another type of number may add
_ALIKE = 0.9  # as a correlation
_LEAST_SAMPLES = 16  # any two samples are a scaled copy of any other two


class Likeness(Enum):
    """The closest comes first."""

    SAME = auto()
    SCALED = auto()  # by a gain, and perhaps with another mean or trend
    PATCHED = auto()  # most samples are the same
    ALIKE = auto()  # as when one is tapered or filtered
    DIFFERENT = auto()


def likeness(first: np.ndarray, second: np.ndarray) -> Likeness:
    """Of two arrays that start together, wherever both have samples."""
    count = min(len(first), len(second))
    shared = np.isfinite(first[:count]) & np.isfinite(second[:count])
    first = first[:count][shared].astype(float)
    second = second[:count][shared].astype(float)
    is_equal = first.astype(np.float32) == second.astype(np.float32)  # one of them may have been saved as float32
    if is_equal.all():
        return Likeness.SAME
    if len(first) < _LEAST_SAMPLES:
        return Likeness.DIFFERENT
    inner = slice(1, -1)  # programs that cut events often leave a zero at either end
    correlation = _correlation(_detrended(first[inner]), _detrended(second[inner]))
    if correlation > 0 and 1 - correlation**2 < _ROUNDING**2:
        return Likeness.SCALED
    is_changing = np.diff(first) != 0  # two traces may well share their zero padding
    if 2 * is_equal[1:][is_changing].sum() > is_changing.sum():
        return Likeness.PATCHED
    return Likeness.ALIKE if correlation > _ALIKE else Likeness.DIFFERENT


def _detrended(values: np.ndarray) -> np.ndarray:
    ramp = np.linspace(-1, 1, len(values))
    values = values - values.mean()
    return values - ramp * (values @ ramp) / (ramp @ ramp)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / norms) if norms else 0.0

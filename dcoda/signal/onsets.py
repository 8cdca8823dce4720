"""Where a filtered record rises out of its noise, and how strong that noise is."""

import math

import numpy as np

from dcoda.compiled import kernel
from dcoda.signal import filters

_LEAST_RISE = 4.0  # in power
_LEAST_EVIDENCE = 15.0  # the log-likelihood by which an onset must beat steady noise
_LEAST_SAMPLES = 8  # either side of an onset
_MEDIAN_TO_MEAN = 1.06  # of the brief power of noise, which follows a chi-square distribution
_TOO_LOUD = 4.0  # times the power of a record's quietest stretch; steady noise never varies so much
_LEVEL = 1.5  # the power of a coda falls by more than this from the middle third of a record to the last
_CLEAR_EVENT = 30.0  # times the power of the noise


def running_power(squares: np.ndarray, half_width: int) -> np.ndarray:
    """The running mean of the squared samples that exist, and NaN in the gaps."""
    valid = np.isfinite(squares)
    total = filters.moving_mean(np.where(valid, squares, 0), half_width)
    share = filters.moving_mean(valid.astype(float), half_width)
    return np.divide(total, share, out=np.full(len(squares), np.nan), where=valid)


def find_onset(squares: np.ndarray, band: filters.Band) -> int | None:
    """The sample at which the power steps up, if it clearly does. The record is at the band's working rate.

    It is the split into two stretches of steady variance that has the greatest likelihood, as in an AIC picker.
    """
    onset, gain = _best_split(squares.astype(np.float64))  # one type, so that the kernel is compiled only once
    independent_share = 2 * (band[1] - band[0]) / filters.working_rate(band)  # of the samples
    evidence = independent_share * gain / 2
    return onset if evidence > _LEAST_EVIDENCE else None


@kernel
def _best_split(squares: np.ndarray) -> tuple[int, float]:
    """The first sample after the likeliest rise, and how much less its misfit is than that of steady noise."""
    count = 0
    energy = 0.0
    for i in range(len(squares)):
        is_recorded = squares[i] < np.inf
        count += is_recorded
        energy += squares[i] if is_recorded else 0.0

    onset = 0
    least_misfit = np.inf
    split = 0
    until_split = 0.0
    for i in range(len(squares)):
        if not squares[i] < np.inf:
            continue
        if _LEAST_SAMPLES <= split < count - _LEAST_SAMPLES:
            before = until_split / split
            after = (energy - until_split) / (count - split)
            if after > _LEAST_RISE * before > 0:
                misfit = split * math.log(before) + (count - split) * math.log(after)
                if misfit < least_misfit:
                    onset, least_misfit = i, misfit
        split += 1
        until_split += squares[i]
    if onset == 0:
        return 0, 0.0
    return onset, count * math.log(energy / count) - least_misfit


def noise_power(
    squares: np.ndarray, brief: np.ndarray, power: np.ndarray, p_index: int, guard: int, band: filters.Band
) -> float:
    """The power before P, or 0 if there is no telling. `brief` and `power` are short and long running means.

    The filter rings for `guard` samples ahead of an arrival. The time of P is not taken on trust: if the record
    rises earlier, the noise ends there.
    """
    stop = max(0, p_index - guard)
    onset = find_onset(squares[:stop], band)
    before = brief[:stop] if onset is None else squares[:onset]
    before = before[np.isfinite(before)]
    if len(before) == 0:
        return _quiet_start(squares, power, band) or _level_tail(power)
    # The median withstands a burst.
    noise = _MEDIAN_TO_MEAN * _median(before) if onset is None else before.mean()

    quietest = np.fmin.reduce(power)
    if noise > _TOO_LOUD * quietest:  # it is the event itself, or the coda of an earlier one
        noise = np.median(power[power <= 2 * quietest])
    return float(noise)


def _median(values: np.ndarray) -> float:
    """Of a few hundred numbers, for which NumPy's own takes several times as long. They are left sorted."""
    values.sort()
    return (values.item((len(values) - 1) // 2) + values.item(len(values) // 2)) / 2


def _quiet_start(squares: np.ndarray, power: np.ndarray, band: filters.Band) -> float:
    """The power before an onset that comes later than expected, if nothing is much quieter. Or else 0."""
    if np.isnan(power).all():
        return 0.0
    onset = find_onset(squares[: np.nanargmax(power)], band)
    if onset is None:
        return 0.0
    noise = float(np.nanmean(squares[:onset]))
    return noise if noise < _TOO_LOUD * np.nanmin(power) else 0.0


def _level_tail(power: np.ndarray) -> float:
    """The power at the end of a record that starts with its event, if the coda has died away by then. Or else 0."""
    power = power[np.isfinite(power)]
    if len(power) < _LEAST_SAMPLES:
        return 0.0
    _, middle, last = map(np.median, np.array_split(power, 3))
    noise = min(middle, last)
    has_died_away = middle < _LEVEL * last and power.max() > _CLEAR_EVENT * noise
    return float(noise) if has_died_away else 0.0

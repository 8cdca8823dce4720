"""Faults of a raw record: padding, spikes and clipping. No test depends on the amplitude's scale."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from dcoda.compiled import helper, kernel
from dcoda.flags import Flag
from dcoda.signal import filters

_SPIKE = Flag.SPIKE.value
_CLIPPED = Flag.CLIPPED.value

_MIN_FLAT = 10  # samples
_SPIKE_WIDTH = 3  # samples
_SPIKE_RATIO = 8.0  # to the largest step between the samples around it
_SPIKE_CONTEXT = 24  # samples either side
_SCREENED = 128  # samples that are passed over at once if none can be a spike
_SCREENING_STEPS = 5
_CLIPPED_SWINGS = 5
_AT_EXTREME = 0.005  # of the range
_PARTS = 5  # of the samples around a pulse; the strongest pulse may be S, with P in the part before it
_CODA_RATIO = 6.0  # of the power after a pulse, to that before it; a step that relaxes reaches 4

PULSE_CONTEXT = 5  # ringing times either side of a pulse


def clean(samples: np.ndarray, rate: float, band: filters.Band) -> tuple[np.ndarray, int]:
    """A copy with flat stretches masked and spikes bridged, and flags for what was found."""
    (cleaned,), (flags,) = clean_together([samples], rate, band)
    return cleaned, flags


def clean_together(
    traces: Sequence[np.ndarray], rate: float, band: filters.Band, judges_clipping: bool = True
) -> tuple[list[np.ndarray], list[int]]:
    """As `clean`, for many traces in less time."""
    edges = [0, *accumulate(map(len, traces))]
    samples = np.concatenate(traces, dtype=np.float64)
    steps = np.empty(max(map(len, traces)))
    flags = np.zeros(len(traces), np.int64)
    _clean(samples, np.array(edges), _least_flat(rate, band), judges_clipping, steps, flags)
    return [samples[first:stop] for first, stop in pairwise(edges)], flags.tolist()


def reach(rate: float, band: filters.Band) -> int:
    """How many later samples can bear on the repair of one."""
    return _least_flat(rate, band) + _SPIKE_CONTEXT + _SPIKE_WIDTH + 1


def _least_flat(rate: float, band: filters.Band) -> int:
    """A clipped half-cycle is flat too, but shorter than the band's longest period."""
    return max(_MIN_FLAT, round(rate / band[0]))


def without_flats(rows: np.ndarray, least: int) -> np.ndarray:
    """The rows with NaN in every run of `least` or more equal samples, copied only if there is one."""
    probes = rows[:, :: least // 2]
    suspects = np.flatnonzero((probes[:, 1:] == probes[:, :-1]).any(axis=1))
    rows = rows.astype(np.float64, order="C") if len(suspects) else rows
    for row in suspects:
        _mask_flat(rows[row], least)
    return rows


def is_impulse(windows: np.ndarray, rate: float, band: filters.Band) -> np.ndarray:
    """Whether each filtered window is hardly longer than the filter's own response.

    Glitches and steps look like that, and any two of them would correlate. So does a sharp earthquake close by,
    which `has_coda` tells from them.
    """
    length = 2 * math.ceil(8 * filters.ringing_time(band) * rate)
    impulse = np.fft.irfft(filters.response(length, rate, band))
    return _duration(windows) < 2 * _duration(impulse)


def has_coda(samples: np.ndarray, least_noise: float) -> bool:
    """Whether a filtered pulse is followed by more than leads up to it. It lies in the middle of the samples.

    The filter spreads a glitch equally both ways, whereas an earthquake's scattered waves only follow it.
    What leads up to it counts as having at least the power `least_noise`.
    """
    earliest, early, _, late, latest = np.array_split(samples**2, _PARTS)
    for before, after in ((early, late), (earliest, latest)):
        is_recorded = min(np.isfinite(before).mean(), np.isfinite(after).mean()) >= 0.5
        if is_recorded and np.nanmean(after) > _CODA_RATIO * max(np.nanmean(before), least_noise):
            return True
    return False


def _duration(samples: np.ndarray) -> np.ndarray:
    power = np.fmax(samples**2, 0)  # a gap has none
    with np.errstate(invalid="ignore"):
        power /= power.sum(axis=-1, keepdims=True)
    return 1 / np.sum(power**2, axis=-1)


@kernel
def _clean(
    joined: np.ndarray, edges: np.ndarray, least_flat: int, judges_clipping: bool, steps: np.ndarray, flags: np.ndarray
) -> None:
    for trace in range(len(flags)):
        samples = joined[edges[trace] : edges[trace + 1]]
        _mask_flat(samples, least_flat)
        if len(samples) and _bridge_spikes(samples, steps[: len(samples) - 1]):
            flags[trace] |= _SPIKE
        if judges_clipping and _swings_at_extremes(samples) >= _CLIPPED_SWINGS:
            flags[trace] |= _CLIPPED


@kernel
def _mask_flat(samples: np.ndarray, least: int) -> None:
    stride = least // 2  # so a flat stretch holds two probes
    for probe in range(0, len(samples) - stride, stride):
        value = samples[probe]
        if value != samples[probe + stride]:
            continue
        first = probe
        while first > 0 and samples[first - 1] == value:
            first -= 1
        stop = probe
        while stop < len(samples) and samples[stop] == value:
            stop += 1
        if stop - first >= least:
            for i in range(first, stop):
                samples[i] = np.nan


@helper
def _bridge_spikes(samples: np.ndarray, steps: np.ndarray) -> int:
    """Replace brief jumps away and back, far larger than any step nearby, with a straight line."""
    for i in range(len(steps)):
        steps[i] = abs(samples[i + 1] - samples[i])
    count = 0
    end = len(steps) - _SPIKE_WIDTH
    for first in range(2, end, _SCREENED):
        stop = first + _SCREENED if first + _SCREENED < end else end
        if not _may_hold_spike(steps, first, stop):
            continue
        for i in range(first, stop):
            if steps[i] > _SPIKE_RATIO * (steps[i - 1] + steps[i - 2]) / 2:
                count += _bridge_spike(samples, steps, i)
    return count


@helper
def _may_hold_spike(steps: np.ndarray, first: int, stop: int) -> bool:
    """A spike's first step stands far above the few before it. Unlike the whole test, this one vectorises."""
    first_screened = first if first > _SCREENING_STEPS else _SCREENING_STEPS
    suspects = 0
    for i in range(first_screened, stop):
        limit = steps[np.uint64(i)] / _SPIKE_RATIO
        stands_out = limit > 0
        for back in range(1, _SCREENING_STEPS + 1):
            stands_out &= not steps[np.uint64(i - back)] >= limit  # NaN does not count
        suspects += stands_out
    return suspects > 0 or first < first_screened


@helper
def _bridge_spike(samples: np.ndarray, steps: np.ndarray, away: int) -> bool:
    """Whether a spike begins with this step."""
    for back in range(away + 1, away + _SPIKE_WIDTH + 1):
        jump = steps[back] if steps[back] < steps[away] else steps[away]
        rise = samples[back + 1] - samples[away]
        if not abs(rise) < jump / 2:
            continue
        usual = 0.0
        for k in range(away - _SPIKE_CONTEXT, back + _SPIKE_CONTEXT):
            if (0 <= k < away or back < k < len(steps)) and steps[k] > usual:
                usual = steps[k]
                if _SPIKE_RATIO * usual >= jump:
                    break
        if jump > _SPIKE_RATIO * usual > 0:
            slope = rise / (back + 1 - away)
            for k in range(away + 1, back + 1):
                samples[k] = samples[away] + slope * (k - away)
            for k in range(away, back + 1):
                steps[k] = abs(samples[away + 1] - samples[away])
            return True
    return False


@helper
def _swings_at_extremes(samples: np.ndarray) -> int:
    """How often the record comes to one of its extremes, and stays for a second sample."""
    low, high = _extremes(samples)
    tolerance = _AT_EXTREME * (high - low)
    top = high - tolerance
    bottom = low + tolerance

    def is_there(i: int) -> bool:
        return (samples[np.uint64(i)] > top) | (samples[np.uint64(i)] < bottom)

    swings = int(len(samples) > 1 and is_there(0) and is_there(1))
    for i in range(len(samples) - 2):
        swings += (not is_there(i)) & is_there(i + 1) & is_there(i + 2)
    return swings


@helper
def _extremes(samples: np.ndarray) -> tuple[float, float]:
    """Gaps are passed over. Few samples set a record, so a branch is quicker than `min` and `max`."""
    low = np.inf
    high = -np.inf
    for value in samples:
        if (value < low) | (value > high):
            low = value if value < low else low
            high = value if value > high else high
    return low, high

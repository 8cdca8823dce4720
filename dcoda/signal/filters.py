"""The zero-phase band-pass, and what makes samples with gaps ready for it.

The response is a function of frequency alone, so one signal recorded at two rates comes out the same.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from dcoda.compiled import kernel

Band = tuple[float, float]

MIN_RAMP = 8  # samples; a shorter taper would put energy at the Nyquist frequency
_LEAD_IN = 6  # ramps; the first two are masked, and the rest hold what the filter spreads ahead of P
_QUIET_ENOUGH = _LEAD_IN - 2  # ramps before P, with which a record needs no lead-in


def working_rate(band: Band) -> float:
    """A sampling rate that holds the band and the filter's skirt above it."""
    return 4.0 * band[1]


def ringing_time(band: Band | None) -> float:
    """The time in which the filter's impulse response dies down."""
    return 0.0 if band is None else 1 / min(band[0], band[1] - band[0])


@lru_cache(maxsize=64)
def response(
    length: int, rate: float, band: Band | None, nyquist: float = math.inf, precision: type = np.float32
) -> np.ndarray:
    """A 4th-order Butterworth band-pass run both ways, fading to zero just below `nyquist`."""
    frequency = scipy.fft.rfftfreq(length, 1 / rate)
    gain = np.sin(np.pi / 2 * np.clip(5 * (1 - frequency / nyquist), 0, 1)) ** 2
    if band is not None:
        low, high = band
        detuning = (frequency[1:] ** 2 - low * high) / (frequency[1:] * (high - low))
        gain *= np.r_[0, 1 / (1 + detuning**8)]
    return gain.astype(precision)


@lru_cache(maxsize=64)
def ramp_length(rate: float, band: Band | None) -> int:
    """The samples in the taper at the edge of the data."""
    return max(MIN_RAMP, round(ringing_time(band) * rate))


def with_lead_in(samples: np.ndarray, p_index: float, rate: float, band: Band) -> tuple[np.ndarray, int]:
    """A record that starts just before P, continued backward at its first level; and how many samples that adds.

    The filter's edge is masked, and would otherwise hide the direct waves. What is missing is only quiet ground.
    """
    ramp = ramp_length(rate, band)
    starts_with_gap = len(samples) and not math.isfinite(samples[0])
    first = int(np.argmax(np.isfinite(samples))) if starts_with_gap else 0
    quiet_count = p_index - first
    if not (-MIN_RAMP <= quiet_count < _QUIET_ENOUGH * ramp and np.isfinite(samples).any()):
        return samples, 0
    level = np.nanmedian(samples[first : first + int(np.clip(quiet_count, 1, MIN_RAMP))])
    lead_in = np.full(_LEAD_IN * ramp, level)
    return np.r_[lead_in, samples[first:]], len(lead_in) - first


def with_lead_ins(
    traces: list[np.ndarray], p_indices: np.ndarray, rate: float, band: Band
) -> tuple[list[np.ndarray], np.ndarray]:
    """As `with_lead_in`, for many traces. Most start well before P, and need no closer look."""
    least_quiet = _QUIET_ENOUGH * ramp_length(rate, band)
    result = list(traces)
    added = np.zeros(len(traces), int)
    for row, (samples, p_index) in enumerate(zip(traces, p_indices.tolist(), strict=True)):
        if len(samples) and not (p_index >= least_quiet and math.isfinite(samples.item(0))):
            result[row], added[row] = with_lead_in(samples, p_index, rate, band)
    return result, added


def transform(
    rows: np.ndarray, rate: float, band: Band | None, precision: type = np.float32
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows made ready for an FFT: (zero-padded rows of unit rms, usable samples, each row's scale)."""
    ramp = ramp_length(rate, band)
    count, length = rows.shape
    padded = np.zeros((count, scipy.fft.next_fast_len(length + 2 * ramp, real=True)), precision)
    usable = np.zeros((count, length), np.bool_)
    scale = np.zeros(count)
    # The taper's own ringing is unusable too.
    margin = ramp if band is None else 2 * ramp
    rows = np.require(rows, np.float64, ["C", "W"])  # so that the kernel is compiled only once
    _taper_segments(rows, _taper(ramp), margin, np.empty(length), padded, usable, scale)
    return padded, usable, scale


@lru_cache(maxsize=64)
def _taper(ramp: int) -> np.ndarray:
    return np.sin(np.pi / 2 * (np.arange(ramp) + 0.5) / ramp) ** 2


@kernel
def standardise(rows: np.ndarray, first: int, out: np.ndarray, usable: np.ndarray) -> None:
    """Each row's samples from `first`, with zero mean and unit energy. Gaps are zero, and constant rows unusable."""
    for row in range(len(rows)):
        samples = rows[row, first : first + usable.shape[1]]
        result = out[row]
        valid = usable[row]
        count = 0
        mean = 0.0
        for i in range(len(samples)):
            is_held = abs(samples[i]) < np.inf
            valid[i] = is_held
            count += is_held
            mean += samples[i] if is_held else 0.0
        mean /= count if count else 1
        energy = 0.0
        for i in range(len(samples)):
            deviation = samples[i] - mean
            energy += deviation * deviation if valid[i] else 0.0
        gain = 1 / math.sqrt(energy) if energy > 1e-24 * count * mean * mean else 0.0  # above a constant's rounding
        for i in range(len(samples)):
            value = (samples[i] - mean) * gain
            result[i] = value if valid[i] else 0.0
        if gain == 0:
            for i in range(len(valid)):
                valid[i] = False


@kernel
def _taper_segments(
    rows: np.ndarray,
    taper: np.ndarray,
    margin: int,
    work: np.ndarray,
    out: np.ndarray,
    usable: np.ndarray,
    scale: np.ndarray,
) -> None:
    """Demean and taper each stretch between gaps, so that a gap's edges do not ring like a signal."""
    length = rows.shape[1]
    for row in range(len(rows)):
        samples = rows[row]
        end = length
        while end > 0 and not abs(samples[end - 1]) < np.inf:
            end -= 1
        is_whole = abs(total(samples[:end])) < np.inf
        for i in range(length):
            work[i] = 0.0
        energy = 0.0
        first = 0
        while first < end:
            stop = end if is_whole else first
            while stop < end and abs(samples[stop]) < np.inf:
                stop += 1
            if stop - first > 2 * margin:
                energy += _taper_segment(samples[first:stop], taper, margin, work[first:stop], usable[row, first:stop])
            first = stop + 1
        scale[row] = math.sqrt(energy / length)
        if scale[row] > 0:
            gain = 1 / scale[row]
            for i in range(length):
                out[row, i] = work[i] * gain


@kernel
def _taper_segment(samples: np.ndarray, taper: np.ndarray, margin: int, out: np.ndarray, usable: np.ndarray) -> float:
    """Gives the energy of the result. Constant samples have no signal, and are left unusable."""
    count = len(samples)
    equal = 1
    while equal < count and samples[equal] == samples[0]:
        equal += 1
    if equal == count:
        return 0.0
    mean = total(samples) / count
    for i in range(count):
        out[i] = samples[i] - mean
    for i in range(len(taper)):
        out[i] *= taper[i]
        out[count - 1 - i] *= taper[i]
    for i in range(count - 2 * margin):
        usable[np.uint64(margin + i)] = True
    energy = 0.0
    for i in range(count):
        energy += out[i] * out[i]
    return energy


@kernel
def total(values: np.ndarray) -> float:
    """The sum in double precision. Unlike numba's own, it vectorises."""
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@kernel
def moving_mean(values: np.ndarray, half_width: int) -> np.ndarray:
    """The mean over `half_width` samples either side, and over fewer near the ends."""
    n = len(values)
    width = 2 * half_width + 1
    running = np.empty(n + width)
    sum_so_far = 0.0
    for i in range(half_width + 1):
        running[i] = 0.0
    for i in range(n + half_width):
        if i < n:
            sum_so_far += values[i]
        running[np.uint64(half_width + 1 + i)] = sum_so_far
    result = np.empty(n, values.dtype)
    for i in range(n):
        result[i] = (running[np.uint64(i + width)] - running[i]) / width
    for i in range(half_width if 2 * half_width < n else (n + 1) // 2):
        gain = width / (i + half_width + 1 if i + half_width < n else n)
        result[i] *= gain
        if n - 1 - i > i:
            result[n - 1 - i] *= gain
    return result


def cut(values: np.ndarray, first: int, count: int) -> np.ndarray:
    """`count` values from `first`, with NaN for those beyond either end."""
    if first >= 0 and first + count <= len(values):
        return values[first : first + count]
    result = np.full(count, np.nan, values.dtype)
    inside = values[max(0, first) : max(0, first + count)]
    result[max(0, -first) :][: len(inside)] = inside[: max(0, count + min(0, first))]
    return result

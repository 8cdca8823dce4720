"""Zero-phase filtering and resampling that respect gaps and exact start times.

The response is a function of frequency alone, so one signal recorded at two rates comes out the same.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from dcoda.compiled import kernel
from dcoda.signal import splines
from dcoda.signal.response import Equaliser, equalising_filter

Band = tuple[float, float]

_MIN_RAMP = 8  # samples; a shorter taper would put energy at the Nyquist frequency
_LEAD_IN = 6  # ramps; the first two are masked, and the rest hold what the filter spreads ahead of P
_ON_A_SAMPLE = 1e-5  # samples
_LANCZOS_WIDTH = 12  # samples either side
_LONGEST_CYCLE = 64  # samples, in which two rates come back into step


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
def _ramp(rate: float, band: Band | None) -> int:
    """The samples in the taper at the edge of the data."""
    return max(_MIN_RAMP, round(ringing_time(band) * rate))


def with_lead_in(samples: np.ndarray, p_index: float, rate: float, band: Band) -> tuple[np.ndarray, int]:
    """A record that starts just before P, continued backward at its first level; and how many samples that adds.

    The filter's edge is masked, and would otherwise hide the direct waves. What is missing is only quiet ground.
    """
    ramp = _ramp(rate, band)
    starts_with_gap = len(samples) and not math.isfinite(samples[0])
    first = int(np.argmax(np.isfinite(samples))) if starts_with_gap else 0
    quiet_count = p_index - first
    if not (-_MIN_RAMP <= quiet_count < (_LEAD_IN - 2) * ramp and np.isfinite(samples).any()):
        return samples, 0
    level = np.nanmedian(samples[first : first + int(np.clip(quiet_count, 1, _MIN_RAMP))])
    lead_in = np.full(_LEAD_IN * ramp, level)
    return np.r_[lead_in, samples[first:]], len(lead_in) - first


def with_lead_ins(
    traces: list[np.ndarray], p_indices: np.ndarray, rate: float, band: Band
) -> tuple[list[np.ndarray], np.ndarray]:
    """As `with_lead_in`, for many traces. Most start well before P, and need no closer look."""
    least_quiet = (_LEAD_IN - 2) * _ramp(rate, band)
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
    ramp = _ramp(rate, band)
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


def resample(
    samples: np.ndarray,
    *,
    rate: float,
    band: Band | None,
    new_rate: float,
    offset: float,
    count: int,
    equaliser: Equaliser | None = None,
    precision: type = np.float32,
) -> np.ndarray:
    """`count` filtered samples at `new_rate`, from `offset` seconds after the first. Unusable ones are NaN.

    An `equaliser` needs a band, outside which it may not be stable.
    """
    return Resampler(rate, band, new_rate, equaliser, precision).apply([samples], [offset], [count])[0]


@dataclass(frozen=True)
class Resampler:
    """`resample` for many traces, whose transforms take far less time together. Each result is as it would be alone."""

    rate: float
    band: Band | None
    new_rate: float
    equaliser: Equaliser | None = None
    precision: type = np.float32

    @property
    def margin(self) -> float:
        """The samples that are used either side of what is wanted."""
        return 4 * ringing_time(self.band) * self.rate + 4 * _MIN_RAMP * max(1, self.rate / self.new_rate)

    def apply(self, traces: Sequence[np.ndarray], offsets: ArrayLike, counts: ArrayLike) -> np.ndarray:
        """A row for each trace, as long as the largest count. What lies beyond a row's own count has no meaning."""
        offsets = np.asarray(offsets)
        counts = np.asarray(counts)
        firsts = np.floor(offsets * self.rate - self.margin).clip(min=0).astype(int)
        stops = np.ceil((offsets + counts / self.new_rate) * self.rate + self.margin).clip(min=0).astype(int)
        positions = offsets * self.rate - firsts
        cuts = zip(traces, firsts.tolist(), stops.tolist(), strict=True)
        pieces = [samples[first:stop] for samples, first, stop in cuts]

        zero_count = 2 * _ramp(self.rate, self.band)  # the least that `transform` adds
        cycle = _cycle(self.rate, self.new_rate) or 1
        by_width = defaultdict(list)
        for row, piece in enumerate(pieces):
            by_width[_fast_length(len(piece) + zero_count, cycle) - zero_count].append(row)

        count = int(counts.max())
        result = np.empty((len(traces), count))
        for width, rows in by_width.items():
            alike = np.empty((len(rows), width))
            alike[:, min(len(pieces[row]) for row in rows) :] = np.nan  # the end of a trace is tapered as a gap is
            for own, row in enumerate(rows):
                alike[own, : len(pieces[row])] = pieces[row]
            result[rows] = self._of_rows(alike, positions[rows], count) if width else np.nan
        return result

    def _of_rows(self, rows: np.ndarray, positions: np.ndarray, count: int) -> np.ndarray:
        """Each row from a position among its samples."""
        padded, usable, scale = transform(rows, self.rate, self.band, self.precision)
        length = padded.shape[1]
        # Cutting the spectrum brings the rate to the new one, or near it.
        is_commensurate = _cycle(self.rate, self.new_rate) is not None
        wanted = length * self.new_rate / self.rate
        reduced = round(wanted) if is_commensurate else min(length, _fast_length(math.ceil(wanted)))
        kept = slice(reduced // 2 + 1)
        gain = response(length, self.rate, self.band, self.new_rate / 2, self.precision)
        spectra = scipy.fft.rfft(padded)[:, kept] * gain[kept]
        if self.equaliser and self.equaliser.own != self.equaliser.target:
            assert self.band is not None
            spectra *= equalising_filter(self.equaliser, length, self.rate, self.band)[kept]

        step = self.rate / self.new_rate
        factor = reduced / length
        if is_commensurate:
            result = _advanced(spectra, reduced, positions * factor, count)
        else:
            result = np.empty((len(rows), count))
            splines.sample(splines.from_spectrum(spectra, reduced), positions * factor, step * factor, result)
        _rescale(result, scale * factor, usable, positions, step)
        return result


@lru_cache(maxsize=256)
def _cycle(rate: float, new_rate: float) -> int | None:
    """The fewest samples that last as long as a whole number of new ones, which are no more.

    None unless both numbers are small and suit the FFT, as 5 samples at 100 Hz and 2 at 40 Hz do.
    """
    ratio = Fraction(float(new_rate)) / Fraction(float(rate))
    if ratio > 1 or ratio.denominator > _LONGEST_CYCLE:
        return None
    suits_fft = all(count == _fast_length(count) for count in (ratio.numerator, ratio.denominator))
    return ratio.denominator if suits_fft else None


@lru_cache(maxsize=4096)
def _fast_length(least: int, multiple_of: int = 1) -> int:
    return multiple_of * scipy.fft.next_fast_len(math.ceil(least / multiple_of), real=True)


def _advanced(spectra: np.ndarray, length: int, firsts: np.ndarray, count: int) -> np.ndarray:
    """`count` samples of each periodic record, from a position between its samples. The spectra are used up."""
    _turn_phases(spectra, 2 * np.pi * firsts / length)
    periods = scipy.fft.irfft(spectra, length)
    if count > length:
        periods = np.tile(periods, math.ceil(count / length))
    return periods[:, :count].astype(np.float64)


@kernel
def _turn_phases(spectra: np.ndarray, angles: np.ndarray) -> None:
    """Each bin turns by its row's angle more than the bin before."""
    for row in range(len(spectra)):
        step = complex(math.cos(angles[row]), math.sin(angles[row]))
        turn = complex(1, 0)
        for k in range(spectra.shape[1]):
            spectra[row, k] *= turn
            turn *= step


@kernel
def _rescale(rows: np.ndarray, scale: np.ndarray, usable: np.ndarray, firsts: np.ndarray, step: float) -> None:
    """A value becomes NaN unless the sample nearest to its place, `first + step * i`, exists and is usable."""
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            nearest = math.floor(firsts[row] + step * i + 0.5)
            is_usable = 0 <= nearest < usable.shape[1] and usable[row, np.uint64(nearest)]
            rows[row, i] = rows[row, i] * scale[row] if is_usable else np.nan


def interpolate(samples: np.ndarray, *, rate: float, new_rate: float, offset: float, count: int) -> np.ndarray:
    """As `resample`, unfiltered and with the samples' own level. Samples that lie on the new grid are kept exactly."""
    first = offset * rate
    if math.isclose(rate, new_rate, rel_tol=1e-12) and abs(first - round(first)) < _ON_A_SAMPLE:
        return cut(samples, round(first), count)

    result = np.full(count, np.nan)
    position = first + np.arange(count) * rate / new_rate
    for run in np.ma.clump_unmasked(np.ma.masked_invalid(samples)):
        inside = np.flatnonzero((position >= run.start) & (position <= run.stop - 1))
        if len(inside):
            result[inside] = _sinc_interpolate(samples[run].astype(float), position[inside] - run.start)
    return result


def _sinc_interpolate(samples: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Lanczos interpolation. The ends are continued by odd reflection, which keeps their level and slope."""
    padded = np.pad(samples, _LANCZOS_WIDTH, mode="reflect", reflect_type="odd")
    offsets = np.arange(1 - _LANCZOS_WIDTH, _LANCZOS_WIDTH + 1)
    if abs(position[-1] - position[0] - (len(position) - 1)) < _ON_A_SAMPLE:  # one set of weights serves them all
        first = math.floor(position[0])
        weights = _lanczos(position[0] - first - offsets)
        return np.correlate(padded[first + 1 : first + len(position) + 2 * _LANCZOS_WIDTH], weights)
    neighbours = np.floor(position).astype(int)[:, None] + offsets
    return np.vecdot(_lanczos(position[:, None] - neighbours), padded[neighbours + _LANCZOS_WIDTH])


def _lanczos(distance: np.ndarray) -> np.ndarray:
    weights = np.sinc(distance) * np.sinc(distance / _LANCZOS_WIDTH)
    return weights / weights.sum(axis=-1, keepdims=True)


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

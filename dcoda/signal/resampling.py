"""Samples on another grid, filtered or as they are. Gaps and exact start times are respected."""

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
from dcoda.signal.filters import MIN_RAMP, Band, cut, ramp_length, response, ringing_time, transform
from dcoda.signal.response import Equaliser, equalising_filter

_ON_A_SAMPLE = 1e-5  # samples
_LANCZOS_WIDTH = 12  # samples either side
_LONGEST_CYCLE = 64  # samples, in which two rates come back into step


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
        return 4 * ringing_time(self.band) * self.rate + 4 * MIN_RAMP * max(1, self.rate / self.new_rate)

    def apply(self, traces: Sequence[np.ndarray], offsets: ArrayLike, counts: ArrayLike) -> np.ndarray:
        """A row for each trace, as long as the largest count. What lies beyond a row's own count has no meaning."""
        offsets = np.asarray(offsets)
        counts = np.asarray(counts)
        firsts = np.floor(offsets * self.rate - self.margin).clip(min=0).astype(int)
        stops = np.ceil((offsets + counts / self.new_rate) * self.rate + self.margin).clip(min=0).astype(int)
        positions = offsets * self.rate - firsts
        cuts = zip(traces, firsts.tolist(), stops.tolist(), strict=True)
        pieces = [samples[first:stop] for samples, first, stop in cuts]

        zero_count = 2 * ramp_length(self.rate, self.band)  # the least that `transform` adds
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

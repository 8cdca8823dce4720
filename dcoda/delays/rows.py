"""Pairs of records made ready for any estimator's kernels."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from dcoda.delays.estimator import Search
from dcoda.signal import filters, splines

# glibc returns freed memory to the system once there is twice as much as the largest block freed so far, and each
# batch would then have to fetch all its pages again. This block, which is never touched, raises that limit.
np.empty(30 * 2**20, np.uint8)


@dataclass(frozen=True)
class Rows:
    """The filtered window of each current record, and a spline of its reference, or of the only one."""

    spline: np.ndarray
    usable: np.ndarray  # of the reference's samples
    record: np.ndarray
    weights: np.ndarray  # zero in the record's gaps
    offset: int  # the reference's sample at which the window starts
    lapse: np.ndarray  # the lapse time of that sample, in samples
    wanted: np.ndarray | int  # samples that would count if there were no gaps
    band_slope: np.ndarray | None  # the record's change per relative move of the band

    @classmethod
    def of(
        cls,
        reference: np.ndarray,
        current: np.ndarray,
        search: Search,
        weights: np.ndarray | None = None,
        later: np.ndarray | float = 0.0,
        shares_weights: bool = False,
    ) -> "Rows":
        """`weights` span the window. Each pair's samples, and its window, are `later` than the search says.

        For stretching, which `shares_weights`, records that have neither weights nor gaps get one row of weights.
        """
        rate, window = search.sampling_rate, search.samples(current.shape[1])
        count, length = len(current), window.stop - window.start
        lapse = (search.start + later) * rate + np.full(count, window.start)
        margin = int(search.margin(lapse, length).max())
        span = slice(max(0, window.start - margin), window.stop + margin)
        offset = window.start - span.start

        spline, usable = _upsample(reference[:, span], search)
        if search.band is None:
            record, valid, band_slope = np.empty((count, length), np.float32), np.empty((count, length), np.bool_), None
            filters.standardise(np.ascontiguousarray(current), window.start, record, valid)
        else:
            record, valid, band_slope = _filter(current[:, span], slice(offset, offset + length), rate, search.band)
        wanted = length if weights is None else np.count_nonzero(weights, axis=1)
        if shares_weights and weights is None and valid.all():
            valid = valid[:1]
        weights = valid.astype(np.float32) if weights is None else np.multiply(weights, valid, dtype=np.float32)
        return cls(spline, usable, record, weights, offset, lapse, wanted, band_slope)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int, np.ndarray]:
        """The first arguments of a kernel."""
        return self.spline, self.usable, self.record, self.weights, self.offset, self.lapse

    def usable_at(self, firsts: np.ndarray) -> np.ndarray:
        """Over (row, i): whether the reference's sample nearest to `first + i` exists and is usable."""
        count, length = self.record.shape
        padded = np.zeros((len(self.usable), self.usable.shape[1] + 2 * length), bool)
        padded[:, length:-length] = self.usable
        nearest = np.clip(np.floor(firsts + 0.5).astype(int), -length, self.usable.shape[1])
        return sliding_window_view(padded, length, axis=1)[np.arange(count) % len(padded), nearest + length]


def _upsample(rows: np.ndarray, search: Search) -> tuple[np.ndarray, np.ndarray]:
    padded, usable, _ = filters.transform(rows, search.sampling_rate, search.band)
    length = padded.shape[1]
    spectrum = scipy.fft.rfft(padded) * filters.response(length, search.sampling_rate, search.band)
    return splines.from_spectrum(spectrum, length), usable


def _filter(rows: np.ndarray, keep: slice, rate: float, band: filters.Band) -> tuple[np.ndarray, ...]:
    padded, usable, _ = filters.transform(rows, rate, band)
    length, spectrum = padded.shape[1], scipy.fft.rfft(padded)
    below, gain, above = (filters.response(length, rate, (band[0] * k, band[1] * k)) for k in (0.995, 1, 1.005))
    record, slope = (scipy.fft.irfft(spectrum * g, length)[:, keep] for g in (gain, (above - below) * 100))
    return np.ascontiguousarray(record), usable[:, keep], slope

"""Stretching: dv/v as the factor that maps one coda onto another (Kanu 2014, chapter 2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from dcoda.delays import stretch_kernels as kernels
from dcoda.delays.estimator import Search, estimate
from dcoda.flags import Flag
from dcoda.signal import filters, splines


def stretching(
    reference: Any,
    current: Any,
    *,
    sampling_rate: float | None = None,
    window: tuple[float, float],
    band: tuple[float, float] | None = None,
    start: float = 0.0,
    max_dvv: float = 0.01,
    max_shift: float | None = None,
) -> xr.Dataset:
    """Measure dv/v by fitting `current(t) = a * reference((t - shift) * (1 + dvv))`.

    A slower medium gives later arrivals and a negative `dvv`.

    Parameters
    ----------
    reference, current
        NumPy arrays, xarray DataArrays (lazily, if Dask backs them), or ObsPy Traces or Streams.
        The last axis is time and the others broadcast. NaN, masked samples and flat padding are gaps.
    sampling_rate
        In Hz. ObsPy data carry their own, which may differ between the two.
    window
        The first and last lapse time to compare, in s.
    band
        The corners of a zero-phase band-pass, in Hz. By default the records are only demeaned.
    start
        The lapse time of sample 0 of both records, in s.
    max_dvv
        The largest |dv/v| to search, as a fraction.
    max_shift
        The largest |shift| to search, in s. By default a twentieth of the window. 0 trusts the time base.

    Returns
    -------
    A Dataset of `dvv`, its standard error `dvv_error`, `shift`, `cc` and `flags`. `dvv` is NaN where
    there is no signal or the best fit lies outside the search range, and `flags` says which.
    """
    return estimate(
        lambda *rows: fit_stretch(*rows).values(),
        reference,
        current,
        sampling_rate=sampling_rate,
        window=window,
        band=band,
        start=start,
        max_dvv=max_dvv,
        max_shift=max_shift,
    )


@dataclass(frozen=True)
class Stretch:
    """One value per pair; `current` and the fitted reference `warped` hold the window's samples."""

    dvv: np.ndarray
    dvv_error: np.ndarray
    shift: np.ndarray
    cc: np.ndarray
    flags: np.ndarray
    current: np.ndarray
    warped: np.ndarray

    def values(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("dvv", "dvv_error", "shift", "cc", "flags")}


def fit_stretch(
    reference: np.ndarray,
    current: np.ndarray,
    search: Search,
    weights: np.ndarray | None = None,
    later: np.ndarray | float = 0.0,
) -> Stretch:
    """Fit rows of `current` with as many rows of `reference`, or with one.

    `weights` span the window. Each pair's samples, and its window, are `later` than the search says.
    """
    rate, window = search.sampling_rate, search.samples(current.shape[1])
    lapse = (search.start + later) * rate + np.full(len(current), window.start)
    margin = int(search.margin(lapse, window.stop - window.start).max())
    span = slice(max(0, window.start - margin), window.stop + margin)
    offset = window.start - span.start

    spline, usable = _upsample(reference[:, span], search)
    count, length = len(current), window.stop - window.start
    if search.band is None:
        record, valid = np.empty((count, length), np.float32), np.empty((count, length), np.bool_)
        filters.standardise(np.ascontiguousarray(current), window.start, record, valid)
    else:
        record, valid, band_slope = _filter(current[:, span], slice(offset, offset + length), rate, search.band)
    wanted = length if weights is None else np.count_nonzero(weights, axis=1)
    weights = valid.astype(np.float32) if weights is None else np.multiply(weights, valid, dtype=np.float32)
    fit = np.empty((count, 5))
    traces = np.empty((count, 4, 8 * scipy.fft.next_fast_len(-(-length // 8), real=True)), np.float32)
    kernels.fit_rows(
        spline, usable, record, weights, offset, lapse, search.max_dvv, search.max_shift * rate, fit, traces
    )
    whitened, influence, warped = traces[:, :2], traces[:, 2, :length], traces[:, 3, :length]

    dvv, cc = fit[:, kernels.DVV], fit[:, kernels.CC]
    if search.band is not None:
        # A stretch moves the spectrum under the filter, so the current record's band must move with it.
        dvv = dvv * (1 + np.einsum("ij,ij->i", influence, band_slope))
    shift = fit[:, kernels.SHIFT] / rate if search.max_shift else 0 * dvv
    error = np.hypot(_standard_error(whitened), fit[:, kernels.FLOOR])
    at_limit = (np.abs(dvv) > search.max_dvv) | (np.abs(shift) > search.max_shift)
    flags = (
        Flag.GAP.value * (fit[:, kernels.COVERAGE] < 0.98 * wanted)
        | Flag.REVERSED.value * (cc < 0)
        | Flag.AT_LIMIT.value * at_limit
        | Flag.NO_SIGNAL.value * (np.isnan(error) & ~at_limit)
    )
    dvv, error, shift = (np.where(at_limit | np.isnan(error), np.nan, value) for value in (dvv, error, shift))
    return Stretch(dvv, error, shift, np.abs(cc), flags.astype(np.uint16), record, warped)


def _upsample(rows: np.ndarray, search: Search) -> tuple[np.ndarray, np.ndarray]:
    padded, usable, _ = filters.transform(rows, search.sampling_rate, search.band)
    length = padded.shape[1]
    spectrum = scipy.fft.rfft(padded) * filters.response(length, search.sampling_rate, search.band)
    return splines.from_spectrum(spectrum, length), usable


def _filter(rows: np.ndarray, keep: slice, rate: float, band: filters.Band) -> tuple[np.ndarray, ...]:
    """The filtered samples, which are usable, and their change per relative move of the band."""
    padded, usable, _ = filters.transform(rows, rate, band)
    length, spectrum = padded.shape[1], scipy.fft.rfft(padded)
    below, gain, above = (filters.response(length, rate, (band[0] * k, band[1] * k)) for k in (0.995, 1, 1.005))
    record, slope = (scipy.fft.irfft(spectrum * g, length)[:, keep] for g in (gain, (above - below) * 100))
    return np.ascontiguousarray(record), usable[:, keep], slope


def _standard_error(whitened: np.ndarray) -> np.ndarray:
    """The spectrum of the samples' influence on dvv, weighted by the spectrum of the residual."""
    spectra = scipy.fft.rfft(whitened)
    product = (spectra[:, 0] * spectra[:, 1]).view(np.float32)
    return np.sqrt(2 * np.vecdot(product, product).astype(float) / whitened.shape[-1])

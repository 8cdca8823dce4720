"""Stretching: dv/v as the factor that maps one coda onto another (Kanu 2014, chapter 2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from dcoda.delays import stretch_kernels as kernels
from dcoda.delays.estimator import Search, estimate
from dcoda.delays.rows import Rows
from dcoda.flags import Flag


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
        lambda first, second, search: fit_stretch(Rows.of(first, second, search), search).values(),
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


def fit_stretch(rows: Rows, search: Search) -> Stretch:
    rate, (count, length) = search.sampling_rate, rows.record.shape
    fit = np.empty((count, 5))
    traces = np.empty((count, 4, 8 * scipy.fft.next_fast_len(-(-length // 8), real=True)), np.float32)
    kernels.fit_rows(*rows.arrays, search.max_dvv, search.max_shift * rate, fit, traces)
    whitened, influence, warped = traces[:, :2], traces[:, 2, :length], traces[:, 3, :length]

    dvv, cc = fit[:, kernels.DVV], fit[:, kernels.CC]
    if rows.band_slope is not None:
        # A stretch moves the spectrum under the filter, so the current record's band must move with it.
        dvv = dvv * (1 + np.einsum("ij,ij->i", influence, rows.band_slope))
    shift = fit[:, kernels.SHIFT] / rate if search.max_shift else 0 * dvv
    error = np.hypot(_standard_error(whitened), fit[:, kernels.FLOOR])
    at_limit = (np.abs(dvv) > search.max_dvv) | (np.abs(shift) > search.max_shift)
    flags = (
        Flag.GAP.value * (fit[:, kernels.COVERAGE] < 0.98 * rows.wanted)
        | Flag.REVERSED.value * (cc < 0)
        | Flag.AT_LIMIT.value * at_limit
        | Flag.NO_SIGNAL.value * (np.isnan(error) & ~at_limit)
    )
    dvv, error, shift = (np.where(at_limit | np.isnan(error), np.nan, value) for value in (dvv, error, shift))
    return Stretch(dvv, error, shift, np.abs(cc), flags.astype(np.uint16), rows.record, warped)


def _standard_error(whitened: np.ndarray) -> np.ndarray:
    """The spectrum of the samples' influence on dvv, weighted by the spectrum of the residual."""
    spectra = scipy.fft.rfft(whitened)
    product = (spectra[:, 0] * spectra[:, 1]).view(np.float32)
    return np.sqrt(2 * np.vecdot(product, product).astype(float) / whitened.shape[-1])

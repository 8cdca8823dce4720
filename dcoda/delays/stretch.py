"""Stretching: dv/v as the factor that maps one coda onto another (Kanu 2014, chapter 2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dcoda.delays import stretch_bank, stretch_grid, stretch_kernels as kernels
from dcoda.delays.estimator import Search, estimate
from dcoda.delays.interpolation import room_for
from dcoda.delays.rows import Rows
from dcoda.delays.stretch_error import appraise, padded_length
from dcoda.flags import Flag

_MIN_SAMPLES = 16

CoarseSearch = Callable[[Rows, Search, np.ndarray, np.ndarray], np.ndarray]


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
        _stretch_rows,
        reference,
        current,
        sampling_rate=sampling_rate,
        window=window,
        band=band,
        start=start,
        max_dvv=max_dvv,
        max_shift=max_shift,
    )


def _stretch_rows(reference: np.ndarray, current: np.ndarray, search: Search) -> dict[str, np.ndarray]:
    rows = Rows.of(reference, current, search)
    uses_bank = search.max_shift == 0 and stretch_bank.suits(rows, search.max_dvv)
    return fit_stretch(rows, search, stretch_bank.find_starts if uses_bank else stretch_grid.find_starts).values()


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


def fit_stretch(rows: Rows, search: Search, find_starts: CoarseSearch = stretch_grid.find_starts) -> Stretch:
    frequency, centre = stretch_grid.moments(rows.record, rows.weights)
    pivot = centre if search.max_shift else -rows.lapse
    starts = find_starts(rows, search, frequency, centre)
    fits, traces = _best_fits(rows, starts, frequency, pivot, search.max_shift > 0)
    found = appraise(rows.record, rows.band_slope, frequency, fits, traces)
    has_failed = found.count < _MIN_SAMPLES
    for values in (fits, found.error, found.cc, found.warped):
        values[has_failed] = np.nan

    dvv = fits[:, kernels.DVV]
    pivot_time = pivot + rows.lapse
    shift = (pivot_time - (pivot_time + fits[:, kernels.DELAY]) / (1 + dvv)) / search.sampling_rate
    # A stretch moves the spectrum under the filter, so the current record's band must move with it.
    dvv = dvv * (1 + found.band_effect)
    at_limit = (np.abs(dvv) > search.max_dvv) | (np.abs(shift) > search.max_shift)
    flags = (
        Flag.GAP.value * (found.count < 0.98 * rows.wanted)
        | Flag.REVERSED.value * (found.cc < 0)
        | Flag.AT_LIMIT.value * at_limit
        | Flag.NO_SIGNAL.value * (np.isnan(found.error) & ~at_limit)
    )
    dvv, error, shift = np.where(at_limit | np.isnan(found.error), np.nan, [dvv, found.error, shift])
    return Stretch(dvv, error, shift, np.abs(found.cc), flags.astype(np.uint16), rows.record, found.warped)


def _best_fits(
    rows: Rows, starts: np.ndarray, frequency: np.ndarray, pivot: np.ndarray, free_shift: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's fit and its traces, from whichever of its starts leaves the least misfit."""
    count, length = rows.record.shape
    records = rows.spline, rows.usable, rows.record, rows.weights, rows.offset

    def refined(rival: int, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fits = np.full((len(chosen), kernels.STIFFNESS + 1), np.nan)
        fits[:, : kernels.DELAY + 1] = starts[chosen, rival]
        traces = np.empty((3, len(chosen), padded_length(length)), np.float32)
        kernels.refine(*records, pivot, frequency, free_shift, chosen, room_for(length), fits, traces)
        return fits, traces

    best, best_traces = refined(0, np.arange(count))
    for rival in range(1, stretch_grid.MAX_RIVALS):
        chosen = np.flatnonzero(~np.isnan(starts[:, rival, 0]))
        if len(chosen) == 0:
            break
        fits, traces = refined(rival, chosen)
        is_better = _misfit(fits) < _misfit(best[chosen])
        best[chosen[is_better]] = fits[is_better]
        best_traces[:, chosen[is_better]] = traces[:, is_better]
    return best, best_traces


def _misfit(fits: np.ndarray) -> np.ndarray:
    """It is infinite for a fit that failed."""
    cc = fits[:, kernels.CC]
    return np.fmin(np.where(cc > 0, 1 - cc, (1 + cc) / kernels.REVERSAL), np.inf)

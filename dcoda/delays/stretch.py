"""Stretching: dv/v as the factor that maps one coda onto another (Kanu 2014, chapter 2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dcoda.delays import fourier, stretch_bank, stretch_grid, stretch_kernels as kernels
from dcoda.delays.estimator import Search, estimate
from dcoda.delays.interpolation import room_for
from dcoda.delays.rows import Rows
from dcoda.delays.stretch_error import appraise, padded_length
from dcoda.flags import Flag

_MIN_SAMPLES = 16
_BATCH_SAMPLES = (200_000, 1_500_000)  # large, since a batch is fitted a few rows at a time
_SAMPLES_AT_ONCE = 100_000  # whose traces stay in the processor's cache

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
        batch_samples=_BATCH_SAMPLES,
    )


def _stretch_rows(reference: np.ndarray, current: np.ndarray, search: Search) -> dict[str, np.ndarray]:
    rows = Rows.of(reference, current, search, shares_weights=True)
    uses_bank = search.max_shift == 0 and stretch_bank.suits(rows, search.max_dvv)
    find_starts = stretch_bank.find_starts if uses_bank else stretch_grid.find_starts
    return fit_stretch(rows, search, find_starts, keeps_warped=False).values()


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
    rows: Rows, search: Search, find_starts: CoarseSearch = stretch_grid.find_starts, keeps_warped: bool = True
) -> Stretch:
    """Unless it `keeps_warped`, those have no samples."""
    frequency, centre = stretch_grid.moments(rows.record, rows.weights)
    pivot = centre if search.max_shift else -rows.lapse
    fitter = _Fitter(rows, frequency, pivot, search.max_shift > 0)
    starts = fitter.best_starts(find_starts(rows, search, frequency, centre))
    fits, found, warped = fitter.appraised_fits(starts, keeps_warped)
    error, cc, count, band_effect = found
    has_failed = count < _MIN_SAMPLES
    fits[has_failed] = error[has_failed] = cc[has_failed] = warped[has_failed] = np.nan

    dvv = fits[:, kernels.DVV]
    pivot_time = pivot + rows.lapse
    shift = (pivot_time - (pivot_time + fits[:, kernels.DELAY]) / (1 + dvv)) / search.sampling_rate
    # A stretch moves the spectrum under the filter, so the current record's band must move with it.
    dvv = dvv * (1 + band_effect)
    at_limit = (np.abs(dvv) > search.max_dvv) | (np.abs(shift) > search.max_shift)
    flags = (
        Flag.GAP.value * (count < 0.98 * rows.wanted)
        | Flag.REVERSED.value * (cc < 0)
        | Flag.AT_LIMIT.value * at_limit
        | Flag.NO_SIGNAL.value * (np.isnan(error) & ~at_limit)
    )
    dvv, error, shift = np.where(at_limit | np.isnan(error), np.nan, [dvv, error, shift])
    return Stretch(dvv, error, shift, np.abs(cc), flags.astype(np.uint16), rows.record, warped)


@dataclass(frozen=True)
class _Fitter:
    rows: Rows
    frequency: np.ndarray
    pivot: np.ndarray
    free_shift: bool

    def best_starts(self, starts: np.ndarray) -> np.ndarray:
        """Of each row's rivals, the one whose fit leaves the least misfit."""
        is_rival = ~np.isnan(starts[..., 0])
        contested, rivals = np.ascontiguousarray(np.nonzero(is_rival & is_rival[:, 1:2]))
        misfits = np.full(is_rival.shape, np.inf)
        for some in self._few_at_a_time(len(contested)):
            fits, _ = self._refined(contested[some], starts[contested[some], rivals[some]])
            misfits[contested[some], rivals[some]] = _misfit(fits)
        return starts[np.arange(len(starts)), misfits.argmin(axis=1)]

    def appraised_fits(self, starts: np.ndarray, keeps_warped: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's fit, what `appraise` finds of it, and its warped reference."""
        records = self.rows.record
        band_slope = records[:, :0] if self.rows.band_slope is None else self.rows.band_slope
        numbers = np.arange(len(records))
        warped = np.empty_like(records if keeps_warped else records[:, :0])
        fits = []
        found = []
        for some in self._few_at_a_time(len(records)):
            own, traces = self._refined(numbers[some], starts[some])
            fits.append(own)
            own_warped = warped[some] if keeps_warped else np.empty_like(records[some])
            found.append(appraise(records[some], band_slope[some], self.frequency[some], own, traces, own_warped))
        return np.concatenate(fits), np.concatenate(found, axis=1), warped

    def _few_at_a_time(self, count: int) -> list[slice]:
        return fourier.batches(count, self.rows.record.shape[1], _SAMPLES_AT_ONCE)

    def _refined(self, chosen: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self.rows
        length = rows.record.shape[1]
        fits = np.full((len(chosen), kernels.STIFFNESS + 1), np.nan)
        fits[:, : kernels.DELAY + 1] = starts
        traces = np.empty((3, len(chosen), padded_length(length)), np.float32)
        pairs = rows.spline, rows.usable, rows.record, rows.weights, rows.offset
        kernels.refine(*pairs, self.pivot, self.frequency, self.free_shift, chosen, room_for(length), fits, traces)
        return fits, traces


def _misfit(fits: np.ndarray) -> np.ndarray:
    """It is infinite for a fit that failed."""
    cc = fits[:, kernels.CC]
    return np.fmin(np.where(cc > 0, 1 - cc, (1 + cc) / kernels.REVERSAL), np.inf)

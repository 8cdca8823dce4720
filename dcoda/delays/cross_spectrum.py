"""Moving-window cross-spectral delays (Poupinet, Ellsworth and Frechet 1984)."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from dcoda.compiled import kernel
from dcoda.delays import line
from dcoda.delays.estimator import Profile, Search, estimate
from dcoda.delays.rows import Rows
from dcoda.delays.windows import Layout, find_peaks
from dcoda.errors import InputError

PROFILE = line.PROFILE | {"coherence": {"units": "1", "long_name": "mean coherence in the window and the band"}}

_MAX_COHERENCE = 0.99  # the weight has a pole at 1
_IN_BAND = 0.01  # of the peak of the cross-spectrum: weaker frequencies are left out
_MAX_DRIFT = 0.01


def mwcs(
    reference: Any,
    current: Any,
    *,
    sampling_rate: float | None = None,
    window: tuple[float, float],
    band: tuple[float, float] | None = None,
    start: float = 0.0,
    max_dvv: float = 0.01,
    max_shift: float | None = None,
    length: float | None = None,
    step: float | None = None,
    drift: float = 0.0,
    time_signal: tuple[Any, Any] | None = None,
) -> xr.Dataset:
    """Measure dv/v from the phase of the cross-spectrum in moving windows.

    The arguments and the result are those of `windowed_correlation`, with `coherence` for `window_cc`.

    Parameters
    ----------
    drift
        The seconds per second that the current record's clock gains on the reference's. It is removed.
    time_signal
        A time code or a reference tone, as recorded beside the reference and beside the current record.
        Its delay is measured in the same windows, and the change of that delay is removed.
    """
    if not abs(drift) <= _MAX_DRIFT:
        raise InputError(f"drift is in seconds per second, up to {_MAX_DRIFT} (0.3 ms/s is 0.0003), not {drift}")
    if time_signal is not None and (drift or len(time_signal) != 2):
        raise InputError("time_signal is two records, the reference's and the current one's, and excludes drift")
    layouts: list[Layout] = []  # of the records, which the time signal then shares

    def count(search: Search) -> int:
        layouts.append(Layout.of(search, length, step))
        return len(layouts[0].starts)

    measure = partial(
        estimate,
        lambda first, second, search: cross_spectra(Rows.of(first, second, search), search, layouts[0]),
        sampling_rate=sampling_rate,
        window=window,
        start=start,
        max_dvv=max_dvv,
        max_shift=max_shift,
        profile=Profile(PROFILE, count),
    )
    result = measure(reference, current, band=band)
    if time_signal is None and not drift:
        return result
    time = result["lapse_time"] + result["shift"].fillna(0)
    if time_signal is None:
        late, error = time * drift / (1 + drift), 0 * time
    else:
        late, error = _clock_error(measure(*time_signal, band=None), time)
    return _corrected(result, time - late, late, error, layouts[0].overlap, max_shift != 0)


def cross_spectra(rows: Rows, search: Search, layout: Layout) -> dict[str, np.ndarray]:
    """Each window is first aligned by correlation, so that its phase stays far from a whole turn."""
    peaks = find_peaks(rows, search, layout, keep_aligned=True)
    size = scipy.fft.next_fast_len(len(layout.taper), real=True)
    frequency = scipy.fft.rfftfreq(size, 1 / search.sampling_rate)
    low, high = search.band or (0, np.inf)
    angular = 2 * np.pi * frequency * (frequency >= low) * (frequency <= high)
    rest, coherence = np.empty((2, *peaks.window_cc.shape))
    _fit_phases(scipy.fft.rfft(peaks.aligned, size), angular, rest, coherence)
    delays = replace(peaks.delays, delay=peaks.delays.delay + rest)
    return replace(peaks, delays=delays).values(search) | {"coherence": coherence}


@kernel
def _fit_phases(spectra: np.ndarray, angular: np.ndarray, delays: np.ndarray, coherences: np.ndarray) -> None:
    """A line through the origin, weighted by C² / (1 - C²) and, after Clarke et al. (2011), by the amplitude."""
    count = len(angular)
    for row in range(len(spectra)):
        first, second = spectra[row, 0], spectra[row, 1]
        shared = np.zeros(count, np.float32)
        for window in range(len(first)):
            for k in range(count):
                shared[k] += (second[window, k] * np.conj(first[window, k])).real
        bins = (angular > 0) & (shared > _IN_BAND * (shared * (angular > 0)).max())
        for window in range(len(first)):
            moment = norm = mean = total = 0.0
            for k in range(count):
                if not bins[k]:
                    continue
                cross, one, other = 0j, 0.0, 0.0
                for near in range(max(0, k - 2), min(count, k + 3)):  # a triangle of five points
                    a, b, share = first[window, near], second[window, near], 3 - abs(near - k)
                    cross += share * b * np.conj(a)
                    one, other = one + share * (a.real**2 + a.imag**2), other + share * (b.real**2 + b.imag**2)
                size = math.sqrt(cross.real**2 + cross.imag**2)
                coherence = size / math.sqrt(one * other)
                capped = min(coherence, _MAX_COHERENCE) ** 2
                weight = size * capped / (1 - capped)
                moment += weight * angular[k] * math.atan2(cross.imag, cross.real)
                norm, mean, total = norm + weight * angular[k] ** 2, mean + coherence, total + 1
            delays[row, window], coherences[row, window] = -moment / norm, min(mean / total, 1.0)


def _clock_error(clock: xr.Dataset, time: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The time signal's delay at these times. It may be periodic, so its delay at time zero is left in."""

    def at(wanted: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        known = np.isfinite(values)
        return np.interp(wanted, times[known], values[known]) if known.any() else wanted * np.nan

    dims = {"input_core_dims": [["window"]] * 3, "output_core_dims": [["window"]]}
    options: dict[str, Any] = dims | {"vectorize": True, "dask": "parallelized", "output_dtypes": [float]}
    times, slope = clock["lapse_time"] + clock["shift"], -clock["dvv"]
    wander = clock["delay"] - clock["shift"] - slope * clock["lapse_time"]
    late, error = (xr.apply_ufunc(at, time, times, values, **options) for values in (wander, clock["delay_error"]))
    return late + slope * time, error


def _corrected(
    result: xr.Dataset, time: xr.DataArray, late: xr.DataArray, error: xr.DataArray, overlap: np.ndarray, free: bool
) -> xr.Dataset:
    def refit(*columns: np.ndarray) -> tuple[np.ndarray, ...]:
        times, delays, errors = (x.reshape(-1, x.shape[-1]) for x in np.broadcast_arrays(*columns))
        shape = np.broadcast_shapes(*(x.shape for x in columns))[:-1]
        return tuple(x.reshape(shape) for x in line.fit_line(line.Delays(times, delays, errors, overlap), free))

    values: dict[str, Any] = {"delay": result["delay"] - late, "delay_error": np.hypot(result["delay_error"], error)}
    fitted = xr.apply_ufunc(
        refit,
        time,
        *values.values(),
        input_core_dims=[["window"]] * 3,
        output_core_dims=[[]] * 3,
        dask="parallelized",
        output_dtypes=[float] * 3,
    )
    values |= {
        name: x.where(result["dvv"].notnull()) for name, x in zip(("dvv", "dvv_error", "shift"), fitted, strict=True)
    }
    values["lapse_time"] = time - values["shift"].fillna(0)
    return result.assign({name: x.assign_attrs(result[name].attrs) for name, x in values.items()})

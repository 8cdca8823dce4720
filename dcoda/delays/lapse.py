"""Delay and decorrelation in moving lapse windows, once a pair's overall stretch is known."""

from typing import Any

import numpy as np
import xarray as xr

from dcoda import arguments
from dcoda.delays.estimator import Profile, Search, estimate
from dcoda.delays.rows import Rows
from dcoda.delays.stretch import Stretch, fit_stretch
from dcoda.errors import InputError
from dcoda.flags import Flag

RESULT = {
    "lapse_time": {"units": "s", "long_name": "centre of the window's energy, counted from the origin plus shift"},
    "delay": {"units": "s", "long_name": "delay of the current record, the shift included"},
    "delay_error": {"units": "s", "long_name": "standard error of delay"},
    "local_dvv": {"units": "1", "long_name": "(shift - delay) / lapse_time"},
    "local_dvv_error": {"units": "1", "long_name": "standard error of local_dvv"},
    "decorrelation": {"units": "1", "long_name": "one minus the correlation, less what noise accounts for"},
    "decorrelation_error": {"units": "1", "long_name": "standard error of decorrelation"},
    "late_minus_early": {"units": "1", "long_name": "|local_dvv| minus that of the first window (equation 8.4)"},
    "late_minus_early_error": {"units": "1", "long_name": "standard error of late_minus_early"},
}

_FAR = 1000  # window lengths
_NOISE_ERROR = 0.2  # how well a noise level is known, from a few seconds before the event
_PADDING = 64


def lapse_windows(
    reference: Any,
    current: Any,
    *,
    sampling_rate: float | None = None,
    window: tuple[float, float],
    length: float,
    step: float | None = None,
    band: tuple[float, float] | None = None,
    start: float = 0.0,
    max_dvv: float = 0.01,
    max_shift: float | None = None,
) -> xr.Dataset:
    """As `stretching`, and then again in windows of `length` seconds, every `step` (by default, side by side).

    Over `window` the result also has `lapse_time`, `delay`, `local_dvv`, `decorrelation` and
    `late_minus_early`, with errors. Noise counts as decorrelation here; a study takes it out.
    """
    length = arguments.require_positive(length, "length")
    step = length if step is None else arguments.require_positive(step, "step")

    def method(reference: np.ndarray, current: np.ndarray, search: Search) -> dict[str, np.ndarray]:
        fit, rate = fit_stretch(Rows.of(reference, current, search), search), search.sampling_rate
        first = search.start + search.samples(current.shape[1]).start / rate
        starts, size = window_starts(search, length, step)
        rows = [in_windows(fit, row, first, rate, starts, size, search.max_shift > 0) for row in range(len(current))]
        return fit.values() | {name: np.array([row[name] for row in rows]) for name in RESULT}

    profile = Profile(RESULT, lambda search: len(window_starts(search, length, step)[0]))
    settings: dict[str, Any] = {
        "window": window,
        "band": band,
        "start": start,
        "max_dvv": max_dvv,
        "max_shift": max_shift,
    }
    return estimate(method, reference, current, sampling_rate=sampling_rate, profile=profile, **settings)


def window_starts(search: Search, length: float, step: float) -> tuple[np.ndarray, int]:
    """The first sample of each moving window within the search's window, and their size."""
    rate = search.sampling_rate
    size, span = round(length * rate), round((search.window[1] - search.window[0]) * rate)
    if not 32 <= size <= span or step * rate < 1:
        raise InputError(
            f"windows of {length:g} s must hold 32 samples, fit in the window, and step by a sample or more"
        )
    return np.round(np.arange(0, span - size + 0.5, step * rate)).astype(int), size


def in_windows(
    fit: Stretch,
    row: int,
    first: float,
    rate: float,
    starts: np.ndarray,
    size: int,
    free_shift: bool,
    noise_share: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """One pair's values per window. `first` is the lapse time of the fit's first sample.

    `noise_share` is, over (record, window), the share of each record's power that is noise.
    """
    index = starts[:, None] + np.arange(size + 2 * _PADDING)
    current, warped = (
        np.pad(x[row], (_PADDING, _PADDING + size), constant_values=np.nan)[index] for x in (fit.current, fit.warped)
    )
    inner = warped[:, _PADDING:-_PADDING].astype(float)
    slopes = np.nan_to_num(np.diff(inner, axis=1)) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        centre = slopes @ (np.arange(size - 1) + 0.5) / slopes.sum(axis=1)
        frequency = 2 * rate * np.arcsin(np.minimum(1, np.sqrt(slopes.sum(axis=1) / np.nansum(inner**2, axis=1)) / 2))
    if not np.isfinite(fit.dvv[row] * frequency).any():
        return {name: np.full(len(starts), np.nan) for name in RESULT}

    # A shift is a stretch about a far-off time. It is sought within a third of a cycle of the overall fit.
    far = _FAR * size / rate
    reach = 2 / np.nanmedian(frequency) / far
    search = Search(rate, (far, far + (size - 1) / rate), None, far - _PADDING / rate, reach, 0.0)
    local = fit_stretch(Rows.of(warped, current, search), search)
    found = np.where(local.flags & Flag.REVERSED, np.nan, 1.0)
    time = first + (starts + centre) / rate - fit.shift[row]
    change, error = -fit.dvv[row] * time - local.dvv * far * found, local.dvv_error * far * found

    # Errors of delay and of correlation both follow from the number of independent samples.
    cc = np.minimum(local.cc, 1 - 1e-7) * np.where(np.isfinite(error), 1, np.nan)
    cc_error = np.sqrt(1 - cc**2) * cc * frequency * error
    clean = 1.0 if noise_share is None else np.sqrt(np.prod(1 - np.minimum(noise_share, 0.9), axis=0))
    covariance = _covariance(time, error, size / rate, free_shift) / np.outer(time, time)
    dvv, valid = -change / time, np.flatnonzero(np.isfinite(change))
    early = valid[0] if len(valid) else 0
    agree = np.sign(dvv * dvv[early])
    difference_variance = np.diag(covariance) + covariance[early, early] - 2 * agree * covariance[early]
    later = np.where(np.arange(len(starts)) > early, 1, np.nan)
    return {
        "lapse_time": time,
        "delay": change + fit.shift[row],
        "delay_error": error,
        "local_dvv": dvv,
        "local_dvv_error": np.sqrt(np.diag(covariance)),
        "decorrelation": 1 - cc / clean,
        "decorrelation_error": np.hypot(cc_error, _NOISE_ERROR * (1 - clean)) / clean,
        "late_minus_early": (np.abs(dvv) - np.abs(dvv[early])) * later,
        "late_minus_early_error": np.sqrt(np.abs(difference_variance)) * later,
    }


def overlap_correlation(time: np.ndarray, length: float) -> np.ndarray:
    """Between the errors of windows centred at these times, which share samples where they overlap."""
    return np.nan_to_num(np.maximum(0, 1 - np.abs(time[:, None] - time) / length))


def _covariance(time: np.ndarray, error: np.ndarray, length: float, free_shift: bool) -> np.ndarray:
    """Of the delays less the shift, which is the intercept of a line through them all."""
    valid = np.isfinite(error)
    known, time = np.where(valid, error, 0), np.where(valid, time, 0)
    covariance = np.outer(known, known) * overlap_correlation(time, length)
    if free_shift:
        if valid.sum() < 2:
            return np.full_like(covariance, np.nan)
        weight = np.divide(1, known, out=0 * known, where=valid)
        less_shift = np.eye(len(time)) - np.linalg.pinv(np.column_stack([weight, weight * time]))[0] * weight
        covariance = less_shift @ covariance @ less_shift.T
    return np.where(np.outer(valid, valid), covariance, np.nan)

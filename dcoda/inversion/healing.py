"""Steps of dv/v that heal with the logarithm of time, and a yearly sinusoid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.inversion.curve import YEAR, Curve, as_seconds, as_times
from dcoda.inversion.red_noise_fit import Fit, Model, fit_in_red_noise
from dcoda.inversion.results import labelled, with_errors
from dcoda.inversion.rivals import orthonormal

STEP_UNITS = with_errors(step="1", healing="1", healing_time="s")
SEASON_UNITS = with_errors(seasonal_amplitude="1", seasonal_peak="s") | {"r_squared": "1"}

_TRIAL_COUNT = 61
_SHORTEST_HEALING = 0.01  # of the time from a step to the first value after it
_LONGEST_HEALING = 10  # of the time to the last value
_FEWEST_AFTER_A_STEP = 3
_CLEAR_SEASON = 2  # standard errors of its amplitude, for a season to have a peak


def healing(curve: Curve, steps: Sequence[Any], seasonal: bool) -> xr.Dataset:
    step_times = as_times(pd.Index(list(steps))).sort_values()
    starts = as_seconds(step_times)
    if objection := _objection(curve, starts, seasonal):
        return _result(step_times, {}, objection)

    since = curve.time[:, None] - starts
    jumps = (since >= 0).astype(float)
    is_fitted, is_resolved = _told_from_levels(curve, jumps)
    season = _season(curve.time) if seasonal else np.empty((len(curve), 0))
    fixed = np.column_stack([season, jumps[:, is_fitted]])

    def recoveries(log_healing_times: np.ndarray) -> np.ndarray:
        return np.log10(1 + np.maximum(since, 0)[:, None] / np.exp(log_healing_times)[:, None])

    def design_at(log_healing_time: float) -> np.ndarray:
        return np.column_stack([fixed, recoveries(np.array([log_healing_time]))[:, 0]])

    trials = _log_healing_times(since)
    typical_design = design_at(np.median(trials))
    if _rank(curve, typical_design) < typical_design.shape[1]:
        return _result(step_times, {}, "the times of the series cannot tell the terms apart")

    fit = fit_in_red_noise(curve, Model(recoveries, trials, fixed, rivals=np.empty((len(curve), 0)), sigmas=1))
    prediction = design_at(fit.trial) @ fit.values
    values: dict[str, Any] = {"r_squared": curve.r_squared(prediction)}
    notes = [
        f"no segment spans the step of {time:%Y-%m-%d %H:%M:%S} alone, so its size is not resolved"
        for time in step_times[~is_resolved]
    ]
    if seasonal:
        values |= _season_values(fit)
    if len(starts):
        values |= _step_values(fit, season.shape[1], is_fitted, is_resolved)
        if "healing_time" not in values:
            notes.append("the healing time is not resolved, nor what is NaN beside it")
    return curve.with_fitted(_result(step_times, values, "; ".join(notes)), prediction)


def _objection(curve: Curve, starts: np.ndarray, seasonal: bool) -> str:
    before, *after = np.bincount(np.searchsorted(starts, curve.time, "right"), minlength=len(starts) + 1)
    unknown_count = curve.segment_count + 2 * len(starts) + bool(len(starts)) + 2 * seasonal
    if before < 1 or any(count < _FEWEST_AFTER_A_STEP for count in after) or len(curve) < unknown_count + 2:
        return "too few values: the fit needs one before the first step, three after each, and two more than its terms"
    if seasonal and curve.span < YEAR:
        return "the series is shorter than a year, so a seasonal term is not resolved: leave it out"
    return ""


def _told_from_levels(curve: Curve, jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which steps add to what the levels and the earlier steps can fit, and which add to all the others too.

    If a segment has values only before and after two steps, their sum must be fitted, though neither is resolved.
    """
    steps = range(jumps.shape[1])
    is_fitted = [_rank(curve, jumps[:, : step + 1]) > _rank(curve, jumps[:, :step]) for step in steps]
    is_resolved = [_rank(curve, jumps) > _rank(curve, np.delete(jumps, step, axis=1)) for step in steps]
    return np.array(is_fitted, bool), np.array(is_resolved, bool)


def _rank(curve: Curve, columns: np.ndarray) -> int:
    return orthonormal(curve, columns).shape[1]


def _season(time: np.ndarray) -> np.ndarray:
    phase = 2 * np.pi * time / YEAR
    return np.column_stack([np.cos(phase), np.sin(phase)])


def _log_healing_times(since: np.ndarray) -> np.ndarray:
    after = since[since > 0]
    if len(after) == 0:
        return np.zeros(1)
    return np.linspace(np.log(_SHORTEST_HEALING * after.min()), np.log(_LONGEST_HEALING * after.max()), _TRIAL_COUNT)


def _season_values(fit: Fit) -> dict[str, float]:
    cosine, sine = fit.values[:2]
    amplitude = np.hypot(cosine, sine)
    error = np.sqrt(np.mean(fit.errors[:2] ** 2))
    values = {"seasonal_amplitude": amplitude, "seasonal_amplitude_error": error}
    if amplitude > _CLEAR_SEASON * error:
        seconds_per_radian = YEAR / (2 * np.pi)
        values["seasonal_peak"] = seconds_per_radian * np.arctan2(sine, cosine) % YEAR
        values["seasonal_peak_error"] = seconds_per_radian * error / amplitude
    return values


def _step_values(fit: Fit, first_column: int, is_fitted: np.ndarray, is_resolved: np.ndarray) -> dict[str, Any]:
    """The healing time trades off against the step if no value is early, and against the rate if none is late."""
    step_count = len(is_fitted)
    values: dict[str, Any] = {}
    if fit.allows_last_trial or not fit.allows_first_trial:
        for name, of_columns in (("step", fit.values), ("step_error", fit.errors)):
            of_steps = np.full(step_count, np.nan)
            of_steps[is_fitted] = of_columns[first_column:-step_count]
            values[name] = np.where(is_resolved, of_steps, np.nan)
    if not fit.allows_last_trial:
        values["healing"] = fit.values[-step_count:]
        values["healing_error"] = fit.errors[-step_count:]
    if not (fit.allows_first_trial or fit.allows_last_trial):
        values["healing_time"] = np.exp(fit.trial)
        values["healing_time_error"] = np.exp(fit.trial) * fit.trial_error
    return values


def _result(step_times: pd.DatetimeIndex, values: dict[str, Any], note: str) -> xr.Dataset:
    of_steps = {
        name: ("step_time", np.full(len(step_times), values.get(name, np.nan)), {"units": unit})
        for name, unit in STEP_UNITS.items()
    }
    return labelled(SEASON_UNITS, values, note).assign(of_steps).assign_coords(step_time=step_times.to_numpy())

"""What may drive a dv/v series: outside series, strain from GPS, and a step that heals (Kanu 2014, section 8.5)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.arguments import as_table, require_positive
from dcoda.errors import InputError
from dcoda.inversion.geometry import Projection
from dcoda.inversion.results import announced, labelled, r_squared, with_errors

YEAR = 365.25 * 86_400

REGRESSION_UNITS = with_errors(slope="1", intercept="1", lag="s") | {"r_squared": "1", "point_count": "1"}
STEP_UNITS = with_errors(step="1", healing="1", healing_time="s")
SEASON_UNITS = with_errors(seasonal_amplitude="1", seasonal_peak="s") | {"r_squared": "1"}

_LAGS = 201


def regress_driver(series: Any, driver: pd.Series, *, max_lag: float = 0.0) -> xr.Dataset:
    """Fit dvv(t) = intercept + slope * driver(t - lag), by weighted least squares.

    `series` has the columns `time`, `dvv` and `dvv_error`. `driver` is indexed by time, and is interpolated
    but never extrapolated. The lag is sought from 0 to `max_lag` seconds. Errors allow for scatter beyond
    `dvv_error`, and for residuals that are correlated in time. `fitted` is the model at each time.
    """
    return announced(regression(_series(series), driver, require_positive(max_lag, "max_lag", zero=True)))


def regression(rows: pd.DataFrame, driver: pd.Series, max_lag: float) -> xr.Dataset:
    driver = driver.dropna().groupby(level=0).mean()
    known, time = _seconds(driver.index), _seconds(rows["time"])
    # Every lag is judged on the same points.
    inside = (time - max_lag >= known.min(initial=np.inf)) & (time <= known.max(initial=-np.inf))
    rows, time = rows[inside], time[inside]
    if len(rows) < 4:
        return labelled(
            REGRESSION_UNITS,
            {"point_count": len(rows)},
            "fewer than four values of dv/v fall within the driver's record",
        )
    lags = np.linspace(0, max_lag, _LAGS if max_lag else 1)
    designs = [np.column_stack([np.ones(len(time)), np.interp(time - lag, known, driver)]) for lag in lags]
    fits = [_Fit(rows, design) for design in designs]
    misfit = np.array([fit.misfit for fit in fits])
    fit = fits[best := int(misfit.argmin())]
    if not fit.resolved:
        return labelled(
            REGRESSION_UNITS, {"point_count": len(rows)}, "the driver does not vary at the times of the series"
        )
    allowed = np.flatnonzero(misfit - misfit[best] <= 4 * fit.excess)
    # The lag's own uncertainty widens the others' errors.
    errors = np.hypot(fit.errors, np.ptp([fits[k].values for k in allowed], axis=0) / 4)
    values = {
        "intercept": fit.values[0],
        "intercept_error": errors[0],
        "slope": fit.values[1],
        "slope_error": errors[1],
    }
    values |= {"r_squared": fit.r_squared, "point_count": len(rows)}
    unresolved = bool(max_lag) and allowed[-1] == len(lags) - 1
    if not unresolved:
        values |= {"lag": lags[best], "lag_error": max(np.ptp(lags[allowed]) / 4, max_lag / _LAGS / 2)}
    result = labelled(REGRESSION_UNITS, values, "the lag is not resolved within max_lag" * int(unresolved))
    return result.assign(fitted=("time", fit.fitted, {"units": "1"})).assign_coords(time=rows["time"].to_numpy())


def fit_healing(series: Any, *, steps: Sequence[Any] = (), seasonal: bool = True) -> xr.Dataset:
    """Fit steps that heal with the logarithm of time, and a yearly sinusoid.

    After a step at t0, dvv changes by `step + healing * log10(1 + (t - t0) / healing_time)`. The steps share
    one healing time. `seasonal_peak` is the time from 1 January to the sinusoid's maximum, in seconds.
    `series` has the columns `time`, `dvv` and `dvv_error`, and `steps` are UTC times.
    """
    return announced(healing(_series(series), steps, seasonal))


def healing(rows: pd.DataFrame, steps: Sequence[Any], seasonal: bool) -> xr.Dataset:
    starts = np.sort(_seconds(pd.Index(list(steps))))
    time = _seconds(rows["time"])
    since = time[:, None] - starts
    blank = labelled(SEASON_UNITS, {}).assign(
        {name: ("step_time", np.full(len(starts), np.nan), {"units": unit}) for name, unit in STEP_UNITS.items()}
    )
    blank = blank.assign_coords(step_time=(starts * 1e6).round().astype("datetime64[us]").astype("datetime64[ns]"))
    counts = np.bincount(np.searchsorted(starts, time, "right"), minlength=len(starts) + 1)
    if counts[0] < 1 or (counts[1:] < 3).any() or len(time) < 3 + 2 * len(starts) + 2 * seasonal + bool(len(starts)):
        return blank.assign(note="too few values: the fit needs one before the first step, and three after each")
    if seasonal and np.ptp(time) < YEAR:
        return blank.assign(note="the series is shorter than a year, so a seasonal term is not resolved: leave it out")
    phase = 2 * np.pi * time / YEAR
    fixed = [np.ones(len(time)), *[np.cos(phase), np.sin(phase)] * seasonal]
    after = np.maximum(since, 0)
    trials = np.geomspace(after[after > 0].min() / 100, 10 * after.max(), 121) if len(starts) else np.ones(1)
    fits = [_Fit(rows, np.column_stack([*fixed, since >= 0, np.log10(1 + after / trial)])) for trial in trials]
    misfit = np.array([fit.misfit for fit in fits])
    fit = fits[best := int(misfit.argmin())]
    if not fit.resolved:
        return blank.assign(note="the times of the series cannot tell the terms apart")
    allowed = np.flatnonzero(misfit - misfit[best] <= 4 * fit.excess)
    errors = np.hypot(fit.errors, np.ptp([fits[k].values for k in allowed], axis=0) / 4)
    (step, rate), (step_error, rate_error) = (column[len(fixed) :].reshape(2, -1) for column in (fit.values, errors))
    # The healing time trades off against the step if no value is early, and against the rate if none is late.
    early, late = allowed[0] == 0 and len(starts) > 0, allowed[-1] == len(trials) - 1 and len(starts) > 0
    values: dict[str, Any] = {"r_squared": fit.r_squared}
    if not early or late:
        values |= {"step": step, "step_error": step_error}
    if not late:
        values |= {"healing": rate, "healing_error": rate_error}
    if not (early or late):
        width = max(np.ptp(np.log(trials[allowed])) / 4, 0.05)
        values |= {"healing_time": trials[best], "healing_time_error": trials[best] * width}
    if seasonal:
        amplitude, error = np.hypot(*fit.values[1:3]), np.sqrt(np.mean(errors[1:3] ** 2))
        values |= {"seasonal_amplitude": amplitude, "seasonal_amplitude_error": error}
        if amplitude > 2 * error:
            peak = np.arctan2(fit.values[2], fit.values[1]) / (2 * np.pi) % 1
            values |= {"seasonal_peak": YEAR * peak, "seasonal_peak_error": YEAR * error / amplitude / (2 * np.pi)}
    for name, value in values.items():
        blank[name].values = np.broadcast_to(value, blank[name].shape).copy()
    note = "the healing time is not resolved, nor what is NaN beside it" * int(early or late)
    return blank.assign(note=note, fitted=("time", fit.fitted, {"units": "1"})).assign_coords(
        time=rows["time"].to_numpy()
    )


def gps_strain(table: Any, *, averaging: float = 4 * 86_400) -> pd.DataFrame:
    """Horizontal strain from detrended GPS displacements (equation 8.9), as columns `east` and `north` by time.

    `table` has `time`, `station`, `latitude`, `longitude`, and the displacements `east` and `north` in m.
    Each station's trend is removed, and displacements are averaged over `averaging` seconds. Pairs of stations
    are weighted by their squared separation, so that close ones do not dominate. Extension is positive.
    """
    rows = as_table(table, ["time", "station", "latitude", "longitude", "east", "north"])
    if rows["station"].nunique() < 2:
        raise InputError("strain needs at least two GPS stations")
    latitude, longitude = (
        rows.groupby("station")[name].transform("mean").to_numpy() for name in ("latitude", "longitude")
    )
    positions = Projection.about(latitude, longitude).forward(latitude, longitude)
    seconds = pd.Series(_seconds(rows["time"]))
    day = pd.to_datetime((seconds // 86_400 + 0.5) * 86_400, unit="s").dt.as_unit("ns")
    strain = {}
    for name, position in zip(("east", "north"), positions, strict=True):
        time, motion = (v - v.groupby(rows["station"]).transform("mean") for v in (seconds, rows[name]))
        rate = (time * motion).groupby(rows["station"]).transform("sum") / (time**2).groupby(rows["station"]).transform(
            "sum"
        )
        offset = position - pd.Series(position).groupby(day).transform("mean")
        sums = (
            pd.DataFrame({"product": offset * (motion - rate.fillna(0) * time), "square": offset**2}).groupby(day).sum()
        )
        sums = sums.rolling(
            pd.Timedelta(seconds=require_positive(averaging, "averaging")), center=True, closed="both"
        ).sum()
        strain[name] = sums["product"] / sums["square"].where(sums["square"] > 1)
    return pd.DataFrame(strain).rename_axis("time")


class _Fit:
    """Weighted linear least squares, with errors that allow for excess scatter and its correlation in time."""

    def __init__(self, rows: pd.DataFrame, design: np.ndarray) -> None:
        dvv, error = rows["dvv"].to_numpy(), rows["dvv_error"].to_numpy()
        norms = np.linalg.norm(design / error[:, None], axis=0) + 1e-300
        left, singular, right = np.linalg.svd(design / error[:, None] / norms, full_matrices=False)
        self.resolved = bool(singular[-1] > 1e-9)
        inverse = right.T / np.maximum(singular, 1e-9) / norms[:, None]
        self.values = inverse @ (left.T @ (dvv / error))
        self.fitted = design @ self.values
        residual = (dvv - self.fitted) / error
        self.misfit = float(residual @ residual)
        memory = float(np.clip(residual[1:] @ residual[:-1] / (self.misfit + 1e-300), 0, 0.95))
        self.excess = max(1.0, self.misfit / (len(dvv) - design.shape[1]) * (1 + memory) / (1 - memory))
        self.errors = np.sqrt(self.excess) * np.linalg.norm(inverse, axis=1)
        self.r_squared = r_squared(dvv, self.fitted, error**-2.0)


def _series(series: Any) -> pd.DataFrame:
    rows = as_table(series, ["time", "dvv", "dvv_error"])
    return rows.assign(time=pd.to_datetime(rows["time"], utc=True).dt.tz_localize(None)).sort_values("time")


def _seconds(times: Any) -> np.ndarray:
    if len(times) and pd.api.types.is_numeric_dtype(times):
        raise InputError("times must be dates, not numbers")
    return pd.DatetimeIndex(pd.to_datetime(times, utc=True, format="ISO8601")).as_unit("ns").asi8 / 1e9

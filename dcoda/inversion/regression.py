"""dv/v against one outside series, with errors that cover what unrelated series have in common."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betainc, erfc

from dcoda.inversion.curve import Curve, as_seconds
from dcoda.inversion.red_noise_fit import Fit, Model, fit_in_red_noise
from dcoda.inversion.results import labelled, with_errors
from dcoda.inversion.rivals import orthonormal, rivals_of

UNITS = with_errors(slope="1", intercept="1", lag="s") | {"r_squared": "1", "point_count": "1"}
SIGNIFICANT = 3  # standard errors

_FALSE_ALARM = erfc(SIGNIFICANT / np.sqrt(2))
_LAG_COUNT = 201
_FEWEST_COMPARISONS = 3  # values, besides the one that sets each segment's level
_ROUNDING = 1e-12  # of a driver's size; one that varies by less is constant
_AS_WELL = 0.8  # of the variance that the driver explains


def regression(curve: Curve, driver: pd.Series, max_lag: float) -> xr.Dataset:
    driver = driver[np.isfinite(driver.astype(float))]
    driver = driver.groupby(as_seconds(driver.index)).mean()
    known = driver.index.to_numpy(float)

    # Every lag is judged on the same values.
    is_covered = (curve.time - max_lag >= known.min(initial=np.inf)) & (curve.time <= known.max(initial=-np.inf))
    curve = curve.where(is_covered)
    count = {"point_count": len(curve)}
    if len(curve) <= _FEWEST_COMPARISONS:
        return labelled(UNITS, count, "fewer than four values of dv/v fall within the driver's record")
    if len(curve) - curve.segment_count < _FEWEST_COMPARISONS:
        return labelled(UNITS, count, "too few values of dv/v share a segment within the driver's record")

    def lagged(lags: np.ndarray) -> np.ndarray:
        return np.interp(curve.time[:, None, None] - lags[:, None], known, driver.to_numpy(float))

    lags = np.linspace(0, max_lag, _LAG_COUNT if max_lag else 1)
    lags = lags[_varies(curve, lagged(lags)[..., 0])]
    if len(lags) == 0:
        return labelled(UNITS, count, "the driver does not vary at the times of the series")

    rivals = rivals_of(curve)
    all_rivals = np.column_stack(list(rivals.values()))
    no_columns = np.empty((len(curve), 0))
    fit = fit_in_red_noise(curve, Model(lagged, lags, fixed=no_columns, rivals=all_rivals, sigmas=SIGNIFICANT))
    at_best_lag = lagged(np.array([fit.trial])).ravel()
    return _result(curve, fit, at_best_lag, rivals, max_lag)


def _varies(curve: Curve, columns: np.ndarray) -> np.ndarray:
    return np.abs(curve.centred(columns)).max(axis=0) > _ROUNDING * np.abs(columns).max(axis=0)


def _result(curve: Curve, fit: Fit, driver: np.ndarray, rivals: dict[str, np.ndarray], max_lag: float) -> xr.Dataset:
    (slope,) = fit.values
    (slope_error,) = fit.errors
    values = {"slope": slope, "slope_error": slope_error, "point_count": len(curve)}
    values["r_squared"] = curve.r_squared(slope * driver)
    values |= _intercept(curve, fit, driver)

    notes = []
    if abs(slope) <= SIGNIFICANT * slope_error:
        notes += _other_explanations(curve, driver, rivals)
    if max_lag and fit.allows_last_trial:
        notes.append("the lag is not resolved within max_lag")
    else:
        values |= {"lag": fit.trial, "lag_error": fit.trial_error}
    return curve.with_fitted(labelled(UNITS, values, "; ".join(notes)), slope * driver)


def _intercept(curve: Curve, fit: Fit, driver: np.ndarray) -> dict[str, float]:
    """Of the segment with the most values."""
    segment = np.bincount(curve.segment).argmax()
    weight = curve.weight * (curve.segment == segment)
    mean_driver = np.average(driver, weights=weight)
    return {
        "intercept": np.average(curve.dvv, weights=weight) - fit.values[0] * mean_driver,
        "intercept_error": np.hypot(fit.level_errors[segment], fit.errors[0] * mean_driver),
    }


def _other_explanations(curve: Curve, driver: np.ndarray, rivals: dict[str, np.ndarray]) -> list[str]:
    """For a slope that is not significant: why the two series may look related all the same."""
    by_driver = _evident_share(curve, curve.centred(driver)[:, None])

    def explains_as_well(columns: np.ndarray) -> bool:
        return _evident_share(curve, columns) > _AS_WELL * by_driver

    if names := [name for name, columns in rivals.items() if explains_as_well(columns)]:
        return [f"{' or '.join(names)} explains dv/v as well as the driver does, so no relation is shown"]
    if explains_as_well(np.column_stack(list(rivals.values()))):
        return [f"{' with '.join(rivals)} explains dv/v as well as the driver does, so no relation is shown"]
    if by_driver > 0:
        return ["an unrelated series could fit as well by chance, so no relation is shown"]
    return []


def _evident_share(curve: Curve, columns: np.ndarray) -> float:
    """The share of the curve's variance that the columns explain, or 0 if they could explain as much of white noise."""
    basis = orthonormal(curve, columns)
    term_count = basis.shape[1]
    freedom = len(curve) - curve.segment_count - term_count
    if curve.scatter == 0 or term_count == 0 or freedom < 1:
        return 0.0
    correlations = np.average(basis * curve.change[:, None], axis=0, weights=curve.weight) / curve.scatter
    share = min(float(correlations @ correlations), 1.0)
    chance = betainc(freedom / 2, term_count / 2, 1 - share)  # the F test
    return share if chance < _FALSE_ALARM else 0.0

"""What may drive a dv/v series: outside series, strain from GPS, and a step that heals (Kanu 2014, section 8.5)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.arguments import as_table, require_positive
from dcoda.errors import InputError
from dcoda.inversion.curve import DAY, Curve, as_seconds
from dcoda.inversion.geometry import Projection
from dcoda.inversion.healing import healing
from dcoda.inversion.regression import regression
from dcoda.inversion.results import announced

_SHORTEST_BASELINE = 1.0  # m; stations that lie closer along an axis give no strain along it


def regress_driver(series: Any, driver: pd.Series, *, max_lag: float = 0.0) -> xr.Dataset:
    """Fit dvv(t) = intercept + slope * driver(t - lag), by generalised least squares.

    `series` has the columns `time`, `dvv` and `dvv_error`, and perhaps `segment`. Each segment has an intercept
    of its own, and `intercept` is that of the one with the most values. `driver` is indexed by time, and is
    interpolated but never extrapolated. The lag is sought from 0 to `max_lag` seconds. `fitted` is the model at
    each time.

    A relation is shown if the slope exceeds three times `slope_error`. That error allows for white and red noise,
    for the search over lags, and for a trend and a season that dv/v may have for other reasons. `note` says when
    one of those explains dv/v as well as the driver does.
    """
    max_lag = require_positive(max_lag, "max_lag", zero=True)
    return announced(regression(Curve.of(series), driver, max_lag))


def fit_healing(series: Any, *, steps: Sequence[Any] = (), seasonal: bool = True) -> xr.Dataset:
    """Fit steps that heal with the logarithm of time, and a yearly sinusoid.

    After a step at t0, dvv changes by `step + healing * log10(1 + (t - t0) / healing_time)`. The steps share
    one healing time. `seasonal_peak` is the time from 1 January to the sinusoid's maximum, in seconds.
    Errors allow for white and red noise.

    `series` has the columns `time`, `dvv` and `dvv_error`, and perhaps `segment`. Each segment has a level of
    its own, so a step that no segment spans is NaN. `steps` are UTC times.
    """
    return announced(healing(Curve.of(series), steps, seasonal))


def gps_strain(table: Any, *, averaging: float = 4 * DAY) -> pd.DataFrame:
    """Horizontal strain from detrended GPS displacements, as columns `east` and `north` by time.

    This is Kanu (2014), equation 8.9. `table` has `time`, `station`, `latitude`, `longitude`, and the displacements
    `east` and `north` in m. Each station's trend is removed, and displacements are averaged over `averaging` seconds.
    Pairs of stations are weighted by their squared separation, so that close ones do not dominate. Extension is
    positive.
    """
    rows = as_table(table, ["time", "station", "latitude", "longitude", "east", "north"])
    window = pd.Timedelta(seconds=require_positive(averaging, "averaging"))
    if rows["station"].nunique() < 2:
        raise InputError("strain needs at least two GPS stations")

    latitude = rows.groupby("station")["latitude"].transform("mean").to_numpy()
    longitude = rows.groupby("station")["longitude"].transform("mean").to_numpy()
    positions = Projection.about(latitude, longitude).forward(latitude, longitude)
    seconds = pd.Series(as_seconds(rows["time"]))
    noon = pd.to_datetime((seconds // DAY + 0.5) * DAY, unit="s").dt.as_unit("ns")

    strain = {}
    for axis, position in zip(("east", "north"), positions, strict=True):
        displacement = _detrended(rows[axis], seconds, rows["station"])
        strain[axis] = _gradient(displacement, position, noon, window)
    return pd.DataFrame(strain).rename_axis("time")


def _detrended(displacement: pd.Series, seconds: pd.Series, station: pd.Series) -> pd.Series:
    def station_mean(values: pd.Series) -> pd.Series:
        return values.groupby(station).transform("mean")

    time = seconds - station_mean(seconds)
    motion = displacement - station_mean(displacement)
    velocity = station_mean(time * motion) / station_mean(time**2)
    return motion - velocity.fillna(0) * time


def _gradient(displacement: pd.Series, position: np.ndarray, day: pd.Series, window: pd.Timedelta) -> pd.Series:
    """The least-squares slope of displacement against position, over the days within a moving window."""
    offset = position - pd.Series(position).groupby(day).transform("mean")
    terms = pd.DataFrame({"product": offset * displacement, "square": offset**2})
    sums = terms.groupby(day).sum().rolling(window, center=True, closed="both").sum()
    return sums["product"] / sums["square"].where(sums["square"] > _SHORTEST_BASELINE**2)

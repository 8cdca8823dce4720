"""One curve of dv/v against each outside series, and against steps and the season."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.inversion import drivers

STEPS_AND_SEASON = "steps and season"


@dataclass
class CurveFits:
    regressions: list[dict[str, Any]] = field(default_factory=list)
    """A row for each driver."""
    healing: list[dict[str, Any]] = field(default_factory=list)
    """A row for each step, or one for the season alone."""
    predictions: list[dict[str, Any]] = field(default_factory=list)
    """A row for each driver and epoch."""


def fit_curve(
    curve: pd.DataFrame,
    series: Mapping[str, pd.Series],
    max_lag: float,
    steps: Sequence[datetime.datetime],
    seasonal: bool,
) -> CurveFits:
    fits = CurveFits()
    for name, values in series.items():
        regression = drivers.regression(curve, values, max_lag)
        scalars = {str(key): variable.item() for key, variable in regression.items() if variable.ndim == 0}
        fits.regressions.append({"driver": name} | scalars)
        fits.predictions += _predictions(regression, name)

    if steps or seasonal:
        healing = drivers.healing(curve, steps, seasonal)
        by_step = healing.drop_dims("time", errors="ignore")
        if not steps:
            by_step = by_step.reindex(step_time=[np.datetime64("NaT", "ns")])
        fits.healing += by_step.to_dataframe().reset_index().to_dict("records")
        fits.predictions += _predictions(healing, STEPS_AND_SEASON)
    return fits


def _predictions(fit: xr.Dataset, driver: str) -> list[dict[str, Any]]:
    if "fitted" not in fit:
        return []
    return fit[["fitted"]].to_dataframe().reset_index().assign(driver=driver).to_dict("records")

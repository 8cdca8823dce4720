"""One curve of dv/v against each outside series, and against steps and the season, as rows of tables."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.inversion.curve import Curve
from dcoda.inversion.healing import healing
from dcoda.inversion.regression import regression

STEPS_AND_SEASON = "steps and season"


@dataclass
class CurveFits:
    curve: Curve
    regressions: list[dict[str, Any]] = field(default_factory=list)
    """A row for each driver."""
    healing: list[dict[str, Any]] = field(default_factory=list)
    """A row for each step, or one for the season alone."""
    predictions: list[dict[str, Any]] = field(default_factory=list)
    """A row for each driver and epoch."""

    def add_driver(self, name: str, driver: pd.Series, max_lag: float) -> None:
        fit = regression(self.curve, driver, max_lag)
        scalars = {str(key): variable.item() for key, variable in fit.items() if variable.ndim == 0}
        self.regressions.append({"driver": name} | scalars)
        self._add_predictions(name, fit)

    def add_steps_and_season(self, steps: Sequence[datetime.datetime], seasonal: bool) -> None:
        fit = healing(self.curve, steps, seasonal)
        by_step = fit.drop_dims("time", errors="ignore")
        if not steps:
            by_step = by_step.reindex(step_time=[np.datetime64("NaT", "ns")])
        self.healing += by_step.to_dataframe().reset_index().to_dict("records")
        self._add_predictions(STEPS_AND_SEASON, fit)

    def _add_predictions(self, driver: str, fit: xr.Dataset) -> None:
        if "fitted" in fit:
            rows = fit[["fitted"]].to_dataframe().reset_index()
            self.predictions += rows.assign(driver=driver, segment=rows.get("segment", 0)).to_dict("records")

"""A curve of dv/v against time, as the fits of drivers, steps and the season see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.arguments import as_table
from dcoda.errors import InputError
from dcoda.inversion.results import r_squared, without_offsets

DAY = 86_400  # s
YEAR = 365.25 * DAY  # s


@dataclass(frozen=True)
class Curve:
    """Values in order of time. Each segment has a zero of its own, so only changes within one mean anything."""

    rows: pd.DataFrame
    """time, dvv, dvv_error and perhaps segment."""

    @classmethod
    def of(cls, series: Any) -> "Curve":
        rows = as_table(series, ["time", "dvv", "dvv_error"], ["segment"])
        if "segment" in rows and rows["segment"].isna().any():
            raise InputError("segment is missing in a row that has a dvv: give every value its segment, or none")
        if not pd.api.types.is_numeric_dtype(rows["time"]):
            rows["time"] = pd.to_datetime(rows["time"], utc=True)  # in any format that pandas knows
        rows["time"] = as_times(rows["time"])
        return cls(rows.sort_values("time", kind="stable"))

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, is_kept: np.ndarray) -> "Curve":
        return Curve(self.rows[is_kept])

    @cached_property
    def time(self) -> np.ndarray:
        """In seconds since 1970."""
        return as_seconds(self.rows["time"])

    @cached_property
    def dvv(self) -> np.ndarray:
        return self.rows["dvv"].to_numpy(float)

    @cached_property
    def error(self) -> np.ndarray:
        return self.rows["dvv_error"].to_numpy(float)

    @cached_property
    def weight(self) -> np.ndarray:
        return self.error**-2

    @cached_property
    def segment(self) -> np.ndarray:
        """Numbered from 0, in order of their first values."""
        if "segment" not in self.rows:
            return np.zeros(len(self), int)
        return pd.factorize(self.rows["segment"])[0]

    @property
    def segment_count(self) -> int:
        return int(self.segment.max(initial=-1)) + 1

    @cached_property
    def change(self) -> np.ndarray:
        """dv/v about its segment's mean."""
        return self.centred(self.dvv)

    @cached_property
    def scatter(self) -> float:
        """The weighted rms of the change."""
        return float(np.sqrt(np.average(self.change**2, weights=self.weight)))

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.time))

    @cached_property
    def interval(self) -> float:
        """The median time between values that are not simultaneous."""
        intervals = np.diff(np.unique(self.time))
        return float(np.median(intervals)) if len(intervals) else 0.0

    def centred(self, columns: np.ndarray) -> np.ndarray:
        """Less the weighted mean of each segment. Time is the first axis."""
        return without_offsets(columns, self.weight, self.segment) if columns.size else columns

    def r_squared(self, prediction: np.ndarray) -> float:
        """Of the changes within segments."""
        return r_squared(self.change, self.centred(prediction), self.weight)

    def with_fitted(self, result: xr.Dataset, prediction: np.ndarray) -> xr.Dataset:
        """Add the prediction as `fitted`, moved to the level of each segment."""
        fitted = self.dvv - self.change + self.centred(prediction)
        coordinates = {name: ("time", self.rows[name].to_numpy()) for name in ("time", "segment") if name in self.rows}
        return result.assign(fitted=("time", fitted, {"units": "1"})).assign_coords(coordinates)


def as_times(times: Any) -> pd.DatetimeIndex:
    """In UTC, without a time zone."""
    if len(times) and pd.api.types.is_numeric_dtype(times):
        raise InputError("times must be dates, not numbers")
    parsed = pd.to_datetime(times, utc=True, format="ISO8601")
    return pd.DatetimeIndex(parsed).tz_localize(None).as_unit("ns")


def as_seconds(times: Any) -> np.ndarray:
    """Since 1970."""
    return as_times(times).asi8 / 1e9

"""The periods across which a change is fitted or imaged, and the pairs of events that span each."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

PERIOD = ["start", "end", "period"]


def pair_periods(
    first: np.ndarray,
    second: np.ndarray,
    events: pd.DataFrame,
    family: np.ndarray,
    change_dates: Sequence[datetime.datetime],
) -> pd.DataFrame:
    """The `period` that each pair of events spans, with its `start` and `end`. The index is the number of the pair.

    With dates, a pair counts if it spans exactly one. Without, it counts if its events follow one another in their
    family. Other pairs have no row.
    """
    times = events["time"].to_numpy()
    if change_dates:
        dates = np.unique(np.array(change_dates, "datetime64[ns]"))
        dates_before_first = np.searchsorted(dates, times[first], "right")
        dates_before_second = np.searchsorted(dates, times[second], "right")
        counts = dates_before_second == dates_before_first + 1
        next_date = dates[np.minimum(dates_before_first, len(dates) - 1)]
        names = np.datetime_as_string(next_date, "auto")
    else:
        rank = pd.Series(family).groupby(family).cumcount().to_numpy()
        counts = rank[second] == rank[first] + 1
        ids = events["event_id"].to_numpy(object)
        names = ids[first] + " to " + ids[second]

    pairs = pd.DataFrame({"start": times[first], "end": times[second], "period": names})[counts]
    by_period = pairs.groupby("period")
    return pairs.assign(start=by_period["start"].transform("min"), end=by_period["end"].transform("max"))


def family_sources(events: pd.DataFrame, family: np.ndarray) -> pd.DataFrame:
    """Each family's latitude, longitude and depth. Repeats share a source, which their median locates best."""
    located = events["longitude"].dropna()
    meridian = located.iloc[0] if len(located) else 0.0
    longitude = (events["longitude"] - meridian + 180) % 360 - 180 + meridian  # in one piece across the date line
    return events[["latitude", "depth"]].assign(longitude=longitude).groupby(family).median()


def depth_below_station(depth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """The models' surface is flat, and each station stands on it."""
    return np.maximum(0, np.nan_to_num(depth) + np.nan_to_num(elevation))

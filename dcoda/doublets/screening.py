"""The difference of S-P times between any two linked events, from the few pairs that were measured."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.series.inversion import event_values


@dataclass(frozen=True)
class SMinusP:
    """Each linked event's S-P time at each station, against the rest of its group."""

    row_of_event: np.ndarray
    times: np.ndarray
    """Over (linked event, station)."""

    @classmethod
    def from_pairs(cls, pairs: pd.DataFrame, group: np.ndarray, station_count: int) -> "SMinusP":
        """`pairs` has the numbers first, second and station, with s_minus_p and its error.

        `group` numbers each event's group of linked events, and is -1 for an event that is linked to none.
        """
        linked = group >= 0
        row_of_event = np.cumsum(linked) - 1
        times = np.full((linked.sum(), station_count), np.nan, np.float32)
        for station, rows in pairs.dropna().groupby("station"):
            first = rows["first"].to_numpy()
            second = rows["second"].to_numpy()
            differences = rows["s_minus_p"].to_numpy()
            errors = rows["s_minus_p_error"].to_numpy()
            _, events, values, _ = event_values(group[first], first, second, differences, errors)
            times[row_of_event[events], station] = values
        return cls(row_of_event, times)

    def compare(self, first: np.ndarray, second: np.ndarray) -> pd.DataFrame:
        """For these pairs of events, the size of the difference at the median station, and the count of stations."""
        differences = self.times[self.row_of_event[first]] - self.times[self.row_of_event[second]]
        sizes = pd.DataFrame(np.abs(differences))
        return pd.DataFrame(
            {"first": first, "second": second, "s_minus_p": sizes.median(axis=1), "station_count": sizes.count(axis=1)}
        )

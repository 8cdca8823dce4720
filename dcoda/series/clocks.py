"""One history of each station's clock, from families that each see only how it changes between their own events."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dcoda.series import grouping

_ROUNDS = 30
_AGREEMENT = 4.0  # standard errors
_RIDGE = 1e-9  # of the mean weight; it fixes the level that all families share


def clock_history(records: pd.DataFrame) -> pd.Series:
    """The clock error of one station's records, which are in order of time. It is zero at the start.

    They have a `family`, and the `clock_error`, `clock_variance` and `clock_is_off` of `separate_times`.
    """
    values = records["clock_error"].to_numpy()
    if not records["clock_is_off"].any():
        return records["clock_error"]
    error = np.sqrt(records["clock_variance"].to_numpy())
    values = values + _family_levels(grouping.labels_of(records["family"]), values, error)
    return pd.Series(values - _first_level(values, error), records.index)


def _family_levels(family: np.ndarray, values: np.ndarray, error: np.ndarray) -> np.ndarray:
    """What to add to each record so that the clock changes as little as it can, in sum, from one to the next."""
    membership = sparse.csr_array((np.ones(len(family)), (np.arange(len(family)), family)))
    steps = membership[1:] - membership[:-1]
    step_error = np.hypot(error[1:], error[:-1])
    levels = np.zeros(membership.shape[1])
    for _ in range(_ROUNDS):
        weight = 1 / np.maximum(np.abs(np.diff(values) + steps @ levels), step_error)
        ridge = _RIDGE * weight.mean() * sparse.eye_array(len(levels))
        normal = steps.T @ sparse.diags_array(weight) @ steps + ridge
        levels = np.atleast_1d(spsolve(normal.tocsc(), -steps.T @ (weight * np.diff(values))))
    return levels[family]


def _first_level(values: np.ndarray, error: np.ndarray) -> float:
    """The mean of the first values that agree with one another, or else the very first."""
    agrees = np.abs(np.diff(values)) < _AGREEMENT * np.hypot(error[1:], error[:-1])
    first = int(np.argmax(agrees))
    count = 1 + int(np.argmin(np.r_[agrees[first:], False]))
    return float(np.mean(values[first : first + count]))

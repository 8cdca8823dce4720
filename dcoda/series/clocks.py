"""One history of each station's clock, from families that each see only how it changes between their own events."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dcoda.series import grouping

_ROUNDS = 30
_SETTLED = 1e-6  # of the least error
_MOST_GRADIENTS = 100
_PRECISION = 1e-9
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
    changes = np.flatnonzero(np.diff(family))
    before = family[changes]
    after = family[changes + 1]
    step = np.diff(values)[changes]
    step_error = np.hypot(error[1:], error[:-1])[changes]
    levels = np.zeros(family.max() + 1)
    for _ in range(_ROUNDS):
        left = step + levels[after] - levels[before]
        weight = 1 / np.maximum(np.abs(left), step_error)
        change = _solved(before, after, weight, -left, len(levels))
        levels += change
        if np.ptp(change) <= _SETTLED * error.min():
            break
    return levels[family]


def _solved(before: np.ndarray, after: np.ndarray, weight: np.ndarray, step: np.ndarray, count: int) -> np.ndarray:
    """The levels whose differences fit the steps by least squares. What they all share is arbitrary.

    Families that alternate fill in a sparse factor, but take few conjugate gradients. Others do the opposite.
    """
    force = np.bincount(after, weight * step, count) - np.bincount(before, weight * step, count)
    diagonal = np.bincount(after, weight, count) + np.bincount(before, weight, count)
    if not force.any():
        return np.zeros(count)
    levels = np.zeros(count)
    residual = force - force.mean()
    direction = residual / diagonal
    norm = residual @ direction
    for _ in range(_MOST_GRADIENTS):
        if norm <= _PRECISION**2 * (weight @ step**2):
            return levels
        pull = weight * (direction[after] - direction[before])
        image = np.bincount(after, pull, count) - np.bincount(before, pull, count)
        length = norm / (direction @ image)
        levels += length * direction
        residual -= length * image
        previous_norm = norm
        norm = residual @ (residual / diagonal)
        direction = residual / diagonal + norm / previous_norm * direction

    coupling = sparse.csc_array((weight, (before, after)), shape=(count, count))
    return spsolve(sparse.diags_array(diagonal + _RIDGE * weight.mean()).tocsc() - coupling - coupling.T, force)


def _first_level(values: np.ndarray, error: np.ndarray) -> float:
    """The mean of the first values that agree with one another, or else the very first."""
    agrees = np.abs(np.diff(values)) < _AGREEMENT * np.hypot(error[1:], error[:-1])
    first = int(np.argmax(agrees))
    count = 1 + int(np.argmin(np.r_[agrees[first:], False]))
    return float(np.mean(values[first : first + count]))

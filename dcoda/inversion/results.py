"""What the fits share: a labelled result in which an unresolved value is NaN, with a note that says why."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

MIN_STATIONS = 3


class UnresolvedWarning(UserWarning):
    """A fit gives NaN for something that the data do not resolve."""


def labelled(units: Mapping[str, str], values: Mapping[str, Any], note: str = "") -> xr.Dataset:
    """Each name in `units`, and its error where `values` has one. Those that it lacks are NaN."""
    variables = {name: ((), values.get(name, np.nan), {"units": unit}) for name, unit in units.items()}
    return xr.Dataset(variables | {"note": ((), note, {})})


def with_errors(**units: str) -> dict[str, str]:
    return {f"{name}{suffix}": unit for name, unit in units.items() for suffix in ("", "_error")}


def announced(result: xr.Dataset) -> xr.Dataset:
    """For callers of the public functions, who might not look at the note."""
    if note := result["note"].item():
        warnings.warn(note, UnresolvedWarning, stacklevel=3)
    return result


def r_squared(values: np.ndarray, fitted: np.ndarray, weight: np.ndarray) -> float:
    """Against the weighted mean, so it is negative for a model that does worse than a constant."""
    scatter = np.sum(weight * (values - np.average(values, weights=weight)) ** 2)
    return float(1 - np.sum(weight * (values - fitted) ** 2) / scatter) if scatter > 0 else np.nan


def without_offsets(values: np.ndarray, weight: np.ndarray, group: np.ndarray | None) -> np.ndarray:
    """Rows less their group's weighted mean, which removes an unknown constant from each group."""
    if group is None:
        return values
    columns = values.reshape(len(values), -1)
    means = (
        np.column_stack([np.bincount(group, weight * column) for column in columns.T])
        / np.bincount(group, weight)[:, None]
    )
    return values - means[group].reshape(values.shape)

"""Checks and conversions that the public array functions share."""

import math
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.errors import InputError


def is_obspy(value: Any) -> bool:
    """Whether this is a Trace, a Stream or a list of Traces, without importing ObsPy."""
    if isinstance(value, list | tuple):
        return len(value) > 0 and hasattr(value[0], "stats")
    return type(value).__module__.startswith("obspy")


def as_samples(value: Any, name: str) -> np.ndarray:
    """Real samples with time last and NaN in the gaps."""
    if is_obspy(value):
        if hasattr(value, "stats"):
            return as_samples(value.data, name)
        rows = [as_samples(trace, name) for trace in value]
        length = max(map(len, rows), default=0)
        return np.array([pad_to(row, length) for row in rows]).reshape(len(rows), length)
    try:
        samples = np.asanyarray(without_masks(value))
    except ValueError:
        raise InputError(f"the rows of {name} differ in length: cut or pad them to one length") from None
    if samples.dtype.kind not in "iuf" or samples.ndim == 0:
        raise InputError(f"{name} must be an array of real samples, with time as its last axis")
    if samples.dtype not in (np.float32, np.float64):
        samples = samples.astype(np.float64)
    return np.asarray(samples)


def without_masks(value: Any) -> Any:
    """The same values, with NaN for those that are masked. NumPy drops the masks of arrays that are in a list."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "iuf":
        floats = value if value.dtype.kind == "f" else value.astype(np.float64)
        return np.ma.filled(floats, np.nan)
    if isinstance(value, list | tuple) and any(isinstance(row, list | tuple | np.ma.MaskedArray) for row in value):
        return [without_masks(row) for row in value]
    return value


def pad_to(samples: np.ndarray, length: int) -> np.ndarray:
    missing = length - samples.shape[-1]
    if missing == 0:
        return samples
    return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, missing)], constant_values=np.nan)


def sampling_rate_of(value: Any, given: float | None, name: str) -> float:
    """The rate that ObsPy data carry, or else the one given."""
    if not is_obspy(value):
        if given is None:
            raise InputError(f"sampling_rate is needed, because {name} is not an ObsPy trace")
        return require_positive(given, "sampling_rate")
    traces = [value] if hasattr(value, "stats") else value
    rates = {float(trace.stats.sampling_rate) for trace in traces}
    if len(rates) != 1:
        raise InputError(f"{name} must have one sampling rate, but has {sorted(rates)}")
    rate = rates.pop()
    if given is not None and not math.isclose(rate, given, rel_tol=1e-9):
        raise InputError(f"sampling_rate is {given}, but {name} is sampled at {rate} Hz: leave it out")
    return rate


def require_positive(value: float, name: str, *, zero: bool = False) -> float:
    if not (math.isfinite(value) and (value > 0 or (zero and value == 0))):
        raise InputError(f"{name} must be {'zero or more' if zero else 'positive'}, not {value}")
    return float(value)


def require_interval(value: Any, name: str) -> tuple[float, float]:
    try:
        low, high = (float(edge) for edge in value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers, not {value!r}") from None
    if not -math.inf < low < high < math.inf:
        raise InputError(f"{name} must run from a lower to a higher value, not from {low} to {high}")
    return low, high


def require_band(band: Any, sampling_rate: float) -> tuple[float, float]:
    low, high = require_interval(band, "band")
    if low <= 0 or high > sampling_rate / 2:
        raise InputError(
            f"band must lie between 0 and the Nyquist frequency of {sampling_rate / 2:g} Hz, "
            f"not from {low:g} to {high:g} Hz"
        )
    return low, high


def require_choice(value: Any, name: str, kind: Any) -> None:
    """`kind` is a Literal."""
    if value not in get_args(kind):
        raise InputError(f"{name} must be one of {', '.join(map(repr, get_args(kind)))}, not {value!r}")


def as_table(table: Any, required: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
    """These columns of a DataFrame, a Dataset or a dictionary. Rows that lack a required value are left out."""
    table = table.to_dataset() if isinstance(table, xr.DataTree) else table
    rows = table.to_dataframe().reset_index() if isinstance(table, xr.Dataset) else pd.DataFrame(table)
    if missing := [name for name in required if name not in rows]:
        raise InputError(f"the table has no column {', '.join(missing)}. It has {', '.join(map(str, rows))}")
    rows = rows[[*required, *(name for name in optional if name in rows)]].replace([np.inf, -np.inf], np.nan)
    rows = rows.dropna(subset=list(required)).reset_index(drop=True)
    for name in rows:
        if name.endswith("_error") and not (rows[name] > 0).all():
            raise InputError(f"{name} must be positive in every row, since its inverse is the row's weight")
    return rows

"""The data of a fit or an image: one value for each window of each record, and what each has in common with others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dcoda.errors import InputError
from dcoda.inversion.geometry import ENDS

LABELS = ("station", "family", "event_pair", "record", "component", "window_start", "clock_is_off", "separation")
"""The optional columns that say what rows have in common."""


@dataclass(frozen=True)
class Observations:
    """Arrays are over the data. Labels are numbers from zero."""

    value: np.ndarray
    error: np.ndarray
    lapse_time: np.ndarray
    averaging: sparse.csr_array
    """Over (datum, row of the table)."""
    rows: pd.DataFrame
    """The first row of each datum."""
    station: np.ndarray | None
    family: np.ndarray
    pair: np.ndarray
    """The two events that were compared."""
    record: np.ndarray | None
    """None if the origin times and the clocks are exact."""

    @classmethod
    def of(cls, rows: pd.DataFrame, name: str, *, merge_components: bool = True) -> "Observations":
        """`name` is the column of values. Components share their paths and much of their noise, so they are merged."""
        rows = rows.reset_index(drop=True)
        station_columns = _named_or_placed(rows, "station", "receiver")
        family_columns = _named_or_placed(rows, "family", "source")
        pair_columns = [*family_columns, *_present(rows, ["event_pair"])]
        window = "window_start" if "window_start" in rows else "lapse_time"
        same = [*station_columns, *pair_columns, *_places(rows, ENDS), *_present(rows, ["record"]), window]
        if not merge_components:
            same.append("component")
        is_placed = bool(station_columns) or "record" in rows
        datum = _numbered(rows, same) if is_placed else np.arange(len(rows))

        value = rows[name].to_numpy(float)
        error = rows[f"{name}_error"].to_numpy(float)
        weight = error**-2.0
        share = weight / np.bincount(datum, weight)[datum]
        first_rows = rows.iloc[np.unique(datum, return_index=True)[1]].reset_index(drop=True)
        averaging = sparse.csr_array((share, (datum, np.arange(len(rows)))), shape=(len(first_rows), len(rows)))
        merged = averaging @ value
        correlation = _correlation((value - merged[datum]) / error, len(merged))
        variance = (1 - correlation) / np.bincount(datum, weight) + correlation * (averaging @ error) ** 2

        pair = _numbered(first_rows, pair_columns)
        record = _numbered(first_rows, ["record"]) if "record" in rows else None
        return cls(
            value=merged,
            error=np.sqrt(variance),
            lapse_time=averaging @ rows["lapse_time"].to_numpy(float),
            averaging=averaging,
            rows=first_rows,
            station=_numbered(first_rows, station_columns) if station_columns else None,
            family=_numbered(first_rows, family_columns),
            pair=pair if record is None else _joined(pair, record),
            record=record,
        )

    def __len__(self) -> int:
        return len(self.value)

    @property
    def independent_count(self) -> int:
        """The data that would be left if each record's shift were free."""
        return len(self) - (0 if self.record is None else len(np.unique(self.record)))

    @property
    def path(self) -> np.ndarray:
        """A pair at a station."""
        receiver = self.record if self.station is None else self.station
        if receiver is None:
            return self.pair
        return np.unique(np.column_stack([self.pair, receiver]), axis=0, return_inverse=True)[1]

    @property
    def ray(self) -> np.ndarray | None:
        """From the source to the receiver, along each axis that has any extent, or else as the one `distance`."""
        axes = [axis for axis in "xyz" if all(f"{end}_{axis}" in self.rows for end in ENDS)]
        if "x" in axes:
            ray = np.column_stack([self.rows[f"receiver_{axis}"] - self.rows[f"source_{axis}"] for axis in axes])
        elif "distance" in self.rows:
            ray = self.rows[["distance"]].to_numpy(float)
        else:
            return None
        return ray[:, ray.any(axis=0)] if np.isfinite(ray).all() else None


def _present(rows: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return [name for name in names if name in rows]


def _places(rows: pd.DataFrame, ends: Sequence[str]) -> list[str]:
    return _present(rows, [f"{end}_{axis}" for end in ends for axis in ("x", "y", "z", "depth")])


def _named_or_placed(rows: pd.DataFrame, label: str, end: str) -> list[str]:
    """The columns that tell stations, or families, apart."""
    if label not in rows:
        return _places(rows, [end]) if end == "source" or f"{end}_x" in rows else []
    if rows[label].isna().any():
        raise InputError(f"the column {label} is empty in some rows: fill it, or leave it out")
    return [label]


def _numbered(rows: pd.DataFrame, columns: list[str]) -> np.ndarray:
    if not columns:
        return np.zeros(len(rows), int)
    return rows.groupby(list(dict.fromkeys(columns)), sort=False, dropna=False, observed=True).ngroup().to_numpy()


def _joined(pair: np.ndarray, record: np.ndarray) -> np.ndarray:
    """Pairs that have a record in common share its shift, so they count as one."""
    links = sparse.csr_array((np.ones(len(pair)), (pair, record)), shape=(len(pair), len(pair)))
    return connected_components(links @ links.T)[1][pair]


def _correlation(deviations: np.ndarray, datum_count: int) -> float:
    """Of the components' errors. What they share does not show in their deviations from their own mean."""
    freedom = len(deviations) - datum_count
    return max(0.0, 1 - float(np.sum(deviations**2)) / freedom) if freedom else 0.0

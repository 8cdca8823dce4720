"""Origin times from year, month, day, hour, minute and second columns, where the year may be decimal."""

import numpy as np

from dcoda.io.numbers import read_numbers
from dcoda.io.table import Table
from dcoda.io.times import SECOND, compose, read_offsets, refuse_years

_RANGES = {"month": 12, "day": 31, "hour": 23, "minute": 59, "second": 61}
_DAY = 86_400 * SECOND
# Eleven decimals of a year resolve a third of a millisecond.
_EXACT_DECIMALS = 11


def read_calendar(table: Table) -> np.ndarray:
    """UTC times. The calendar columns decide; a decimal year stands in for them, or refines the second."""
    year = read_numbers(table, "year", 0, 9999)
    table.refuse(np.isnan(year), "year", "is missing. Fill it in, or remove the row")
    refuse_years(table, "year", np.floor(year))
    parts = {name: read_numbers(table, name, 0, high) for name, high in _RANGES.items()}
    if "millisecond" in table:
        parts["second"] += np.nan_to_num(read_numbers(table, "millisecond", 0, 1000)) / 1000
    fractional = year % 1 != 0
    dated = ~fractional | (parts["month"] > 0) | (parts["day"] > 0)

    times = _from_decimal_year(year)
    rows = table.select(dated)
    parts = {name: values[dated] for name, values in parts.items()}
    whole_year = np.floor(year[dated])
    if fractional.any():
        # Late in December a decimal year is rounded up to the next.
        whole_year -= (parts["month"] == 12) & ~fractional[dated] & (_decimals(rows) > 0)
    calendar = _from_parts(rows, whole_year, parts)
    times[dated] = calendar if not fractional.any() else _reconcile(rows, calendar, times[dated], parts)
    return times - read_offsets(table)


def _from_parts(table: Table, year: np.ndarray, parts: dict[str, np.ndarray]) -> np.ndarray:
    for name, values in parts.items():
        table.refuse(np.isnan(values), name, "is missing. Fill it in, or remove the row")
        if name != "second":
            table.refuse(values % 1 != 0, name, "is not a whole number. Check the order of the columns")
    month, day, hour, minute = (parts[name].astype(np.int64) for name in ("month", "day", "hour", "minute"))
    nanosecond = np.round(parts["second"] * SECOND).astype(np.int64)
    quoted = table.assign(date=table["year"] + "-" + table["month"] + "-" + table["day"])
    return compose(quoted, "date", (year.astype(np.int64), month, day), (hour, minute, nanosecond))


def _from_decimal_year(year: np.ndarray) -> np.ndarray:
    whole = (np.floor(year).astype(np.int64) - 1970).astype("datetime64[Y]")
    start, end = whole.astype("datetime64[ms]"), (whole + 1).astype("datetime64[ms]")
    elapsed = np.round(year % 1 * (end - start).astype(np.int64)).astype(np.int64)
    return (start + elapsed).astype("datetime64[ns]")


def _reconcile(table: Table, calendar: np.ndarray, decimal: np.ndarray, parts: dict[str, np.ndarray]) -> np.ndarray:
    decimals = _decimals(table)
    gap = np.abs((decimal - calendar).astype(np.int64))
    # Programs differ by up to a few days in how they turn a date into a decimal year.
    tolerance = (4 + 366 * 10.0**-decimals) * _DAY
    table.refuse(gap > tolerance, "year", "disagrees with the month and day. Correct one, or give a whole year")
    finer = (decimals >= _EXACT_DECIMALS) & (parts["second"] % 1 == 0) & (gap < SECOND)
    return np.where(finer, decimal, calendar)


def _decimals(table: Table) -> np.ndarray:
    """How many decimals each year is written with."""
    text = table["year"].str.replace("[eE].*|[^0-9]", "", regex=True)
    return np.maximum(text.str.len().to_numpy(np.int64) - 4, 0)

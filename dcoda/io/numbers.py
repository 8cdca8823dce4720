"""Turns columns of text into checked numbers."""

import numpy as np
import pandas as pd
import pyarrow as pa

from dcoda.io.table import Table, normalise

NUMBER = r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
_GROUPED = r"[-+]?[1-9][0-9]{0,2}%s[0-9]{3}"


def read_numbers(table: Table, column: str, low: float = -np.inf, high: float = np.inf) -> np.ndarray:
    """A column as floats between `low` and `high`, with NaN where a cell is empty or says it has no value."""
    text = normalise(table[column], "NFKC").str.replace("\N{MINUS SIGN}", "-")
    valid = text.str.fullmatch(NUMBER)
    if not valid.all():
        missing = text.str.lower().isin(MISSING)
        table.refuse(~valid & ~missing, column, "is not a number. Write a plain one, such as -12.5")
    if high >= 10_000:
        _refuse_thousands(table, column)
    plain = pa.array(text.where(valid, "nan").str.replace(",", "."))
    values = np.array(plain.cast(pa.float64()), dtype=float)
    table.refuse(np.isinf(values), column, "is too large. Correct it")
    table.refuse(
        (values < low) | (values > high),
        column,
        f"is outside {low:g} to {high:g}. Correct it, or remove it if it stands for no value",
    )
    return values


def read_coordinates(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes, and longitudes between -180 and 180."""
    latitude = read_numbers(table, "latitude", -90, 90)
    longitude = read_numbers(table, "longitude", -180, 360)
    # Rounding makes 242.3 give the very float that -117.7 does.
    return latitude, np.where(longitude > 180, np.round(longitude - 360, 11), longitude)


def _refuse_thousands(table: Table, column: str) -> None:
    """1,234 is a fraction only in a file with decimal commas, and there 1.234 may not be one."""
    text = table[column]
    commas = _has_comma(table["latitude"]) | _has_comma(table["longitude"]) | _has_comma(table["magnitude"])
    commas |= _has_comma(text) & ~text.str.fullmatch(_GROUPED % ",")
    table.refuse(
        text.str.fullmatch(_GROUPED % (r"\." if commas.any() else ",")),
        column,
        "may have a decimal mark or a thousands separator. Use one decimal mark throughout, and no separator",
    )


def _has_comma(text: pd.Series) -> pd.Series:
    return text.str.contains(",", regex=False)

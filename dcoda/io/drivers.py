"""Series that the user supplies, as CSV: any outside measurement through time, and GPS displacements."""

import re
from typing import BinaryIO

import pandas as pd

from dcoda.io.delimited import find_header, read_rows
from dcoda.io.numbers import read_coordinates, read_numbers
from dcoda.io.table import Table
from dcoda.io.text import TextFile, quote
from dcoda.io.times import read_times

_TIME = ("time", "date", "datetime", "timestamp", "utc")
_GPS = {
    "station": ("station", "site", "sta"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "east": ("east", "e"),
    "north": ("north", "n"),
}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def parse_drivers(file: BinaryIO, name: str, *, encoding: str | None, day_first: bool | None) -> pd.DataFrame:
    """A column for each heading that has numbers under it, indexed by time."""
    source = TextFile(file, name, encoding)
    table, times = _read(source, day_first)
    numeric = [
        h for h in table.cells if _word(h) not in _TIME and table[h].str.match("[-+\N{MINUS SIGN}]?[.,]?[0-9]").any()
    ]
    if not numeric:
        raise source.error("has no column of numbers beside the time")
    columns = {heading: read_numbers(table, heading) for heading in numeric}
    return pd.DataFrame(columns, index=times)


def parse_gps(file: BinaryIO, name: str, *, encoding: str | None, day_first: bool | None) -> pd.DataFrame:
    """time, station, latitude, longitude, and east and north in metres."""
    source = TextFile(file, name, encoding)
    table, times = _read(source, day_first)
    headings = {column: next((h for h in table.cells if _word(h) in words), "") for column, words in _GPS.items()}
    if missing := [column for column, heading in headings.items() if not heading]:
        raise source.error(f"has no column {', '.join(missing)}. GPS needs time, {', '.join(_GPS)}")
    table = table.assign(**{column: table[heading] for column, heading in headings.items()})
    latitude, longitude = read_coordinates(table)
    rows = pd.DataFrame(
        {"time": times, "station": table["station"].array, "latitude": latitude, "longitude": longitude}
    )
    for column in ("east", "north"):
        unit = re.findall(r"[^\W_]+", headings[column].lower())[-1]
        if unit not in _METRES:
            raise source.error(f"{quote(headings[column])} has no unit. Write it as in {column} (mm)")
        rows[column] = read_numbers(table, column) * _METRES[unit]
    return rows


def _word(heading: str) -> str:
    """Without its unit or note."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*|[ _](utc|[mc]?m)$", "", heading.lower()))


def _read(source: TextFile, day_first: bool | None) -> tuple[Table, pd.DatetimeIndex]:
    header = find_header(source, lambda texts: len(texts) * (len(texts) > 1 and any(_word(t) in _TIME for t in texts)))
    if header is None:
        raise source.unrecognised("It must be CSV, with a column headed time or date and one of values")
    named = [heading for heading in header.headings if heading]
    if len(set(named)) < len(named):
        raise source.error("has two columns with the same heading. Rename one", header.line)
    table = read_rows(source, header, {heading: at for at, heading in enumerate(header.headings) if heading})
    clock = sorted(
        (heading for heading in named if _word(heading) in _TIME), key=lambda heading: _word(heading) != "date"
    )
    if len(clock) > 1 + (_word(clock[0]) == "date") or any(re.search("local", h, re.IGNORECASE) for h in clock):
        raise source.error("must have one time, in UTC. Remove the other, or convert it", header.line)
    text = table[clock[0]] if len(clock) == 1 else table[clock[0]] + " " + table[clock[1]]
    return table, pd.DatetimeIndex(read_times(table.assign(time=text), "time", day_first=day_first, needs_clock=False))

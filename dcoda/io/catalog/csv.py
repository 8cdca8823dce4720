"""Delimited catalogs with a header: ComCat, EMSC, FDSN event text, and tables made by hand."""

from typing import cast

import numpy as np
import pandas as pd

from dcoda.io.catalog.calendar import read_calendar
from dcoda.io.catalog.events import build_events, no_picks
from dcoda.io.catalog.headings import Heading, check_names, count_known, has_rival_clock, match_headings
from dcoda.io.catalog.model import DepthUnit, Options
from dcoda.io.delimited import Header, find_header, read_rows
from dcoda.io.table import Table
from dcoda.io.text import TextFile, quote
from dcoda.io.times import read_times

_DATE = ("year", "month", "day")
_CLOCK = ("hour", "minute", "second")
_HAS_DATE = r"\d{4}.*\d:\d|^\d{8}"
_DEPTH_UNITS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "mbsl"), "m"),
    **dict.fromkeys(("km", "kms", "kilometer", "kilometers", "kilometre", "kilometres"), "km"),
    **{unit: unit for unit in ("mm", "cm", "ft", "feet", "mi", "miles")},
}
_REVERSED = {"latitude": {"s", "south"}, "longitude": {"w", "west"}}
_FORWARD = {"n", "north", "e", "east"}


def recognises(source: TextFile, options: Options) -> bool:
    return _find_header(source, options) is not None


def read(source: TextFile, options: Options) -> tuple[pd.DataFrame, pd.DataFrame]:
    header = _find_header(source, options)
    assert header is not None
    headings = match_headings(source.name, header.headings, options.columns)
    if ("latitude" in headings) != ("longitude" in headings):
        raise source.error("has only one of latitude and longitude. Name the other in inputs.columns", header.line)
    depth_unit = _depth_unit(source, headings.get("depth"), options.depth_unit)
    table = read_rows(source, header, {column: heading.position for column, heading in headings.items()})

    columns = _time_columns(table, headings, options)
    if not all(column in headings for column in columns):
        absent = ", ".join(column for column in columns if column not in headings)
        raise source.error(f"the time is incomplete without {absent}. Name each in inputs.columns", header.line)
    clock = [headings[column] for column in columns]
    table = table.assign(time_zone=_time_zones(source, header, clock, table, options))
    times = _read_times(table, columns, options.day_first)
    return build_events(_apply_directions(table, headings), times, depth_unit), no_picks()


def _find_header(source: TextFile, options: Options) -> Header | None:
    check_names(options.columns)
    if source.head.lstrip().startswith(("<", "{")):
        return None
    return find_header(source, lambda texts: count_known(texts, options.columns))


def _time_columns(table: Table, headings: dict[str, Heading], options: Options) -> tuple[str, ...]:
    """The columns that together give the origin time."""
    has_calendar = all(column in table for column in (*_DATE, *_CLOCK))
    if has_calendar and options.columns.keys() & {*_DATE, *_CLOCK}:
        return *_DATE, *_CLOCK
    if "time" in table and headings["time"].time_zone:
        if has_calendar and any(headings[column].says_utc for column in (*_DATE, *_CLOCK)):
            return *_DATE, *_CLOCK
        if _is_complete(table["date"]) and headings["date"].says_utc:
            return ("date",)
    if _is_complete(table["time"]):
        return ("time",)
    if has_calendar:
        return *_DATE, *_CLOCK
    date = ("date",) if "date" in table else _DATE if "year" in table else ()
    clock = ("time",) if "time" in table else _CLOCK if "hour" in table or date == _DATE else ()
    return *date, *clock


def _is_complete(times: pd.Series) -> bool:
    return bool(times.str.contains(_HAS_DATE).any())


def _time_zones(
    source: TextFile, header: Header, headings: list[Heading], table: Table, options: Options
) -> pd.Series | str:
    """The time zone for times that carry none: from their headings, or else from a column of zones."""
    marked = [heading for heading in headings if heading.says_utc]
    unmarked = [heading for heading in headings if not heading.says_utc]
    named = bool(options.columns.keys() & {"date", *_DATE})
    if unmarked and not named and any(has_rival_clock(header.headings, heading) for heading in marked):
        raise source.error(
            f"has times on two clocks, and {quote(unmarked[0].text)} may belong to either. "
            "If it is in UTC, say so in its heading or name the date in inputs.columns",
            header.line,
        )
    zones = {heading.time_zone for heading in headings if heading.time_zone or heading.says_utc}
    if "" in zones and len(zones) > 1:
        raise source.error("has the date and the time in different time zones. Give both in UTC", header.line)
    zone = max(zones, default="")
    # Beside a second clock, a column of zones belongs to the local one.
    if marked or (not zone and any(has_rival_clock(header.headings, heading) for heading in headings)):
        return ""
    return table["time_zone"].where(table["time_zone"] != "", zone)


def _read_times(table: Table, columns: tuple[str, ...], day_first: bool | None) -> np.ndarray:
    if columns == (*_DATE, *_CLOCK):
        return read_calendar(table)
    parts = {
        "year": table["year"] + "-" + table["month"] + "-" + table["day"],
        # Spreadsheets write a date as its midnight.
        "date": table["date"].str.replace("[T ]0?0:00(:00)?$", "", regex=True) if columns[1:] else table["date"],
        "hour": table["hour"] + ":" + table["minute"] + ":" + table["second"],
        "time": table["time"],
    }
    first, *rest = (parts[column] for column in columns if column in parts)
    text = first + " " + rest[0] if rest else first
    times = read_times(table.assign(time=text.str.strip()), "time", day_first=day_first)
    if "millisecond" in table:
        table.refuse(table["millisecond"] != "", "millisecond", "has its own column. Add it to the seconds")
    return times


def _depth_unit(source: TextFile, heading: Heading | None, option: DepthUnit | None) -> DepthUnit | None:
    units = [_DEPTH_UNITS[note] for note in heading.notes if note in _DEPTH_UNITS] if heading else []
    if not heading or not units:
        return option
    if units[0] not in ("m", "km"):
        raise source.error(f"{quote(heading.text)} is in neither m nor km. Convert the depths")
    if option not in (None, units[0]):
        raise source.error(f"{quote(heading.text)} is not in {option}, as inputs.depth_unit says. Correct one")
    return cast(DepthUnit, units[0])


def _apply_directions(table: Table, headings: dict[str, Heading]) -> Table:
    """Under a heading such as "Longitude (W)", 117.5 is -117.5."""
    for column, directions in _REVERSED.items():
        notes = set(headings[column].notes) if column in headings else set()
        if notes & directions and not notes & _FORWARD:
            problem = f"has a sign, under {quote(headings[column].text)}. Keep the sign or the direction"
            table.refuse(table[column].str.match("[-+\N{MINUS SIGN}][0-9.,]"), column, problem)
            table = table.assign(**{column: table[column].str.replace("^([0-9.,])", r"-\1", regex=True)})
    return table

"""Station tables with a header: FDSN text at station or channel level, GMAP lists, and tables made by hand."""

import re

import numpy as np
import pandas as pd

from dcoda.io.delimited import find_header, read_rows
from dcoda.io.numbers import read_numbers
from dcoda.io.stations.epochs import build_channels, build_stations, merge_epochs, no_channels, with_network
from dcoda.io.text import TextFile, quote

# A later group counts only if no heading is in an earlier one.
_SPELLINGS = {
    "network": ("network net networkcode knetwk",),
    "station": ("station sta stn stationcode stacode kstnm netsta estacion", "code stationid", "stationname name site"),
    "latitude": ("latitude lat stla stationlatitude latitud breite",),
    "longitude": ("longitude lon long lng stlo stationlongitude longitud",),
    "elevation": ("elevation elev ele stel altitude alt height hohe",),
    "start": ("starttime start startdate ondate from",),
    "end": ("endtime end enddate offdate to",),
    "location": ("location loc locationcode",),
    "channel": ("channel cha chan channelcode",),
    "azimuth": ("azimuth",),
    "dip": ("dip",),
    "sensor": ("sensordescription sensor instrument",),
}
_NOTES = {
    "m",
    "km",
    "masl",
    "ft",
    "feet",
    "deg",
    "degrees",
    "utc",
    "n",
    "s",
    "e",
    "w",
    "north",
    "south",
    "east",
    "west",
}
_REFUSED_NOTES = {"elevation": {"ft", "feet"}, "latitude": {"s", "south"}, "longitude": {"w", "west"}}


def recognises(source: TextFile) -> bool:
    return find_header(source, _score) is not None


def read(source: TextFile) -> tuple[pd.DataFrame, pd.DataFrame]:
    header = find_header(source, _score)
    assert header is not None
    found = _positions(header.headings)
    for column, (first, *others) in found.items():
        if others:
            raise source.error(f"has two columns for the {column}. Remove one", header.line)
        if _REFUSED_NOTES.get(column, set()) & set(_words(header.headings[first])):
            raise source.error(
                f"{quote(header.headings[first])} must be in metres, or degrees north or east. Convert it"
            )
    table = with_network(read_rows(source, header, {column: own[0] for column, own in found.items()}))
    if "elevation" in found and "km" in _words(header.headings[found["elevation"][0]]):
        metres = np.round(1e3 * read_numbers(table, "elevation", -12, 10), 7)
        table = table.assign(elevation=pd.Series(metres, table.cells.index).map(repr).astype("str"))
    if "channel" in table:
        return merge_epochs(build_stations(table)), build_channels(table)
    return build_stations(table), no_channels(table)


def _words(heading: str) -> list[str]:
    return re.findall("[a-z]+", heading.lower())


def _key(heading: str) -> str:
    first, *rest = _words(re.sub(r"[(\[].*", "", heading)) or [""]
    return first + "".join(word for word in rest if word not in _NOTES)


def _positions(headings: list[str]) -> dict[str, list[int]]:
    keys, found = list(map(_key, headings)), {}
    for column, groups in _SPELLINGS.items():
        fits = ([position for position, key in enumerate(keys) if key in group.split()] for group in groups)
        if positions := next(filter(None, fits), None):
            found[column] = positions
    return found


def _score(headings: list[str]) -> int:
    of_events = {"time", "origintime", "mag", "magnitude"} & set(map(_key, headings))
    return int({"station", "latitude", "longitude"} <= _positions(headings).keys() and not of_events)

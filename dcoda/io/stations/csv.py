"""Station tables with a header: FDSN text at station or channel level, GMAP lists, and tables made by hand."""

import re

import numpy as np
import pandas as pd

from dcoda.io.delimited import find_header, read_rows
from dcoda.io.numbers import read_numbers
from dcoda.io.stations.epochs import (
    build_channels,
    build_depths,
    build_stations,
    merge_epochs,
    no_channels,
    with_network,
)
from dcoda.io.stations.model import Inventory
from dcoda.io.table import Table
from dcoda.io.text import TextFile, quote

NAME = "CSV"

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
    "depth": ("sensordepth localdepth burialdepth burial stdp", "depth"),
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
_METRES_PER_UNIT = {"km": 1000.0, "cm": 0.01, "ft": 0.3048, "feet": 0.3048}


def recognises(source: TextFile) -> bool:
    return find_header(source, _score) is not None


def read(source: TextFile) -> Inventory:
    header = find_header(source, _score)
    assert header is not None
    found = _positions(header.headings)
    if len(found.get("depth", ())) > 1:
        del found["depth"]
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
    stations = build_stations(table)
    channels = build_channels(table) if "channel" in table else no_channels(table)
    depths = _depths(table, header.headings[found["depth"][0]]) if "depth" in found else pd.DataFrame()
    return Inventory(merge_epochs(stations) if "channel" in table else stations, channels, NAME, depths)


def _depths(table: Table, heading: str) -> pd.DataFrame:
    """As in StationXML, the elevation of a station is that of the ground, and a channel's is that of its sensor."""
    units = [_METRES_PER_UNIT[word] for word in _words(heading) if word in _METRES_PER_UNIT]
    is_by_channel = "channel" in table
    depths = build_depths(table, elevation_is_the_sensors=is_by_channel, metres_per_unit=units[0] if units else 1.0)
    if is_by_channel or depths.empty or _key(heading) != "depth":
        return depths
    # A plain "depth" may be that of the sea, if it stands in for the elevation or mirrors it.
    elevation = read_numbers(table, "elevation")
    is_below_sea_level = np.isnan(elevation) | np.isclose(depths["depth"], -elevation, atol=1.0)
    return depths.assign(depth=depths["depth"].mask(is_below_sea_level, 0.0))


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

"""The text format of FDSN station services and of GMAP, at station or channel level."""

import re

import numpy as np
import pandas as pd

from dcoda.io.delimited import find_header, read_rows
from dcoda.io.stations.epochs import build_channels, build_stations, merge_epochs
from dcoda.io.text import TextFile

_STATION = {"network", "station", "latitude", "longitude", "elevation", "start", "end"}
_CHANNEL = {"location", "channel", "azimuth", "dip", "sensor"}
_SYNONYMS = {"starttime": "start", "endtime": "end", "sensordescription": "sensor", "instrument": "sensor"}


def recognises(source: TextFile) -> bool:
    return find_header(source, _score) is not None


def read(source: TextFile) -> tuple[pd.DataFrame, pd.DataFrame]:
    header = find_header(source, _score)
    assert header is not None
    columns = _columns(header.headings)
    positions = {column: columns.index(column) for column in sorted(_STATION | _CHANNEL) if column in columns}
    for column in positions:
        if columns.count(column) > 1:
            raise source.error(f"has two columns for the {column}. Remove one", header.line)
    if "channel" in positions and "location" not in positions:
        raise source.error("has channels but no Location column. Add it, even if empty", header.line)
    table = read_rows(source, header, positions)
    if "channel" in table:
        return merge_epochs(build_stations(table)), build_channels(table)
    return build_stations(table), build_channels(table.select(np.zeros(len(table), dtype=bool)))


def _columns(headings: list[str]) -> list[str]:
    keys = (re.sub("[^a-z]", "", heading.lower()) for heading in headings)
    return [_SYNONYMS.get(key, key) for key in keys]


def _score(headings: list[str]) -> int:
    return int(_STATION.issubset(_columns(headings)))

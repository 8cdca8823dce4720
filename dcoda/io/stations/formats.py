"""The registry of station formats, and the choice among them by content."""

from typing import BinaryIO, Protocol

import pandas as pd

from dcoda.io.stations import csv, lists, seisan, stationxml
from dcoda.io.stations.model import Inventory
from dcoda.io.text import TextFile


class Format(Protocol):
    """A module that reads one format."""

    def recognises(self, source: TextFile) -> bool:
        """Whether the start of the file is in this format. The first format that says so reads it."""

    def read(self, source: TextFile) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The stations and the channels of the whole file."""


FORMATS: dict[str, Format] = {"StationXML": stationxml, "CSV": csv, "STATION0.HYP": seisan, "list": lists}


def parse_stations(file: BinaryIO, name: str, *, encoding: str | None = None) -> Inventory:
    """Read all the stations in a seekable file, or raise an InputError that calls the file `name`."""
    source = TextFile(file, name, encoding)
    for format_name, reader in FORMATS.items():
        if reader.recognises(source):
            stations, channels = reader.read(source)
            if stations.empty:
                raise source.error("holds no stations. Request it at station or channel level")
            return Inventory(stations, channels, format_name)
    raise source.unrecognised("A table needs a header with station, latitude and longitude")

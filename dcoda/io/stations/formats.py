"""The registry of station formats, and the choice among them by content."""

from typing import BinaryIO, Protocol

from dcoda.io.stations import csv, lists, seisan, stationxml
from dcoda.io.stations.model import Inventory
from dcoda.io.text import TextFile


class Format(Protocol):
    """A module that reads one format."""

    NAME: str

    def recognises(self, source: TextFile) -> bool:
        """Whether the start of the file is in this format. The first format that says so reads it."""

    def read(self, source: TextFile) -> Inventory:
        """All that the file holds."""


FORMATS: dict[str, Format] = {reader.NAME: reader for reader in (stationxml, csv, seisan, lists)}


def parse_stations(file: BinaryIO, name: str, *, encoding: str | None = None) -> Inventory:
    """Read all the stations in a seekable file, or raise an InputError that calls the file `name`."""
    source = TextFile(file, name, encoding)
    for reader in FORMATS.values():
        if reader.recognises(source):
            inventory = reader.read(source)
            if inventory.stations.empty:
                raise source.error("holds no stations. Request it at station or channel level")
            return inventory
    raise source.unrecognised("A table needs a header with station, latitude and longitude")

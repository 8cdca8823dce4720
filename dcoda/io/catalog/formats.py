"""The registry of catalog formats, and the choice among them by content."""

from collections.abc import Mapping
from typing import BinaryIO, Protocol

import pandas as pd

from dcoda.io.catalog import csv, quakeml, zmap
from dcoda.io.catalog.model import Catalog, DepthUnit, Options
from dcoda.io.text import TextFile


class Format(Protocol):
    """A module that reads one format."""

    def recognises(self, source: TextFile, options: Options) -> bool:
        """Whether the start of the file is in this format, and could be in no other."""

    def read(self, source: TextFile, options: Options) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The events and the picks of the whole file."""


FORMATS: dict[str, Format] = {"QuakeML": quakeml, "CSV": csv, "ZMAP": zmap}


def parse_catalog(
    file: BinaryIO,
    name: str,
    *,
    encoding: str | None = None,
    day_first: bool | None = None,
    depth_unit: DepthUnit | None = None,
    columns: Mapping[str, str] | None = None,
) -> Catalog:
    """Read a whole catalog from a seekable file, or raise an InputError that calls the file `name`."""
    options = Options(day_first, depth_unit, columns or {})
    source = TextFile(file, name, encoding)
    for format_name, reader in FORMATS.items():
        if reader.recognises(source, options):
            events, picks = reader.read(source, options)
            if events.empty:
                raise source.error("holds no events. Check the search or export that made it")
            return Catalog(events, picks, format_name)
    raise source.unrecognised(
        f"Convert it to one of {', '.join(FORMATS)}. "
        "CSV needs a header with a time column, which inputs.columns can name"
    )

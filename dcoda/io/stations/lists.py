"""The station lists of hypoDD and GrowClust: code, latitude, longitude, and perhaps elevation."""

from dcoda.io import words
from dcoda.io.stations.epochs import build_stations, no_channels, with_network
from dcoda.io.stations.model import Inventory
from dcoda.io.table import TableBuilder
from dcoda.io.text import TextFile

NAME = "list"


def recognises(source: TextFile) -> bool:
    """Most of the first lines must be rows, since a phase file has some that look like them."""
    lines = [cells for line in source.first_lines()[:-1] or source.first_lines() if (cells := words.split(line))]
    rows = [cells for cells in lines if _is_row(cells)]
    return len(rows) >= max(1, len(lines) / 2) and not all(
        words.is_number(cells[0]) and "." in cells[0] for cells in rows
    )


def read(source: TextFile) -> Inventory:
    builder = TableBuilder(source.name, ["station", "latitude", "longitude", "elevation"])
    for number, cells in words.rows(source, lambda cells: not any(map(words.is_number, cells[1:3])) or len(cells) > 4):
        if len(cells) not in (3, 4):
            raise source.error("should be a code, latitude, longitude and perhaps elevation. Correct it", number)
        builder.add(number, [*cells, ""][:4])
    table = with_network(builder.finish())
    return Inventory(build_stations(table), no_channels(table), NAME)


def _is_row(cells: list[str]) -> bool:
    return len(cells) in (3, 4) and all(map(words.is_number, cells[1:]))

"""Split the rows of a regular table many at a time."""

import csv
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcoda.io.table import TableBuilder
from dcoda.io.text import MAX_LINE_LENGTH, TextFile

_CHARACTERS_AT_ONCE = 1 << 20
_IRREGULAR = '"\ufeff'  # a quotation mark, and the byte-order mark of files that were joined end to end
_VISIBLE = "[!-~]"


def read_plain_rows(
    source: TextFile, header_line: int, delimiter: str, headings: list[str], positions: Mapping[str, int]
) -> TableBuilder | None:
    """The columns at these positions, or None if any line may be something other than a row."""
    builder = TableBuilder(source.name, positions)
    with source.open() as stream:
        for _ in range(header_line):
            stream.readline()
        while text := stream.read(_CHARACTERS_AT_ONCE):
            rows = _split(text + stream.readline(MAX_LINE_LENGTH), delimiter, headings)
            if rows is None:
                return None
            lines = header_line + 1 + len(builder) + np.arange(len(rows))
            builder.add_columns(lines, [pc.list_element(rows, position) for position in positions.values()])
    return builder


def _split(text: str, delimiter: str, headings: list[str]) -> pa.Array | None:
    """A list of cells for each line."""
    if any(character in text for character in _IRREGULAR):
        return None
    whole = pa.array([text.removesuffix("\n")], pa.large_string())
    lines = pc.split_pattern(whole, "\n").flatten()
    rows = pc.split_pattern(lines, delimiter)
    is_short_enough = pc.max(pc.binary_length(lines)).as_py() < min(csv.field_size_limit(), MAX_LINE_LENGTH)
    has_all_cells = (pc.list_value_length(rows).to_numpy() == len(headings)).all()
    if not (is_short_enough and has_all_cells):
        return None

    last = len(headings) - 1
    is_filled = pc.match_substring_regex(pc.list_element(rows, min(1, last)), _VISIBLE)
    may_be_a_header = pc.match_substring(pc.list_element(rows, last), headings[last])
    return rows if pc.all(is_filled).as_py() and not pc.any(may_be_a_header).as_py() else None

"""Finds the header of a delimited table, and reads the rows under it."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from dcoda.io.table import Table, TableBuilder
from dcoda.io.text import TextFile, is_comment

_DELIMITERS = ",;\t|"
_NUMERIC = re.compile(r"[-+]?\.?\d")
_STRAY_QUOTE = "has a quotation mark out of place. Close or remove it"


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    quoted: bool
    headings: list[str]


def find_header(source: TextFile, score: Callable[[list[str]], int]) -> Header | None:
    """The line, and the way to split it, whose cells score highest above zero before the rows begin."""
    best, best_score = None, 0
    for number, line in enumerate(source.first_lines(), 1):
        if best and _is_row(line, best):
            break
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            # FDSN text has no quoting, and its site names may hold a lone quotation mark.
            quoted = delimiter != "|" or '"' in line
            headings = _split(line.lstrip("#% "), delimiter, quoted)
            if (line_score := score(headings)) > best_score:
                best, best_score = Header(number, delimiter, quoted, headings), line_score
    return best


def read_rows(source: TextFile, header: Header, positions: Mapping[str, int]) -> Table:
    """The columns at the given positions. Only blank rows, comments and repeated headers are skipped."""
    builder = TableBuilder(source.name, positions)
    wanted = list(positions.values())
    width = max(position for position, heading in enumerate(header.headings, 1) if heading)
    last_heading = header.headings[width - 1]
    with source.lines() as lines:
        for number, line in enumerate(islice(lines, header.line), 1):
            if number < header.line and _is_row(line, header):
                raise source.error(f"is a row above the header on line {header.line}. Move it below", number)
        reader = _reader(lines, header.delimiter, header.quoted, strict=True)
        end, first_length = header.line, 0
        try:
            for row in reader:
                start, end = end + 1, header.line + reader.line_num
                if end > start and _swallows_rows(row, header.delimiter, width):
                    raise source.error(_STRAY_QUOTE, start)
                if not (row and row[0].strip()) and not "".join(row).strip():
                    continue
                if len(row) < width and is_comment(row[0]):
                    continue
                if last_heading in row[min(width, len(row)) - 1] and _repeats(row, header):
                    continue
                first_length = first_length or len(row)
                if len(row) != width and not _is_padded(row, width, (first_length, len(header.headings))):
                    raise source.error(
                        f"the header names {width} columns, but this row has {len(row)}. "
                        f"Complete or remove the row, and quote any text that holds {header.delimiter!r}",
                        start,
                    )
                builder.add(start, [row[position] for position in wanted])
        except csv.Error:
            raise source.error(_STRAY_QUOTE, end + 1) from None
    return builder.finish()


def _reader(lines: Iterable[str], delimiter: str, quoted: bool, *, strict: bool = False) -> Any:
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    return csv.reader(lines, delimiter=delimiter, quoting=quoting, skipinitialspace=True, strict=strict)


def _split(line: str, delimiter: str, quoted: bool) -> list[str]:
    return [cell.strip() for cell in next(_reader([line], delimiter, quoted), [])]


def _is_row(line: str, header: Header) -> bool:
    cells = _split(line, header.delimiter, header.quoted)
    width = sum(map(bool, header.headings))
    numeric = sum(bool(_NUMERIC.match(cell)) for cell in cells)
    return len(cells) >= width and not is_comment(line) and numeric >= min(3, width)


def _repeats(row: list[str], header: Header) -> bool:
    return [cell.strip("#% ") for cell in row] == [heading.strip("#% ") for heading in header.headings]


def _is_padded(row: list[str], width: int, usual_lengths: tuple[int, int]) -> bool:
    """Whether a row only ends in spare delimiters, as the others do. In one row they mean a shift."""
    return len(row) > width and len(row) in usual_lengths and not "".join(row[width:]).strip()


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Two stray quotation marks make valid CSV in which the rows between them are one cell."""
    return any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in row)

"""Finds the header of a table, and reads the rows under it."""

import csv
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from dcoda.io.margins import are_units, count_numeric, is_footer, is_rule, with_units
from dcoda.io.numbers import MISSING
from dcoda.io.plain_rows import read_plain_rows
from dcoda.io.spaced import Layout, SpacedReader, fit_layout, words_of_header
from dcoda.io.table import Table, TableBuilder
from dcoda.io.text import TextFile, is_comment
from dcoda.io.unheaded import infer_headings

Score = Callable[[list[str]], int]

_DELIMITERS = ",;\t|"
_STRAY_QUOTE = "has a quotation mark out of place. Close or remove it"


@dataclass(frozen=True)
class Header:
    line: int
    """Its last line, if it has a second one of units."""
    delimiter: str
    quoted: bool
    headings: list[str]
    layout: Layout | None = None
    """How to split the rows, if spaces separate them."""
    repeated_columns: int = 0
    """How many of the last columns a row may repeat, or go without."""
    inferred: Collection[int] = ()
    """The positions of the headings that the file leaves blank, and that were told from the cells."""

    @property
    def written(self) -> list[str]:
        """The headings that the file has, up to the last."""
        headings = ["" if position in self.inferred else text for position, text in enumerate(self.headings)]
        while not headings[-1]:
            headings.pop()
        return headings

    @property
    def width(self) -> int:
        return max(position for position, heading in enumerate(self.headings, 1) if heading)


def find_header(source: TextFile, score: Score) -> Header | None:
    """The line, and the way to split it, whose cells score highest above zero before the rows begin.

    Any title can be split at its spaces, so such a header counts only if the rows under it fit it.
    """
    lines = source.first_lines()
    if source.is_sheet:
        header = _find_delimited(lines, score, ",")
        return header and _with_inferred(_with_units(replace(header, repeated_columns=1), lines), lines)
    delimited = _find_delimited(lines, score, _DELIMITERS)
    if delimited is None:
        return _find_spaced(lines, score, len(lines))
    spaced = _find_spaced(lines, score, delimited.line + 1)
    if spaced and score(spaced.headings) + _has_uneven_tabs(delimited, lines) > score(delimited.headings):
        return spaced
    return _with_inferred(_with_units(delimited, lines), lines)


def read_rows(
    source: TextFile, header: Header, positions: Mapping[str, int], *, unchecked: Collection[str] = ()
) -> Table:
    """The columns at the given positions. Only blank rows, comments, rules, repeated headers and a footer are skipped.

    The `unchecked` columns may hold text that cannot be decoded.
    """
    if plain := _read_if_plain(source, header, positions):
        return plain.finish(unchecked=unchecked)
    builder = TableBuilder(source.name, positions)
    wanted = list(positions.values())
    sieve = _Sieve(source, header)
    last = len(header.written) - 1
    second = min(1, last)
    last_heading = header.headings[last]
    in_use = [position for column, position in positions.items() if column not in unchecked]
    blanks = [position for position in _blank_positions(header) if position not in in_use]
    unheaded: dict[int, str] = {}
    end = header.line
    with source.lines() as lines:
        _pass_title(source, header, lines)
        if header.layout:
            reader: Any = SpacedReader(lines, header.layout, source.first_lines()[header.line - 1], wanted)
        else:
            reader = _reader(lines, header.delimiter, header.quoted, strict=True)
        try:
            for row in reader:
                start = end + 1
                end = header.line + reader.line_num
                if end > start and _swallows_rows(row, header):
                    raise source.error(_STRAY_QUOTE, start)
                is_ordinary = (
                    len(row) == sieve.ordinary_length and row[second].strip() and last_heading not in row[last]
                )
                if is_ordinary or sieve.passes(row, start):
                    builder.add(start, [row[position] for position in wanted])
                    for position in blanks:
                        if position < len(row) and row[position].strip():
                            unheaded.setdefault(position, row[position].strip())
        except csv.Error:
            raise source.error(_STRAY_QUOTE, end + 1) from None
    return replace(builder.finish(unchecked=unchecked), footer_line=sieve.footer_line, unheaded=unheaded)


def _read_if_plain(source: TextFile, header: Header, positions: Mapping[str, int]) -> TableBuilder | None:
    """Most long tables were written by a program, and have no line that needs judging but the first."""
    if header.layout or _blank_positions(header) or len(header.written) != header.width:
        return None
    with source.lines() as lines:
        _pass_title(source, header, lines)
        first_row = [cell.lstrip(" ") for cell in next(lines, "").rstrip("\n").split(header.delimiter)]
    is_plain = len(first_row) == header.width and not any('"' in cell for cell in first_row)
    if not (is_plain and _Sieve(source, header).passes(first_row, header.line + 1)):
        return None
    return read_plain_rows(source, header.line, header.delimiter, header.written, positions)


def _blank_positions(header: Header) -> list[int]:
    """Those before the first heading do not count, since pandas writes its index there."""
    first = next(position for position, heading in enumerate(header.headings) if heading)
    return [position for position, heading in enumerate(header.headings) if position > first and not heading]


class _Sieve:
    """Judges the lines that are not plainly rows."""

    def __init__(self, source: TextFile, header: Header) -> None:
        self._source = source
        self._header = header
        self._width = header.width
        self._bare_headings = _bare(header.written)
        self._first_length = 0
        self.ordinary_length: int | None = None
        """A line with this many cells needs no judging. None before the first row, and in a footer."""
        self.footer_line: int | None = None

    def passes(self, row: list[str], line: int) -> bool:
        """Whether this is a row of data, which then has a cell for each column. A damaged one is refused."""
        filled = [cell for cell in row if cell.strip()]
        if not filled or (is_rule(filled[0]) and is_rule("".join(filled))):
            return False
        is_short = len(row) < self._width or (len(filled) == 1 and self._width > 1)
        if is_short and is_comment(row[0]):
            return False
        if self._is_header(row):
            self.footer_line = None  # of files joined end to end, each may have had one
            return False
        if self.footer_line or (is_short and self._first_length and is_footer(" ".join(filled))):
            self._pass_footer(row, line)
            return False
        self._first_length = self._first_length or len(row)
        self.ordinary_length = self._width
        if len(row) != self._width:
            self._complete(row, line)
        return True

    def _is_header(self, row: list[str]) -> bool:
        last = len(self._bare_headings) - 1
        return (
            len(row) > last and self._bare_headings[last] in row[last] and _bare(row[: last + 1]) == self._bare_headings
        )

    def _pass_footer(self, row: list[str], line: int) -> None:
        self.footer_line = self.footer_line or line
        self.ordinary_length = None
        is_whole = len(row) >= self._width - self._header.repeated_columns
        if is_whole and count_numeric(row) and not is_footer(" ".join(row)):
            raise self._source.error(f"is not a row, but line {line} below it is. Remove it", self.footer_line)

    def _complete(self, row: list[str], line: int) -> None:
        spare = len(row) - self._width
        group = self._header.repeated_columns
        ends_in_delimiter = not row[-1].strip()
        if group and spare >= -group and (spare % group == 0 or (ends_in_delimiter and spare % group == 1)):
            row.extend([""] * group)
            return
        # Spare delimiters are harmless at the end of every row. In one row they mean a shift.
        is_usual = len(row) in (self._first_length, len(self._header.headings))
        if spare > 0 and is_usual and not "".join(row[self._width :]).strip():
            return
        if self._header.layout:
            problem = f"does not fit the header's {self._width} columns, which spaces separate"
            advice = "Write NaN for an absent value, and put text that holds a space in quotation marks"
        else:
            problem = f"the header names {self._width} columns, but this row has {len(row)}"
            advice = f"Complete or remove the row, and quote any text that holds {self._header.delimiter!r}"
        raise self._source.error(f"{problem}. {advice}", line)


def _find_delimited(lines: list[str], score: Score, delimiters: str) -> Header | None:
    best = None
    best_score = 0
    for number, line in enumerate(lines, 1):
        if best and _is_row(line, best):
            break
        for delimiter in sorted(delimiters, key=line.count, reverse=True):
            # FDSN text has no quoting, and its site names may hold a lone quotation mark.
            quoted = delimiter != "|" or '"' in line
            headings = _split(line.lstrip("#% "), delimiter, quoted)
            line_score = score(headings)
            if line_score > best_score:
                best = Header(number, delimiter, quoted, headings)
                best_score = line_score
    return best


def _find_spaced(lines: list[str], score: Score, last_line: int) -> Header | None:
    best = None
    best_score = 1
    for number, line in enumerate(lines[:last_line], 1):
        if best and _is_row(line, best):
            break
        if not any(map(score, words_of_header(line))):
            continue
        header = _spaced_header(lines, number)
        # Of two comments that fit equally, the header is the one nearer to the rows.
        if header and score(header.headings) >= best_score:
            best = header
            best_score = score(header.headings)
    return best


def _spaced_header(lines: list[str], number: int) -> Header | None:
    units_line = "".join(lines[number : number + 1])
    has_units = are_units(units_line.lstrip("#% ").split())
    layout = fit_layout(lines[number - 1], lines[number + has_units :])
    if layout is None:
        return None
    if not has_units:
        return Header(number, " ", True, layout.headings, layout)
    units = layout.split(units_line.lstrip("#% ").rjust(len(units_line)))
    if units is None:
        return None
    return Header(number + 1, " ", True, with_units(layout.headings, units), layout)


def _with_units(header: Header, lines: list[str]) -> Header:
    """The header together with the line under it, if that gives the units."""
    below = "".join(lines[header.line : header.line + 1])
    units = _split(below, header.delimiter, header.quoted)
    if len(units) != len(header.headings) or is_comment(below) or not are_units(units):
        return header
    return replace(header, line=header.line + 1, headings=with_units(header.headings, units))


def _with_inferred(header: Header, lines: list[str]) -> Header:
    """The header with those of its blank headings filled in that the first rows leave in no doubt."""
    if all(heading[:1].strip() for heading in header.headings):
        return header
    rows = [_split(line, header.delimiter, header.quoted) for line in lines[header.line :] if not is_comment(line)]
    rows = [row for row in rows if len(row) >= header.width and count_numeric(row)]
    columns = [
        [row[position] for row in rows if position < len(row) and row[position].lower() not in MISSING]
        for position in range(len(header.headings))
    ]
    inferred = infer_headings(header.headings, columns)
    headings = [inferred.get(position, heading) for position, heading in enumerate(header.headings)]
    return replace(header, headings=headings, inferred=tuple(inferred))


def _has_uneven_tabs(header: Header, lines: list[str]) -> bool:
    """Whether tabs were typed to line the columns up, so that their number means nothing."""
    if header.delimiter != "\t" or "" not in header.headings[1 : header.width]:
        return False
    first_row = "".join(lines[header.line : header.line + 1])
    return len(_split(first_row, "\t", header.quoted)) < header.width


def _pass_title(source: TextFile, header: Header, lines: Iterable[str]) -> None:
    for number, line in enumerate(islice(lines, header.line), 1):
        if number < header.line and _is_row(line, header):
            raise source.error(f"is a row above the header on line {header.line}. Move it below", number)


def _reader(lines: Iterable[str], delimiter: str, quoted: bool, *, strict: bool = False) -> Any:
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    return csv.reader(lines, delimiter=delimiter, quoting=quoting, skipinitialspace=True, strict=strict)


def _split(line: str, delimiter: str, quoted: bool) -> list[str]:
    return [cell.strip() for cell in next(_reader([line], delimiter, quoted), [])]


def _is_row(line: str, header: Header) -> bool:
    cells = header.layout.split(line) or [] if header.layout else _split(line, header.delimiter, header.quoted)
    width = sum(map(bool, header.headings))
    return len(cells) >= width and not is_comment(line) and count_numeric(cells) >= min(3, width)


def _bare(cells: list[str]) -> list[str]:
    return [cell.strip("#% ") for cell in cells]


def _swallows_rows(row: list[str], header: Header) -> bool:
    """Two stray quotation marks make valid CSV in which the rows between them are one cell."""
    return any("\n" in cell and cell.count(header.delimiter) >= header.width - 1 for cell in row)

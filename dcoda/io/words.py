"""Lists with no header, whose columns are told by their number and their look."""

import re
from collections.abc import Callable, Iterator

from dcoda.io.numbers import NUMBER
from dcoda.io.text import TextFile, is_comment

_NUMBER = re.compile(f"{NUMBER}|nan", re.IGNORECASE)


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word.strip()))


def split(line: str) -> list[str]:
    """On blanks, or on the semicolons or commas of a spreadsheet. Between blanks, a comma is a decimal mark."""
    line = line.replace('"', "").replace("\N{MINUS SIGN}", "-").strip().rstrip("\t;, ")
    if ";" in line or ("," in line and len(line.replace(", ", ",").split()) == 1):
        return [word.strip() for word in line.split(";" if ";" in line else ",")]
    return line.split()


def is_title(words: list[str]) -> bool:
    """A damaged first row must not pass for a title, so a title has few numbers, and none first."""
    numeric = [is_number(word) for word in " ".join(words).replace(";", " ").split()]
    return not any(numeric[:1]) and sum(numeric) < 5


def first_row(source: TextFile, is_row: Callable[[list[str]], bool]) -> list[str] | None:
    return next((words for line in source.first_lines() if is_row(words := split(line))), None)


def rows(source: TextFile, is_title: Callable[[list[str]], bool] = is_title) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and words. Only blank lines, comments and a title above the rows are skipped."""
    in_title = True
    with source.lines() as lines:
        for number, line in enumerate(lines, 1):
            if (words := split(line)) and not is_comment(line) and not (in_title := in_title and is_title(words)):
                yield number, words


def decimal(field: str, places: int) -> str:
    """A fixed-width Fortran field, whose decimal point is implied unless it is written."""
    field = field.strip()
    return f"{field}e-{places}" if re.fullmatch(r"[-+]?\d+", field) else field


def degrees(whole: str, minutes: str, places: int, negative: bool) -> str:
    """Decimal degrees. What is not a number is passed on, to be refused with its line."""
    try:
        value = float(whole.strip() or 0) + float(decimal(minutes, places) or 0) / 60
    except ValueError:
        return f"{whole} {minutes}"
    return repr(round(-value if negative else value, 9)) if (whole + minutes).strip() else ""

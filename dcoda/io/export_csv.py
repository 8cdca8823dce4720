"""Tables as CSV. The text is that of pandas' `to_csv`, made a column at a time instead of a cell at a time."""

import csv
import io
import re
from collections.abc import Iterable
from typing import TextIO

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcoda.io.arrow_text import ARROW_TEXT, as_text, bytes_of, words_in

_FORMULA = re.compile(r"(?![-+]?\d+(?:\.\d*)?$)[-+=@\t\r]")  # a signed number is harmless
_FORMULA_STARTS = set("-+=@\t\r")
_QUOTED_FOR = set('"\n\r')  # and for the delimiter

_WITHOUT_EXPONENT = (1e-4, 1e16)  # Python writes these magnitudes, and zero, as JSON libraries do
_ROWS_AT_ONCE = 1 << 15  # their text stays in the processor's cache


def write_csv(frames: Iterable[pd.DataFrame], file: TextIO, delimiter: str = ",") -> None:
    """Times are ISO 8601. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    for number, frame in enumerate(frames):
        if number == 0:
            file.write(_line(frame.columns, delimiter))
        for first in range(0, len(frame), _ROWS_AT_ONCE):
            file.write(_lines(frame.iloc[first : first + _ROWS_AT_ONCE], delimiter))


def _line(cells: Iterable[str], delimiter: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return line.getvalue()


def _lines(rows: pd.DataFrame, delimiter: str) -> str:
    columns = [_cells(column, delimiter) for _, column in rows.items()]
    if len(columns) == 1:  # readers pass over an empty line
        columns = [pc.replace_substring_regex(columns[0], "^$", '""')]
    lines = _join(columns, delimiter)
    all_lines = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    return pc.binary_join(all_lines, pa.scalar("\n", ARROW_TEXT))[0].as_py() + "\n"


def _join(columns: list[pa.Array], separator: str) -> pa.Array:
    return pc.binary_join_element_wise(*columns, pa.scalar(separator, ARROW_TEXT))


def _cells(column: pd.Series, delimiter: str) -> pa.Array:
    values = column.values
    if isinstance(values, np.ndarray):
        if values.dtype == np.float64:
            return _decimals(values)
        if values.dtype.kind in "iu":
            return pa.array(values).cast(ARROW_TEXT)
        if values.dtype.kind == "b":
            return pa.array(["False", "True"], ARROW_TEXT).take(values.astype(np.int8))
        if values.dtype.kind == "M":
            return _times(values)
    text = as_text(column)
    return text if pd.api.types.is_numeric_dtype(column) else _guarded(text, delimiter)


def _decimals(values: np.ndarray) -> pa.Array:
    """The fewest digits that give each number back, as `repr` has them. NaN is empty."""
    low, high = _WITHOUT_EXPONENT
    magnitudes = np.abs(values)
    is_plain = (magnitudes >= low) & (magnitudes < high) | (values == 0)
    if is_plain.all():
        return _json_numbers(values)

    has_exponent = ~is_plain & ~np.isnan(values)
    with_exponent = pa.array(map(repr, values[has_exponent].tolist()), ARROW_TEXT)
    words = pa.concat_arrays([pa.array([""], ARROW_TEXT), _json_numbers(values[is_plain]), with_exponent])
    places = np.zeros(len(values), np.int64)
    places[np.r_[np.flatnonzero(is_plain), np.flatnonzero(has_exponent)]] = np.arange(1, len(words))
    return words.take(places)


def _json_numbers(values: np.ndarray) -> pa.Array:
    """orjson finds the digits three times as fast as Arrow."""
    if len(values) == 0:
        return pa.array([], ARROW_TEXT)
    listed = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    commas = np.flatnonzero(np.frombuffer(listed, np.uint8) == ord(","))
    # Each number is taken with the bracket or comma before it, which is then cut off.
    offsets = np.concatenate([[0], commas, [len(listed) - 1]])
    return words_in(listed, offsets, skip=1)


def _times(values: np.ndarray) -> pa.Array:
    spaced = pa.array(values).cast(pa.timestamp("ns")).cast(ARROW_TEXT)
    local = pc.replace_substring(spaced, " ", "T")
    return _join([local, pa.scalar("Z", ARROW_TEXT)], "").fill_null("NaT")


def _guarded(text: pa.Array, delimiter: str) -> pa.Array:
    """With apostrophes and quotes where they are needed. Most columns have no character that could need either."""
    content = bytes_of(text).to_pybytes()
    if not any(character.encode() in content for character in _FORMULA_STARTS | _QUOTED_FOR | {delimiter}):
        return text
    coded = text.dictionary_encode()
    words = [_guarded_word(word, delimiter) for word in coded.dictionary.to_pylist()]
    return pa.array(words, ARROW_TEXT).take(coded.indices)


def _guarded_word(word: str, delimiter: str) -> str:
    if _FORMULA.match(word):
        word = f"'{word}"
    if delimiter in word or not _QUOTED_FOR.isdisjoint(word):
        return _line([word], delimiter).removesuffix("\n")
    return word

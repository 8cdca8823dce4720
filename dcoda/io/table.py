"""Cells of text that remember their line, so that whole columns are checked at once and errors name a row."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from dcoda.errors import InputError
from dcoda.io.text import UNDECODED, quote

MAX_ROWS = 20_000_000
_BATCH_ROWS = 20_000


def normalise(text: pd.Series, form: str) -> pd.Series:
    """Unicode normalisation, which is slow, only where there is anything to normalise."""
    return text if text.str.isascii().all() else text.str.normalize(form)


@dataclass(frozen=True)
class Table:
    """Trimmed text under dcoda's column names, indexed by line number.

    A column named `owner` says whose row it is, for a folder, or for XML, where a whole file may be one line.
    """

    name: str
    cells: pd.DataFrame
    footer_line: int | None = None
    """Where the text below the rows begins, if there is any."""
    row_word: str = "line"
    """What the index counts."""
    unheaded: dict[int, str] = field(default_factory=dict)
    """By position, the first filled cell of each column that has no heading and was not read."""

    def __len__(self) -> int:
        return len(self.cells)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __getitem__(self, column: str) -> pd.Series:
        """A column's text; empty cells if the file has no such column."""
        return self.cells[column] if column in self else pd.Series("", index=self.cells.index, dtype="str")

    def assign(self, **columns: pd.Series | str) -> "Table":
        return replace(self, cells=self.cells.assign(**columns))

    def select(self, rows: ArrayLike) -> "Table":
        return replace(self, cells=self.cells[np.asarray(rows)])

    def place(self, row: int) -> str:
        named = "owner" in self and self["owner"].iloc[row] != self.name
        owner = f" ({quote(self['owner'].iloc[row])})" if named else ""
        return f"{self.row_word} {self.cells.index[row]}{owner}"

    def refuse(self, bad: ArrayLike, column: str, problem: str) -> None:
        """Raise an error for the first bad row, if there is one."""
        rows = np.flatnonzero(np.asarray(bad))
        if rows.size:
            label = column.replace("_", " ") if column.isidentifier() else column
            found = f"{label} {quote(self[column].iloc[rows[0]])}"
            raise InputError(f"{self.name}, {self.place(rows[0])}: {found} {problem}.")


class TableBuilder:
    """Collects rows, and packs them in batches so that millions never exist as Python strings at once."""

    def __init__(self, name: str, columns: Iterable[str]) -> None:
        self._name = name
        self._columns = list(columns)
        self._lines: list[int] = []
        self._cells: list[str] = []
        self._batches: list[pd.DataFrame] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, line: int, cells: Sequence[str]) -> None:
        self._count_rows(1)
        self._lines.append(line)
        self._cells.extend(cells)
        if len(self._lines) == _BATCH_ROWS:
            self._pack()

    def add_columns(self, lines: np.ndarray, columns: Sequence[pa.Array]) -> None:
        """Many rows at once. This is for a table that gets none through `add`."""
        self._count_rows(len(lines))
        self._add_batch(lines, columns)

    def finish(self, *, unchecked: Collection[str] = ()) -> Table:
        """The table. Its `unchecked` columns are only looked at, and may hold text that cannot be decoded."""
        if self._lines or not self._batches:
            self._pack()
        table = Table(self._name, pd.concat(self._batches))
        self._batches.clear()
        for column in self._columns:
            if column in unchecked:
                continue
            table.refuse(
                table[column].str.contains(UNDECODED, regex=False),
                column,
                "has bytes that cannot be decoded. Set inputs.encoding, for example to 'cp1252'",
            )
        return table

    def _count_rows(self, count: int) -> None:
        self._count += count
        if self._count > MAX_ROWS:
            raise InputError(f"{self._name}: has more than the limit of {MAX_ROWS:,} rows. Split it.")

    def _pack(self) -> None:
        width = len(self._columns)
        columns = [pa.array(self._cells[position::width], pa.large_string()) for position in range(width)]
        self._add_batch(np.array(self._lines, dtype=np.int64), columns)
        self._lines, self._cells = [], []

    def _add_batch(self, lines: np.ndarray, columns: Sequence[pa.Array]) -> None:
        texts = {name: pd.array(cells, dtype="str") for name, cells in zip(self._columns, columns, strict=True)}
        batch = pd.DataFrame(texts, index=lines)
        self._batches.append(batch.assign(**{name: normalise(batch[name], "NFC").str.strip() for name in texts}))

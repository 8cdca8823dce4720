"""What a finished stage hands over to be published. Nothing is written until then."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from dcoda.store import keys
from dcoda.store.schema import TABLES, Table


@dataclass(frozen=True)
class Result:
    """A table or a set of images. It is made only if the store does not have it for this key."""

    key: int
    make: Callable[[], Any]
    """Gives a table's rows as DataFrames, or the Dataset of images. It must be possible to pickle it."""
    table: Table | None


@dataclass
class Output:
    results: dict[str, Result] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """Lines for the closing summary."""
    warnings: list[str] = field(default_factory=list)
    omissions: list[pd.DataFrame] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    """Small files to keep in the store for later runs, by name."""
    attributes: dict[str, Any] = field(default_factory=dict)
    """For the store's root."""
    failures: int = 0
    """How much could not be fetched, and is to be tried again by the next run."""
    borrowed_parts: set[str] = field(default_factory=set)
    """The folders of parts that the product rests on, besides those of the stage's own items."""

    def add_table(
        self, name: str, key: int, frames: Callable[[], Iterable[pd.DataFrame]], table: Table | None = None
    ) -> None:
        """`table` describes the columns, if the store's schema does not."""
        self.results[name] = Result(key, frames, table or TABLES[name])

    def add_frame(self, name: str, frame: pd.DataFrame, key: int | None = None, table: Table | None = None) -> int:
        """A table that is at hand. Without a key it is known by its content. Returns the key."""
        table = table or TABLES[name]
        if key is None:
            key = keys.of_table(*(frame[label] for label in table.columns))
        self.add_table(name, key, partial(list, [frame]), table)
        return key

    def add_images(self, name: str, key: int, dataset: Callable[[], xr.Dataset]) -> None:
        self.results[name] = Result(key, dataset, None)

    def omit(self, rows: pd.DataFrame) -> None:
        """Record what was left out."""
        if len(rows):
            self.omissions.append(rows)

    def note(self, line: str) -> None:
        self.notes.append(line)

    def warn(self, line: str) -> None:
        self.warnings.append(line)
        self.note(f"Warning: {line}")

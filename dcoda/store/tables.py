"""Read the result tables. What has been read never changes, whatever later runs do to the store.

Readers find the tables through the root. One is listed there only while it is whole and belongs with the others.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from dcoda.errors import InputError, StoreError
from dcoda.io import urls
from dcoda.store import chunks
from dcoda.store.pinned import PinnedTable, damaged, replaced
from dcoda.store.receipts import Receipt
from dcoda.store.root import Store, store_errors
from dcoda.store.schema import IMAGES, TABLES

if TYPE_CHECKING:
    import dask.dataframe
    import xarray as xr

_ROWS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Snapshot:
    """The results that a store listed at one moment."""

    store: Store
    attributes: dict[str, Any]

    @classmethod
    def find(cls, store: Store) -> "Snapshot | None":
        """None if no run has published anything."""
        with store_errors(store):
            attributes = store.attributes() or {}
        return cls(store, attributes) if "study" in attributes else None

    @classmethod
    def of(cls, store: Store) -> "Snapshot":
        snapshot = cls.find(store)
        if snapshot is None:
            raise StoreError(f"there are no results in {store.url} yet: run the study first")
        return snapshot

    @property
    def rows(self) -> dict[str, int]:
        """The length of each table that is ready."""
        return self.attributes["rows"]

    @property
    def made_by(self) -> str:
        """The builds that computed the values, which may be older than the one that last ran."""
        builds = {build for own in self.attributes["builds"].values() for build in own}
        return f"dcoda {', '.join(sorted(builds)) or self.attributes['dcoda_version']}"

    def tree(self) -> "xr.DataTree":
        """Every table that is ready. Values are decoded when they are first used."""
        import xarray as xr  # a table is read without it, in less time than the import takes

        from dcoda.store.pinned_store import PinnedStore

        source: Any = PinnedStore(self.attributes, {name: self._pin(name) for name in self.rows})
        return xr.open_datatree(source, engine="zarr", zarr_format=3, consolidated=True)

    def dataset(self, name: str) -> "xr.Dataset":
        """A table or a set of images."""
        import xarray as xr

        from dcoda.store.pinned_store import PinnedStore

        table = self._pin(name)
        source: Any = PinnedStore({}, {name: table})
        return xr.open_dataset(source, group=name, engine="zarr", zarr_format=3, consolidated=True, cache=False)

    def frames(self, name: str) -> Iterator[pd.DataFrame]:
        """A table a piece at a time: at least one, even if it is empty."""
        table = self._pin_table(name)
        return (_read_rows(table, first) for first in _first_rows(table))

    def frame(self, name: str) -> pd.DataFrame:
        return pd.concat(self.frames(name), ignore_index=True)

    def lazy_frame(self, name: str) -> "dask.dataframe.DataFrame":
        import dask.dataframe

        table = self._pin_table(name)
        firsts = _first_rows(table)
        divisions = [*firsts, max(0, table.receipt.rows - 1)]
        with dask.config.set({"dataframe.convert-string": False}):  # so that its text is that of `frame`
            no_rows = _read_rows(table, table.receipt.rows)
            return dask.dataframe.from_map(
                partial(_read_rows, table), list(firsts), meta=no_rows, divisions=divisions, label=f"read-{name}"
            )

    def _pin_table(self, name: str) -> PinnedTable:
        if name in IMAGES:
            raise InputError(f'{name} is a grid and not a table: take study.results()["{name}"]')
        return self._pin(name)

    def _pin(self, name: str) -> PinnedTable:
        if not isinstance(name, str) or name not in self.rows:
            raise self._absence(name)
        with store_errors(self.store):
            receipt = Receipt.read(self.store, name)
            listed_key = self.attributes["table_keys"].get(name)  # format 1 has none
            if receipt is not None and listed_key in (None, f"{receipt.key:016x}"):
                return PinnedTable.of(self.store, name, receipt)
            raise damaged(self.store, name) if self.store.attributes() == self.attributes else replaced(name)

    def _absence(self, name: str) -> Exception:
        if name not in (*TABLES, *IMAGES):
            return unknown_table(name)
        needs = TABLES[name].needs if name in TABLES else "[image]"
        advice = f"it needs {needs} in the study, and a run to the end" if needs else "run the study to the end"
        return StoreError(f"{name} is not in {self.store.url}: {advice}")


def unknown_table(name: str) -> InputError:
    return InputError(f"{name!r} is not a table. There are {', '.join((*TABLES, *IMAGES))}")


def read(store: Store, name: str) -> pd.DataFrame:
    return Snapshot.of(store).frame(name)


def _first_rows(table: PinnedTable) -> range:
    return range(0, max(1, table.receipt.rows), _ROWS_AT_ONCE)


def _read_rows(table: PinnedTable, first: int) -> pd.DataFrame:
    """A piece of a table, with its columns in the order in which they were written."""
    labels = [path.partition("/")[2] for path in table.receipt.members if "/" in path]
    index = pd.RangeIndex(first, min(first + _ROWS_AT_ONCE, table.receipt.rows))
    columns = urls.read_ahead(partial(_read_column, table, index), labels, 1 if table.held else table.store.readers)
    return pd.DataFrame(dict(zip(labels, columns, strict=True)), copy=False).set_axis(index)


def _read_column(table: PinnedTable, rows: pd.RangeIndex, label: str) -> pd.Series:
    metadata = table.receipt.members[f"{table.name}/{label}"]
    if len(rows) == 0:
        return pd.Series(dtype=chunks.dtype_of(metadata))
    chunk_length = chunks.chunk_length_of(metadata)
    pieces = []
    for number in range(rows.start // chunk_length, math.ceil(rows.stop / chunk_length)):
        offset = number * chunk_length
        count = min(chunk_length, rows.stop - offset)
        values = chunks.decode_chunk(table.get(f"{label}/c/{number}"), metadata, count)
        pieces.append(pd.Series(values[max(0, rows.start - offset) :]))
    return pd.concat(pieces, ignore_index=True)

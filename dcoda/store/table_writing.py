"""Write result tables as Zarr groups, which plain xarray opens.

A table's receipt says what it was made from, and lists its files. It is removed before the table is replaced, and
written last.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import pandas as pd
import xarray as xr

from dcoda.io import urls
from dcoda.store import arrays
from dcoda.store.chunks import array_metadata, encode_chunk
from dcoda.store.receipts import Receipt
from dcoda.store.root import Store, group_metadata
from dcoda.store.schema import Table

CHUNK = 1 << 18  # rows


def write_table(store: Store, name: str, key: int, table: Table, frames: Iterable[pd.DataFrame]) -> Receipt:
    """Replace a table, a chunk at a time."""
    group = _Replacement(store, name)
    chunks = in_chunks(frames)
    first_chunk = next(chunks, pd.DataFrame())
    chunk_length = max(1, len(first_chunk))  # a short first chunk is the only one

    row_count = 0
    for number, frame in enumerate(chain([first_chunk], chunks)):
        row_count += len(frame)
        if len(frame):
            group.put(_chunk_files(frame, table, number, chunk_length))

    own = group_metadata({"description": table.meaning})
    metadata = {
        label: array_metadata(column, table.dimension, row_count, chunk_length)
        for label, column in table.columns.items()
    }
    group.put({"zarr.json": json.dumps(own).encode()})
    group.put({f"{label}/zarr.json": json.dumps(array).encode() for label, array in metadata.items()})
    members = {name: own} | {f"{name}/{label}": array for label, array in metadata.items()}
    return group.finish(key, row_count, members)


def write_images(store: Store, name: str, key: int, dataset: xr.Dataset) -> Receipt:
    """As `write_table`, for a result over a grid. Its rows are its images."""
    files = arrays.dataset_files(dataset)
    group = _Replacement(store, name)
    group.put(files)
    described = (file for file in files if file.endswith("zarr.json"))
    members = {f"{name}/{file}".removesuffix("/zarr.json"): json.loads(files[file]) for file in described}
    return group.finish(key, dataset.sizes["image"], members)


def in_chunks(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The same rows, CHUNK at a time."""
    held: list[pd.DataFrame] = []
    room = CHUNK
    for frame in frames:
        while len(frame) >= room:
            yield pd.concat([*held, frame.iloc[:room]], ignore_index=True)
            frame = frame.iloc[room:]
            held = []
            room = CHUNK
        if len(frame):
            held.append(frame)
            room -= len(frame)
    if held:
        yield pd.concat(held, ignore_index=True)


def _chunk_files(frame: pd.DataFrame, table: Table, number: int, chunk_length: int) -> dict[str, bytes]:
    return {
        f"{label}/c/{number}": encode_chunk(frame[label], column, chunk_length)
        for label, column in table.columns.items()
    }


class _Replacement:
    """A result that is being replaced."""

    def __init__(self, store: Store, name: str) -> None:
        self._store = store
        self._name = name
        self._sizes: dict[str, int] = {}
        self._retire()
        Receipt.remove(store, name)
        store.remove_contents(name)

    def put(self, files: dict[str, bytes]) -> None:
        def put_one(file: str) -> None:
            self._store.put(f"{self._name}/{file}", files[file])

        list(urls.read_ahead(put_one, files, self._store.readers))
        self._sizes |= {file: len(content) for file, content in files.items()}

    def finish(self, key: int, rows: int, members: dict[str, Any]) -> Receipt:
        receipt = Receipt(key, rows, members, self._sizes)
        receipt.write(self._store, self._name)
        return receipt

    def _retire(self) -> None:
        """Someone may hold the old table. If it is too large for them to have in memory, they need its files."""
        old = Receipt.read(self._store, self._name)
        if old is None or old.is_small:
            return

        def keep(file: str) -> None:
            with suppress(FileNotFoundError):
                self._store.copy_file(f"{self._name}/{file}", f"{old.retired_folder}/{file}")

        list(urls.read_ahead(keep, old.chunk_files, self._store.readers))

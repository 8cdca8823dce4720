"""Write result tables as Zarr groups, which plain xarray opens.

A table's receipt says what it was made from, and lists its files. It is removed before the table is replaced, and
written last.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from dcoda.io import urls
from dcoda.store import arrays
from dcoda.store.receipts import Receipt
from dcoda.store.root import Store, group_metadata
from dcoda.store.schema import TEXT, TIME, Column, Table

CHUNK = 1 << 18  # rows

_TIME_UNITS = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


def write_table(store: Store, name: str, key: int, table: Table, frames: Iterable[pd.DataFrame]) -> Receipt:
    """Replace a table, a chunk at a time."""
    group = _Replacement(store, name)
    chunks = in_chunks(frames)
    first_chunk = next(chunks, pd.DataFrame(columns=list(table.columns)))
    chunk_length = max(1, len(first_chunk))  # a short first chunk is the only one

    row_count = 0
    metadata = {}
    for number, frame in enumerate(chain([first_chunk], chunks)):
        row_count += len(frame)
        contents = {}
        for label, column in table.columns.items():
            files = _column_files(frame[label], column, table.dimension, chunk_length)
            metadata[label] = json.loads(files["zarr.json"]) | {"shape": [row_count]}
            if len(frame):
                contents[f"{label}/c/{number}"] = files["c/0"]
        group.put(contents)

    own = group_metadata({"description": table.meaning})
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
    for frame in frames:
        if len(frame):
            held.append(frame)
        if sum(map(len, held)) >= CHUNK:
            rows = pd.concat(held)
            whole = len(rows) // CHUNK * CHUNK
            yield from (rows.iloc[first : first + CHUNK] for first in range(0, whole, CHUNK))
            held = [rows.iloc[whole:]] if whole < len(rows) else []
    if held:
        yield pd.concat(held)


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


def _column_files(values: pd.Series, column: Column, dimension: str, chunk_length: int) -> dict[str, bytes]:
    return arrays.as_files(
        _encode(values, column),
        chunks=(chunk_length,),
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        fill_value=np.nan if column.dtype == "float64" else None,
        dimension_names=[dimension],
        attributes=column.attributes | (_TIME_UNITS if column.dtype == TIME else {}),
    )


def _encode(values: pd.Series, column: Column) -> np.ndarray:
    if column.dtype == TEXT:
        text = pd.Categorical(values)
        words = np.append(text.categories.to_numpy(object), "")  # missing text has the code -1
        return words.astype(np.dtypes.StringDType())[text.codes]
    if column.dtype == TIME:
        return values.to_numpy(TIME).view(np.int64)
    return values.to_numpy(column.dtype)

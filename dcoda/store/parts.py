"""Parts: what one task wrote.

A part lives in a folder of its own, `work/STAGE/NAME`, and never changes. So a chunk has one writer, and
neither a retry nor another run can disturb it. It counts only once its commit record exists, which is
written last and lists the items of work it covers and the size of each of its files.
"""

import io
import json
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from dcoda.errors import StoreError
from dcoda.store import arrays, shards
from dcoda.store.root import Store

COMMIT = "commit.parquet"

_ROWS_PER_FILE = 1_000_000


class DamagedPart(StoreError):
    """A committed part cannot be read. Its work has to be done again."""

    def __init__(self, folder: str) -> None:
        super().__init__(folder)
        self.folder = folder

    def __str__(self) -> str:
        return f"{self.folder} in the store is damaged: run again to redo it"


@dataclass(frozen=True)
class Part:
    store: Store
    folder: str
    files: tuple[str, ...]

    def files_of(self, table: str) -> list[str]:
        return [name for name in self.files if name.startswith(f"{table}-")]

    def frame(self, file: str, columns: list[str] | None = None) -> pd.DataFrame:
        with self._reading():
            return decode(self.store.get(f"{self.folder}/{file}"), columns).to_pandas(use_threads=False)

    def table(self, table: str) -> pd.DataFrame:
        if not self.files_of(table):
            raise DamagedPart(self.folder)
        return pd.concat(map(self.frame, self.files_of(table)), ignore_index=True)

    def rows(self, array: str, index: np.ndarray | None = None) -> np.ndarray:
        """All of an array, or the rows at an increasing index."""
        system, path = self.store.system, self.store.path(f"{self.folder}/{array}")
        with self._reading():
            metadata = json.loads(system.cat_file(f"{path}/zarr.json"))
            return shards.read_rows(
                metadata, lambda a, b: system.cat_file(f"{path}/{shards.CHUNK_FILE}", start=a, end=b), index
            )

    def dataset(self, name: str) -> xr.Dataset:
        with self._reading():
            source: Any = self.store.zarr(f"{self.folder}/{name}")
            return xr.load_dataset(source, engine="zarr", zarr_format=3, consolidated=False)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, KeyError, ValueError, RuntimeError) as error:
            raise DamagedPart(self.folder) from error


class PartWriter:
    def __init__(self, store: Store, stage: str) -> None:
        self.store, self.folder = store, f"work/{stage}/{uuid.uuid4().hex[:20]}"
        self._pending: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._sizes: dict[str, int] = {}

    def add(self, table: str, rows: pd.DataFrame) -> None:
        """Append rows, each of which names its `item`."""
        self._pending[table].append(rows)
        if sum(map(len, self._pending[table])) >= _ROWS_PER_FILE:
            self._flush(table)

    def add_array(self, name: str, values: np.ndarray, *, rows_per_chunk: int, dimensions: tuple[str, str]) -> None:
        """A table of numbers as one Zarr shard, whose chunks can be fetched singly."""
        for file, content in shards.as_files(values, rows_per_chunk, dimensions).items():
            self._put(f"{name}/{file}", content)

    def add_dataset(self, name: str, dataset: xr.Dataset) -> None:
        for file, content in arrays.dataset_files(dataset).items():
            self._put(f"{name}/{file}", content)

    def commit(self, items: pd.DataFrame, run: str) -> None:
        """`items` has a row per `item`, and whatever later stages need to plan their work."""
        for table in list(self._pending):
            self._flush(table)
        self.store.put(f"{self.folder}/{COMMIT}", encode(items, {"files": self._sizes, "run": run}))

    def _flush(self, table: str) -> None:
        number = sum(name.startswith(f"{table}-") for name in self._sizes)
        self._put(f"{table}-{number}.parquet", encode(pd.concat(self._pending.pop(table), ignore_index=True)))

    def _put(self, name: str, content: bytes) -> None:
        self.store.put(f"{self.folder}/{name}", content)
        self._sizes[name] = len(content)


def encode(rows: pd.DataFrame, notes: dict | None = None) -> bytes:
    table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1)
    buffer = io.BytesIO()
    pq.write_table(
        table.replace_schema_metadata({"dcoda": json.dumps(notes)}),
        buffer,
        compression="zstd",
        write_page_checksum=True,
    )
    return buffer.getvalue()


def notes_of(table: pa.Table) -> dict:
    return json.loads(table.schema.metadata[b"dcoda"])


def decode(content: bytes, columns: list[str] | None = None) -> pa.Table:
    """Raises ValueError if the content is damaged."""
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        return file.read(columns, use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise ValueError(str(error)) from error

"""Parts: what one task wrote.

A part lives in a folder of its own, `work/STAGE/NAME`, and never changes. So a chunk has one writer, and
neither a retry nor another run can disturb it. It counts only once its commit record exists, which is
written last and lists the items of work it covers and the size of each of its files.
"""

import json
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from dcoda.errors import StoreError
from dcoda.store import arrays, migration, shards
from dcoda.store.layout import COMMIT, DAMAGED
from dcoda.store.root import Store

Content = TypeVar("Content")

_ROWS_PER_FILE = 500_000
_LOOK_AGAIN = 0.5  # s
_SPLIT_TYPES = (pa.float32(), pa.float64(), pa.int32())  # a dictionary of them is larger, and far slower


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
    format: int = migration.FORMAT
    visible_by: float = field(default=0.0, compare=False)
    """Until this time, a file that seems to be missing may be one that NFS has not shown to this machine yet."""

    @property
    def tables(self) -> set[str]:
        return {name.rpartition("-")[0] for name in self.files if name.endswith(".parquet") and "-" in name}

    def files_of(self, table: str) -> list[str]:
        return [name for name in self.files if name.startswith(f"{table}-")]

    def frame(self, file: str, columns: list[str] | None = None) -> pd.DataFrame:
        return as_frame(self.arrow_file(file, columns), file.rpartition("-")[0], self.format)

    def arrow_file(self, file: str, columns: list[str] | None = None) -> pa.Table:
        """As it was written. For a small table, making a DataFrame costs several times as much as reading it."""
        with self._reading():
            return decode(self._get(file), columns)

    def columns(self, file: str, names: list[str]) -> pd.DataFrame:
        """As `frame`, for columns that every format has. They are not copied, and so cannot be changed in place."""
        return self.arrow_file(file, names).to_pandas(use_threads=False, split_blocks=True)

    def table(self, table: str) -> pd.DataFrame:
        if not self.files_of(table):
            raise DamagedPart(self.folder)
        return pd.concat(map(self.frame, self.files_of(table)), ignore_index=True)

    def arrow_table(self, table: str) -> pa.Table:
        if not self.files_of(table):
            raise DamagedPart(self.folder)
        with self._reading():
            return pa.concat_tables(map(self.arrow_file, self.files_of(table)))

    def rows(self, array: str, index: np.ndarray | None = None) -> np.ndarray:
        """All of an array, or the rows at an increasing index."""
        with self._reading():
            return self._shard_of(array).rows(index)

    def dataset(self, name: str) -> xr.Dataset:
        own = [file for file in self.files if file.startswith(f"{name}/")]
        with self._reading():
            return arrays.dataset_of({file.removeprefix(f"{name}/"): self._get(file) for file in own})

    def _get(self, file: str, start: int | None = None, end: int | None = None) -> bytes:
        return self._once_visible(partial(self.store.get, f"{self.folder}/{file}", start, end))

    def _get_ranges(self, file: str, ranges: list[tuple[int, int]]) -> list[bytes]:
        return self._once_visible(partial(self.store.get_ranges, f"{self.folder}/{file}", ranges))

    def _shard_of(self, array: str) -> shards.Shard:
        metadata = json.loads(self._get(f"{array}/zarr.json"))
        file = f"{array}/{shards.CHUNK_FILE}"
        return shards.Shard.open(metadata, lambda size: self._get(file, -size), partial(self._get_ranges, file))

    def _once_visible(self, read: Callable[[], Content]) -> Content:
        while True:
            try:
                return read()
            except FileNotFoundError:
                if time.time() > self.visible_by:
                    raise
                time.sleep(_LOOK_AGAIN)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, KeyError, ValueError, RuntimeError) as error:
            raise DamagedPart(self.folder) from error


@dataclass(frozen=True)
class Provenance:
    """What made a part."""

    run: str
    builds: list[str]
    """More than one, if it was merged from the parts of several builds."""
    revisions: dict[str, int]
    """Of its stage and the stages that it rests on, where those are above 1. They belong to every item's key."""
    settings: int
    """A key for the settings that all those stages read."""
    replaces: list[str] = field(default_factory=list)
    """The folders of the parts that it was merged from."""


@dataclass(frozen=True)
class Commit:
    part: Part
    items: pa.Table
    """A row per `item`, with whatever later stages need to plan their work."""
    provenance: Provenance
    sizes: Mapping[str, int]

    @classmethod
    def parse(cls, store: Store, folder: str, content: bytes) -> "Commit":
        """Raises ValueError or KeyError if the content is damaged."""
        table = decode(content)
        items, notes = migration.upgrade_commit(table, notes_of(table))
        part = Part(store, folder, tuple(sorted(notes["files"])), notes["format"])
        provenance = Provenance(*(notes[name] for name in ("run", "builds", "revisions", "settings", "replaces")))
        return cls(part, items, provenance, notes["files"])

    @property
    def has_failures(self) -> bool:
        """Whether any item's data could not be fetched."""
        return "failed" in self.items.column_names and bool(self.items["failed"].to_numpy().any())


class PartWriter:
    def __init__(self, store: Store, stage: str) -> None:
        self.store = store
        self.folder = f"work/{stage}/{uuid.uuid4().hex[:20]}"
        self._pending: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._pending_count: Counter[str] = Counter()
        self._sizes: dict[str, int] = {}

    def add(self, table: str, rows: pd.DataFrame) -> None:
        """Append rows, each of which names its `item`."""
        self._pending[table].append(rows)
        self._pending_count[table] += len(rows)
        if self._pending_count[table] >= _ROWS_PER_FILE:
            self._flush(table)

    def add_array(
        self, name: str, values: np.ndarray | shards.Folded, *, rows_per_chunk: int, dimensions: tuple[str, str]
    ) -> None:
        """A table of numbers as one Zarr shard, whose chunks can be fetched singly."""
        for file, content in shards.as_files(values, rows_per_chunk, dimensions).items():
            self._put(f"{name}/{file}", content)

    def add_dataset(self, name: str, dataset: xr.Dataset) -> None:
        for file, content in arrays.dataset_files(dataset).items():
            self._put(f"{name}/{file}", content)

    def commit(self, items: pd.DataFrame, provenance: Provenance) -> Commit:
        for table in list(self._pending):
            self._flush(table)
        content = encode(items, {"format": migration.FORMAT, "files": self._sizes} | asdict(provenance))
        self.store.put(f"{self.folder}/{COMMIT}", content)
        return Commit.parse(self.store, self.folder, content)

    def _flush(self, table: str) -> None:
        number = sum(name.startswith(f"{table}-") for name in self._sizes)
        rows = pd.concat(self._pending.pop(table), ignore_index=True)
        del self._pending_count[table]
        self._put(f"{table}-{number}.parquet", encode(rows))

    def _put(self, name: str, content: bytes) -> None:
        self.store.put(f"{self.folder}/{name}", content)
        self._sizes[name] = len(content)


def set_aside(store: Store, folder: str) -> None:
    """Have a damaged part's work done again. What is left of it stays, and can be told from a half-written part."""
    with suppress(FileNotFoundError):
        store.copy_file(f"{folder}/{COMMIT}", f"{folder}/{DAMAGED}")
    store.remove_file(f"{folder}/{COMMIT}")


def remove_part(store: Store, folder: str) -> None:
    store.remove_file(f"{folder}/{COMMIT}")  # first, so that an interruption leaves nothing half there
    store.remove_contents(folder)


def as_frame(rows: pa.Table, table: str, store_format: int) -> pd.DataFrame:
    """The rows of a part's table, as today's format has them."""
    frame = rows.to_pandas(use_threads=False)
    return migration.upgrade_rows(table, frame) if store_format == 1 else frame


def arrow_can_join(first: pa.Table, second: pa.Table) -> bool:
    """Whether it gives what pandas would. Their types must agree, and it would put categories out of order."""
    has_categories = any(map(pa.types.is_dictionary, first.schema.types))
    return not has_categories and first.schema == second.schema


def as_arrow(rows: pd.DataFrame) -> pa.Table:
    """Numbers are taken as they lie in memory, so NaN stays NaN."""
    columns = {str(name): pa.array(own.to_numpy() if _is_number(own) else own) for name, own in rows.items()}
    return pa.table(columns)


def _is_number(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"


def encode(rows: pd.DataFrame, notes: dict[str, Any] | None = None) -> bytes:
    table = as_arrow(rows)
    if notes is None:  # it saves Parquet a third of its time; commit records are joined, and may then gain nulls
        fields = [field.with_nullable(table[field.name].null_count > 0) for field in table.schema]
        table = pa.Table.from_arrays(table.columns, schema=pa.schema(fields))
    numbers = [field.name for field in table.schema if field.type in _SPLIT_TYPES]
    buffer = pa.BufferOutputStream()
    pq.write_table(
        table.replace_schema_metadata({"dcoda": json.dumps(notes)}),
        buffer,
        compression="zstd",
        use_dictionary=[name for name in table.column_names if name not in numbers],
        use_byte_stream_split=numbers,
        write_statistics=False,
        write_page_checksum=True,
    )
    return buffer.getvalue().to_pybytes()


def notes_of(table: pa.Table) -> dict[str, Any]:
    return json.loads(table.schema.metadata[b"dcoda"])


def decode(content: bytes, columns: list[str] | None = None) -> pa.Table:
    """Raises ValueError if the content is damaged."""
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        return file.read(columns, use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise ValueError(str(error)) from error

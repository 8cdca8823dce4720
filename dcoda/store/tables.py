"""Result tables as Zarr groups, which plain xarray opens.

Readers find them through the root's consolidated metadata. A table is listed there only while it is whole
and belongs with the others.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from dcoda.errors import StoreBusy, StoreError
from dcoda.io import urls
from dcoda.store import arrays
from dcoda.store.root import Store, group_metadata, store_errors
from dcoda.store.schema import IMAGES, TABLES, TEXT, TIME, Column, Table

CHUNK = 1 << 18  # rows

_RECEIPT = "receipt.json"
_TIME_UNITS = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


def receipt(store: Store, name: str, key: int) -> dict[str, Any] | None:
    """What `write` returned, if this table was written for this key and its files are all there."""
    found = store.get_json(f"work/tables/{name}.{_RECEIPT}")
    return found if found and found["key"] == key and found["files"] == store.sizes(name) else None


def write(store: Store, name: str, key: int, frames: Iterable[pd.DataFrame]) -> dict[str, Any]:
    """Replace a table, a chunk at a time. The receipt has its `rows`, and the `members` for the root."""
    table = TABLES[name]
    members = {name: group_metadata({"description": table.meaning})}
    group = _Group(store, name)
    rows = 0
    chunks = in_chunks(frames)
    for number, frame in enumerate(chain([next(chunks, pd.DataFrame(columns=list(table.columns)))], chunks)):
        chunk = CHUNK if number else max(1, len(frame))  # a short first chunk is the only one
        columns = {label: _column_files(frame[label], table, label, chunk) for label in table.columns}
        group.put({f"{label}/c/{number}": files["c/0"] for label, files in columns.items() if "c/0" in files})
        rows += len(frame)
        members |= {f"{name}/{label}": json.loads(f["zarr.json"]) | {"shape": [rows]} for label, f in columns.items()}
    group.put(
        {f"{path}/zarr.json".removeprefix(f"{name}/"): json.dumps(value).encode() for path, value in members.items()}
    )
    return group.finish(key, rows, members)


def write_dataset(store: Store, name: str, key: int, dataset: xr.Dataset) -> dict[str, Any]:
    """As `write`, for a result over a grid. Its rows are its images."""
    files, group = arrays.dataset_files(dataset), _Group(store, name)
    group.put(files)
    members = {
        f"{name}/{file}".removesuffix("/zarr.json"): json.loads(files[file])
        for file in files
        if file.endswith("zarr.json")
    }
    return group.finish(key, dataset.sizes["image"], members)


class _Group:
    """A result being replaced. Its receipt goes first, and comes back last."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self._sizes: dict[str, int] = {}
        store.remove_file(f"work/tables/{name}.{_RECEIPT}")
        store.remove_folder(name)

    def put(self, files: dict[str, bytes]) -> None:
        list(
            urls.read_ahead(
                lambda file: self._store.put(f"{self._name}/{file}", files[file]), files, self._store.readers
            )
        )
        self._sizes |= {file: len(content) for file, content in files.items()}

    def finish(self, key: int, rows: int, members: dict[str, Any]) -> dict[str, Any]:
        written = {"key": key, "rows": rows, "members": members, "files": self._sizes}
        self._store.put_json(f"work/tables/{self._name}.{_RECEIPT}", written)
        return written


def _column_files(values: pd.Series, table: Table, label: str, chunk: int) -> dict[str, bytes]:
    column = table.columns[label]
    return arrays.as_files(
        _encode(values, column),
        chunks=(chunk,),
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        fill_value=np.nan if column.dtype == "float64" else None,
        dimension_names=[table.dimension],
        attributes={**column.attributes, **(_TIME_UNITS if column.dtype == TIME else {})},
    )


def _encode(values: pd.Series, column: Column) -> np.ndarray:
    if column.dtype == TEXT:
        text = pd.Categorical(values)
        return text.categories.to_numpy(object).astype(np.dtypes.StringDType())[text.codes]
    return values.to_numpy(TIME).view(np.int64) if column.dtype == TIME else values.to_numpy(column.dtype)


def in_chunks(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    held: list[pd.DataFrame] = []
    for frame in frames:
        held += [frame] if len(frame) else []
        if sum(map(len, held)) >= CHUNK:
            rows = pd.concat(held)
            whole = len(rows) // CHUNK * CHUNK
            yield from (rows.iloc[first : first + CHUNK] for first in range(0, whole, CHUNK))
            held = [rows.iloc[whole:]] if whole < len(rows) else []
    if held:
        yield pd.concat(held)


def names(store: Store) -> list[str]:
    """The tables that are ready to read."""
    members = store.members()
    return [name for name in (*TABLES, *IMAGES) if name in members]


def require_results(store: Store) -> dict[str, Any]:
    """The root's attributes."""
    with store_errors(store):
        attributes = store.attributes()
    if attributes is None:
        raise StoreError(f"there are no results in {store.url} yet: run the study first")
    return attributes


def open_tree(store: Store) -> xr.DataTree:
    """Every table that is ready. Values are read when they are first used."""
    require_results(store)
    return xr.open_datatree(store.zarr(), engine="zarr", zarr_format=3, consolidated=True)  # type: ignore[arg-type]


def to_frame(name: str, table: xr.Dataset, rows: slice = slice(None)) -> pd.DataFrame:
    """A table, or some of its rows, with its columns in their documented order."""
    columns = TABLES[name].columns
    values = {label: table[label][rows].to_numpy() for label in columns}
    return pd.DataFrame(
        {
            label: pd.Series(v.astype(object) if columns[label].dtype == TEXT else v, dtype=columns[label].dtype)
            for label, v in values.items()
        }
    )


def open_result(store: Store, name: str) -> tuple[xr.Dataset, dict[str, Any]]:
    """A table or a set of images, and its receipt."""
    if name not in require_results(store)["rows"]:
        needs = TABLES[name].needs if name in TABLES else "[image]"
        advice = f"it needs {needs} in the study, and a run to the end" if needs else "run the study to the end"
        raise StoreError(f"{name} is not in {store.url}: {advice}")
    with store_errors(store):
        written = store.get_json(f"work/tables/{name}.{_RECEIPT}")
        if written is None or written["files"] != store.sizes(name):
            raise _damaged(store, name)
        source: Any = store.zarr()
        return xr.open_dataset(
            source, group=name, engine="zarr", zarr_format=3, consolidated=True, cache=False
        ), written


def _damaged(store: Store, name: str) -> StoreError:
    return StoreError(f"{name} in {store.url} is damaged: run the study again to rewrite it")


def read_chunks(store: Store, name: str) -> Iterator[pd.DataFrame]:
    """At least one frame, even of an empty table."""
    table, written = open_result(store, name)
    for first in range(0, max(1, written["rows"]), CHUNK):
        with store_errors(store):
            try:
                frame = to_frame(name, table, slice(first, first + CHUNK))
            except (ValueError, RuntimeError):
                store.remove_file(f"work/tables/{name}.{_RECEIPT}")
                raise _damaged(store, name) from None
            if store.get_json(f"work/tables/{name}.{_RECEIPT}") != written:
                raise StoreBusy(f"a run replaced the table {name} while it was being read: try again")
        yield frame


def read(store: Store, name: str) -> pd.DataFrame:
    return pd.concat(read_chunks(store, name), ignore_index=True)

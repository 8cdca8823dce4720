"""Result tables as Zarr groups, which plain xarray opens.

Readers find them through the root's consolidated metadata. A table is listed there only while it is whole
and belongs with the others.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from dcoda.errors import StoreError
from dcoda.store.root import Store, group_metadata
from dcoda.store.schema import TABLES, TEXT, TIME, Column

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
    store.remove(f"work/tables/{name}.{_RECEIPT}")
    store.remove(name)
    arrays = {label: _create(store, name, label, column) for label, column in table.columns.items()}
    rows = 0
    for frame in _in_chunks(frames):
        for label, array in arrays.items():
            array.append(_encode(frame[label], table.columns[label]))
        rows += len(frame)
    members = {name: group_metadata({"description": table.meaning})}
    store.put_json(f"{name}/zarr.json", members[name])
    members |= {f"{name}/{label}": store.get_json(f"{name}/{label}/zarr.json") for label in arrays}
    written = {"key": key, "rows": rows, "members": members, "files": store.sizes(name)}
    store.put_json(f"work/tables/{name}.{_RECEIPT}", written)
    return written


def _create(store: Store, table: str, label: str, column: Column) -> zarr.Array:
    return zarr.create_array(
        store.zarr(f"{table}/{label}"),
        shape=(0,),
        chunks=(CHUNK,),
        dtype="int64" if column.dtype == TIME else column.dtype,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        fill_value=np.nan if column.dtype == "float64" else None,
        dimension_names=[TABLES[table].dimension],
        attributes={**column.attributes, **(_TIME_UNITS if column.dtype == TIME else {})},
        config={"write_empty_chunks": True},
    )


def _encode(values: pd.Series, column: Column) -> np.ndarray:
    if column.dtype == TEXT:
        text = pd.Categorical(values)
        return text.categories.to_numpy(object).astype(np.dtypes.StringDType())[text.codes]
    return values.to_numpy(TIME).view(np.int64) if column.dtype == TIME else values.to_numpy(column.dtype)


def _in_chunks(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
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
    return [name for name in TABLES if name in members]


def require_results(store: Store) -> dict[str, Any]:
    """The root's attributes."""
    try:
        attributes = store.attributes()
    except OSError as error:
        raise StoreError(f"{store.url} cannot be read ({error.strerror or error})") from None
    if attributes is None:
        raise StoreError(f"there are no results in {store.url} yet: run the study first")
    return attributes


def open_tree(store: Store) -> xr.DataTree:
    """Every table that is ready. Values are read when they are first used."""
    require_results(store)
    return xr.open_datatree(store.zarr(read_only=True), engine="zarr", zarr_format=3, consolidated=True)  # type: ignore[arg-type]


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


def read_chunks(store: Store, name: str) -> Iterator[pd.DataFrame]:
    """At least one frame, even of an empty table."""
    if name not in names(store):
        require_results(store)
        raise StoreError(f"the table {name} is not in {store.url} yet: run the study to the end")
    source = store.zarr(read_only=True)
    written = store.get_json(f"work/tables/{name}.{_RECEIPT}")
    damaged = StoreError(f"the table {name} in {store.url} is damaged: run the study again to rewrite it")
    if written and written["files"] != store.sizes(name):
        raise damaged
    table = xr.open_dataset(source, group=name, engine="zarr", zarr_format=3, consolidated=True, cache=False)  # type: ignore[arg-type]
    for first in range(0, max(1, table.sizes[TABLES[name].dimension]), CHUNK):
        try:
            yield to_frame(name, table, slice(first, first + CHUNK))
        except (ValueError, RuntimeError):
            store.remove(f"work/tables/{name}.{_RECEIPT}")
            raise damaged from None


def read(store: Store, name: str) -> pd.DataFrame:
    return pd.concat(read_chunks(store, name), ignore_index=True)

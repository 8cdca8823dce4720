"""Sort more rows than fit in memory, so that a table's order does not depend on how its work was divided."""

import math
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from dcoda.store.parts import arrow_can_join, as_arrow

ROWS_IN_MEMORY = 2_000_000

_BUCKETS = 256  # so that a bucket's number is one byte, which NumPy sorts by counting
_ROWS_AT_ONCE = 400_000  # few enough for the processor's cache
_KEY_BITS = 63
_DENSE = 8  # possible keys to a row, below which it is quicker to give each key a place than to sort


def sorted_frames(frames: Iterable[pd.DataFrame], by: list[str], limit: int) -> Iterator[pd.DataFrame]:
    """The same rows in order of some columns, the first of which has integers from 0 to below `limit`.

    Rows that tie keep their order.
    """
    batches = _in_batches(frames)
    held: deque[pd.DataFrame] = deque()
    for rows in batches:
        held.append(rows)
        if sum(map(len, held)) > ROWS_IN_MEMORY:
            released = (held.popleft() for _ in range(len(held)))
            yield from _sorted_on_disk(chain(released, batches), by, limit)
    if held:
        yield _sort(pd.concat(held, ignore_index=True), by)


def _sorted_on_disk(batches: Iterable[pd.DataFrame], by: list[str], limit: int) -> Iterator[pd.DataFrame]:
    bucket_of = (np.arange(limit) * _BUCKETS // limit).astype(np.uint8)
    with tempfile.TemporaryDirectory(prefix="dcoda-") as folder:
        spills = [
            _Spill.write(Path(folder, str(number)), rows, bucket_of.take(rows[by[0]].to_numpy()))
            for number, rows in enumerate(batches)
        ]
        for first, stop in pairwise(_portions(spills)):
            yield _sort(_joined([spill.read(first, stop) for spill in spills]), by)


def _in_batches(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Small frames are joined."""
    held = []
    row_count = 0
    for frame in frames:
        held.append(frame)
        row_count += len(frame)
        if row_count >= _ROWS_AT_ONCE:
            yield pd.concat(held, ignore_index=True)
            held = []
            row_count = 0
    if held:
        yield pd.concat(held, ignore_index=True)


@dataclass(frozen=True)
class _Spill:
    """Rows that wait in a file, in order of bucket. They are not compressed, which takes longer than sorting them."""

    path: Path
    edges: np.ndarray
    """The first row of each bucket, and then the number of rows."""

    @classmethod
    def write(cls, path: Path, rows: pd.DataFrame, buckets: np.ndarray) -> "_Spill":
        order = np.argsort(buckets, kind="stable")
        table = as_arrow(rows).take(order)
        with path.open("wb") as file, pa.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table)
        firsts = np.searchsorted(buckets, np.arange(_BUCKETS, dtype=np.uint8), sorter=order)
        return cls(path, np.append(firsts, len(rows)))

    def read(self, first: int, stop: int) -> pa.Table:
        """A range of buckets. The file is mapped anew each time, so that what was read before leaves the memory."""
        with pa.memory_map(str(self.path)) as file:
            table = pa.ipc.open_stream(file).read_all()
        return table[self.edges[first] : self.edges[stop]]


def _portions(spills: list[_Spill]) -> list[int]:
    """The edges of ranges of buckets, each with about enough rows to be sorted at once."""
    rows_before = np.sum([spill.edges for spill in spills], axis=0)
    _, firsts = np.unique(rows_before[:-1] // _ROWS_AT_ONCE, return_index=True)
    return [*firsts, _BUCKETS]


def _joined(tables: list[pa.Table]) -> pd.DataFrame:
    """pandas joins them where a column's type, or its categories, may differ between them. Arrow is quicker."""
    if all(arrow_can_join(tables[0], table) for table in tables):
        tables = [pa.concat_tables(tables)]
    return pd.concat([table.to_pandas(use_threads=False, split_blocks=True) for table in tables], ignore_index=True)


def _sort(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    order = _order_of_integers([rows[name] for name in by])
    if order is None:
        return rows.sort_values(by, kind="stable", ignore_index=True)
    return pd.DataFrame({name: column.values.take(order) for name, column in rows.items()}, copy=False)


def _order_of_integers(columns: list[pd.Series]) -> np.ndarray | None:
    """None unless a row's values and its number fit into one integer, which is far quicker to sort."""
    row_count = len(columns[0])
    values = [column.values for column in columns]
    if row_count == 0 or not all(isinstance(own, np.ndarray) and own.dtype.kind == "i" for own in values):
        return None
    lowest = [int(own.min()) for own in values]
    spans = [int(own.max()) - low + 1 for own, low in zip(values, lowest, strict=True)]
    key_count = math.prod(spans)
    if key_count.bit_length() + row_count.bit_length() > _KEY_BITS:
        return None

    keys = np.zeros(row_count, np.int64)
    for own, low, span in zip(values, lowest, spans, strict=True):
        keys *= span
        keys += own
        keys -= low
    return _order_of_keys(keys, key_count)


def _order_of_keys(keys: np.ndarray, key_count: int) -> np.ndarray:
    """As a stable `argsort`, of keys from 0 to below `key_count`."""
    rows = np.arange(len(keys), dtype=np.min_scalar_type(-len(keys)))
    if key_count < _DENSE * len(keys):  # as in a swarm, where nearly every pair matches
        row_of_key = np.full(key_count, -1, rows.dtype)
        row_of_key[keys] = rows
        order = row_of_key[row_of_key >= 0]
        if len(order) == len(keys):  # no two rows tie
            return order.astype(np.intp)

    row_bits = len(keys).bit_length()
    numbered = keys << row_bits
    numbered |= rows
    numbered.sort()
    return numbered & ((1 << row_bits) - 1)

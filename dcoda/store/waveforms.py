"""Records in the store: every trace's samples end to end in one array, and a table that says where each is."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from dcoda.io import urls
from dcoda.signal.record import Record, Trace
from dcoda.store.ledger import Done
from dcoda.store.parts import Part, PartWriter
from dcoda.store.root import Store

CHUNK = 1 << 15  # samples; the array is folded into rows of this length


def write(part: PartWriter, traces: pd.DataFrame, samples: list[np.ndarray]) -> None:
    """`traces` has item, channel, start, sampling_rate, azimuth, dip and sensor, in the order to store."""
    counts = np.array([len(values) for values in samples])
    ends = np.cumsum(counts)
    flat = np.full(-(-ends[-1] // CHUNK) * CHUNK, np.nan, np.float32)
    np.concatenate(samples, out=flat[: ends[-1]], casting="unsafe")
    part.add_array("samples", flat.reshape(-1, CHUNK), rows_per_chunk=1, dimensions=("chunk", "sample"))
    part.add("traces", traces.assign(offset=ends - counts, count=counts))


def read(done: Done, origins: np.ndarray, vertical_only: bool = False) -> list[Record]:
    """The record of each ingested item, timed from its origin (in ns). `vertical_only` may save reading."""
    found: dict[int, list[Trace]] = defaultdict(list)
    keys = done.items["item"].to_numpy()

    def read_part(index: int, rows: np.ndarray) -> list[tuple[int, Trace]]:
        part = done.parts[index]
        table = _traces(part)
        order = rows[np.argsort(keys[rows])]
        owners = order[np.searchsorted(keys[order], table.item) % len(order)]
        wanted = np.flatnonzero((keys[owners] == table.item) & ~(vertical_only & table.horizontal))
        if len(wanted) == 0:
            return []
        owners, offsets, counts = owners[wanted], table.offset[wanted], table.count[wanted]
        first, last = offsets // CHUNK, (offsets + counts - 1) // CHUNK
        chunks = np.array(sorted({chunk for a, b in zip(first, last, strict=True) for chunk in range(a, b + 1)}))
        flat = part.rows("samples", chunks).ravel()
        offsets = np.searchsorted(chunks, first) * CHUNK + offsets % CHUNK
        starts = (table.start[wanted] - origins[owners]) / 1e9
        kinds = (table.kinds[kind] for kind in table.kind[wanted])
        return [
            (owner, Trace(channel, start, rate, flat[offset : offset + count].copy(), azimuth, dip, sensor))
            for owner, offset, count, start, (channel, rate, azimuth, dip, sensor) in zip(
                owners, offsets, counts, starts, kinds, strict=True
            )
        ]

    for traces in urls.read_ahead(
        lambda job: read_part(*job), done.items.groupby("part").indices.items(), done.readers
    ):
        for owner, trace in traces:
            found[owner].append(trace)
    return [Record(tuple(found[row])) for row in range(len(keys))]


def read_listed(store: Store, records: pd.DataFrame, origins: np.ndarray) -> list[Record]:
    """As `read`, for rows of the table `records`."""
    index, folders = pd.factorize(records["part"])
    parts = [Part(store, folder, tuple(store.sizes(folder))) for folder in folders]
    return read(Done(pd.DataFrame({"item": records["item"].to_numpy(), "part": index}), parts), origins)


@dataclass(frozen=True)
class _Traces:
    """A part's table of traces, small enough for a worker to keep those of many parts."""

    item: np.ndarray
    start: np.ndarray
    offset: np.ndarray
    count: np.ndarray
    horizontal: np.ndarray
    kind: np.ndarray
    kinds: list[tuple[str, float, float, float, str]]


@lru_cache(maxsize=1024)
def _traces(part: Part) -> _Traces:
    table, described = part.table("traces"), ["channel", "sampling_rate", "azimuth", "dip", "sensor"]
    kind = table.groupby(described, sort=False, dropna=False).ngroup().to_numpy(np.int32)
    kinds = list(table[described].iloc[np.unique(kind, return_index=True)[1]].itertuples(index=False, name=None))
    horizontal = [
        channel[-1] in "NE" if np.isnan(dip) else dip == 0 and channel[-1] != "Z" for channel, _, _, dip, _ in kinds
    ]
    start, offset, count = (table[name].to_numpy().astype(np.int64) for name in ("start", "offset", "count"))
    return _Traces(table["item"].to_numpy(copy=True), start, offset, count, np.array(horizontal)[kind], kind, kinds)

"""Records in the store: every trace's samples end to end in one array, and a table that says where each is."""

from collections import defaultdict
from functools import lru_cache

import numcodecs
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


def stored_size(samples: np.ndarray) -> int:
    """The bytes that these samples would take."""
    return len(numcodecs.Blosc("lz4", 5, numcodecs.Blosc.BITSHUFFLE).encode(samples)) if len(samples) else 0


def read(done: Done, origins: np.ndarray, vertical_only: bool = False) -> list[Record]:
    """The record of each ingested item, timed from its origin (in ns). `vertical_only` may save reading."""
    found: dict[int, list[Trace]] = defaultdict(list)
    keys = done.items["item"].to_numpy()

    def read_part(index: int, rows: np.ndarray) -> list[tuple[int, Trace]]:
        part = done.parts[index]
        table = _traces(part)
        position = pd.Index(keys[rows]).get_indexer(table["item"])
        wanted = (position >= 0) & ~(vertical_only & table["horizontal"].to_numpy())
        table, owners = table[wanted], rows[position[wanted]]
        if len(table) == 0:
            return []
        offsets, counts = table["offset"].to_numpy(), table["count"].to_numpy()
        first, last = offsets // CHUNK, (offsets + counts - 1) // CHUNK
        chunks = np.unique(np.concatenate([np.arange(a, b + 1) for a, b in zip(first, last, strict=True)]))
        flat = part.rows("samples", chunks).ravel()
        offsets = np.searchsorted(chunks, first) * CHUNK + offsets % CHUNK
        starts = (table["start"].to_numpy().astype(np.int64) - origins[owners]) / 1e9
        columns = (table[name].tolist() for name in ("channel", "sampling_rate", "azimuth", "dip", "sensor"))
        fields = zip(owners, offsets, counts, starts, *columns, strict=True)
        return [
            (owner, Trace(channel, start, rate, flat[offset : offset + count].copy(), *sensor))
            for owner, offset, count, start, channel, rate, *sensor in fields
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


@lru_cache(maxsize=256)
def _traces(part: Part) -> pd.DataFrame:
    table = part.table("traces")
    unstated = table["dip"].isna() & table["channel"].str.contains("[NE]$")
    return table.assign(horizontal=unstated | ((table["dip"] == 0) & ~table["channel"].str.endswith("Z")))

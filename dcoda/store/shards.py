"""A table of numbers as a Zarr array of one shard, which anything can read.

dcoda writes and reads the shard by the sharding specification directly. A stage takes a few chunks from each of
thousands of shards, and opening one through Zarr costs fifty times as much.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

import google_crc32c
import numpy as np

from dcoda.store import blosc, counts

CHUNK = 1 << 15  # samples in a chunk of waveforms
CHUNK_FILE = "c/0/0"
CHECKSUM_SIZE = 4  # bytes

_INDEX_ENTRY_SIZE = 16  # bytes: a chunk's offset and its length
_NEARBY = 4  # chunks this close are fetched in one request
_FILL_VALUES = {"float32": np.nan, "float64": np.nan, "int32": counts.GAP}

Fetch = Callable[[int, int | None], bytes]
"""Gives a range of a shard."""


class Folded:
    """Arrays end to end, in rows of `CHUNK`. A row is made when it is wanted, which spares a copy of them all."""

    def __init__(self, arrays: list[np.ndarray]) -> None:
        self._arrays = arrays
        self.edges = [0, *accumulate(map(len, arrays))]
        self.dtype = np.result_type(*{values.dtype for values in arrays})
        self.shape = (math.ceil(self.edges[-1] / CHUNK), CHUNK)

    def __getitem__(self, rows: slice) -> np.ndarray:
        start = rows.start * CHUNK
        stop = min(rows.stop, self.shape[0]) * CHUNK
        result = np.empty(stop - start, self.dtype)
        filled = 0
        for number in range(bisect_right(self.edges, start) - 1, len(self._arrays)):
            if filled == len(result):
                break
            piece = self._arrays[number][start + filled - self.edges[number] : stop - self.edges[number]]
            result[filled : filled + len(piece)] = piece
            filled += len(piece)
        if filled < len(result):
            result[filled:] = _FILL_VALUES[self.dtype.name]
        return result.reshape(-1, CHUNK)


def as_files(values: np.ndarray | Folded, rows_per_chunk: int, dimensions: tuple[str, str]) -> dict[str, bytes]:
    """`values` are float32, float64 or int32."""
    files = {"zarr.json": _metadata(values, rows_per_chunk, dimensions)}
    dtype = values.dtype.newbyteorder("<")
    fill_value = _FILL_VALUES[dtype.name]
    chunks = []
    for first in range(0, values.shape[0], rows_per_chunk):
        rows = np.ascontiguousarray(values[first : first + rows_per_chunk], dtype)
        if len(rows) < rows_per_chunk:
            rows = np.pad(rows, [(0, rows_per_chunk - len(rows)), (0, 0)], constant_values=fill_value)
        chunks.append(_with_checksum(blosc.encode(rows)))
    if chunks:
        lengths = np.array([len(chunk) for chunk in chunks])
        index = np.column_stack([np.cumsum(lengths) - lengths, lengths]).astype("<i8")
        files[CHUNK_FILE] = b"".join([*chunks, _with_checksum(index.tobytes())])
    return files


def stored_size(samples: np.ndarray) -> int:
    """The bytes that these samples of waveforms would take."""
    whole = samples[: samples.size // blosc.GROUP * blosc.GROUP]
    values = counts.for_storage(whole) if whole.size else whole
    return sum(len(blosc.encode(values[first : first + CHUNK])) for first in range(0, len(values), CHUNK))


@dataclass(frozen=True)
class Shard:
    """What must be known to fetch any chunk in one request. ValueError means damage."""

    shape: tuple[int, int]
    dtype: np.dtype
    rows_per_chunk: int
    offsets: np.ndarray
    ends: np.ndarray

    @classmethod
    def open(cls, metadata: dict, fetch: Fetch) -> "Shard":
        row_count, width = metadata["shape"]
        rows_per_chunk = metadata["codecs"][0]["configuration"]["chunk_shape"][0]
        if metadata["data_type"] not in _FILL_VALUES:
            raise ValueError("a shard has an unknown type of number")
        dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
        chunk_count = math.ceil(row_count / rows_per_chunk)
        index_size = chunk_count * _INDEX_ENTRY_SIZE + CHECKSUM_SIZE  # Zarr keeps a shard's index at its end
        index = _checked(fetch(-index_size, None)) if chunk_count else b""
        offsets, lengths = np.frombuffer(index, "<i8").reshape(-1, 2).T
        return cls((row_count, width), dtype, rows_per_chunk, offsets, offsets + lengths)

    def chunks(self, fetch: Fetch, wanted: np.ndarray) -> Iterator[np.ndarray]:
        """The rows of each chunk at an increasing index. Each overwrites the one before."""
        if len(wanted) == 0:
            return
        values = np.empty((self.rows_per_chunk, self.shape[1]), self.dtype)
        for neighbours in np.split(wanted, np.flatnonzero(np.diff(wanted) > _NEARBY) + 1):
            offsets = self.offsets[neighbours].tolist()
            ends = self.ends[neighbours].tolist()
            start = min(offsets)
            content = fetch(start, max(ends))
            for offset, end in zip(offsets, ends, strict=True):
                blosc.decode(_checked(content[offset - start : end - start]), values)
                yield values


def read_rows(metadata: dict, fetch: Fetch, rows: np.ndarray | None) -> np.ndarray:
    """All rows, or those at an increasing index. ValueError means damage."""
    shard = Shard.open(metadata, fetch)
    row_count, width = shard.shape
    if rows is None:
        rows = np.arange(row_count)
    result = np.empty((len(rows), width), shard.dtype)
    chunks, firsts = np.unique(rows // shard.rows_per_chunk, return_index=True)
    targets = pairwise([*firsts.tolist(), len(rows)])
    for values, (first, stop) in zip(shard.chunks(fetch, chunks), targets, strict=True):
        is_whole = stop - first == shard.rows_per_chunk
        result[first:stop] = values if is_whole else values[rows[first:stop] % shard.rows_per_chunk]
    return result


def has_checksum(content: bytes) -> bool:
    """Whether a chunk ends with the CRC-32C of the rest, as every sound one does."""
    checksum = int.from_bytes(content[-CHECKSUM_SIZE:], "little")
    return len(content) > CHECKSUM_SIZE and google_crc32c.value(content[:-CHECKSUM_SIZE]) == checksum


def _with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(CHECKSUM_SIZE, "little")


def _checked(content: bytes) -> bytes:
    if not has_checksum(content):
        raise ValueError("a checksum does not match")
    return content[:-CHECKSUM_SIZE]


def _metadata(values: np.ndarray | Folded, rows_per_chunk: int, dimensions: tuple[str, str]) -> bytes:
    row_count, width = values.shape
    chunk_count = max(1, math.ceil(row_count / rows_per_chunk))
    metadata = json.loads(_metadata_of_a_chunk(values.dtype.name, (rows_per_chunk, width), dimensions))
    metadata["shape"] = [row_count, width]
    metadata["chunk_grid"]["configuration"]["chunk_shape"] = [chunk_count * rows_per_chunk, width]
    return json.dumps(metadata, indent=2).encode()


@cache
def _metadata_of_a_chunk(dtype: str, shape: tuple[int, int], dimensions: tuple[str, str]) -> bytes:
    import zarr  # reading does without it
    from zarr.codecs import BloscCodec, Crc32cCodec
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=shape,
        dtype=dtype,
        chunks=shape,
        shards=shape,
        compressors=[BloscCodec(cname="lz4", clevel=blosc.LEVEL, shuffle="bitshuffle"), Crc32cCodec()],
        fill_value=_FILL_VALUES[dtype],
        dimension_names=dimensions,
    )
    return files["zarr.json"].to_bytes()

"""A table of numbers as a Zarr array of one shard, which anything can read.

dcoda writes and reads the shard by the sharding specification directly. A stage takes a few chunks from each of
thousands of shards, and opening one through Zarr costs fifty times as much.
"""

import json
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from dcoda.store import blosc, checksums, counts

CHUNK = 1 << 15  # samples in a chunk of waveforms
CHUNK_FILE = "c/0/0"

_INDEX_ENTRY_SIZE = 16  # bytes: a chunk's offset and its length
_NEARBY = 4  # chunks this close are fetched in one request
_FILL_VALUES = {"float32": np.nan, "float64": np.nan, "int32": counts.GAP}

Fetch = Callable[[list[tuple[int, int]]], list[bytes]]
"""Gives some ranges of a shard's bytes."""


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
        first = bisect_right(self.edges, start) - 1
        last = min(bisect_left(self.edges, stop), len(self._arrays)) - 1
        pieces = self._arrays[first : last + 1]
        pieces[-1] = pieces[-1][: stop - self.edges[last]]
        pieces[0] = pieces[0][start - self.edges[first] :]
        if stop > self.edges[-1]:
            pieces.append(np.full(stop - self.edges[-1], _FILL_VALUES[self.dtype.name], self.dtype))
        return np.concatenate(pieces, dtype=self.dtype).reshape(-1, CHUNK)


def as_files(values: np.ndarray | Folded, rows_per_chunk: int, dimensions: tuple[str, str]) -> dict[str, bytes]:
    """`values` are float32, float64 or int32."""
    files = {"zarr.json": _metadata(values, rows_per_chunk, dimensions)}
    dtype = values.dtype.newbyteorder("<")
    fill_value = _FILL_VALUES[dtype.name]
    pieces = []
    lengths = []
    for first in range(0, values.shape[0], rows_per_chunk):
        rows = np.ascontiguousarray(values[first : first + rows_per_chunk], dtype)
        if len(rows) < rows_per_chunk:
            rows = np.pad(rows, [(0, rows_per_chunk - len(rows)), (0, 0)], constant_values=fill_value)
        chunk = blosc.encode(rows)
        pieces += [chunk, checksums.of(chunk)]
        lengths.append(len(chunk) + checksums.SIZE)
    if pieces:
        offsets = np.cumsum(lengths) - lengths
        index = np.column_stack([offsets, lengths]).astype("<i8").tobytes()
        files[CHUNK_FILE] = b"".join([*pieces, index, checksums.of(index)])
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
    fetch: Fetch

    @classmethod
    def open(cls, metadata: dict, fetch_end: Callable[[int], bytes], fetch: Fetch) -> "Shard":
        """`fetch_end` gives so many of the last bytes."""
        row_count, width = metadata["shape"]
        rows_per_chunk = metadata["codecs"][0]["configuration"]["chunk_shape"][0]
        if metadata["data_type"] not in _FILL_VALUES:
            raise ValueError("a shard has an unknown type of number")
        dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
        chunk_count = math.ceil(row_count / rows_per_chunk)
        index_size = chunk_count * _INDEX_ENTRY_SIZE + checksums.SIZE  # Zarr keeps a shard's index at its end
        index = checksums.checked(fetch_end(index_size)) if chunk_count else b""
        offsets, lengths = np.frombuffer(index, "<i8").reshape(-1, 2).T
        return cls((row_count, width), dtype, rows_per_chunk, offsets, offsets + lengths, fetch)

    def rows(self, index: np.ndarray | None) -> np.ndarray:
        """All rows, or those at an increasing index."""
        row_count, width = self.shape
        if index is None:
            index = np.arange(row_count)
        result = np.empty((len(index), width), self.dtype)
        numbers, firsts = np.unique(index // self.rows_per_chunk, return_index=True)
        targets = pairwise([*firsts.tolist(), len(index)])
        values = np.empty((self.rows_per_chunk, width), self.dtype)
        for chunk, (first, stop) in zip(self._chunks(numbers.tolist()), targets, strict=True):
            if stop - first == self.rows_per_chunk:
                blosc.decode(chunk, result[first:stop])
            else:
                blosc.decode(chunk, values)
                result[first:stop] = values[index[first:stop] % self.rows_per_chunk]
        return result

    def unfolded(self, spans: list[tuple[int, int]]) -> Iterator[np.ndarray]:
        """The arrays of `Folded` that lie between these firsts and stops, which ascend. Each may overwrite the last."""
        size = self.rows_per_chunk * self.shape[1]
        wanted: dict[int, list[int]] = {}  # by chunk, the first and the stop of what is needed of it
        for first, stop in spans:
            for number in range(first // size, (stop - 1) // size + 1):
                within = wanted.setdefault(number, [max(0, first - number * size), 0])
                within[1] = stop - number * size

        chunks = zip(wanted, self._chunks(list(wanted)), strict=True)
        values = np.empty(size, self.dtype)
        start = -size  # of the chunk that `values` holds
        for first, stop in spans:
            pieces = []
            while stop > start + size:
                if first < start + size:
                    pieces.append(values[max(0, first - start) :].copy())
                number, chunk = next(chunks)
                blosc.decode(chunk, values, *wanted[number])
                start = number * size
            last = values[max(0, first - start) : stop - start]
            yield np.concatenate([*pieces, last]) if pieces else last

    def _chunks(self, wanted: list[int]) -> Iterator[bytes]:
        """The checked, but still compressed, chunk at each of an increasing index."""
        if not wanted:
            return
        requests = [[self._range_of(number) for number in neighbours] for neighbours in _in_requests(wanted)]
        spans = [(min(ranges)[0], max(ranges)[1]) for ranges in requests]
        for ranges, (start, _), content in zip(requests, spans, self.fetch(spans), strict=True):
            for offset, end in ranges:
                yield checksums.checked(memoryview(content)[offset - start : end - start])

    def _range_of(self, chunk: int) -> tuple[int, int]:
        return self.offsets.item(chunk), self.ends.item(chunk)


def _in_requests(chunks: list[int]) -> Iterator[list[int]]:
    neighbours: list[int] = []
    for number in chunks:
        if neighbours and number - neighbours[-1] > _NEARBY:
            yield neighbours
            neighbours = []
        neighbours.append(number)
    if neighbours:
        yield neighbours


def _metadata(values: np.ndarray | Folded, rows_per_chunk: int, dimensions: tuple[str, str]) -> bytes:
    row_count, width = values.shape
    chunk_count = max(1, math.ceil(row_count / rows_per_chunk))
    as_bytes = {"name": "bytes", "configuration": {"endian": "little"}}
    compression = {"cname": "lz4", "clevel": blosc.LEVEL, "shuffle": "bitshuffle", "blocksize": 0}
    compressed = {"name": "blosc", "configuration": {"typesize": values.dtype.itemsize} | compression}
    sharding = {
        "chunk_shape": [rows_per_chunk, width],
        "codecs": [as_bytes, compressed, {"name": "crc32c"}],
        "index_codecs": [as_bytes, {"name": "crc32c"}],
        "index_location": "end",
    }
    metadata = {
        "shape": [row_count, width],
        "data_type": values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [chunk_count * rows_per_chunk, width]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if values.dtype.kind == "f" else _FILL_VALUES[values.dtype.name],
        "codecs": [{"name": "sharding_indexed", "configuration": sharding}],
        "attributes": {},
        "dimension_names": dimensions,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    return json.dumps(metadata, indent=2).encode()

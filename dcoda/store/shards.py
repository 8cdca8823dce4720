"""A table of float32 as a Zarr array of one shard, which anything can read.

dcoda writes and reads the shard by the sharding specification directly. A stage takes a few chunks from each of
thousands of shards, and opening one through Zarr costs fifty times as much.
"""

import math
from collections.abc import Callable
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

CHUNK_FILE = "c/0/0"
CHECKSUM_SIZE = 4  # bytes

_INDEX_ENTRY_SIZE = 16  # bytes: a chunk's offset and its length
_LEVEL = 5
_CODEC = numcodecs.Blosc("lz4", _LEVEL, numcodecs.Blosc.BITSHUFFLE)
_NEARBY = 4  # chunks this close are fetched in one request


def as_files(values: np.ndarray, rows_per_chunk: int, dimensions: tuple[str, str]) -> dict[str, bytes]:
    files = {"zarr.json": _metadata(values.shape, rows_per_chunk, dimensions)}
    chunks = []
    for first in range(0, len(values), rows_per_chunk):
        rows = np.ascontiguousarray(values[first : first + rows_per_chunk], "<f4")
        if len(rows) < rows_per_chunk:
            rows = np.pad(rows, [(0, rows_per_chunk - len(rows)), (0, 0)], constant_values=np.nan)
        chunks.append(_with_checksum(_CODEC.encode(rows)))
    if chunks:
        lengths = np.array([len(chunk) for chunk in chunks])
        index = np.column_stack([np.cumsum(lengths) - lengths, lengths]).astype("<i8")
        files[CHUNK_FILE] = b"".join([*chunks, _with_checksum(index.tobytes())])
    return files


def stored_size(values: np.ndarray) -> int:
    whole = values[: values.size // 8 * 8]  # bits are shuffled in eights
    return len(_CODEC.encode(whole)) if whole.size else 0


def read_rows(metadata: dict, fetch: Callable[[int, int | None], bytes], rows: np.ndarray | None) -> np.ndarray:
    """All rows, or those at an increasing index. `fetch` gives a range of the shard. ValueError means damage."""
    row_count, width = metadata["shape"]
    rows_per_chunk = metadata["codecs"][0]["configuration"]["chunk_shape"][0]
    if rows is None:
        rows = np.arange(row_count)
    result = np.empty((len(rows), width), np.float32)
    if len(rows) == 0:
        return result

    chunk_count = math.ceil(row_count / rows_per_chunk)
    index_size = chunk_count * _INDEX_ENTRY_SIZE + CHECKSUM_SIZE  # Zarr keeps a shard's index at its end
    offsets, lengths = np.frombuffer(_checked(fetch(-index_size, None)), "<i8").reshape(-1, 2).T
    ends = offsets + lengths

    chunks, firsts = np.unique(rows // rows_per_chunk, return_index=True)
    target_of = dict(zip(chunks.tolist(), map(slice, firsts, [*firsts[1:], None]), strict=True))
    for neighbours in np.split(chunks, np.flatnonzero(np.diff(chunks) > _NEARBY) + 1):
        start = int(offsets[neighbours].min())
        content = fetch(start, int(ends[neighbours].max()))
        for chunk in neighbours:
            compressed = _checked(content[offsets[chunk] - start : ends[chunk] - start])
            values = np.frombuffer(_CODEC.decode(compressed), "<f4").reshape(rows_per_chunk, width)
            target = target_of[chunk]
            result[target] = values[rows[target] % rows_per_chunk]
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


def _metadata(shape: tuple[int, ...], rows_per_chunk: int, dimensions: tuple[str, str]) -> bytes:
    row_count, width = shape
    chunk_count = max(1, math.ceil(row_count / rows_per_chunk))
    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=shape,
        dtype=np.float32,
        chunks=(rows_per_chunk, width),
        shards=(chunk_count * rows_per_chunk, width),
        compressors=[BloscCodec(cname="lz4", clevel=_LEVEL, shuffle="bitshuffle"), Crc32cCodec()],
        fill_value=np.nan,
        dimension_names=dimensions,
    )
    return files["zarr.json"].to_bytes()

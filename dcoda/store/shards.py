"""A table of float32 as a Zarr array of one shard.

Zarr writes it, so anything can read it. dcoda reads it by the sharding specification directly, because a stage
takes a few chunks from each of thousands of shards, and opening one through Zarr costs fifty times as much.
"""

from collections.abc import Callable

import google_crc32c
import numcodecs
import numpy as np
from zarr.codecs import BloscCodec, Crc32cCodec

from dcoda.store import arrays

CHUNK_FILE = "c/0/0"
CHECKSUM_SIZE = 4  # bytes

_CODEC = numcodecs.Blosc("lz4", 5, numcodecs.Blosc.BITSHUFFLE)
_NEARBY = 4  # chunks this close are fetched in one request


def as_files(values: np.ndarray, rows_per_chunk: int, dimensions: tuple[str, str]) -> dict[str, bytes]:
    return arrays.as_files(
        values,
        chunks=(rows_per_chunk, values.shape[1]),
        shards=(max(1, -(-len(values) // rows_per_chunk)) * rows_per_chunk, values.shape[1]),
        compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle"), Crc32cCodec()],
        fill_value=np.nan,
        dimension_names=dimensions,
    )


def stored_size(values: np.ndarray) -> int:
    whole = values[: values.size // 8 * 8]  # bits are shuffled in eights
    return len(_CODEC.encode(whole)) if whole.size else 0


def read_rows(metadata: dict, fetch: Callable[[int, int | None], bytes], rows: np.ndarray | None) -> np.ndarray:
    """All rows, or those at an increasing index. `fetch` gives a range of the shard. ValueError means damage."""
    (count, width), height = metadata["shape"], metadata["codecs"][0]["configuration"]["chunk_shape"][0]
    rows = np.arange(count) if rows is None else rows
    result = np.empty((len(rows), width), np.float32)
    if len(rows) == 0:
        return result
    index = np.frombuffer(_checked(fetch(-16 * -(-count // height) - 4, None)), "<i8").reshape(-1, 2)
    chunks, firsts = np.unique(rows // height, return_index=True)
    targets = dict(zip(chunks.tolist(), map(slice, firsts, [*firsts[1:], None]), strict=True))
    for run in np.split(chunks, np.flatnonzero(np.diff(chunks) > _NEARBY) + 1):
        start = int(index[run, 0].min())
        content = fetch(start, int(index[run].sum(axis=1).max()))
        for chunk in run:
            offset, length = index[chunk]
            values = np.frombuffer(_CODEC.decode(_checked(content[offset - start : offset - start + length])), "<f4")
            result[targets[chunk]] = values.reshape(height, width)[rows[targets[chunk]] % height]
    return result


def has_checksum(content: bytes) -> bool:
    """Whether a chunk ends with the CRC-32C of the rest, as every sound one does."""
    checksum = int.from_bytes(content[-CHECKSUM_SIZE:], "little")
    return len(content) > CHECKSUM_SIZE and google_crc32c.value(content[:-CHECKSUM_SIZE]) == checksum


def _checked(content: bytes) -> bytes:
    if not has_checksum(content):
        raise ValueError("a checksum does not match")
    return content[:-CHECKSUM_SIZE]

"""The chunks of a result table's columns, as Zarr's specification lays them out.

dcoda writes and reads them directly. Through Zarr each array costs milliseconds, and each cell of text becomes a
Python object.
"""

from typing import Any

import numcodecs
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcoda.io.arrow_text import ARROW_TEXT, as_text, bytes_of, words_in
from dcoda.store import checksums
from dcoda.store.schema import TEXT, TIME, Column

_TIME_UNITS = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_FILL_VALUES = {"string": "", "float64": "NaN", "bool": False}  # the others are 0

_COUNT = np.dtype("<u4")  # the codec vlen-utf8 begins with a count of cells, and puts each cell's length before it

_ZSTD_LEVEL = 1
_BLOSC_LEVEL = 5
_ZSTD = numcodecs.Zstd(_ZSTD_LEVEL)
_BLOSC = numcodecs.Blosc("lz4", _BLOSC_LEVEL, numcodecs.Blosc.BITSHUFFLE)
_COMPRESSORS = {"zstd": _ZSTD, "blosc": _BLOSC}
numcodecs.blosc.use_threads = False  # as Zarr has it


def array_metadata(column: Column, dimension: str, row_count: int, chunk_length: int) -> dict[str, Any]:
    data_type = {TEXT: "string", TIME: "int64"}.get(column.dtype, column.dtype)
    return {
        "shape": [row_count],
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [chunk_length]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": _FILL_VALUES.get(data_type, 0),
        "codecs": [*_codecs(data_type), {"name": "crc32c"}],
        "attributes": column.attributes | (_TIME_UNITS if column.dtype == TIME else {}),
        "dimension_names": [dimension],
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def chunk_length_of(metadata: dict[str, Any]) -> int:
    return metadata["chunk_grid"]["configuration"]["chunk_shape"][0]


def dtype_of(metadata: dict[str, Any]) -> str:
    """As the column's description gave it."""
    if metadata["attributes"].get("units") == _TIME_UNITS["units"]:
        return TIME
    return TEXT if metadata["data_type"] == "string" else metadata["data_type"]


def encode_chunk(values: pd.Series, column: Column, chunk_length: int) -> bytes:
    """Too few values are padded, since Zarr stores whole chunks."""
    if column.dtype == TEXT:
        content = _ZSTD.encode(_packed_text(values, chunk_length))
    else:
        numbers = values.to_numpy(column.dtype)
        if len(numbers) < chunk_length:
            numbers = np.concatenate([numbers, np.zeros(chunk_length - len(numbers), numbers.dtype)])
        content = _BLOSC.encode(np.ascontiguousarray(numbers))
    return content + checksums.of(content)


def decode_chunk(content: bytes, metadata: dict[str, Any], count: int) -> Any:
    """Its first values, as an array of NumPy or, for text, of pandas. The checksum is for the caller to check."""
    _, compressor, _ = metadata["codecs"]
    plain = _COMPRESSORS[compressor["name"]].decode(content[: -checksums.SIZE])
    dtype = dtype_of(metadata)
    return pd.array(_unpacked_text(plain, count), TEXT) if dtype == TEXT else np.frombuffer(plain, dtype, count)


def _codecs(data_type: str) -> list[dict[str, Any]]:
    if data_type == "string":
        zstd = {"level": _ZSTD_LEVEL, "checksum": False}
        return [{"name": "vlen-utf8", "configuration": {}}, {"name": "zstd", "configuration": zstd}]
    size = np.dtype(data_type).itemsize
    byte_order = {"configuration": {"endian": "little"}} if size > 1 else {}
    blosc = {"typesize": size, "cname": "lz4", "clevel": _BLOSC_LEVEL, "shuffle": "bitshuffle", "blocksize": 0}
    return [{"name": "bytes"} | byte_order, {"name": "blosc", "configuration": blosc}]


def _packed_text(values: pd.Series, chunk_length: int) -> bytes:
    """In the layout of vlen-utf8. Missing text is empty."""
    if _has_few_categories(values):
        cells = _picked(_with_lengths(values.array.categories), values.array.codes)
    else:
        cells = bytes_of(_with_lengths(values))
    padding = bytes(_COUNT.itemsize * (chunk_length - len(values)))
    return b"".join([np.array(chunk_length, _COUNT).tobytes(), cells, padding])


def _has_few_categories(values: pd.Series) -> bool:
    """And no missing value."""
    return values.dtype == "category" and len(values.array.categories) < len(values) and not values.hasnans


def _with_lengths(values: pd.Series | pd.Index) -> pa.Array:
    words = as_text(values).view(pa.large_binary())
    lengths = pc.binary_length(words).cast(pa.uint32())
    prefixes = lengths.view(pa.binary(_COUNT.itemsize)).cast(words.type)
    return pc.binary_join_element_wise(prefixes, words, pa.scalar(b"", words.type))


def _picked(words: pa.Array, codes: np.ndarray) -> Any:
    """The bytes of the words with these codes, end to end."""
    sizes = pc.binary_length(words).to_numpy()
    if (sizes == sizes[0]).all():  # then NumPy is twice as fast
        return np.frombuffer(bytes_of(words), f"V{sizes[0]}").take(codes)
    return bytes_of(words.take(codes))


def _unpacked_text(content: bytes, count: int) -> pa.Array:
    """The first cells of what `_packed_text` gave. The quick ways hold if the cells after those are only padding."""
    cell_count = int.from_bytes(content[: _COUNT.itemsize], "little")
    padding = _COUNT.itemsize * (cell_count - count)
    cells = np.frombuffer(content, np.uint8)[_COUNT.itemsize : len(content) - padding]
    for unpack in (_equally_long_words, _short_words):
        if (words := unpack(cells, count)) is not None:
            return words
    return pa.array(numcodecs.VLenUTF8().decode(content)[:count], ARROW_TEXT)


def _equally_long_words(cells: np.ndarray, count: int) -> pa.Array | None:
    """None unless they are, as the ids of most catalogs."""
    cell_size, rest = divmod(len(cells), count)
    length = cell_size - _COUNT.itemsize
    if rest or length <= 0:
        return None
    records = cells.view([("length", _COUNT), ("word", f"V{length}")])
    if (records["length"] != length).any():
        return None
    return words_in(records["word"].copy().view(np.uint8), np.arange(0, length * (count + 1), length))


def _short_words(cells: np.ndarray, count: int) -> pa.Array | None:
    """None unless each word's place can be seen without walking from one to the next.

    A length from 1 to 255 ends in three zero bytes. Such places are the cells' starts if each leads to the next.
    """
    is_zero = cells == 0
    is_start = is_zero[1:-2] & is_zero[2:-1] & is_zero[3:]
    if np.count_nonzero(is_start) != count:
        return None
    starts = np.flatnonzero(is_start)
    ends = starts + _COUNT.itemsize + cells[starts]
    if starts[0] != 0 or ends[-1] != len(cells) or not np.array_equal(starts[1:], ends[:-1]):
        return None
    return words_in(cells, np.append(starts, len(cells)), skip=_COUNT.itemsize)

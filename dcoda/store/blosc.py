"""Chunks of 4-byte numbers in Blosc's format: their bits sorted into planes, and those compressed by LZ4.

Blosc itself compresses each eight planes apart. Taken together, the upper planes of counts cost nothing, since they
all repeat the sign. Sorting the bits here is also several times as fast.
"""

import math
import struct

import numcodecs
import numpy as np
from numcodecs import lz4

from dcoda.compiled import helper, kernel

LEVEL = 5
GROUP = 256  # a chunk that is not a multiple of so many numbers is left to Blosc itself

_LIBRARY = numcodecs.Blosc("lz4", LEVEL, numcodecs.Blosc.BITSHUFFLE)
_ITEM_SIZE = 4  # bytes
_BITS = 32
_STRIP = 64  # columns of the planes that are worked on together, in the fastest cache

# Two versions, flags and the item size; the sizes of the content, of a block and of the chunk; and then the place and
# the compressed size of the only block.
_HEADER = struct.Struct("<4s5i")
_BITS_SHUFFLED = 0x04
_NOT_SPLIT = 0x10
_LZ4 = 0x20
_KIND = bytes([2, 1, _BITS_SHUFFLED | _NOT_SPLIT | _LZ4, _ITEM_SIZE])
_SIZE_FIELD = 4  # bytes; Blosc puts the compressed size before a block, and numcodecs the original one
_BLOCK_PLACE = _HEADER.size - _SIZE_FIELD

# For each step of a transposition: how far apart the bits are that change places, and the lower ones of them. Two
# words are worked on as one of 64 bits.
_DISTANCES = np.array([16, 8, 4, 2, 1], np.uint64)
_MASKS = np.array([0x0000FFFF, 0x00FF00FF, 0x0F0F0F0F, 0x33333333, 0x55555555], np.uint64) * np.uint64(0x1_0000_0001)


def encode(values: np.ndarray) -> bytes:
    """`values` are contiguous and little-endian."""
    if values.itemsize != _ITEM_SIZE or values.size % GROUP:
        return _LIBRARY.encode(values)
    planes = np.empty((_BITS, values.size // _BITS), np.uint32)
    words = values.view(np.uint32).ravel()
    _sort_into_planes(words if words.flags.writeable else words.copy(), planes)
    block = memoryview(lz4.compress(planes))[_SIZE_FIELD:]
    if len(block) >= values.nbytes:
        return _LIBRARY.encode(values)
    sizes = (values.nbytes, values.nbytes, _HEADER.size + len(block))
    return _HEADER.pack(_KIND, *sizes, _BLOCK_PLACE, len(block)) + block


def decode(chunk: bytes, out: np.ndarray, first: int = 0, stop: int | None = None) -> None:
    """Any Blosc chunk, into a contiguous array of its size. Only the numbers from `first` to `stop` need be filled."""
    sizes = (out.nbytes, out.nbytes, len(chunk))
    own_header = _HEADER.pack(_KIND, *sizes, _BLOCK_PLACE, len(chunk) - _HEADER.size)
    is_compressed = len(chunk) - _HEADER.size < out.nbytes
    if not (chunk.startswith(own_header) and is_compressed) or out.size % GROUP:
        out[...] = np.frombuffer(_LIBRARY.decode(chunk), out.dtype).reshape(out.shape)
        return
    planes = np.empty((_BITS, out.size // _BITS), np.uint32)
    lz4.decompress(out.nbytes.to_bytes(_SIZE_FIELD, "little") + memoryview(chunk)[_HEADER.size :], planes)
    stop = out.size if stop is None else min(stop, out.size)
    _gather_from_planes(planes, first // _BITS, math.ceil(stop / _BITS), out.view(np.uint32).ravel())


@kernel
def _sort_into_planes(words: np.ndarray, planes: np.ndarray) -> None:
    """Each 32 words are a square of bits, whose transpose is a column of the planes."""
    strip = np.zeros(_BITS * _STRIP, np.uint32)
    for first in range(0, planes.shape[1], _STRIP):
        width = min(_STRIP, planes.shape[1] - first)
        for column in range(width):
            for row in range(_BITS):
                strip[np.uint64(row * _STRIP + column)] = words[np.uint64((first + column) * _BITS + row)]
        _transpose_bits(strip.view(np.uint64))
        for row in range(_BITS):
            for column in range(width):
                planes[row, np.uint64(first + column)] = strip[np.uint64(row * _STRIP + column)]


@kernel
def _gather_from_planes(planes: np.ndarray, first_column: int, stop_column: int, words: np.ndarray) -> None:
    """The inverse of `_sort_into_planes`, for a range of columns."""
    strip = np.zeros(_BITS * _STRIP, np.uint32)
    for first in range(first_column, stop_column, _STRIP):
        width = min(_STRIP, stop_column - first)
        for row in range(_BITS):
            for column in range(width):
                strip[np.uint64(row * _STRIP + column)] = planes[row, np.uint64(first + column)]
        _transpose_bits(strip.view(np.uint64))
        for column in range(width):
            for row in range(_BITS):
                words[np.uint64((first + column) * _BITS + row)] = strip[np.uint64(row * _STRIP + column)]


@helper
def _transpose_bits(strip: np.ndarray) -> None:
    """In 32 rows of words, each column is a square of bits. Its quarters change places, then theirs, and so on."""
    for step in range(len(_DISTANCES)):
        distance = _DISTANCES[step]
        mask = _MASKS[step]
        run = len(strip) // _BITS * np.int64(distance)
        for first in range(0, len(strip), 2 * run):
            upper = strip[first : first + run]
            lower = strip[first + run : first + 2 * run]
            for i in range(run):
                change = ((upper[i] >> distance) ^ lower[i]) & mask
                upper[i] ^= change << distance
                lower[i] ^= change

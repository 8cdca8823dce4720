"""Chunks of 4-byte numbers in Blosc's format: their bits sorted into planes, and those compressed by LZ4.

Blosc itself compresses each eight planes apart. Taken together, the upper planes of counts cost nothing, since they
all repeat the sign. Sorting the bits here is also several times as fast.
"""

import struct

import numcodecs
import numpy as np
from numcodecs import lz4

from dcoda.compiled import kernel

LEVEL = 5
GROUP = 256  # a chunk that is not a multiple of so many numbers is left to Blosc itself

_LIBRARY = numcodecs.Blosc("lz4", LEVEL, numcodecs.Blosc.BITSHUFFLE)
_ITEM_SIZE = 4  # bytes
_BITS = 32
_STRIP = 8  # rows that are transposed together

# Two versions, flags and the item size; the sizes of the content, of a block and of the chunk; and then the place and
# the compressed size of the only block.
_HEADER = struct.Struct("<4s5i")
_BITS_SHUFFLED = 0x04
_NOT_SPLIT = 0x10
_LZ4 = 0x20
_KIND = bytes([2, 1, _BITS_SHUFFLED | _NOT_SPLIT | _LZ4, _ITEM_SIZE])
_SIZE_FIELD = 4  # bytes; Blosc puts the compressed size before a block, and numcodecs the original one
_BLOCK_PLACE = _HEADER.size - _SIZE_FIELD

# For each step of a transposition: how far apart the bits are that change places, and the lower ones of them.
_STEPS = {16: 0x0000FFFF, 8: 0x00FF00FF, 4: 0x0F0F0F0F, 2: 0x33333333, 1: 0x55555555}


def encode(values: np.ndarray) -> bytes:
    """`values` are contiguous and little-endian."""
    if values.itemsize != _ITEM_SIZE or values.size % GROUP:
        return _LIBRARY.encode(values)
    planes = np.empty((_BITS, values.size // _BITS), np.uint32)
    _transpose(np.require(values, requirements="W").view(np.uint32).reshape(-1, _BITS), planes)
    _transpose_bits(planes.ravel())
    block = memoryview(lz4.compress(planes))[_SIZE_FIELD:]
    if len(block) >= values.nbytes:
        return _LIBRARY.encode(values)
    sizes = (values.nbytes, values.nbytes, _HEADER.size + len(block))
    return _HEADER.pack(_KIND, *sizes, _BLOCK_PLACE, len(block)) + block


def decode(chunk: bytes, out: np.ndarray) -> None:
    """Any Blosc chunk, into a contiguous array of its size."""
    sizes = (out.nbytes, out.nbytes, len(chunk))
    own_header = _HEADER.pack(_KIND, *sizes, _BLOCK_PLACE, len(chunk) - _HEADER.size)
    is_compressed = len(chunk) - _HEADER.size < out.nbytes
    if not (chunk.startswith(own_header) and is_compressed) or out.size % GROUP:
        out[...] = np.frombuffer(_LIBRARY.decode(chunk), out.dtype).reshape(out.shape)
        return
    planes = np.empty((_BITS, out.size // _BITS), np.uint32)
    lz4.decompress(out.nbytes.to_bytes(_SIZE_FIELD, "little") + chunk[_HEADER.size :], planes)
    _transpose_bits(planes.ravel())
    _transpose(planes, out.view(np.uint32).reshape(-1, _BITS))


@kernel
def _transpose(table: np.ndarray, out: np.ndarray) -> None:
    """A strip at a time, which makes better use of the cache than NumPy does."""
    for strip in range(table.shape[0] // _STRIP):
        for column in range(table.shape[1]):
            for within in range(_STRIP):
                row = np.uint64(strip * _STRIP + within)
                out[column, row] = table[row, column]


def _transpose_bits(words: np.ndarray) -> None:
    """In 32 rows of words, each column is a square of bits. Its quarters change places, then theirs, and so on."""
    for distance, mask in _STEPS.items():
        _exchange_bits(words, distance, mask)


@kernel
def _exchange_bits(words: np.ndarray, distance: int, mask: int) -> None:
    shift = np.uint32(distance & (_BITS - 1))  # which lets the compiler shift in 32 bits
    run = len(words) // _BITS * distance
    for pair in range(_BITS // (2 * distance)):
        upper = np.uint64(2 * pair * run)
        lower = upper + np.uint64(run)
        for i in range(np.uint64(run)):
            high = words[upper + i]
            low = words[lower + i]
            change = np.uint32(((high >> shift) ^ low) & np.uint32(mask))
            words[upper + i] = high ^ (change << shift)
            words[lower + i] = low ^ change

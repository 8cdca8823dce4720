"""Steim 1 and Steim 2 compression, as in appendix B of the SEED 2.4 manual.

Only plain records that pass their own check are decoded here. libmseed judges the rest.
"""

import numpy as np

from dcoda.compiled import kernel
from dcoda.io.waveforms.kernels import COUNT, LENGTH, OFFSET, STEIM, read_only
from dcoda.lanes import FIELDS, store_fields

_WORD_SIZE = 4  # bytes
_WORD_BITS = 32
_WORDS_PER_FRAME = 16
_FRAME_SIZE = _WORDS_PER_FRAME * _WORD_SIZE
_DATA_OFFSET = 44  # where the header says at which byte the frames begin
_MOST_IN_A_WORD = 7
_FIRST_OF_FIRST_FRAME = 3  # the word after the codes, the first sample and the last
_INVALID = -1

# How many differences a word holds, and of how many bits. The axes are the encoding, the word's two bits in its
# frame's first word, and its own first two bits.
_COUNTS = np.array(
    [
        [[0, 0, 0, 0], [4, 4, 4, 4], [2, 2, 2, 2], [1, 1, 1, 1]],  # Steim 1
        [[0, 0, 0, 0], [4, 4, 4, 4], [_INVALID, 1, 2, 3], [5, 6, 7, _INVALID]],  # Steim 2
    ]
).ravel()
_WIDTHS = np.array(
    [
        [[0, 0, 0, 0], [8, 8, 8, 8], [16, 16, 16, 16], [32, 32, 32, 32]],  # Steim 1
        [[0, 0, 0, 0], [8, 8, 8, 8], [0, 30, 15, 10], [6, 5, 4, 0]],  # Steim 2
    ]
).ravel()
_WIDTHS = np.maximum(_WIDTHS, 1)  # a shift by all 32 bits is not defined


def _bits_above_each_difference() -> np.ndarray:
    """Over (kind of word, difference). The differences fill the word's lowest bits, the first one highest."""
    differences_left = _COUNTS[:, None] - np.arange(FIELDS)  # this one and those after it
    bits_left = differences_left * _WIDTHS[:, None]
    bits_above = _WORD_BITS - bits_left
    return bits_above.clip(0, _WORD_BITS - 1).astype(np.int32)  # for those that a word lacks, any valid shift will do


_STARTS = _bits_above_each_difference()


def decode(data: np.ndarray, records: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The records' samples end to end; the edges of each one's among them; and whether each was decoded."""
    is_possible = records[:, COUNT] * _WORD_SIZE <= records[:, LENGTH] * _MOST_IN_A_WORD
    is_decoded = (records[:, STEIM] > 0) & is_possible
    edges = np.zeros(len(records) + 1, np.int64)
    np.cumsum(records[:, COUNT] * is_decoded, out=edges[1:])
    samples = np.empty(edges[-1] + _WORDS_PER_FRAME * FIELDS, np.int32)  # a last frame may hold too many
    if edges[-1]:
        _decode(read_only(data), records, edges, samples, is_decoded)
    return samples, edges, is_decoded


@kernel
def _decode(
    data: np.ndarray, records: np.ndarray, edges: np.ndarray, samples: np.ndarray, is_decoded: np.ndarray
) -> None:
    for row in range(len(records)):
        if is_decoded[row]:
            record = data[records[row, OFFSET] : records[row, OFFSET] + records[row, LENGTH]]
            frames = record[256 * record[_DATA_OFFSET] + record[_DATA_OFFSET + 1] :]
            is_decoded[row] = _decode_frames(frames, records[row, STEIM], records[row, COUNT], samples[edges[row] :])


@kernel
def _decode_frames(frames: np.ndarray, encoding: int, sample_count: int, out: np.ndarray) -> bool:
    """Whether they hold so many samples, and end with the one that they say. Some of `out` beyond those is spoilt."""
    count = 0
    for frame in range(len(frames) // _FRAME_SIZE):
        if count >= sample_count:
            break
        start = frame * _WORDS_PER_FRAME
        codes = _word(frames, start)
        for position in range(_FIRST_OF_FIRST_FRAME if frame == 0 else 1, _WORDS_PER_FRAME):
            word = _word(frames, start + position)
            code = (codes >> (30 - 2 * position)) & 3
            kind = np.uint64(16 * (encoding - 1) + 4 * code + (word >> 30))
            if _COUNTS[kind] == _INVALID:
                return False
            store_fields(out, count, word, _STARTS, kind, _WIDTHS[kind])  # the next word overwrites those too many
            count += _COUNTS[kind]
    if count < sample_count or sample_count == 0:
        return False

    first_sample = _word(frames, 1)
    last_sample = _word(frames, 2)
    sample = first_sample - out[0]  # the first difference is from the record before
    for i in range(sample_count):
        sample += out[i]
        out[i] = sample
    return out[sample_count - 1] == np.int32(last_sample)


@kernel
def _word(frames: np.ndarray, number: int) -> int:
    value = 0
    for i in range(_WORD_SIZE):
        value = value << 8 | frames[np.uint64(number * _WORD_SIZE + i)]
    return value

"""The part of a long miniSEED file that is near some windows, found without indexing the rest.

Every header is still looked at, so records may lie in any order. But if they differ in more than their numbers, times,
lengths in samples and quality, nothing is left out.
"""

import numpy as np

from dcoda.compiled import kernel
from dcoda.io.waveforms.kernels import COUNT, END, LENGTH, START, STEIM, TICK, TIME, index, read_only
from dcoda.io.waveforms.timing import CONTEXT

LEAST_RECORDS = 8192  # fewer are indexed as quickly

_SHORTEST_RECORD = 256  # bytes
_LONGEST_RECORD = 8192
_REACH = CONTEXT + 4  # records; more than `mseed.decode` consults either side of a window
_TICKS_PER_SECOND = 10_000
_UNKNOWN = -1  # as a time of day

# In a miniSEED 2 header.
_FREE = [*range(6), *range(20, 32), 37, 38]  # the sequence number, the time, the count of samples and two sets of flags
_ACTIVITY = 36
_TIME_IS_CORRECTED = 2
_DATA_OFFSET = 44
_FIRST_BLOCKETTE = 46
_FREE_IN_1001 = slice(4, 8)  # the timing quality, the microseconds and the count of frames


def near_windows(data: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Records from which these (start, end) windows are decoded just as from all of the data."""
    if len(data) < LEAST_RECORDS * _SHORTEST_RECORD:
        return data
    first = index(data[:_LONGEST_RECORD])
    if len(first) == 0 or len(data) % first[0, LENGTH] or len(data) < LEAST_RECORDS * first[0, LENGTH]:
        return data
    records = read_only(data).reshape(-1, first[0, LENGTH])
    middle = len(records) // 2  # the first may be of the day before
    model = index(records[middle])
    if len(model) != 1 or model[0, LENGTH] != records.shape[1] or not model[0, STEIM] or not model[0, COUNT]:
        return data

    ticks = np.empty(len(records), np.int64)
    counts = np.empty(len(records), np.int64)
    if not _skim(records, middle, _fixed_bits(records[middle]), ticks, counts):
        return data
    longest = counts.argmax()
    duration = int(model[0, END] - model[0, START]) * int(counts[longest]) // int(model[0, COUNT])
    midnight = model[0, TIME] - ticks[middle] * TICK
    reach = _REACH * duration // TICK + _TICKS_PER_SECOND
    is_kept = _is_within(ticks, (windows - midnight) // TICK, min(reach, 1 << 60)) | (ticks == _UNKNOWN)
    is_kept[[0, longest]] = True  # by which the file is recognised, and its reach is set
    return records.compress(is_kept, axis=0).ravel() if 2 * is_kept.sum() < len(records) else data


def _is_within(ticks: np.ndarray, spans: np.ndarray, reach: int) -> np.ndarray:
    begun = np.sort(spans[:, 0] - reach).searchsorted(ticks, "right")
    over = np.sort(spans[:, 1] + reach).searchsorted(ticks, "left")
    return begun > over


def _fixed_bits(record: np.ndarray) -> np.ndarray:
    """A mask for all that comes before the samples."""

    def number(at: int) -> int:
        return int.from_bytes(record[at : at + 2].tobytes(), "big")

    mask = np.full(number(_DATA_OFFSET), 0xFF, np.uint8)
    mask[_FREE] = 0
    mask[_ACTIVITY] = _TIME_IS_CORRECTED
    offset = number(_FIRST_BLOCKETTE)
    while 0 < offset < len(mask):  # those of a plain record ascend
        if number(offset) == 1001:
            mask[offset:][_FREE_IN_1001] = 0
        offset = number(offset + 2)
    return mask


@kernel
def _skim(records: np.ndarray, model: int, mask: np.ndarray, ticks: np.ndarray, counts: np.ndarray) -> bool:
    """Whether all are like the model. Gives each one's time of day, if it is of the model's day, and its samples."""
    for row in range(len(records)):
        differences = np.uint8(0)
        for i in range(len(mask)):
            differences = np.uint8(differences | ((records[row, i] ^ records[model, i]) & mask[i]))
        hour = records[row, 24]
        minute = records[row, 25]
        if differences or hour >= 24 or minute >= 60:
            return False
        is_same_day = True
        for i in range(20, 24):
            is_same_day &= records[row, i] == records[model, i]
        seconds = 3600 * hour + 60 * minute + records[row, 26]
        fraction = 256 * records[row, 28] + records[row, 29]
        ticks[row] = _TICKS_PER_SECOND * seconds + fraction if is_same_day else _UNKNOWN
        counts[row] = 256 * records[row, 30] + records[row, 31]
    return True

"""miniSEED 2 and 3: find every record's time from its header, and decode only those that are wanted."""

import threading
from functools import lru_cache

import numpy as np
import pymseed

from dcoda.compiled import kernel
from dcoda.io.waveforms.segment import Contents, Fault, Problem, Segment

OFFSET, LENGTH, START, END = range(4)  # columns of an index

_SECOND = 1_000_000_000
_LIBRARY = threading.Lock()  # libmseed reports damage through a shared log


def decode(data: np.ndarray, records: np.ndarray, windows: np.ndarray | None = None) -> Contents:
    """Decode the records that overlap any (start, end) window, or all. Damaged ones are left out."""
    if windows is not None:
        order = np.argsort(windows[:, 0])
        started = np.searchsorted(windows[order, 0], records[:, END], side="right")
        reached = np.r_[np.iinfo(np.int64).min, np.maximum.accumulate(windows[order, 1])]
        records = records[reached[started] >= records[:, START]]
    if len(records) == 0:
        return Contents()
    segments = _unpack(_gather(data, records))
    if segments is not None:
        return Contents(segments)
    sound = np.array([_unpack(_gather(data, records[i : i + 1])) is not None for i in range(len(records))])
    segments = _unpack(_gather(data, records[sound])) if sound.any() else []
    return Contents(segments or [], Problem(Fault.DAMAGED_RECORDS, "corrupt miniSEED records"))


def spans(data: np.ndarray, records: np.ndarray) -> list[tuple[str, int, int]]:
    """The channel, start and end of each unbroken run, without decoding a sample."""
    with _LIBRARY, pymseed.MS3TraceList() as traces:
        pymseed.configure_logging()
        traces.add_buffer(_gather(data, records), validate_crc=False)
        return [(_channel(trace.sourceid), run.starttime, run.endtime) for trace in traces for run in trace]


@lru_cache(maxsize=4096)
def _channel(source_id: str) -> str:
    return ".".join(pymseed.sourceid2nslc(source_id))


def _unpack(data: np.ndarray) -> list[Segment] | None:
    """None if any record is damaged. A failed Steim check is only a warning to libmseed, but not here."""
    with _LIBRARY, pymseed.MS3TraceList() as traces:
        pymseed.configure_logging()
        pymseed.clear_error_messages()
        try:
            traces.add_buffer(data, unpack_data=True)
            if any("integrity" in message for message in pymseed.get_error_messages()):
                return None
            return [
                Segment(_channel(trace.sourceid), run.starttime, run.samprate, run.np_datasamples.copy())
                for trace in traces
                for run in trace
                if run.sampletype in ("i", "f", "d") and run.samprate > 0
            ]
        except (pymseed.PymseedError, ValueError):
            return None


@kernel
def _gather(data: np.ndarray, records: np.ndarray) -> np.ndarray:
    result, at = np.empty(records[:, LENGTH].sum(), np.uint8), 0
    for row in range(len(records)):
        source, target = data[records[row, OFFSET] :], result[at:]
        for i in range(records[row, LENGTH]):
            target[i] = source[i]
        at += records[row, LENGTH]
    return result


@kernel
def index(data: np.ndarray) -> np.ndarray:
    """A row for each record in these bytes, in file order."""
    records, count, at = np.empty((1024, 4), np.int64), 0, 0
    while at + 64 <= len(data):
        is_third = data[at] == 77 and data[at + 1] == 83 and data[at + 2] == 3  # "MS", 3
        length, start, duration = _header3(data, at) if is_third else _header2(data, at)
        if length == 0 or at + length > len(data):
            at += 1  # not a record: look for the next one
            continue
        if count == len(records):
            records = np.concatenate((records, records))
        records[count, OFFSET], records[count, LENGTH] = at, length
        # A millisecond either way covers the microseconds that some headers keep elsewhere.
        records[count, START], records[count, END] = start - 1_000_000, start + duration + 1_000_000
        count, at = count + 1, at + length
    return records[:count]


@kernel
def _header2(data: np.ndarray, at: int) -> tuple[int, int, int]:
    """Length, start and duration of a SEED 2.4 data record, or zeros."""
    quality = data[at + 6]
    if not (quality in (68, 82, 81, 77) and data[at + 7] in (0, 32)):  # D, R, Q or M
        return 0, 0, 0
    big = 1900 <= _integer(data, at + 20, 2, True) <= 2100 and 1 <= _integer(data, at + 22, 2, True) <= 366
    year, day = _integer(data, at + 20, 2, big), _integer(data, at + 22, 2, big)
    if not (1900 <= year <= 2100 and 1 <= day <= 366 and data[at + 24] < 24 and data[at + 25] < 60):
        return 0, 0, 0
    length, blockette = 0, _integer(data, at + 46, 2, big)
    while length == 0 and 48 <= blockette <= len(data) - at - 8:
        if _integer(data, at + blockette, 2, big) == 1000 and 6 <= data[at + blockette + 6] <= 20:
            length = 1 << data[at + blockette + 6]
        following = _integer(data, at + blockette + 2, 2, big)
        blockette = following if following > blockette else 0
    start = _time(year, day, data, at + 24) + 100_000 * _integer(data, at + 28, 2, big)
    if not data[at + 36] & 2:  # the time correction has not been applied
        start += 100_000 * np.int32(_integer(data, at + 40, 4, big))
    factor, multiplier = np.int16(_integer(data, at + 32, 2, big)), np.int16(_integer(data, at + 34, 2, big))
    rate = (factor if factor >= 0 else -1 / factor) * (multiplier if multiplier > 0 else -1 / min(multiplier, -1))
    return length, start, _duration(_integer(data, at + 30, 2, big), rate)


@kernel
def _header3(data: np.ndarray, at: int) -> tuple[int, int, int]:
    year, day = _integer(data, at + 8, 2, False), _integer(data, at + 10, 2, False)
    if not (1900 <= year <= 2100 and 1 <= day <= 366):
        return 0, 0, 0
    length = 40 + np.int64(data[at + 33]) + _integer(data, at + 34, 2, False) + _integer(data, at + 36, 4, False)
    rate = data[at + 16 : at + 24].copy().view(np.float64)[0]
    start = _time(year, day, data, at + 12) + _integer(data, at + 4, 4, False)
    return length, start, _duration(_integer(data, at + 24, 4, False), rate if rate >= 0 else -1 / rate)


@kernel
def _duration(count: int, rate: float) -> int:
    return int(min(1.001 * count / rate, 1e8) * _SECOND) if rate > 0 else 0


@kernel
def _time(year: int, day: int, data: np.ndarray, at: int) -> int:
    """From the hour, minute and second at `at`."""
    before = year - 1
    days = 365 * (year - 1970) + before // 4 - before // 100 + before // 400 - 477 + day - 1
    return (((days * 24 + data[at]) * 60 + data[at + 1]) * 60 + data[at + 2]) * _SECOND


@kernel
def _integer(data: np.ndarray, at: int, size: int, big_endian: bool) -> int:
    value = 0
    for i in range(size):
        value = value << 8 | data[np.uint64(at + (i if big_endian else size - 1 - i))]
    return value

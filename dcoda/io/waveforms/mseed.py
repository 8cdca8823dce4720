"""miniSEED 2 and 3: find every record's time from its header, and decode only those that are wanted.

What `steim` does not decode, libmseed does, one record at a time. It does not join them, since it would
ignore their times within half a sample.
"""

import re
import struct
import threading
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from operator import attrgetter

import numpy as np
import pymseed
from pymseed import clibmseed, ffi

from dcoda.io.waveforms import kernels, steim, timing
from dcoda.io.waveforms.kernels import COUNT, END, LENGTH, OFFSET, SOURCE, START, TIME, VERSION, index, rates_of
from dcoda.io.waveforms.segment import Contents, Fault, Problem, Segment, Span, channel_name

_LIBRARY = threading.Lock()  # libmseed reports damage through a shared log
_NO_ERROR = clibmseed.MS_NOERROR
_CORRUPT = Problem(Fault.DAMAGED_RECORDS, "corrupt miniSEED records")
_SAMPLE_TYPES: dict[bytes, np.dtype] = {
    b"i": np.dtype(np.int32),
    b"f": np.dtype(np.float32),
    b"d": np.dtype(np.float64),
}

_MAGIC_3 = b"MS\x03"
_NAME_SIZE_3 = 33  # the byte that holds the length of the source identifier
_BEGINNING = re.compile(_MAGIC_3 + rb"|[\d \0]{6}[DRQMVAST \0][ \0*]")
_CONTROL_HEADER = re.compile(rb"[\d ]{6}([VAST][ *]| {42})")  # of full SEED, or of a blank "noise" record
_PADDING = re.compile(rb"[\0\xff\s]*")
_LEAST_LENGTH = 128  # bytes
_DAY = 86_400 * 10**9
_NEVER = np.iinfo(np.int64).min

# In a miniSEED 2 header.
_CODES = slice(8, 20)
_YEAR = slice(20, 22)
_FRACTION = slice(28, 30)
_TICKS_PER_SECOND = 10_000


def records_of(data: np.ndarray) -> np.ndarray:
    """The index of a file that starts as miniSEED or full SEED, and no rows for any other."""
    records = index(data if _BEGINNING.match(data[:8].tobytes()) else data[:0])
    return records if len(records) and _is_filler(data[: records[0, OFFSET]]) else records[:0]


def is_intact(data: np.ndarray, records: np.ndarray) -> bool:
    """Whether all that lies between and after the records is padding, or the headers of full SEED."""
    if records[:, LENGTH].sum() == len(data):
        return True
    firsts = np.r_[0, records[:, OFFSET] + records[:, LENGTH]]
    stops = np.r_[records[:, OFFSET], len(data)]
    return all(_is_filler(data[firsts[row] : stops[row]]) for row in np.flatnonzero(stops > firsts))


def _is_filler(data: np.ndarray) -> bool:
    if _CONTROL_HEADER.match(data.data):
        return len(data) % _LEAST_LENGTH == 0
    return _PADDING.fullmatch(data.data) is not None


def spans(data: np.ndarray, records: np.ndarray) -> list[Span]:
    """The channel, start and end of each unbroken run, without decoding a sample."""
    records = records[_in_order(records)]
    found = []
    for first, stop in _groups(records[:, SOURCE]):
        rows = records[first:stop]
        channel = _channel_of(data, rows[0])
        durations = np.minimum((rows[:, COUNT] - 1) * 1e9 / rates_of(rows), rows[:, END] - rows[:, TIME])
        lasts = rows[:, TIME] + np.rint(durations).astype(np.int64)
        is_after_gap = rows[1:, START] > np.maximum.accumulate(rows[:-1, END])
        starts = np.flatnonzero(np.r_[True, is_after_gap])
        ends = np.maximum.reduceat(lasts, starts)
        found += [(channel, start, end) for start, end in zip(rows[starts, TIME].tolist(), ends.tolist(), strict=True)]
    return sorted(found)


def decode(data: np.ndarray, records: np.ndarray, windows: np.ndarray | None = None) -> Contents:
    """Decode the records that overlap any (start, end) window, or all. Damaged ones are left out."""
    unused = _unused(data, records)
    if windows is not None:  # only the records near a window need be put in order
        reach = (timing.CONTEXT + 2) * min(int(np.max(records[:, END] - records[:, START])), _DAY)
        records = records.compress(_overlap(records, windows + np.array([-reach, reach])), axis=0)
    runs = _Runs(records)
    wanted = np.flatnonzero(_overlap(runs.records, windows))
    decoded = _Samples(data, runs.records.take(wanted, axis=0))
    rows = np.flatnonzero(decoded.is_sound)
    sound = wanted[rows]

    skipped_before = sound - np.arange(len(sound))
    groups = list(_groups(skipped_before + runs.labels[sound]))  # neighbours in one run make a segment
    heads = runs.records[sound[[first for first, _ in groups]]]
    channels = {source: _channel_of(data, heads[row]) for source, row in _first_rows(heads[:, SOURCE]).items()}
    headers = zip(heads[:, [SOURCE, TIME, VERSION]].tolist(), rates_of(heads).tolist(), strict=True)
    segments = []
    for (first, stop), ((source, time, version), rate) in zip(groups, headers, strict=True):
        samples = decoded.joined(rows.item(first), rows.item(stop - 1) + 1)
        stamps = runs.stamps(sound.item(first), sound.item(stop - 1))
        segments.append(Segment(channels[source], time, rate, samples, stamps, version))
    segments.sort(key=attrgetter("channel", "start"))

    problem = _CORRUPT if len(sound) < len(wanted) else None
    return Contents(segments, problem, unused=unused)


class _Samples:
    """The decoded samples of some records."""

    def __init__(self, data: np.ndarray, records: np.ndarray) -> None:
        self._steim, self._edges, self.is_sound = steim.decode(data, records)
        others = np.flatnonzero(~self.is_sound).tolist()
        unpacked = zip(others, _unpack(data, records[others]) if others else [], strict=True)
        self._others = {row: samples for row, samples in unpacked if samples is not None}
        self.is_sound[list(self._others)] = True

    def joined(self, first: int, stop: int) -> np.ndarray:
        """Those of consecutive sound records."""
        if not self._others or self._others.keys().isdisjoint(range(first, stop)):
            return self._of_steim(first, stop)
        rows = range(first, stop)
        return np.concatenate(
            [self._others[row] if row in self._others else self._of_steim(row, row + 1) for row in rows]
        )

    def _of_steim(self, first: int, stop: int) -> np.ndarray:
        return self._steim[self._edges.item(first) : self._edges.item(stop)]


class _Runs:
    """The records that hold samples, in unbroken runs. Positions count along `records`."""

    def __init__(self, records: np.ndarray) -> None:
        records = records.take(_in_order(records), axis=0)
        labels, lateness = kernels.link(records)
        by_run = np.argsort(labels, kind="stable")
        self.records = records.take(by_run, axis=0)
        self.labels = labels[by_run]
        self._lateness = lateness[by_run]
        self._are_exact = np.all(np.abs(lateness) <= timing.NEGLIGIBLE / 2)

    def stamps(self, first: int, last: int) -> timing.Stamps | None:
        """The times of these records and of their neighbours in the run. None if they keep to the nominal rate."""
        if self._are_exact:
            return None
        run_first = self.labels.searchsorted(self.labels[first])
        run_stop = self.labels.searchsorted(self.labels[first], "right")
        context = slice(max(run_first, first - timing.CONTEXT), min(run_stop, last + 1 + timing.CONTEXT))
        if np.ptp(self._lateness[context]) <= timing.NEGLIGIBLE:
            return None
        records = self.records[context]
        indices = np.cumsum(records[:, COUNT]) - records[:, COUNT]
        return timing.Stamps(indices - indices[first - context.start], records[:, TIME])


def _has_samples(records: np.ndarray) -> np.ndarray:
    rates = rates_of(records)
    return (records[:, COUNT] > 0) & (rates > 0) & np.isfinite(rates)


def _in_order(records: np.ndarray) -> np.ndarray:
    """The rows of the records that hold samples, by source and then by time."""
    rows = np.flatnonzero(_has_samples(records))
    for column in (TIME, SOURCE):
        rows = rows[np.argsort(records[:, column][rows], kind="stable")]
    return rows


def _groups(labels: np.ndarray) -> Iterator[tuple[int, int]]:
    """The first and the stop of each stretch of equal labels."""
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return pairwise([0, *changes.tolist(), len(labels)] if len(labels) else [])


def _first_rows(labels: np.ndarray) -> dict[int, int]:
    return {label: row for row, label in reversed(list(enumerate(labels.tolist())))}


def _overlap(records: np.ndarray, windows: np.ndarray | None) -> np.ndarray:
    if windows is None:
        return np.ones(len(records), bool)
    order = np.argsort(windows[:, 0])
    started = np.searchsorted(windows[order, 0], records[:, END], side="right")
    reached = np.maximum.accumulate(np.append(_NEVER, windows[order, 1]))
    return reached[started] >= records[:, START]


def _unused(data: np.ndarray, records: np.ndarray) -> list[str]:
    """An empty record among those of a waveform is not worth a line."""
    has_samples = _has_samples(records)
    if has_samples.all():
        return []
    sources, rows = np.unique(records[~has_samples, SOURCE], return_index=True)
    others = records[~has_samples][rows[~np.isin(sources, records[has_samples, SOURCE])]]
    return sorted({f"{_channel_of(data, record)}: a log, or other records without a waveform" for record in others})


def _channel_of(data: np.ndarray, record: np.ndarray) -> str:
    content = data[record[OFFSET] :][: record[LENGTH]].data
    if content[:3] == _MAGIC_3:
        return _channel_3(bytes(content[kernels.HEADER_SIZE_3 :][: content[_NAME_SIZE_3]]))
    return _channel_2(bytes(content[_CODES]))


@lru_cache(maxsize=4096)
def _channel_2(content: bytes) -> str:
    station, location, channel, network = struct.unpack("5s2s3s2s", content)
    codes = (code.partition(b"\0")[0].replace(b" ", b"") for code in (network, station, location, channel))
    return channel_name(*(code.decode("ascii", "ignore") for code in codes))


@lru_cache(maxsize=4096)
def _channel_3(source_id: bytes) -> str:
    name = source_id.decode("ascii", "ignore")
    try:
        return channel_name(*pymseed.sourceid2nslc(name))
    except ValueError:  # the format allows identifiers other than the FDSN's
        return channel_name("", name, "", "")


def _unpack(data: np.ndarray, records: np.ndarray) -> list[np.ndarray | None]:
    """Each record's samples, or None if it is damaged."""
    places = records[:, [OFFSET, LENGTH]].tolist()
    with _LIBRARY:
        pymseed.configure_logging()
        pymseed.clear_error_messages()
        decoded = _parse(data, places)
        if pymseed.get_error_messages():  # which do not say what record they are about
            decoded = [_parse_with_care(data[offset : offset + length]) for offset, length in places]
    return decoded


def _parse(data: np.ndarray, places: list[list[int]]) -> list[np.ndarray | None]:
    flags = clibmseed.MSF_UNPACKDATA | clibmseed.MSF_VALIDATECRC
    parse = clibmseed.msr3_parse
    holder = ffi.new("MS3Record **")
    decoded: list[np.ndarray | None] = []
    with ffi.from_buffer(data) as buffer:
        try:
            for offset, length in places:
                samples = None
                if parse(buffer + offset, length, holder, flags, 0) == _NO_ERROR:
                    record = holder[0]
                    dtype = _SAMPLE_TYPES.get(record.sampletype)
                    count = record.numsamples
                    if dtype is not None and count == record.samplecnt:
                        content = ffi.buffer(record.datasamples, count * dtype.itemsize)[:]
                        samples = np.frombuffer(content, dtype)
                decoded.append(samples)
        finally:
            clibmseed.msr3_free(holder)
    return decoded


def _parse_with_care(record: np.ndarray) -> np.ndarray | None:
    """A failed Steim check is only a warning to libmseed, but not here."""
    (samples,) = _parse(_without_carry(record), [[0, len(record)]])
    is_garbled = any("integrity" in message for message in pymseed.get_error_messages())
    return None if is_garbled else samples


def _without_carry(record: np.ndarray) -> np.ndarray:
    """Some digitisers let the fraction of a second reach 1. The index has added it, but libmseed would refuse it."""
    if record[:3].tobytes() == _MAGIC_3:
        return record
    is_big_endian = 1900 <= record[_YEAR].view(">u2")[0] <= 2100
    fraction = record[_FRACTION].view(">u2" if is_big_endian else "<u2")[0]
    if _TICKS_PER_SECOND <= fraction < 2 * _TICKS_PER_SECOND:
        record = record.copy()
        record[_FRACTION] = 0
    return record

"""miniSEED 2 and 3: find every record's time from its header, and decode only those that are wanted.

What `steim` does not decode, libmseed does, one record at a time. It does not join them, since it would
ignore their times within half a sample.
"""

import re
import struct
import threading
from functools import lru_cache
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
    records = _in_order(_only(records, _has_samples(records)))
    found = []
    for first, stop in zip(*_groups(records[:, SOURCE]), strict=True):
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
    has_samples = _has_samples(records)
    unused = _unused(data, records, has_samples)
    is_near = has_samples
    if windows is not None:  # only the records near a window need be put in order
        reach = (timing.CONTEXT + 2) * min(int(np.max(records[:, END] - records[:, START])), _DAY)
        is_near = has_samples & _overlap(records, windows, reach)
    runs = _Runs(_only(records, is_near))
    is_wanted = _overlap(runs.records, windows)
    wanted = np.flatnonzero(is_wanted)
    decoded = _Samples(data, _only(runs.records, is_wanted))
    rows = np.flatnonzero(decoded.is_sound)
    sound = wanted[rows]

    skipped_before = sound - np.arange(len(sound))
    firsts, stops = _groups(skipped_before + runs.labels[sound])  # neighbours in one run make a segment
    heads = runs.records[sound[firsts]]
    sources = heads[:, SOURCE].tolist()
    channels = {source: _channel_of(data, heads[sources.index(source)]) for source in set(sources)}
    fields = (
        map(channels.__getitem__, sources),
        heads[:, TIME].tolist(),
        rates_of(heads).tolist(),
        decoded.joined(rows[firsts], rows[stops - 1] + 1),
        runs.stamps(sound[firsts], sound[stops - 1]),
        heads[:, VERSION].tolist(),
    )
    segments = sorted(map(Segment, *fields), key=attrgetter("channel", "start"))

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

    def joined(self, firsts: np.ndarray, stops: np.ndarray) -> list[np.ndarray]:
        """Those of each range of sound records."""
        if self._others:
            return list(map(self._of_any_kind, firsts.tolist(), stops.tolist()))
        edges = zip(self._edges[firsts].tolist(), self._edges[stops].tolist(), strict=True)
        return [self._steim[first:stop] for first, stop in edges]

    def _of_any_kind(self, first: int, stop: int) -> np.ndarray:
        if self._others.keys().isdisjoint(range(first, stop)):
            return self._of_steim(first, stop)
        rows = range(first, stop)
        return np.concatenate(
            [self._others[row] if row in self._others else self._of_steim(row, row + 1) for row in rows]
        )

    def _of_steim(self, first: int, stop: int) -> np.ndarray:
        return self._steim[self._edges.item(first) : self._edges.item(stop)]


class _Runs:
    """Records that hold samples, in unbroken runs. Positions count along `records`."""

    def __init__(self, records: np.ndarray) -> None:
        records = _in_order(records)
        labels, lateness = kernels.link(records)
        if not _ascends(labels):
            by_run = np.argsort(labels, kind="stable")
            records, labels, lateness = records.take(by_run, axis=0), labels[by_run], lateness[by_run]
        self.records = records
        self.labels = labels
        self._lateness = lateness

    def stamps(self, firsts: np.ndarray, lasts: np.ndarray) -> list[timing.Stamps | None]:
        """For each range of records, their times and their neighbours'. None if they keep to the nominal rate."""
        if np.abs(self._lateness).max(initial=0) <= timing.NEGLIGIBLE / 2:
            return [None] * len(firsts)
        return list(map(self._stamps_around, firsts.tolist(), lasts.tolist()))

    def _stamps_around(self, first: int, last: int) -> timing.Stamps | None:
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


def _only(records: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    return records if is_kept.all() else records.compress(is_kept, axis=0)


def _ascends(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _in_order(records: np.ndarray) -> np.ndarray:
    """By source and then by time."""
    for column in (TIME, SOURCE):
        if not _ascends(records[:, column]):
            records = records.take(np.argsort(records[:, column], kind="stable"), axis=0)
    return records


def _groups(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the stop of each stretch of equal labels."""
    is_edge = np.full(len(labels) + 1, len(labels) > 0)
    is_edge[1:-1] = labels[1:] != labels[:-1]
    edges = np.flatnonzero(is_edge)
    return edges[:-1], edges[1:]


def _overlap(records: np.ndarray, windows: np.ndarray | None, reach: int = 0) -> np.ndarray:
    """Whether each record comes within `reach` of any window."""
    if windows is None:
        return np.ones(len(records), bool)
    starts, ends = windows[windows[:, 0].argsort()].T
    reached = np.full(len(windows) + 1, _NEVER)  # by the windows that have started
    np.maximum.accumulate(ends + reach, out=reached[1:])
    started = (starts - reach).searchsorted(records[:, END], side="right")
    return reached[started] >= records[:, START]


def _unused(data: np.ndarray, records: np.ndarray, has_samples: np.ndarray) -> list[str]:
    """An empty record among those of a waveform is not worth a line."""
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

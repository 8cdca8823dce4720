"""Unbroken runs of samples, and how several make up one window. Times are nanoseconds since 1970."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import lru_cache
from itertools import permutations

import numpy as np

from dcoda.errors import InputError
from dcoda.io.waveforms import timing
from dcoda.io.waveforms.overlaps import Likeness, likeness
from dcoda.signal import filters, resampling

Span = tuple[str, int, int]  # channel, start, end
_Merit = tuple[bool, int, float, int]  # holds the arrival, version, rate, length

_ON_A_SAMPLE = 1e-6  # samples
_ON_GRID = 0.02  # samples
_LEAST_OVERLAP = 1.5  # samples; less is a tear
_OTHER_RATE = 1.01  # times as fast; less is one nominal rate, measured twice
_SECOND = 1_000_000_000
_LEAP_DELAY = 600 * _SECOND  # how long after a leap second the first record that allows for it may start


@dataclass(slots=True)
class Segment:
    """Never changed once it is made. It is not frozen, since that would make it five times as slow to make."""

    channel: str  # NET.STA.LOC.CHA
    start: int
    rate: float
    samples: np.ndarray
    stamps: timing.Stamps | None = None
    """The times of its records, if they depart from `start` and `rate`. `join` turns them into even samples."""
    version: int = 0
    """Of two that disagree, the higher is the better."""
    slack: float | None = None
    """By how many nanoseconds its times may be wrong. None means that `start` is as the file gave it."""
    file: str = ""

    @property
    def end(self) -> int:
        """The time just after the last sample."""
        return self.time_of(len(self.samples))

    def time_of(self, index: int) -> int:
        if self.stamps is not None:
            return self.stamps.time_of(index, self.rate)
        return self.start + round(index * 1e9 / self.rate)

    def index_of(self, time: int) -> float:
        if self.stamps is not None:
            return self.stamps.index_of(time, self.rate)
        return (time - self.start) * self.rate / 1e9

    def agrees_with(self, other: "Segment") -> bool:
        """Whether the two have the same samples at the same times, wherever both have any."""
        offset = other.index_of(self.start)
        if not _same_rate(self, other) or abs(offset - round(offset)) > _ON_GRID:
            return False
        theirs = filters.cut(other.samples.astype(float), round(offset), len(self.samples))
        shared = np.isfinite(theirs) & np.isfinite(self.samples)
        return np.array_equal(theirs[shared], self.samples[shared])

    def cut(self, start: int, end: int) -> "Segment":
        """The samples between two times. The first one keeps its exact time."""
        first = math.ceil(self.index_of(start) - _ON_A_SAMPLE)
        stop = math.ceil(self.index_of(end) - _ON_A_SAMPLE)
        first = first if first > 0 else 0  # `max` takes several times as long
        samples = self.samples[first : stop if stop > 0 else 0]
        stamps = self.stamps and self.stamps.around(first, first + len(samples))
        time = self.time_of(first)
        return Segment(self.channel, time, self.rate, samples, stamps, self.version, _slack_of(self), self.file)


class Fault(Enum):
    """What can be wrong with a waveform file."""

    NOT_WAVEFORMS = auto()
    EMPTY = auto()
    UNREADABLE = auto()
    DAMAGED_RECORDS = auto()  # the file's other records are sound
    MISFILED = auto()
    RESTRICTED = auto()  # a service does not give it to this user
    OUT_OF_REACH = auto()
    AMBIGUOUS = auto()  # different traces have one code and one time


@dataclass(frozen=True)
class Problem:
    fault: Fault
    text: str


DAMAGED_RECORDS = Problem(Fault.DAMAGED_RECORDS, "corrupt or truncated miniSEED records")


@dataclass
class Contents:
    """What could be read of a file, and why the rest could not."""

    segments: list[Segment] = field(default_factory=list)
    problem: Problem | None = None
    restricted: dict[int, list[str]] = field(default_factory=dict, kw_only=True)
    """For each window, by its position: the channels that a service does not give to this user."""
    failures: dict[int, str] = field(default_factory=dict)
    """For each window, by its position, that could not be fetched: why."""
    unused: list[str] = field(default_factory=list)
    """A line for each sound trace that is left out on purpose, such as a log."""

    def fail(self, windows: Iterable[int], why: str) -> None:
        self.failures |= dict.fromkeys(windows, why)


def channel_name(network: str, station: str, location: str, channel: str) -> str:
    return ".".join(code.strip().replace(".", "_") for code in (network, station, location, channel))


@lru_cache(maxsize=1 << 14)
def station_of(channel: str) -> str:
    return ".".join(channel.split(".")[:2])


def reconcile(pieces: list[Segment], arrival: int) -> tuple[list[Segment], list[Segment]]:
    """Those of one channel's pieces that can be used together, and those that contradict another or are contradicted.

    Of two that disagree, the better is kept. If nothing says which that is, neither is.
    """
    if len(pieces) == 1:
        return pieces, []
    pieces = sorted(pieces, key=lambda piece: (piece.start, -len(piece.samples)))
    pieces = _across_leap_second(pieces, arrival)
    beaten = set()
    tied = set()
    disputed = set()
    for clash in sorted(_clashes(pieces, arrival), key=lambda clash: clash.merit, reverse=True):
        if clash.better in beaten:  # it will not be used, so it is in nobody's way
            continue
        if clash.is_tie:
            tied |= {clash.better, clash.worse}
        else:
            beaten.add(clash.worse)
        if clash.likeness is not Likeness.SCALED:
            disputed |= {clash.better, clash.worse}
    kept = [piece for row, piece in enumerate(pieces) if row not in beaten and row not in tied]
    return kept, [pieces[row] for row in sorted(disputed)]


@dataclass(frozen=True)
class _Clash:
    """Two pieces, by their positions, whose samples differ where they overlap."""

    better: int
    worse: int
    likeness: Likeness
    merit: _Merit  # of the better
    is_tie: bool


def _clashes(pieces: list[Segment], arrival: int) -> Iterator[_Clash]:
    """Among pieces in order of their starts. Of two copies of one recording either will do, so they never tie."""
    for first, earlier in enumerate(pieces):
        for second in range(first + 1, len(pieces)):
            later = pieces[second]
            if later.start >= earlier.end:
                break
            found = _likeness(earlier, later)
            if found is Likeness.SAME:
                continue
            merits = {row: _merit(pieces[row], arrival, found) for row in (first, second)}
            better, worse = sorted(merits, key=merits.__getitem__, reverse=True)
            is_tie = merits[first] == merits[second] and found in (Likeness.ALIKE, Likeness.DIFFERENT)
            yield _Clash(better, worse, found, merits[better], is_tie)


def _likeness(earlier: Segment, later: Segment) -> Likeness:
    """Where they overlap. The same samples may be stamped a fraction of their interval apart."""
    position = earlier.index_of(later.start)
    if position > len(earlier.samples) - _LEAST_OVERLAP:
        return Likeness.SAME
    if max(earlier.rate, later.rate) > _OTHER_RATE * min(earlier.rate, later.rate):
        return Likeness.DIFFERENT
    offsets = {math.floor(position + _ON_GRID), math.ceil(position - _ON_GRID)}
    return min((likeness(earlier.samples[offset:], later.samples) for offset in offsets), key=lambda kind: kind.value)


def _merit(piece: Segment, arrival: int, found: Likeness) -> _Merit:
    """Length does not decide between unlike traces."""
    nominal_rate = float(f"{piece.rate:.2g}")
    length = 0 if found is Likeness.DIFFERENT else len(piece.samples)
    return piece.start <= arrival < piece.end, piece.version, nominal_rate, length


def _across_leap_second(pieces: list[Segment], arrival: int) -> list[Segment]:
    """A leap second makes the records' times step back. Count elapsed time instead, from the arrival's side of it."""
    half_years = np.datetime64(pieces[-1].start + _SECOND, "ns").astype("datetime64[6M]")
    leap = int(half_years.astype("datetime64[ns]").astype(np.int64))
    near = [piece for piece in pieces if piece.end > leap - _SECOND and piece.start < leap + _LEAP_DELAY]
    for earlier, later in permutations(near, 2):
        steps_back = abs(earlier.end - _SECOND - later.start) < _SECOND / earlier.rate
        goes_on = max(leap - _SECOND, earlier.start + 1) <= later.start and earlier.end < later.end
        if steps_back and goes_on and _likeness(earlier, later) is Likeness.DIFFERENT:
            if arrival < leap:
                return [_moved(piece, _SECOND) if piece.end > earlier.end else piece for piece in pieces]
            return [piece if piece.end > earlier.end else _moved(piece, -_SECOND) for piece in pieces]
    return pieces


def _moved(piece: Segment, shift: int) -> Segment:
    stamps = piece.stamps and replace(piece.stamps, times=piece.stamps.times + shift)
    return replace(piece, start=piece.start + shift, stamps=stamps)


def join(pieces: list[Segment], arrival: int) -> Segment:
    """One channel's pieces as evenly spaced samples, with NaN in the gaps. Those that `reconcile` rejects are left out.

    The stretch that holds the arrival keeps its samples and sets the time base. Any that lie off it are interpolated.
    """
    if len(pieces) == 1 and pieces[0].stamps is None:
        return pieces[0]
    kept, _ = reconcile(pieces, arrival)
    if not kept:
        raise InputError(f"different traces have the code {pieces[0].channel} at one time: give each a code of its own")
    stretches = [stretch for piece in kept for stretch in _stretches(piece)]
    if len(stretches) == 1:
        return stretches[0]

    stretches.sort(key=lambda piece: (not piece.start <= arrival < piece.end, piece.start - piece.end))
    base = stretches[0]
    stretches = [_snapped(stretch, base) for stretch in stretches]
    first = min(math.floor(base.index_of(stretch.start)) for stretch in stretches)
    stop = max(math.ceil(base.index_of(stretch.end)) for stretch in stretches) + 1
    whole = Segment(base.channel, base.time_of(first), base.rate, np.full(stop - first, np.nan))
    for stretch in stretches:
        _fill(whole, stretch)
    earlier, *others = sorted(stretches, key=lambda stretch: stretch.start)
    for later in others:
        _bridge(whole, earlier, later)
        earlier = later if later.end > earlier.end else earlier

    held = np.flatnonzero(np.isfinite(whole.samples))
    if len(held) == 0:
        return base
    return Segment(base.channel, base.time_of(first + int(held[0])), base.rate, whole.samples[held[0] : held[-1] + 1])


def _stretches(piece: Segment) -> list[Segment]:
    if piece.stamps is None:
        return [piece]
    return [
        Segment(piece.channel, part.start, part.rate, piece.samples[part.first : part.stop], slack=part.slack)
        for part in timing.stretches(piece.stamps, piece.rate, len(piece.samples))
    ]


def _slack_of(segment: Segment) -> float:
    return timing.rounding_of(segment.start) if segment.slack is None else segment.slack


def _snapped(stretch: Segment, base: Segment) -> Segment:
    """Moved on to the base's grid, if it is no further from it than the errors of their times explain."""
    tolerance = max(timing.NEGLIGIBLE, min(_slack_of(stretch), _slack_of(base)) * base.rate / 1e9)
    position = base.index_of(stretch.start)
    first_error = position - round(position)
    last_error = first_error + len(stretch.samples) * (base.rate / stretch.rate - 1)
    if max(abs(first_error), abs(last_error)) > tolerance:
        return stretch
    return replace(stretch, start=base.time_of(round(position)), rate=base.rate)


def _fill(whole: Segment, stretch: Segment) -> None:
    """Put the stretch in wherever the whole has no samples yet."""
    position = whole.index_of(stretch.start)
    is_on_grid = stretch.rate == whole.rate and abs(stretch.start - whole.time_of(round(position))) <= 1
    first = round(position) if is_on_grid else math.ceil(position)
    values = stretch.samples.astype(float)
    if not is_on_grid:
        count = math.ceil(len(values) * whole.rate / stretch.rate)
        values = _resampled(values, stretch.rate, whole.rate, (first - position) / whole.rate, count)
    target = whole.samples[first:][: len(values)]
    np.copyto(target, values[: len(target)], where=np.isnan(target))


def _resampled(values: np.ndarray, rate: float, new_rate: float, offset: float, count: int) -> np.ndarray:
    if rate < _OTHER_RATE * new_rate:
        return resampling.interpolate(values, rate=rate, new_rate=new_rate, offset=offset, count=count)
    without_aliases = resampling.resample(values, rate=rate, band=None, new_rate=new_rate, offset=offset, count=count)
    return without_aliases + np.mean(values)


def _bridge(whole: Segment, earlier: Segment, later: Segment) -> None:
    """Draw a line across a tear. If a whole sample is missing, it is a gap and stays one."""
    left = whole.index_of(earlier.time_of(len(earlier.samples) - 1))
    right = whole.index_of(later.start)
    if 0 < right - left < 2 - timing.NEGLIGIBLE:
        between = np.arange(round(left), round(right) + 1)
        between = between[np.isnan(whole.samples[between])]
        whole.samples[between] = np.interp(between, [left, right], [earlier.samples[-1], later.samples[0]])


def _same_rate(a: Segment, b: Segment) -> bool:
    return math.isclose(a.rate, b.rate, rel_tol=1e-7)

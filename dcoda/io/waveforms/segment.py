"""Unbroken runs of samples, and how several make up one window. Times are nanoseconds since 1970."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from dcoda.signal import filters

_ON_GRID = 0.02  # samples


@dataclass(frozen=True)
class Segment:
    channel: str  # NET.STA.LOC.CHA
    start: int
    rate: float
    samples: np.ndarray

    @property
    def end(self) -> int:
        """The time just after the last sample."""
        return self.time_of(len(self.samples))

    def time_of(self, index: int) -> int:
        return self.start + round(index * 1e9 / self.rate)

    def index_of(self, time: int) -> float:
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
        first, stop = (max(0, math.ceil(self.index_of(time) - 1e-6)) for time in (start, end))
        return Segment(self.channel, self.time_of(first), self.rate, self.samples[first:stop])


class Fault(Enum):
    """What can be wrong with a waveform file."""

    NOT_WAVEFORMS = auto()
    EMPTY = auto()
    UNREADABLE = auto()
    DAMAGED_RECORDS = auto()  # the file's other records are sound
    MISFILED = auto()
    OUT_OF_REACH = auto()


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
    failures: dict[int, str] = field(default_factory=dict)
    """For each window, by its position, that could not be fetched: why."""

    def fail(self, windows: Iterable[int], why: str) -> None:
        self.failures |= dict.fromkeys(windows, why)


def station_of(channel: str) -> str:
    return ".".join(channel.split(".")[:2])


def join(pieces: list[Segment], arrival: int) -> Segment:
    """One channel's pieces as a single array, with NaN in the gaps.

    The piece that holds the arrival sets the time base. A piece that contradicts those before it is left out.
    """
    if len(pieces) == 1:
        return pieces[0]
    pieces = _chain(sorted(pieces, key=lambda piece: (piece.start, len(piece.samples))))
    pieces.sort(key=lambda piece: (not piece.start <= arrival < piece.end, piece.start - piece.end))
    base = pieces[0]
    first = min(round(base.index_of(piece.start)) for piece in pieces)
    stop = max(math.ceil(base.index_of(piece.end)) for piece in pieces) + 1
    samples = np.full(stop - first, np.nan)
    for piece in pieces:
        position = base.index_of(piece.start)
        values = piece.samples
        if not _same_rate(piece, base) or abs(position - round(position)) > _ON_GRID:
            values = filters.resample(
                values.astype(float),
                rate=piece.rate,
                band=None,
                new_rate=base.rate,
                offset=(round(position) - position) / base.rate,
                count=int(len(values) * base.rate / piece.rate),
            ) + np.mean(values)
        target = samples[round(position) - first :][: len(values)]
        taken = np.isfinite(target)
        if np.array_equal(target[taken], values[taken]):
            target[:] = values
    held = np.flatnonzero(np.isfinite(samples))
    if len(held) == 0:
        return base
    return Segment(base.channel, base.time_of(first + int(held[0])), base.rate, samples[held[0] : held[-1] + 1])


def _chain(pieces: list[Segment]) -> list[Segment]:
    """Join pieces that follow on within half a sample, as across midnight: the digitiser never stopped."""
    chained: list[Segment] = []
    for piece in pieces:
        for index, earlier in enumerate(chained):
            if _same_rate(piece, earlier) and abs(piece.index_of(earlier.end)) < 0.5:
                chained[index] = replace(earlier, samples=np.concatenate([earlier.samples, piece.samples]))
                break
        else:
            chained.append(piece)
    return chained


def _same_rate(a: Segment, b: Segment) -> bool:
    return math.isclose(a.rate, b.rate, rel_tol=1e-7)

"""Cut many windows from an archive, visiting each file once. Times are nanoseconds since 1970."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import accumulate, groupby, islice, repeat
from operator import attrgetter

import numpy as np
import pandas as pd

from dcoda.io import urls
from dcoda.io.archive.base import ANY, Archive
from dcoda.io.archive.folder import Folder
from dcoda.io.waveforms.segment import Contents, Fault, Problem, Segment, join, reconcile, station_of
from dcoda.signal.record import component_letter

_ENOUGH = 0.9  # of the window; an instrument that covers this much is not traded for a fuller one
_IRREGULAR_CODE = re.compile(r"[A-Z][G _]?[ZNE123]")
_FILES_AHEAD = 8
_NAMED_FILES = 3  # in a message
_MOST_HELD = 2  # times their own size; the memory that pieces may keep from being freed


@dataclass(slots=True)
class Window:
    """The channels of the one instrument chosen for a station and a time."""

    station: str
    start: int
    end: int
    arrival: int
    enough: float = _ENOUGH
    traces: list[Segment] = field(default_factory=list)
    instruments: list[list[Segment]] = field(default_factory=list)  # the traces of each that was weighed, best first
    problems: list[Problem] = field(default_factory=list)
    failed: bool = False  # something could not be fetched, which is not the same as absent
    coverage: float = 0.0
    unused: list[str] = field(default_factory=list)  # what the readers of its files left out on purpose
    pieces: dict[str, list[Segment]] = field(default_factory=dict)

    @property
    def whole(self) -> bool:
        if self.problems and any(problem.fault is Fault.RESTRICTED for problem in self.problems):
            return False
        seconds = (self.end - self.start) / 1e9
        for trace in self.traces:
            if _count(trace.samples) < seconds * trace.rate - 2:
                return False
        return bool(self.traces)

    @property
    def trouble(self) -> str:
        """The problems that concern it. Damage elsewhere in a file does not, if the window came out whole."""
        problems = self.problems
        if problems and self.whole and not self.failed:
            problems = [problem for problem in problems if problem.fault is not Fault.DAMAGED_RECORDS]
        return "; ".join(problem.text for problem in problems)


def _count(samples: np.ndarray) -> int:
    return len(samples) if samples.dtype.kind != "f" else int(np.count_nonzero(np.isfinite(samples)))


@lru_cache(maxsize=100_000)
def priority(channel: str, patterns: tuple[str, ...]) -> int | None:
    """The first pattern that fits CHA, or LOC.CHA if it has a dot. None if the channel is not wanted.

    Some networks give accelerometers the letter G, and old codes such as SZ name no instrument. Those come last, with
    any patterns that take the other low-gain instruments, L and N.
    """
    if channel == ANY:
        return 0
    location, code = channel.upper().split(".")[2:]
    rank = _first_fit(location, code, patterns)
    if rank is None and _IRREGULAR_CODE.fullmatch(code):
        regular_codes = (f"{code[0]}{instrument}{code[-1]}" for instrument in "LN")
        if all(_first_fit(location, regular, patterns) is not None for regular in regular_codes):
            return len(patterns) - 1
    return rank


def _first_fit(location: str, code: str, patterns: tuple[str, ...]) -> int | None:
    for rank, pattern in enumerate(patterns):
        if fnmatchcase(f"{location}.{code}" if "." in pattern else code, pattern.upper()):
            return rank
    return None


def instrument_of(channel: str) -> str:
    """NET.STA.LOC.CHA without the letter of the component."""
    return channel if channel.endswith(".") else channel[:-1]


def cut_windows(
    archive: Archive, files: pd.DataFrame, requests: pd.DataFrame, patterns: tuple[str, ...], enough: float = _ENOUGH
) -> list[Window]:
    """A window for each request (station, start, end, arrival).

    Lesser instruments are read only until one covers the share `enough` of the window.
    """
    columns = [requests[name].to_numpy() for name in ("station", "start", "end", "arrival")]
    stations, *times = columns
    starts, ends, arrivals = np.array(times, np.int64)
    windows = list(map(Window, stations, starts.tolist(), ends.tolist(), arrivals.tolist(), repeat(enough)))
    of_station = {ANY: np.arange(len(windows)), **requests.groupby("station", observed=True).indices}
    needs: dict[str, set[int]] = defaultdict(set)
    ranks: dict[str, int] = {}
    held: dict[str, set[str]] = defaultdict(set)
    listed = zip(*(files[name].tolist() for name in ("path", "station", "channel", "start", "end")), strict=True)
    for path, station, channel, start, end in listed:
        if (rank := priority(channel, patterns)) is not None and station in of_station:
            rows = of_station[station]
            needs[path].update(rows[(starts[rows] <= end) & (ends[rows] >= start)].tolist())
            ranks[path] = min(rank, ranks.get(path, rank))
            held[path].add(channel)

    for rank in sorted(set(ranks.values())):
        lacking = [window.coverage < enough and not window.failed for window in windows]
        paths = sorted(path for path in ranks if ranks[path] == rank)
        jobs = [
            (path, waiting) for path in paths if (waiting := [windows[i] for i in sorted(needs[path]) if lacking[i]])
        ]
        fetched = urls.read_ahead(lambda job: _fetch(archive, *job), _announced(archive, jobs), archive.readers)
        for (path, waiting), contents in zip(jobs, fetched, strict=True):
            _distribute(contents, path, held[path], waiting)
        following = min((later for later in ranks.values() if later > rank), default=len(patterns))
        for window in windows:
            _choose(window, patterns, before=following)
    return windows


def _announced(archive: Archive, jobs: list[tuple[str, list[Window]]]) -> Iterator[tuple[str, list[Window]]]:
    """The same jobs. A disk fetches the next few files while one is decoded."""
    unannounced = iter(jobs)
    for number, job in enumerate(jobs):
        if isinstance(archive, Folder):
            for path, _ in islice(unannounced, 1 if number else _FILES_AHEAD):
                archive.expect(path)
        yield job


def _spans(windows: list[Window]) -> np.ndarray:
    return np.array([(window.start, window.end) for window in windows])


def _fetch(archive: Archive, path: str, windows: list[Window]) -> Contents:
    try:
        with urls.storage_errors():
            return archive.read(path, [window.station for window in windows], _spans(windows))
    except OSError as error:
        return Contents(failures=dict.fromkeys(range(len(windows)), urls.cause(error)))


def _distribute(contents: Contents, path: str, held: set[str], windows: list[Window]) -> None:
    name = path or "the file"
    found = set(map(station_of, {segment.channel for segment in contents.segments}))
    if found and ANY not in held and found.isdisjoint(map(station_of, held)):
        contents.problem = Problem(Fault.MISFILED, f"misfiled: it holds {contents.segments[0].channel}")
    pieces = _hand_out_pieces(contents.segments, windows, name)
    if _hold_too_much(pieces):
        for piece in pieces:
            piece.samples = piece.samples.copy()
    if not (contents.unused or contents.restricted or contents.failures or contents.problem):
        return
    unused = [f"{name}: {line}" for line in contents.unused]
    for row, window in enumerate(windows):
        window.unused += unused
        if row in contents.restricted:
            channels = ", ".join(contents.restricted[row])
            text = f"the service restricts {channels}: with a login for its host in ~/.netrc, it is asked for again"
            window.problems.append(Problem(Fault.RESTRICTED, text))
        if row in contents.failures:
            window.failed = True
            text = f"{name}: failed ({contents.failures[row]}); it will be tried again"
            window.problems.append(Problem(Fault.OUT_OF_REACH, text))
        elif contents.problem:
            window.problems.append(Problem(contents.problem.fault, f"{name}: {contents.problem.text}"))


def _hand_out_pieces(segments: list[Segment], windows: list[Window], file: str) -> list[Segment]:
    """Give each window what the segments of its station have of it. Returns all the pieces."""
    by_station = defaultdict(list)
    for window in sorted(windows, key=attrgetter("start")):
        by_station[window.station].append(window)
    searches = {
        station: (own, [window.start for window in own], list(accumulate([window.end for window in own], max)))
        for station, own in by_station.items()
    }
    pieces = []
    for channel, of_channel in groupby(segments, attrgetter("channel")):
        own, starts, latest_ends = searches.get(station_of(channel), ([], [], []))
        for segment in of_channel:
            for window in own[bisect_right(latest_ends, segment.start) : bisect_left(starts, segment.end)]:
                if window.end > segment.start and len((piece := segment.cut(window.start, window.end)).samples):
                    piece.file = file
                    window.pieces.setdefault(channel, []).append(piece)
                    pieces.append(piece)
    return pieces


def _hold_too_much(pieces: list[Segment]) -> bool:
    """Whether their samples are views of something far larger, or of a file."""
    owners = {id(piece.samples.base): piece.samples.base for piece in pieces}
    held = 0
    for owner in owners.values():
        if not (isinstance(owner, np.ndarray) and owner.flags.owndata):
            return True
        held += owner.nbytes
    return held > _MOST_HELD * sum([piece.samples.nbytes for piece in pieces])


def _choose(window: Window, patterns: tuple[str, ...], before: int) -> None:
    """Weigh the instruments of a priority before `before`, all of whose files have been read."""
    for rank, channels in _instruments(tuple(window.pieces), patterns):
        if rank >= before:
            break
        pieces = [window.pieces.pop(channel) for channel in channels]
        if window.coverage < window.enough:
            usable = [parts if len(parts) == 1 else _usable(parts, window) for parts in pieces]
            traces = [join(parts, window.arrival) for parts in usable if parts]
            if not traces:
                continue
            window.instruments.append(traces)
            coverage = _coverage(traces, window)
            if not window.traces or _ENOUGH * coverage > window.coverage:
                window.traces, window.coverage = traces, coverage


@lru_cache(maxsize=4096)
def _instruments(channels: tuple[str, ...], patterns: tuple[str, ...]) -> list[tuple[int, list[str]]]:
    """The priority and the wanted channels of each instrument, best first."""
    instruments: dict[str, dict[str, int]] = defaultdict(dict)
    for channel in channels:
        if (rank := priority(channel, patterns)) is not None:
            instruments[instrument_of(channel)][channel] = rank
    return sorted((min(ranks.values()), sorted(ranks)) for ranks in instruments.values())


def _usable(pieces: list[Segment], window: Window) -> list[Segment]:
    """Those of one channel's pieces that can be joined. The window is told of any that disagree."""
    kept, disputed = reconcile(pieces, window.arrival)
    if disputed:
        names = " and ".join(sorted({piece.file for piece in disputed})[:_NAMED_FILES])
        used = next((piece for piece in disputed if any(piece is other for other in kept)), None)
        outcome = "none of them is used" if used is None else f"only one is used, from {used.file}"
        text = (
            f"{names}: different traces have the code {pieces[0].channel} at one time, and {outcome}. "
            "Remove the wrong ones, or give each a code of its own"
        )
        window.problems.append(Problem(Fault.AMBIGUOUS, text))
    return kept


def _varies(samples: np.ndarray) -> bool:
    first = samples.item(0)
    last = samples.item(-1)
    return first < last or first > last or bool(np.fmax.reduce(samples) > np.fmin.reduce(samples))


def _coverage(traces: Sequence[Segment], window: Window) -> float:
    """The share of the window that holds signal, on the vertical if there is one."""
    vertical = [trace for trace in traces if component_letter(trace.channel) == "Z"]
    seconds = [_count(trace.samples) / trace.rate for trace in vertical or traces if _varies(trace.samples)]
    return max(seconds, default=0.0) * 1e9 / (window.end - window.start)

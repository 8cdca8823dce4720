"""One waveform file, in whatever format. Damage is reported in the result; only failure to fetch raises."""

import io
import mmap
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import fsspec
import numpy as np

from dcoda.io import urls
from dcoda.io.waveforms import asdf, mseed, other, packing, sac, skimming
from dcoda.io.waveforms.segment import DAMAGED_RECORDS, Contents, Fault, Problem, Span

NOT_WAVEFORMS = Problem(Fault.NOT_WAVEFORMS, "not a waveform format")

Result = TypeVar("Result")

_EMPTY = Problem(Fault.EMPTY, "empty")
_BLOCK_SIZE = 1 << 18  # bytes of a remote HDF5 file that are fetched at once
_LEAST_MAPPED = 1 << 21  # bytes; a shorter file is read sooner than its pages are mapped


def read(
    system: fsspec.AbstractFileSystem,
    path: str,
    windows: np.ndarray | None = None,
    stations: Sequence[str] | None = None,
) -> Contents:
    """At least the samples within the (start, end) windows. `stations` may give the station of each."""
    contents = _from_asdf(system, path, lambda source: asdf.read(source, windows, stations))
    if isinstance(contents, Problem):
        return Contents(problem=contents)
    return contents or parse(_load(system, path), windows, Path(path) if urls.is_local(system) else None)


def describe(system: fsspec.AbstractFileSystem, path: str) -> tuple[list[Span], Problem | None]:
    """What a file holds, and what is wrong with it."""
    spans = _from_asdf(system, path, asdf.spans)
    if spans is not None:
        return ([], spans) if isinstance(spans, Problem) else (spans, None)
    data = _load(system, path)
    records = mseed.records_of(data)
    if len(records):
        return mseed.spans(data, records), None
    contents = parse(data, None, Path(path) if urls.is_local(system) else None)
    return [(s.channel, s.start, s.end) for s in contents.segments], contents.problem


def parse(data: np.ndarray, windows: np.ndarray | None, path: Path | None = None) -> Contents:
    try:
        members = packing.unpack(data)
        found = [_parse_plain(data, windows, path)] if members is None else [_parse_plain(m, windows) for m in members]
    except MemoryError:
        raise
    except Exception as error:  # foreign readers fail in every way, and one bad file must not stop a run
        return Contents(problem=_unreadable(error))
    segments = [segment for contents in found for segment in contents.segments]
    problems = [contents.problem for contents in found if contents.problem]
    if segments:  # a bundle may hold notes beside its waveforms
        problems = [problem for problem in problems if problem.fault is not Fault.NOT_WAVEFORMS]
    unused = [line for contents in found for line in contents.unused]
    return Contents(segments, problems[0] if problems else None, unused=unused)


def _parse_plain(data: np.ndarray, windows: np.ndarray | None, path: Path | None = None) -> Contents:
    if asdf.is_hdf5(data[:8].tobytes()):
        try:
            return asdf.read(path or io.BytesIO(data.tobytes()), windows)
        except asdf.NotAsdf as error:  # ObsPy may have a plugin for it
            return other.read(data, path) or Contents(problem=error.problem)
    near = data if windows is None else skimming.near_windows(data, windows)
    records = mseed.records_of(near)
    if len(records):
        data = near
    else:
        if sac.recognises(data):
            return sac.read(data)
        if len(data) and (contents := other.read(data, path)):
            return contents
        records = mseed.index(data)  # its beginning may be what is damaged
        if len(records) == 0:
            return Contents(problem=NOT_WAVEFORMS if len(data) else _EMPTY)
    contents = mseed.decode(data, records, windows)
    if not mseed.is_intact(data, records):
        contents.problem = contents.problem or DAMAGED_RECORDS
    return contents


def _unreadable(error: Exception) -> Problem:
    cause = " ".join(str(error).split())[:100] or type(error).__name__
    return Problem(Fault.UNREADABLE, f"unreadable ({cause})")


def _from_asdf(
    system: fsspec.AbstractFileSystem, path: str, reader: Callable[[asdf.Source], Result]
) -> Result | Problem | None:
    """What the reader finds in an ASDF file without loading all of it. None if the file is of another kind."""
    is_local = urls.is_local(system)
    if not (is_local or path.lower().endswith(asdf.SUFFIXES)):  # a look at every remote file would double the requests
        return None
    with open(path, "rb") if is_local else _RemoteFile(system, path) as file:  # noqa: PTH123
        if not asdf.is_hdf5(file.read(8)):
            return None
        try:
            return reader(Path(path) if is_local else file)
        except MemoryError:
            raise
        except Exception as error:
            if failure := getattr(file, "failure", None):
                raise failure from None
            if not isinstance(error, asdf.NotAsdf):
                return _unreadable(error)
            return None if is_local else error.problem


def _load(system: fsspec.AbstractFileSystem, path: str) -> np.ndarray:
    if not urls.is_local(system):
        return np.frombuffer(system.cat_file(path), np.uint8)
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123
        if os.fstat(file.fileno()).st_size < _LEAST_MAPPED:
            return np.frombuffer(file.readall(), np.uint8)
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)


class _RemoteFile(fsspec.spec.AbstractBufferedFile):
    """Fetched in blocks. It remembers a failure to fetch, since h5py raises OSError for damage too."""

    failure: Exception | None = None

    def __init__(self, system: fsspec.AbstractFileSystem, path: str) -> None:
        super().__init__(system, path, block_size=_BLOCK_SIZE, cache_type="blockcache", size=system.size(path))

    def _fetch_range(self, start: int, end: int) -> bytes:
        try:
            return self.fs.cat_file(self.path, start=start, end=min(end, self.size))
        except Exception as error:
            self.failure = error
            raise

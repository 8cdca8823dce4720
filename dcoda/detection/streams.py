"""ObsPy Streams as the arrays that template matching takes."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcoda import arguments
from dcoda.errors import InputError
from dcoda.signal import resampling

_ON_THE_GRID = 0.01  # samples
_TRIMMING = 2  # samples, by which windows that were cut to one length may differ
_MOST_SAMPLES = 2_000_000_000  # of all channels, with their gaps


@dataclass(frozen=True)
class LaidOut:
    templates: np.ndarray
    moveouts: np.ndarray
    data: np.ndarray
    start: np.datetime64
    """Of the data's first sample."""
    phases: np.ndarray
    """For each channel, the seconds by which its samples lie after those of the earliest. They are not interpolated."""


def are_streams(templates: Any, data: Any) -> bool:
    first = templates[0] if isinstance(templates, list | tuple) and len(templates) else templates
    if arguments.is_obspy(first) != arguments.is_obspy(data):
        raise InputError("templates and data must both be arrays, or both be ObsPy Streams")
    return arguments.is_obspy(data)


def without_other_rates(data: Any, templates: Any) -> list[Any]:
    """The data's traces, less those that no template has and that are sampled at another rate, such as a log."""
    used = [trace for stream in _streams_of(templates) for trace in stream]
    ids = {trace.id for trace in used}
    rates = {trace.stats.sampling_rate for trace in used}
    traces = _traces_of(data)
    if not traces:
        raise InputError("data is an empty Stream")
    return [trace for trace in traces if trace.id in ids or trace.stats.sampling_rate in rates] or traces


def lay_out(templates: Any, data: Any, rate: float, has_moveouts: bool) -> LaidOut:
    """The channels are the data's, in the order in which they first appear.

    Each window of a template is a channel of its own, so that one id may have a P window and an S window.
    """
    traces = _traces_of(data)
    streams = _streams_of(templates)
    for number, stream in enumerate(streams):
        if not math.isclose(arguments.sampling_rate_of(stream, None, f"template {number}"), rate, rel_tol=1e-9):
            raise InputError(f"template {number} is not sampled at the data's {rate:g} Hz: resample one of them")

    ids = list(dict.fromkeys(trace.id for trace in traces))
    windows = [_windows_of(stream, ids, number) for number, stream in enumerate(streams)]
    repeated = sorted({name for own in windows for name in own if name[1] > 0})
    if repeated and has_moveouts:
        raise InputError(f"a template has several windows of {repeated[0][0]}, so moveouts cannot be given")
    channels = [(name, 0) for name in ids] + repeated

    length = _common_length([trace for own in windows for trace in own.values()])
    waveforms = np.full((len(streams), len(channels), length), np.nan)
    moveouts = np.zeros(waveforms.shape[:2])
    for number, own in enumerate(windows):
        reference = min(trace.stats.starttime.ns for trace in streams[number])
        for name, trace in own.items():
            waveforms[number, channels.index(name)] = arguments.as_samples(trace, "templates")[:length]
            moveouts[number, channels.index(name)] = (trace.stats.starttime.ns - reference) / 1e9

    start = min(trace.stats.starttime.ns for trace in traces)
    samples, phases = _as_rows(traces, ids, start, rate)
    rows = [ids.index(name) for name, _ in channels]
    samples = samples[rows] if repeated else samples
    return LaidOut(waveforms, moveouts, samples, np.datetime64(start, "ns"), phases[rows] / rate)


def _streams_of(templates: Any) -> list[list[Any]]:
    return list(map(_traces_of, templates if isinstance(templates, list | tuple) else [templates]))


def _traces_of(value: Any) -> list[Any]:
    return [value] if hasattr(value, "stats") else list(value)


def _windows_of(stream: list[Any], ids: list[str], number: int) -> dict[tuple[str, int], Any]:
    """By the id, and by the count of that id's earlier windows."""
    windows: dict[tuple[str, int], Any] = {}
    for trace in sorted(stream, key=lambda trace: trace.stats.starttime):
        if trace.id in ids:
            windows[trace.id, sum(name == trace.id for name, _ in windows)] = trace
    absent = sorted({trace.id for trace in stream} - set(ids))
    if not windows:
        raise InputError(f"the data have no channel of template {number}: it has {absent[0]}, and they have {ids[0]}")
    if absent:
        warnings.warn(f"the data lack {', '.join(absent)}, so the templates are matched without", stacklevel=2)
    return windows


def _common_length(traces: list[Any]) -> int:
    shortest = min(traces, key=len)
    longest = max(traces, key=len)
    if len(longest) - len(shortest) > _TRIMMING:
        raise InputError(
            f"the templates' traces must be equally long, but {shortest.id} from {shortest.stats.starttime} has "
            f"{len(shortest)} samples and {longest.id} from {longest.stats.starttime} has {len(longest)}"
        )
    return len(shortest)


def _as_rows(traces: list[Any], ids: list[str], start: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The samples over (id, time), and each id's phase in samples.

    An id's longest trace sets its phase. Any other whose samples lie between those is interpolated.
    """
    traces = sorted(traces, key=len, reverse=True)
    positions = [(trace.stats.starttime.ns - start) * rate / 1e9 for trace in traces]
    count = 1 + max(round(position) + len(trace) for position, trace in zip(positions, traces, strict=True))
    if count * len(ids) > _MOST_SAMPLES:
        raise InputError(
            f"the data span {count / rate / 86_400:.3g} days, which is more than {_MOST_SAMPLES:,} samples with the "
            "gaps: match a day at a time, or run a study with [detect]"
        )
    result = np.full((len(ids), count), np.nan)
    phases: dict[str, float] = {}
    for position, trace in zip(positions, traces, strict=True):
        position -= phases.setdefault(trace.id, position - round(position))
        samples = arguments.as_samples(trace, "data")
        first = math.ceil(position - _ON_THE_GRID)
        if abs(first - position) > _ON_THE_GRID and len(samples):
            offset = (first - position) / rate
            samples = resampling.interpolate(samples, rate=rate, new_rate=rate, offset=offset, count=len(samples) - 1)
        target = result[ids.index(trace.id), first : first + len(samples)]
        np.copyto(target, samples, where=np.isnan(target))
    return result, np.array([phases[name] for name in ids])

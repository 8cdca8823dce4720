"""Two recordings compared without a study, for the command `pair`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from dcoda import arguments
from dcoda.delays import coda
from dcoda.delays.comparison import Method, compare
from dcoda.delays.estimator import MAX_DVV
from dcoda.errors import InputError
from dcoda.flags import flag_names
from dcoda.io import urls
from dcoda.io.waveforms import files
from dcoda.io.waveforms.segment import Segment, join, station_of
from dcoda.signal import filters
from dcoda.signal.record import Record, Trace, component_letter
from dcoda.stages.settings.repeats import MeasureSettings

MAX_SAMPLES = 2_000_000  # once filtered

_MAX_RAW_SAMPLES = 10 * MAX_SAMPLES
_USUAL_SHIFT = 1 / 20  # of the recording
# With an origin time, one event can be taken from a long recording.
_SAMPLES_BEFORE_ORIGIN = 1000
_SAMPLES_AFTER_ORIGIN = 20_000

Channel = tuple[str, str]  # station and component


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    """A row per method for each station and component, which the index numbers."""
    curves: pd.DataFrame
    codas: list[coda.Pair]
    rate: float


def compare_files(
    paths: tuple[Path, Path],
    *,
    band: tuple[float, float],
    window: tuple[float, float] | None,
    origins: tuple[str, str] | None,
    max_dvv: float,
    max_shift: float | None,
    methods: Sequence[Method],
) -> Comparison:
    """Measure each station and component that both hold. Without origins, time counts from each trace's start."""
    window = window and arguments.require_interval(window, "--window")
    if not 0 < max_dvv <= MAX_DVV:
        raise InputError(f"--max-dvv is a fraction above 0 and up to {MAX_DVV}, not {max_dvv}")
    pairs = _shared_traces(paths, origins)
    rates = {channel: min(trace.rate for trace in pair) for channel, pair in pairs.items()}
    band = arguments.require_band(band, max(rates.values()))

    duration = max(_duration(trace) for pair in pairs.values() for trace in pair)
    if duration * filters.working_rate(band) > MAX_SAMPLES:
        raise InputError(f"the recordings are {duration:g} s long: cut them to the events, or use a study")
    if window and not any(_covers(reference, window) for reference, _ in pairs.values()):
        raise InputError(f"--window {window[0]:g} {window[1]:g} is not within the recordings: check it, and --origins")
    if max_shift is None:
        max_shift = _USUAL_SHIFT * duration
    max_shift = min(duration, arguments.require_positive(max_shift, "--max-shift", zero=True))
    usual = MeasureSettings()
    settings = coda.CodaSettings(band, max_dvv, max_shift, usual.min_snr, usual.min_cc, usual.end_cc)

    def coda_of(trace: Trace) -> coda.Coda:
        return coda.Coda.of(Record((trace,)), component_letter(trace.channel), settings, 0.0, np.nan, window)

    channels = [channel for channel in pairs if rates[channel] >= 2 * band[1]]
    codas = [(coda_of(pairs[channel][0]), coda_of(pairs[channel][1])) for channel in channels]
    measured = coda.measure(codas, settings)
    stretched = {name: measured[name] for name in coda.RESULT}
    table = pd.DataFrame(channels, columns=["station", "component"]).assign(method="", **stretched)
    table, curves = compare(codas, table, settings, methods)
    table = table.assign(flags=flag_names(table["flags"].to_numpy())).sort_index(kind="stable")
    return Comparison(table, curves, codas, settings.rate)


def _duration(trace: Trace) -> float:
    return len(trace.samples) / trace.rate


def _covers(trace: Trace, window: tuple[float, float]) -> bool:
    return trace.start <= window[0] and window[1] <= trace.start + _duration(trace)


def _shared_traces(paths: tuple[Path, Path], origins: tuple[str, str] | None) -> dict[Channel, tuple[Trace, Trace]]:
    first_origin, second_origin = origins or (None, None)
    first = _traces(paths[0], first_origin)
    second = _traces(paths[1], second_origin)
    if len(first) == len(second) == 1:  # two single traces are meant to be compared, whatever their codes
        second = dict(zip(first, second.values(), strict=True))
    shared = sorted(first.keys() & second.keys())
    if not shared:
        raise InputError(f"{paths[0]} and {paths[1]} have no station and component in common")
    return {channel: (first[channel], second[channel]) for channel in shared}


def _traces(path: Path, origin_text: str | None) -> dict[Channel, Trace]:
    """The fastest-sampled channel of each station and component."""
    segments = _segments(path)
    origin = _nanoseconds(origin_text)
    by_channel: dict[str, list[Segment]] = defaultdict(list)
    for segment in segments:
        if origin is not None:
            start = origin - round(_SAMPLES_BEFORE_ORIGIN * 1e9 / segment.rate)
            end = origin + round(_SAMPLES_AFTER_ORIGIN * 1e9 / segment.rate)
            segment = segment.cut(start, end)
        if len(segment.samples):
            by_channel[segment.channel].append(segment)
    if not by_channel:
        raise InputError(f"{path} has no data at {origin_text}")

    traces = {}
    for pieces in sorted(by_channel.values(), key=lambda pieces: (pieces[0].rate, pieces[0].channel)):
        start = min(piece.start for piece in pieces)
        end = max(piece.end for piece in pieces)
        if (end - start) / 1e9 * pieces[0].rate > _MAX_RAW_SAMPLES:
            raise InputError(f"{path} spans more than one event: say which with --origins")
        whole = join(pieces, start if origin is None else origin)
        lapse_time = 0.0 if origin is None else (whole.start - origin) / 1e9
        channel = station_of(whole.channel), component_letter(whole.channel)
        traces[channel] = Trace(whole.channel, lapse_time, whole.rate, whole.samples)
    return traces


def _segments(path: Path) -> list[Segment]:
    try:
        contents = files.read(*urls.filesystem(str(path.absolute())))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not contents.segments:
        raise InputError(f"{path} is {contents.problem.text if contents.problem else 'without samples'}")
    return contents.segments


def _nanoseconds(time: str | None) -> int | None:
    try:
        return None if time is None else pd.Timestamp(time).as_unit("ns").value
    except ValueError:
        raise InputError(f"--origins: {time!r} is not a time such as 2005-03-01T10:01:21.0") from None

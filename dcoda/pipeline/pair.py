"""Two recordings compared without a study."""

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
from dcoda.pipeline.settings.repeats import Measure
from dcoda.signal.record import Record, Trace, component_letter

MAX_SAMPLES = 2_000_000


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    """A row per method for each station and component, which the index numbers."""
    curves: pd.DataFrame
    codas: list[tuple[coda.Coda, coda.Coda]]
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
    first, second = (_traces(path, origin) for path, origin in zip(paths, origins or (None, None), strict=True))
    if len(first) == len(second) == 1:  # two single traces are meant to be compared, whatever their codes
        second = dict(zip(first, second.values(), strict=True))
    shared = sorted(first.keys() & second.keys())
    if not shared:
        raise InputError(f"{paths[0]} and {paths[1]} have no station and component in common")
    pairs = [(first[key], second[key]) for key in shared]
    band = arguments.require_band(band, max(min(a.rate, b.rate) for a, b in pairs))
    duration = max(len(trace.samples) / trace.rate for pair in pairs for trace in pair)
    if duration * 4 * band[1] > MAX_SAMPLES:
        raise InputError(f"the recordings are {duration:g} s long: cut them to the events, or use a study")
    shift = (
        duration / 20
        if max_shift is None
        else min(duration, arguments.require_positive(max_shift, "--max-shift", zero=True))
    )
    if window and not any(a.start <= window[0] and window[1] <= a.start + len(a.samples) / a.rate for a, _ in pairs):
        raise InputError(f"--window {window[0]:g} {window[1]:g} is not within the recordings: check it, and --origins")

    usual = Measure()
    rules = coda.CodaSettings(band, max_dvv, shift, usual.min_snr, usual.min_cc, usual.end_cc)
    kept = [index for index, (a, b) in enumerate(pairs) if min(a.rate, b.rate) >= 2 * band[1]]
    prepared = [
        [
            coda.Coda.of(Record((trace,)), component_letter(trace.channel), rules, 0.0, np.nan, window)
            for trace in pairs[index]
        ]
        for index in kept
    ]
    codas = [(a, b) for a, b in prepared]
    result = {name: values for name, values in coda.measure(codas, rules).items() if name not in coda.SIGNAL}
    table = pd.DataFrame([shared[index] for index in kept], columns=["station", "component"])
    table, curves = compare(codas, table.assign(method="", **result), rules, methods)
    table = table.assign(flags=flag_names(table["flags"].to_numpy())).sort_index(kind="stable")
    return Comparison(table, curves, codas, rules.rate)


def _traces(path: Path, origin: str | None) -> dict[tuple[str, str], Trace]:
    """The fastest-sampled channel of each station and component."""
    try:
        contents = files.read(*urls.filesystem(str(path.absolute())))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not contents.segments:
        raise InputError(f"{path} is {contents.problem.text if contents.problem else 'without samples'}")
    try:
        zero = None if origin is None else pd.Timestamp(origin).as_unit("ns").value
    except ValueError:
        raise InputError(f"--origins: {origin!r} is not a time such as 2005-03-01T10:01:21.0") from None
    channels: dict[str, list[Segment]] = defaultdict(list)
    for segment in contents.segments:
        # With an origin, one event can be taken from a long recording.
        piece = (
            segment
            if zero is None
            else segment.cut(zero - round(1000e9 / segment.rate), zero + round(20_000e9 / segment.rate))
        )
        channels[segment.channel] += [piece] if len(piece.samples) else []
    traces = {}
    for pieces in sorted(filter(None, channels.values()), key=lambda pieces: (pieces[0].rate, pieces[0].channel)):
        start = min(piece.start for piece in pieces)
        if (max(piece.end for piece in pieces) - start) / 1e9 * pieces[0].rate > 10 * MAX_SAMPLES:
            raise InputError(f"{path} spans more than one event: say which with --origins")
        whole = join(pieces, start if zero is None else zero)
        lapse = 0.0 if zero is None else (whole.start - zero) / 1e9
        traces[station_of(whole.channel), component_letter(whole.channel)] = Trace(
            whole.channel, lapse, whole.rate, whole.samples
        )
    if not traces:
        raise InputError(f"{path} has no data at {origin}")
    return traces

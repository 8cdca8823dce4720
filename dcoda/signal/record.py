"""What one station recorded of one event."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from dcoda.reasons import Omission, Reason
from dcoda.signal import filters, orientation, quality, resampling
from dcoda.signal.response import Equaliser

_SAMPLES_AT_ONCE = 100_000  # many more would not stay in the cache
_LEAST_AT_ONCE = 4  # traces, which SciPy transforms side by side


@dataclass(slots=True)
class Trace:
    """One channel as recorded. `start` is the lapse time of the first sample, and NaN marks gaps.

    It is never changed once it is made. It is not frozen, since that would make it five times as slow to make.
    """

    channel: str
    start: float
    rate: float
    samples: np.ndarray
    azimuth: float = math.nan
    dip: float = math.nan
    sensor: str = ""
    equaliser: Equaliser | None = None
    """To the common response of a station that has had several. It is applied when the trace is filtered."""

    @property
    def instrument(self) -> str:
        """A gain alone moves no wave in time, so of a response only the poles and zeros count."""
        name = f"{self.channel[:-1]} {self.rate:.3g} {self.sensor}"
        if self.equaliser is None:
            return name
        return f"{name} {self.equaliser.own.zeros} {self.equaliser.own.poles}"

    def until(self, lapse_time: float) -> "Trace":
        count = max(0, math.ceil((lapse_time - self.start) * self.rate))
        return replace(self, samples=self.samples[:count])


@dataclass(frozen=True)
class Record:
    traces: tuple[Trace, ...]
    p_time: float = math.nan
    """The lapse time before which the ground is quiet, if that is known."""

    def of_event(self, p_time: float, next_arrival: float) -> "Record":
        """With its P time, and only until the next event arrives. That lapse time is NaN if none does."""
        if math.isnan(next_arrival):
            return Record(self.traces, p_time)
        return Record(tuple(trace.until(next_arrival) for trace in self.traces), p_time)

    @cached_property
    def components(self) -> dict[str, dict[int, float]]:
        return _recipes(*[(trace.channel, trace.azimuth, trace.dip) for trace in self.traces])

    def holds(self, component: str, band: filters.Band) -> bool:
        """Whether the component was sampled fast enough for the band."""
        return min([self.traces[index].rate for index in self.components[component]]) >= 2 * band[1]

    def lacks(self, component: str, band: filters.Band) -> Omission | None:
        """Why the record cannot give this component in this band, if it cannot."""
        if component not in self.components:
            return Omission(Reason.NO_COMPONENT, f"no {component} component")
        if not self.holds(component, band):
            return Omission(Reason.SAMPLED_TOO_SLOWLY, f"sampled too slowly for a band up to {band[1]:g} Hz")
        return None

    def without_drift(self, drift: float) -> "Record":
        """A clock that gains `drift` seconds a second takes its samples faster than it says."""
        pace = 1 + drift
        traces = tuple(replace(trace, rate=trace.rate * pace, start=trace.start / pace) for trace in self.traces)
        return replace(self, traces=traces)

    def span(self, component: str) -> tuple[float, float]:
        """The first and last lapse time at which all the component's channels were recording."""
        traces = [self.traces[index] for index in self.components[component]]
        return max(t.start for t in traces), min(t.start + len(t.samples) / t.rate for t in traces)

    def instrument(self, component: str) -> str:
        """Differs between records whose codes, nominal rate, sensor or response differ."""
        return " ".join(sorted({self.traces[index].instrument for index in self.components[component]}))

    def filtered(
        self, component: str, band: filters.Band, start: float, count: int, precision: type = np.float32
    ) -> tuple[np.ndarray, int]:
        """Samples at the band's working rate from lapse time `start`, NaN where unusable, and flags."""
        total, flags = np.zeros(count), 0
        for index, weight in self.components[component].items():
            trace = self.traces[index]
            samples, found = quality.clean(trace.samples, trace.rate, band)
            p_index = (self.p_time - trace.start) * trace.rate
            samples, added = filters.with_lead_in(samples, p_index, trace.rate, band)
            total += weight * resampling.resample(
                samples,
                rate=trace.rate,
                band=band,
                new_rate=filters.working_rate(band),
                offset=start - trace.start + added / trace.rate,
                count=count,
                equaliser=trace.equaliser,
                precision=precision,
            )
            flags |= found
        return total, flags

    def unfiltered(self, component: str, start: float, rate: float, count: int) -> np.ndarray:
        """Samples from lapse time `start`, at a rate no lower than the record's. They are NaN where it has none."""
        total = np.zeros(count)
        for index, weight in self.components[component].items():
            trace = self.traces[index]
            offset = start - trace.start
            samples = resampling.interpolate(trace.samples, rate=trace.rate, new_rate=rate, offset=offset, count=count)
            total += weight * samples
        return total


def filtered_together(
    records: Sequence[Record], component: str, band: filters.Band, starts: Sequence[float], count: int | Sequence[int]
) -> np.ndarray:
    """A row for each record, as from `Record.filtered`. It is several times as fast, and gives no flags.

    If each record has a count of its own, the rest of its row has no meaning.
    """
    counts = np.broadcast_to(count, len(records)).tolist()
    samples, _ = _filtered(records, component, band, starts, counts, wants_flags=False)
    return samples.reshape(len(records), int(np.max(count, initial=0)))


def filtered_with_flags(
    records: Sequence[Record], component: str, band: filters.Band, starts: Sequence[float], counts: Sequence[int]
) -> list[tuple[np.ndarray, int]]:
    """What `Record.filtered` gives for each record, in less time."""
    samples, flags = _filtered(records, component, band, starts, counts, wants_flags=True)
    return [(row[:count], own) for row, count, own in zip(samples, counts, flags, strict=True)]


def _filtered(
    records: Sequence[Record],
    component: str,
    band: filters.Band,
    starts: Sequence[float],
    counts: Sequence[int],
    wants_flags: bool,
) -> tuple[np.ndarray, list[int]]:
    by_filter = defaultdict(list)
    for row, record in enumerate(records):
        for term, (index, weight) in enumerate(record.components[component].items()):
            trace = record.traces[index]
            by_filter[term, trace.rate, trace.equaliser].append((row, weight, trace))

    longest = max(counts, default=0)
    total = np.zeros((len(records), longest))
    flags = np.zeros(len(records), int)
    new_rate = filters.working_rate(band)
    start_times = np.array(starts, float)
    sample_counts = np.array(counts, int)
    p_times = np.array([record.p_time for record in records])
    ends = np.fmax(start_times + sample_counts / new_rate, p_times)
    for (term, rate, equaliser), group in sorted(by_filter.items(), key=lambda item: item[0][0]):
        resampler = resampling.Resampler(rate, band, new_rate, equaliser)
        spare = resampler.margin + quality.reach(rate, band)
        size = _LEAST_AT_ONCE * math.ceil(_SAMPLES_AT_ONCE / (longest * rate / new_rate + spare) / _LEAST_AT_ONCE)
        for first in range(0, len(group), size):
            own_rows, weights, traces = zip(*group[first : first + size], strict=True)
            rows = np.array(own_rows)
            trace_starts = np.array([trace.start for trace in traces])
            pieces = [trace.samples for trace in traces]
            if not wants_flags:  # what lies well after both P and the wanted samples cannot alter them
                stops = np.ceil((ends[rows] - trace_starts) * rate + spare).clip(min=-1).astype(int) + 1
                pieces = [samples[:stop] for samples, stop in zip(pieces, stops.tolist(), strict=True)]
            pieces, found = quality.clean_together(pieces, rate, band, judges_clipping=wants_flags)
            flags[rows] |= found

            pieces, added = filters.with_lead_ins(pieces, (p_times[rows] - trace_starts) * rate, rate, band)
            offsets = start_times[rows] - trace_starts + added / rate
            filtered = resampler.apply(pieces, offsets, sample_counts[rows])
            filtered *= np.array(weights)[:, None]
            if term > 0:
                filtered += total[rows, : filtered.shape[1]]
            total[rows, : filtered.shape[1]] = filtered
    return total, flags.tolist()


@lru_cache(maxsize=1 << 14)
def component_letter(channel: str) -> str:
    """The last letter of NET.STA.LOC.CHA. A record that names no channel counts as vertical."""
    return channel.rpartition(".")[2][-1:].upper() or "Z"


@lru_cache(maxsize=4096)
def _recipes(*channels: tuple[str, float, float]) -> dict[str, dict[int, float]]:
    """Of each channel's name, azimuth and dip."""
    described = [(component_letter(name), _known(azimuth), _known(dip)) for name, azimuth, dip in channels]
    return orientation.recipes(tuple(described))


def _known(angle: float) -> float | None:
    return None if math.isnan(angle) else float(angle)

"""What one station recorded of one event."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from dcoda.reasons import Omission, Reason
from dcoda.signal import filters, orientation, quality
from dcoda.signal.response import Equaliser

_TRACES_AT_ONCE = 64  # many more would not stay in the cache


@dataclass(frozen=True)
class Trace:
    """One channel as recorded. `start` is the lapse time of the first sample, and NaN marks gaps."""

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
        channels = [(component_letter(t.channel), _known(t.azimuth), _known(t.dip)) for t in self.traces]
        return orientation.recipes(tuple(channels))

    def holds(self, component: str, band: filters.Band) -> bool:
        """Whether the component was sampled fast enough for the band."""
        return all(self.traces[index].rate >= 2 * band[1] for index in self.components[component])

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
            samples, offset = self._with_lead_in(trace, samples, band, start)
            total += weight * filters.resample(
                samples,
                rate=trace.rate,
                band=band,
                new_rate=filters.working_rate(band),
                offset=offset,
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
            samples = filters.interpolate(trace.samples, rate=trace.rate, new_rate=rate, offset=offset, count=count)
            total += weight * samples
        return total

    def _with_lead_in(
        self, trace: Trace, samples: np.ndarray, band: filters.Band, start: float
    ) -> tuple[np.ndarray, float]:
        """A trace's cleaned samples as the filter takes them, and the seconds from the first of those to `start`."""
        p_index = (self.p_time - trace.start) * trace.rate
        samples, added = filters.with_lead_in(samples, p_index, trace.rate, band)
        return samples, start - trace.start + added / trace.rate


def filtered_together(
    records: Sequence[Record], component: str, band: filters.Band, starts: Sequence[float], count: int
) -> np.ndarray:
    """A row for each record, as from `Record.filtered`. It is several times as fast, and gives no flags."""
    by_filter = defaultdict(list)
    for row, (record, start) in enumerate(zip(records, starts, strict=True)):
        for term, (index, weight) in enumerate(record.components[component].items()):
            trace = record.traces[index]
            by_filter[term, trace.rate, trace.equaliser].append((row, weight, record, trace, start))

    total = np.zeros((len(records), count))
    for (_, rate, equaliser), group in sorted(by_filter.items(), key=lambda item: item[0][0]):
        resampler = filters.Resampler(rate, band, filters.working_rate(band), count, equaliser)
        for first in range(0, len(group), _TRACES_AT_ONCE):
            rows, weights, *batch = zip(*group[first : first + _TRACES_AT_ONCE], strict=True)
            total[list(rows)] += np.array(weights)[:, None] * _filtered_traces(resampler, band, *batch)
    return total


def _filtered_traces(
    resampler: filters.Resampler,
    band: filters.Band,
    records: Sequence[Record],
    traces: Sequence[Trace],
    starts: Sequence[float],
) -> np.ndarray:
    """What lies well after both P and the wanted samples cannot alter them, and is not looked at."""
    rate = resampler.rate
    duration = resampler.count / resampler.new_rate
    spare = resampler.margin + quality.reach(rate, band)
    cleaned = []
    for record, trace, start in zip(records, traces, starts, strict=True):
        end = max(start + duration, record.p_time)  # max keeps the first if P is NaN
        stop = max(0, math.ceil((end - trace.start) * rate + spare) + 1)
        samples, _ = quality.repaired(trace.samples[:stop], rate, band)
        cleaned.append(record._with_lead_in(trace, samples, band, start))
    return resampler.apply(*zip(*cleaned, strict=True))


@lru_cache(maxsize=1 << 14)
def component_letter(channel: str) -> str:
    """The last letter of NET.STA.LOC.CHA. A record that names no channel counts as vertical."""
    return channel.rpartition(".")[2][-1:].upper() or "Z"


def _known(angle: float) -> float | None:
    return None if math.isnan(angle) else float(angle)

"""What one station recorded of one event."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcoda.signal import filters, orientation, quality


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


@dataclass(frozen=True)
class Record:
    traces: tuple[Trace, ...]

    @cached_property
    def components(self) -> dict[str, dict[int, float]]:
        return orientation.recipes(
            tuple((component_letter(t.channel), _known(t.azimuth), _known(t.dip)) for t in self.traces)
        )

    def holds(self, component: str, band: filters.Band) -> bool:
        """Whether the component was sampled fast enough for the band."""
        return all(self.traces[index].rate >= 2 * band[1] for index in self.components[component])

    def span(self, component: str) -> tuple[float, float]:
        """The first and last lapse time at which all the component's channels were recording."""
        traces = [self.traces[index] for index in self.components[component]]
        return max(t.start for t in traces), min(t.start + len(t.samples) / t.rate for t in traces)

    def instrument(self, component: str) -> str:
        """Differs between records whose codes, nominal rate or sensor differ."""
        traces = (self.traces[index] for index in self.components[component])
        return " ".join(sorted({f"{t.channel[:-1]} {t.rate:.3g} {t.sensor}" for t in traces}))

    def filtered(self, component: str, band: filters.Band, start: float, count: int) -> tuple[np.ndarray, int]:
        """Samples at the band's working rate from lapse time `start`, NaN where unusable, and flags."""
        total, flags = np.zeros(count), 0
        for index, weight in self.components[component].items():
            trace = self.traces[index]
            samples, found = quality.clean(trace.samples, trace.rate, band)
            total += weight * filters.resample(
                samples,
                rate=trace.rate,
                band=band,
                new_rate=filters.working_rate(band),
                offset=start - trace.start,
                count=count,
            )
            flags |= found
        return total, flags


def component_letter(channel: str) -> str:
    """The last letter of NET.STA.LOC.CHA. A record that names no channel counts as vertical."""
    return channel.rpartition(".")[2][-1:].upper() or "Z"


def _known(angle: float) -> float | None:
    return None if math.isnan(angle) else float(angle)

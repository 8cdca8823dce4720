"""Repeated traces cut to their coda windows, filtered, and put on one axis of lapse time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from dcoda.delays.estimator import MAX_DVV, Search
from dcoda.signal import filters, resampling

Sides = Literal["positive", "negative", "both"]

WIDENING = 4  # times max_dvv and max_shift, over which a doubtful match is checked

_FEWEST_SAMPLES = 64  # that a window keeps when it is resampled
_EDGE_SAMPLES = 32  # that the interpolation needs beyond those that it is asked for
_LEAST_RAMP = 8  # samples, over which the gain of one side passes into that of the other


def windows_of(window: tuple[float, float], sides: Sides) -> list[tuple[float, float]]:
    """The window on each side of zero lag, in order of lapse time."""
    first, last = window
    negative = (-last, -first)
    return {"positive": [window], "negative": [negative], "both": [negative, window]}[sides]


@dataclass(frozen=True)
class Warp:
    """What arrives at lapse time t in some reference arrives at `scale * t + shift` in a trace."""

    scale: float = 1.0
    shift: float = 0.0

    def after(self, earlier: "Warp") -> "Warp":
        return Warp(self.scale * earlier.scale, self.scale * earlier.shift + self.shift)

    def inverse(self) -> "Warp":
        return Warp(1 / self.scale, -self.shift / self.scale)


@dataclass(frozen=True)
class Coda:
    """The axis that all traces share once they are cut."""

    given: Search
    """It describes the traces as they were given, and its window is in positive lapse times."""
    sides: Sides

    @cached_property
    def windows(self) -> list[tuple[float, float]]:
        return windows_of(self.given.window, self.sides)

    @cached_property
    def search(self) -> Search:
        """For traces that have been cut. Its window runs from the start of one side to the end of the other."""
        given = self.given
        rate = given.sampling_rate
        if given.band is not None:
            least_rate = _FEWEST_SAMPLES / (given.window[1] - given.window[0])
            rate = min(rate, max(filters.working_rate(given.band), least_rate))
        reach = WIDENING * given.max_shift + MAX_DVV * given.window[1]
        window = (self.windows[0][0], self.windows[-1][1])
        start = window[0] - (math.ceil(reach * rate) + _EDGE_SAMPLES) / rate
        return replace(given, sampling_rate=rate, window=window, band=None, start=start)

    @cached_property
    def lapse_time(self) -> np.ndarray:
        search = self.search
        margin = search.window[0] - search.start
        duration = search.window[1] + margin - search.start
        return search.start + np.arange(math.ceil(duration * search.sampling_rate) + 1) / search.sampling_rate

    @cached_property
    def inside(self) -> slice:
        """The samples of the search's window."""
        return self.search.samples(len(self.lapse_time))

    @cached_property
    def masks(self) -> np.ndarray:
        """For each side, one at the samples of the search's window that belong to it, and zero at the others."""
        time = self.lapse_time[self.inside]
        if self.sides != "both":
            return np.ones((1, len(time)), np.float32)
        first = self.given.window[0]
        return np.array([time < -first, time >= first], np.float32)

    def cut(self, samples: np.ndarray, warp: Warp) -> np.ndarray:
        """A trace as it would be without its warp. Each side has unit power, and what is unusable is NaN."""
        given = self.given
        # A stretch moves the spectrum, so the band must move with it.
        band = None if given.band is None else (given.band[0] / warp.scale, given.band[1] / warp.scale)
        trace = resampling.resample(
            samples,
            rate=given.sampling_rate,
            band=band,
            new_rate=self.search.sampling_rate / warp.scale,
            offset=warp.scale * self.search.start + warp.shift - given.start,
            count=len(self.lapse_time),
        )
        return (trace * self._gain(trace[self.inside].astype(float))).astype(np.float32)

    def _gain(self, window: np.ndarray) -> np.ndarray:
        """The sides of a correlation come from different sources of noise, whose strengths change separately."""
        energy = self.masks @ np.nan_to_num(window) ** 2
        count = self.masks @ np.isfinite(window)
        gains = np.sqrt(count[energy > 0] / energy[energy > 0])
        if len(gains) == 0:
            return np.full(len(self.lapse_time), np.nan)
        ramp = max(self.given.window[0] / 2, _LEAST_RAMP / self.search.sampling_rate)
        return np.interp(self.lapse_time, [-ramp, ramp], gains[[0, -1]])

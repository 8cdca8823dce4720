"""Windowed correlation: the delay of each piece of the coda (Kanu 2014, section 3.3.1)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dcoda import arguments
from dcoda.delays import line, one_window, window_kernels as kernels
from dcoda.delays.estimator import Profile, Search, estimate
from dcoda.delays.rows import Rows
from dcoda.delays.stretch_grid import moments
from dcoda.delays.tracking import trial_spacing
from dcoda.errors import InputError
from dcoda.signal import filters

PROFILE = line.PROFILE | {"window_cc": {"units": "1", "long_name": "correlation coefficient in the window"}}

_MOST_OVERLAP = 64  # windows that may cover one sample


def windowed_correlation(
    reference: Any,
    current: Any,
    *,
    sampling_rate: float | None = None,
    window: tuple[float, float],
    band: tuple[float, float] | None = None,
    start: float = 0.0,
    max_dvv: float = 0.01,
    max_shift: float | None = None,
    length: float | None = None,
    step: float | None = None,
) -> xr.Dataset:
    """Measure dv/v from the peaks of the cross-correlation in moving windows.

    The arguments and the result are those of `stretching`. Each window takes the peak next to the best path
    through all windows, so that none skips a cycle.

    Parameters
    ----------
    length
        Of each window, in s. By default 12 / bandwidth, or without a band a sixteenth of `window`.
    step
        From one window to the next, in s. By default a quarter of the length.

    Returns
    -------
    Also, over `window`: `lapse_time`, `delay`, `delay_error` and `window_cc`.
    """
    layout = partial(Layout.of, length=length, step=step)
    return estimate(
        lambda first, second, search: correlate_windows(Rows.of(first, second, search), search, layout(search)),
        reference,
        current,
        sampling_rate=sampling_rate,
        window=window,
        band=band,
        start=start,
        max_dvv=max_dvv,
        max_shift=max_shift,
        profile=Profile(PROFILE, lambda search: len(layout(search).starts)),
    )


def usual_length(band: filters.Band) -> float:
    return 12 / (band[1] - band[0])


def default_length(search: Search) -> float:
    duration = search.window[1] - search.window[0]
    length = duration / 16 if search.band is None else min(usual_length(search.band), duration / 3)
    return max(length, 16 / search.sampling_rate)


@dataclass(frozen=True)
class Layout:
    """Moving windows, in samples from the start of the coda window."""

    starts: np.ndarray
    taper: np.ndarray  # the weight of each sample

    @classmethod
    def of(cls, search: Search, length: float | None, step: float | None) -> "Layout":
        rate = search.sampling_rate
        length = default_length(search) if length is None else arguments.require_positive(length, "length")
        step = length / 4 if step is None else arguments.require_positive(step, "step")
        size, span = round(length * rate), int((search.window[1] - search.window[0]) * rate + 1e-6) - 1
        if not 16 <= size <= span:
            raise InputError(f"windows of {length:g} s must hold 16 samples or more, and fit within the coda window")
        if step * rate < 1 or step < length / _MOST_OVERLAP:
            raise InputError(f"a step of {step:g} s is less than a sample, or than 1/{_MOST_OVERLAP} of the length")
        taper = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
        return cls(np.arange(0, span - size + 1, round(step * rate)), taper.astype(np.float32))

    @property
    def overlap(self) -> np.ndarray:
        """The correlation between the errors of windows 1, 2, ... apart."""
        apart = self.starts[1:][self.starts[1:] < len(self.taper)]
        return np.array([self.taper[k:] @ self.taper[:-k] for k in apart], float) / (self.taper @ self.taper)


@dataclass(frozen=True)
class Peaks:
    delays: line.Delays
    window_cc: np.ndarray
    cc: np.ndarray  # with the delays removed; negative for a reversed record
    coverage: np.ndarray
    aligned: np.ndarray  # (pair, reference or current, window, sample), if asked for

    def values(self, search: Search) -> dict[str, np.ndarray]:
        result = line.summary(self.delays, search, self.cc, self.coverage)
        time = self.delays.time - np.nan_to_num(result["shift"])[:, None]
        return result | {"lapse_time": time, "delay": self.delays.delay, "delay_error": self.delays.error}


def correlate_windows(rows: Rows, search: Search, layout: Layout) -> dict[str, np.ndarray]:
    peaks = find_peaks(rows, search, layout)
    return peaks.values(search) | {"window_cc": peaks.window_cc}


def find_peaks(rows: Rows, search: Search, layout: Layout, *, keep_aligned: bool = False) -> Peaks:
    """With a `max_dvv` of zero, the layout is one window that spans the rows."""
    rate, (count, length), size = search.sampling_rate, rows.record.shape, len(layout.taper)
    found, overall = np.full((count, 5, len(layout.starts)), np.nan), np.full((count, 2), np.nan)
    traces = np.zeros((count, 2, length), np.float32)
    aligned = np.zeros((count * keep_aligned, 2, len(layout.starts), size), np.float32)
    limits = search.max_dvv, search.max_shift * rate
    if search.max_dvv == 0:
        one_window.fit_rows(rows, layout.taper, search.max_shift * rate, found[:, :, 0], overall, traces)
    else:
        frequency, _ = moments(rows.record, rows.weights)
        trials = frequency, *trial_spacing(frequency)
        kernels.fit_rows(*rows.arrays, *trials, layout.starts, layout.taper, *limits, found, overall, traces, aligned)

    colour = line.colour(traces)[:, None]
    # The residual has lost two degrees of freedom to the fit, and those left know its level only roughly.
    freedom = np.maximum(found[:, kernels.SAMPLES] / colour, 6)
    error = np.sqrt(found[:, kernels.VARIANCE] * colour * freedom / (freedom - 4)) / rate
    good = np.where(found[:, kernels.CC] >= line.MIN_CC, 1, np.nan)
    time = rows.lapse[:, None] + np.where(np.isnan(error), layout.starts + size // 2, found[:, kernels.TIME])
    delays = line.Delays(time / rate, found[:, kernels.DELAY] / rate * good, error * good, layout.overlap)
    return Peaks(delays, found[:, kernels.CC], overall[:, 0], overall[:, 1] / np.maximum(rows.wanted, 1), aligned)

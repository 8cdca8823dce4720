"""dv/v from delays along the coda: minus the slope of a line through them."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from dcoda.compiled import kernel
from dcoda.delays.estimator import Search
from dcoda.flags import Flag

PROFILE = {
    "lapse_time": {"units": "s", "long_name": "time in the current record, counted from the origin plus shift"},
    "delay": {"units": "s", "long_name": "delay of the current record, the shift included"},
    "delay_error": {"units": "s", "long_name": "standard error of delay"},
}
MIN_CC = 0.6  # a piece of coda that correlates less gives no delay


@dataclass(frozen=True)
class Delays:
    """Over (pair, point along the coda), in seconds. A point that gave no delay is NaN."""

    time: np.ndarray
    delay: np.ndarray
    error: np.ndarray
    overlap: np.ndarray  # the correlation between the errors of points 1, 2, ... apart


def fit_line(delays: Delays, free_shift: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(dvv, its error, shift). Where the delays scatter by more than their errors, the excess is added to those."""
    result = np.full((3, len(delays.time)), np.nan)
    time, delay, error = map(np.ascontiguousarray, (delays.time, delays.delay, delays.error))
    _fit_lines(time, delay, error, delays.overlap, free_shift, result)
    slope, error, intercept = result
    return -slope, error, intercept / (1 - slope)


def summary(
    delays: Delays, search: Search, cc: np.ndarray, coverage: np.ndarray, limit: float = 1.0
) -> dict[str, np.ndarray]:
    """What `stretching` returns. `cc` is signed, and `limit` is the share of max_dvv that counts as beyond it."""
    dvv, error, shift = fit_line(delays, search.max_shift > 0)
    dissimilar = np.abs(cc) < MIN_CC
    at_limit = ((np.abs(dvv) > limit * search.max_dvv) | (np.abs(shift) > search.max_shift)) & ~dissimilar
    flags = (
        Flag.GAP.value * (coverage < 0.98)
        | Flag.REVERSED.value * (cc <= -MIN_CC)
        | Flag.AT_LIMIT.value * at_limit
        | Flag.DISSIMILAR.value * dissimilar
        | Flag.NO_SIGNAL.value * (np.isnan(error) & ~dissimilar)
    )
    dvv, error, shift = (np.where(at_limit | dissimilar, np.nan, value) for value in (dvv, error, shift))
    return {"dvv": dvv, "dvv_error": error, "shift": shift, "cc": np.abs(cc), "flags": flags.astype(np.uint16)}


def colour(traces: np.ndarray) -> np.ndarray:
    """How much more the residual disturbs a delay than white noise would. Over (..., slope or residual, sample)."""
    spectra = scipy.fft.rfft(traces, scipy.fft.next_fast_len(traces.shape[-1], real=True))
    power = spectra.real**2 + spectra.imag**2 + 1e-25
    power /= power.sum(axis=-1, keepdims=True)
    return power.shape[-1] * np.vecdot(power[..., 0, :], power[..., 1, :]).astype(float)


@kernel
def _fit_lines(
    times: np.ndarray, delays: np.ndarray, errors: np.ndarray, overlap: np.ndarray, free: bool, result: np.ndarray
) -> None:
    count = times.shape[1]
    redundancy = max(1.0, 1 + 2 * overlap.sum())
    time, delay, variance, weight = np.zeros(count), np.zeros(count), np.empty(count), np.empty(count)
    for row in range(len(times)):
        good = ~np.isnan(delays[row] + errors[row])
        points = good.sum()
        for i in range(count):
            time[i], delay[i], variance[i] = (
                (times[row, i], delays[row, i], errors[row, i] ** 2) if good[i] else (0.0, 0.0, 1.0)
            )
        if points < 1 + 2 * free:
            continue
        freedom, excess = points - (1 + free) * redundancy, 0.0
        for _ in range(40):
            total = x = y = xx = xy = misfit = descent = 0.0
            for i in range(count):
                weight[i] = good[i] / (variance[i] + excess)
                total, x, y = total + weight[i], x + weight[i] * time[i], y + weight[i] * delay[i]
            x, y = free * x / total, free * y / total
            for i in range(count):
                xx, xy = xx + weight[i] * (time[i] - x) ** 2, xy + weight[i] * (time[i] - x) * (delay[i] - y)
            for i in range(count):
                term = weight[i] * (delay[i] - y - xy / xx * (time[i] - x)) ** 2
                misfit, descent = misfit + term, descent + weight[i] * term
            if freedom < 1 or misfit < 1.01 * freedom:
                break
            excess += misfit / freedom * (misfit - freedom) / descent  # Newton's step for 1 / misfit
        spread = xx
        for apart in range(1, min(len(overlap) + 1, count)):
            for i in range(count - apart):
                both = np.sqrt(weight[i] * weight[i + apart]) * (time[i] - x) * (time[i + apart] - x)
                spread += 2 * overlap[apart - 1] * both
        result[0, row], result[1, row], result[2, row] = xy / xx, np.sqrt(spread) / xx, y - xy / xx * x

"""The fit of stretching. Times are in samples, counted from the start of the coda window.

The current record's sample i is compared with the reference at `i + delay + dvv * (i - pivot)`.
With the pivot in the middle of the coda's energy, `delay` and `dvv` are nearly independent.
"""

import math
from typing import NamedTuple

import numpy as np

from dcoda.compiled import kernel
from dcoda.delays import stretch_grid as grid
from dcoda.signal import splines
from dcoda.signal.filters import all_usable, moving_mean, usable_at

_RIVAL = 0.85  # coarse peaks this close to the highest are refined too: they may be the right cycle
_MAX_RIVALS = 5
REVERSAL = 0.8  # a reversed fit must leave at most this share of the upright fit's misfit
_CONVERGED = 0.02  # radians; a Newton step this small leaves an error below a hundredth of its square
PRECISION = 1e-4  # of the interpolation, relative to the signal; it sets the floor of the error
_ENVELOPE_CYCLES = 8  # over which the residual's power is averaged
_BLOCK = 8  # samples that share a value of that envelope
_MIN_SAMPLES = 16

# Columns of the result.
DVV, SHIFT, CC, FLOOR, COVERAGE = range(5)


class _Fit(NamedTuple):
    """`gain * record - level` matches the warped reference."""

    cc: float
    dvv: float
    delay: float
    gain: float
    level: float
    balance: float  # the sample at which a change of the record moves the delay but not dvv
    stiffness: float  # the misfit's second derivative in dvv, with all else fitted


@kernel
def fit_rows(
    spline: np.ndarray,
    usable: np.ndarray,
    current: np.ndarray,
    weights: np.ndarray,
    offset: int,
    lapses: np.ndarray,
    max_dvv: float,
    max_shift: float,
    result: np.ndarray,
    traces: np.ndarray,
) -> None:
    """Fit each row of `current` with its reference, or with the only one.

    The window starts at sample `offset` of the reference, at each row's lapse time. `cc` is negative for a
    reversed record. `traces` is filled by `_whiten`. Rows with too little signal get NaN.
    """
    n = current.shape[1]
    work, kept = np.empty((3, n), np.float32), np.empty((3, n), np.float32)
    for row in range(len(current)):
        own = row if len(spline) > 1 else 0
        record, weight, lapse = current[row], weights[row], lapses[row]
        frequency, centre = grid.moments(record, weight)
        pivot = centre if max_shift > 0 else -lapse
        least, best = np.inf, _Fit(np.nan, np.nan, np.nan, np.nan, np.nan, np.nan, np.nan)
        if frequency > 0:
            score, stretches, delays = grid.search(
                spline[own], record, weight, offset, lapse, centre, frequency, max_dvv, max_shift
            )
            highest = grid.highest(score)[2]
            for _ in range(_MAX_RIVALS):
                i, k, height = grid.highest(score)
                if not height > _RIVAL * highest:
                    break
                dvv, delay = stretches[i], delays[i, k]
                if max_shift == 0:
                    dvv, delay = dvv + grid.summit(score[:, 0], i) * (stretches[1] - stretches[0]), 0.0
                trial, first = weights[row], offset + delay - dvv * pivot
                if not all_usable(usable[own], first, first + (1 + dvv) * n):
                    trial = trial * usable_at(usable[own], first, 1 + dvv, n)
                fit = _refine(spline[own], record, trial, offset, pivot, frequency, dvv, delay, max_shift > 0, work)
                misfit = 1 - fit.cc if fit.cc > 0 else (1 + fit.cc) / REVERSAL
                if misfit < least:
                    least, best, weight, work, kept = misfit, fit, trial, kept, work
                grid.suppress(score, delays, delays[i, k], math.pi / 2 / frequency)
        count = 0.0
        if least < np.inf:
            result[row, CC], result[row, FLOOR], count = _whiten(record, weight, kept, best, frequency, traces[row])
        result[row, DVV], result[row, COVERAGE] = best.dvv, count
        result[row, SHIFT] = pivot + lapse - (pivot + lapse + best.delay) / (1 + best.dvv)
        if count < _MIN_SAMPLES:
            result[row, :COVERAGE], traces[row] = np.nan, np.nan


@kernel
def regress(record: np.ndarray, value: np.ndarray, weight: np.ndarray) -> tuple[float, float, float, float]:
    """Weighted (correlation, gain, level, energy), such that gain * record - level best matches value."""
    count = x = y = xx = xy = yy = np.float32(0)
    for i in range(len(record)):
        w, a, b = weight[i], value[i], record[i]
        count, x, y = count + w, x + w * a, y + w * b
        xx, xy, yy = xx + w * a * a, xy + w * a * b, yy + w * b * b
    energy, product, own = xx - 1.0 * x * x / count, xy - 1.0 * x * y / count, yy - 1.0 * y * y / count
    return product / np.sqrt(energy * own), energy / product, (energy / product * y - x) / count, energy


@kernel
def _refine(
    spline: np.ndarray,
    record: np.ndarray,
    weight: np.ndarray,
    offset: int,
    pivot: float,
    frequency: float,
    dvv: float,
    delay: float,
    free_shift: bool,
    work: np.ndarray,
) -> _Fit:
    """Newton's method on stretch and delay together, which leaves the warped reference in `work`."""
    value, slope, curvature = work[0], work[1], work[2]
    lever = max(abs(pivot), abs(len(record) - pivot))
    for _ in range(30):
        splines.evaluate(spline, offset + delay - dvv * pivot, 1 + dvv, work)
        cc, gain, level, energy = regress(record, value, weight)
        g0 = g1 = h0 = h1 = h2 = a0 = a1 = np.float32(0)
        for i in range(len(record)):
            x = np.float32(np.int32(i)) - np.float32(pivot)
            residual = np.float32(gain) * record[i] - np.float32(level) - value[i]
            descent = weight[i] * residual * slope[i]
            bend = weight[i] * (slope[i] * slope[i] - residual * curvature[i])
            coupling = weight[i] * value[i] * slope[i] - descent
            g0, g1 = g0 + descent, g1 + descent * x
            h0, h1, h2 = h0 + bend, h1 + bend * x, h2 + bend * x * x
            a0, a1 = a0 + coupling, a1 + coupling * x
        # The Hessian in (delay, dvv). The amplitude is fitted too, which the Schur complement allows for.
        dd, ds, ss = h0 - a0 * (a0 / energy), h1 - a0 * (a1 / energy), h2 - a1 * (a1 / energy)
        softness = 1 / dd if free_shift else 0.0
        stiffness = ss - ds * ds * softness
        dvv_step = (g1 - ds * softness * g0) / stiffness
        delay_step = softness * (g0 - ds * dvv_step)
        if not (stiffness > 0 and softness >= 0):  # not yet on the peak: go uphill as far as one step may
            delay_step, dvv_step = free_shift * np.sign(g0) / frequency, np.sign(g1) / (frequency * lever)
        phase = frequency * (abs(delay_step) + abs(dvv_step) * lever)
        if not phase < np.inf:
            break
        damping = min(1.0, grid.GRID_PHASE / phase)
        delay, dvv = delay + damping * delay_step, dvv + damping * dvv_step
        if phase < _CONVERGED:
            for i in range(len(record)):
                move = np.float32(delay_step - dvv_step * pivot) + np.float32(dvv_step) * np.float32(np.int32(i))
                value[i] += move * (slope[i] + np.float32(0.5) * move * curvature[i])
            return _Fit(cc, dvv, delay, gain, level, pivot + ds * softness, stiffness)
    return _Fit(np.nan, dvv, delay, np.nan, np.nan, np.nan, np.nan)


@kernel
def _whiten(
    record: np.ndarray, weight: np.ndarray, work: np.ndarray, fit: _Fit, frequency: float, traces: np.ndarray
) -> tuple[float, float, float]:
    """Split the error of dvv, a sum of influence * residual, into two stationary factors.

    The rows of `traces` get the influence times the residual's envelope; the residual over its envelope;
    the change of dvv per unit change of each sample; and the fitted reference. Returns the unweighted
    correlation, the least error that the arithmetic allows, and the number of samples used.
    """
    n, value, slope, used = len(record), work[0], work[1], work[2]
    scaled, noise, influence, warped = traces[0], traces[1], traces[2], traces[3]
    gain, level, count = np.float32(fit.gain), np.float32(fit.level), np.float32(0)
    for i in range(n):
        used[i] = np.float32(weight[i] > 0)
        count += used[i]
        noise[i] = used[i] * (gain * record[i] - level - value[i])
    for i in range(n):
        warped[i] = (value[i] + level) / gain if used[i] > 0 else np.float32(np.nan)
    scaled[n:], noise[n:] = 0, 0
    cc, _, _, energy = regress(record, value, used)
    # The slope of the mean of both records, whose noise is independent of their difference's.
    inner, later = slope[1:-1], noise[2:]
    for i in range(len(inner)):
        inner[i] += np.float32(0.25) * (later[i] - noise[i])
    floor, per_sample = np.float32(0), np.float32(1 / fit.stiffness)
    for i in range(n):
        scaled[i] = weight[i] * slope[i] * per_sample * (np.float32(np.int32(i)) - np.float32(fit.balance))
        influence[i] = scaled[i] * gain
        floor += scaled[i] * scaled[i]
    power = np.zeros(-(-n // _BLOCK), np.float32)
    for block in range(np.uint64(len(power))):
        for i in range(np.uint64(_BLOCK)):
            power[block] += noise[np.uint64(_BLOCK) * block + i] ** 2
    power = moving_mean(power, max(1, round(_ENVELOPE_CYCLES * math.pi / frequency / _BLOCK)))
    for block in range(np.uint64(len(power))):
        envelope = np.sqrt(abs(power[block]) + np.float32(1e-30))
        up, down = envelope / np.sqrt(count), np.float32(1) / envelope
        for i in range(np.uint64(_BLOCK)):
            scaled[np.uint64(_BLOCK) * block + i] *= up
            noise[np.uint64(_BLOCK) * block + i] *= down
    return max(-1.0, min(1.0, cc)), PRECISION * math.sqrt(floor * energy / count), count

"""The fit of stretching. Times are in samples, counted from the start of the coda window.

The current record's sample i is compared with the reference at `i + delay + dvv * (i - pivot)`.
With the pivot in the middle of the coda's energy, `delay` and `dvv` are nearly independent.
"""

import math
from typing import Any

import numpy as np

from dcoda.compiled import helper, kernel
from dcoda.delays.interpolation import CURVATURE, SLOPE, VALUE, drop_unusable, evaluate
from dcoda.delays.stretch_grid import GRID_PHASE

REVERSAL = 0.8  # a reversed fit must leave at most this share of the upright fit's misfit
PRECISION = 1e-4  # of the interpolation, relative to the signal; it sets the floor of the error

_CONVERGED = 0.02  # radians; a Newton step this small leaves an error below a hundredth of its square
_MOST_STEPS = 30

# The columns of a fit, in which `gain * record - level` matches the warped reference. BALANCE is the sample at which
# a change of the record moves the delay but not dvv. STIFFNESS is the misfit's second derivative in dvv, with all
# else fitted.
DVV, DELAY, CC, GAIN, LEVEL, BALANCE, STIFFNESS = range(7)
# A fit's traces are the warped reference's VALUE and SLOPE, and the weight of each sample that it has.
WEIGHT = 2


@kernel
def refine(
    spline: np.ndarray,
    usable: np.ndarray,
    records: np.ndarray,
    weights: np.ndarray,
    offset: int,
    pivots: np.ndarray,
    frequencies: np.ndarray,
    free_shift: bool,
    rows: np.ndarray,
    work: np.ndarray,
    fits: np.ndarray,
    traces: np.ndarray,
) -> None:
    """Newton's method on stretch and delay together, for these rows, from the values in `fits`.

    The window starts at sample `offset` of each row's reference, or of the only one. CC is negative for a reversed
    record, and stays NaN if the fit fails.
    """
    n = records.shape[1]
    for trial in range(len(rows)):
        row = rows[trial]
        record = records[row]
        pivot = pivots[row]
        fit = fits[trial]
        if math.isnan(fit[DVV]):
            continue
        weight = traces[WEIGHT, trial, :n]
        for i in range(n):
            weight[i] = weights[row % len(weights), i]
        drop_unusable(usable[row % len(usable)], offset + fit[DELAY] - fit[DVV] * pivot, 1 + fit[DVV], weight)

        for _ in range(_MOST_STEPS):
            evaluate(spline[row % len(spline)], offset + fit[DELAY] - fit[DVV] * pivot, 1 + fit[DVV], n, work)
            cc, fit[GAIN], fit[LEVEL], energy = regress(record, work[VALUE], weight)
            delay_step, dvv_step, phase = _step(record, weight, work, energy, pivot, frequencies[row], free_shift, fit)
            if not phase < np.inf:
                break
            damping = GRID_PHASE / phase if phase > GRID_PHASE else 1.0
            fit[DELAY] += damping * delay_step
            fit[DVV] += damping * dvv_step
            if phase < _CONVERGED:
                fit[CC] = cc
                _keep_moved(work, delay_step - dvv_step * pivot, dvv_step, n, traces, trial)
                break


@helper
def regress(record: np.ndarray, value: np.ndarray, weight: np.ndarray) -> tuple[float, float, float, float]:
    """Weighted (correlation, gain, level, energy), such that gain * record - level best matches value."""
    count = x = y = xx = xy = yy = np.float32(0)
    for i in range(len(record)):
        w = weight[i]
        count += w
        x += w * value[i]
        y += w * record[i]
        xx += w * value[i] * value[i]
        xy += w * value[i] * record[i]
        yy += w * record[i] * record[i]
    return regression(count, x, y, xx, xy, yy)


@helper
def regression(count: Any, x: Any, y: Any, xx: Any, xy: Any, yy: Any) -> tuple[float, float, float, float]:
    """As `regress`, from the weighted sums of the value x and the record y."""
    energy = xx - 1.0 * x * x / count
    product = xy - 1.0 * x * y / count
    own_energy = yy - 1.0 * y * y / count
    gain = energy / product
    return product / np.sqrt(energy * own_energy), gain, (gain * y - x) / count, energy


@helper
def _step(
    record: np.ndarray,
    weight: np.ndarray,
    work: np.ndarray,
    energy: float,
    pivot: float,
    frequency: float,
    free_shift: bool,
    fit: np.ndarray,
) -> tuple[float, float, float]:
    """The steps of delay and dvv, and the most radians by which they move a wave. It sets BALANCE and STIFFNESS."""
    gain = np.float32(fit[GAIN])
    level = np.float32(fit[LEVEL])
    g0 = g1 = h0 = h1 = h2 = a0 = a1 = np.float32(0)
    for i in range(len(record)):
        x = np.float32(np.int32(i)) - np.float32(pivot)
        slope = work[SLOPE, i]
        residual = gain * record[i] - level - work[VALUE, i]
        descent = weight[i] * residual * slope
        bend = weight[i] * (slope * slope - residual * work[CURVATURE, i])
        coupling = weight[i] * work[VALUE, i] * slope - descent
        g0 += descent
        g1 += descent * x
        h0 += bend
        h1 += bend * x
        h2 += bend * x * x
        a0 += coupling
        a1 += coupling * x

    # The Hessian in (delay, dvv). The amplitude is fitted too, which the Schur complement allows for.
    dd = h0 - a0 * (a0 / energy)
    ds = h1 - a0 * (a1 / energy)
    ss = h2 - a1 * (a1 / energy)
    softness = 1 / dd if free_shift else 0.0
    stiffness = ss - ds * ds * softness
    fit[BALANCE] = pivot + ds * softness
    fit[STIFFNESS] = stiffness

    lever = len(record) / 2 + abs(pivot - len(record) / 2)
    dvv_step = (g1 - ds * softness * g0) / stiffness
    delay_step = softness * (g0 - ds * dvv_step)
    if not (stiffness > 0 and softness >= 0):  # not yet on the peak: go uphill as far as one step may
        delay_step = free_shift * np.sign(g0) / frequency
        dvv_step = np.sign(g1) / (frequency * lever)
    return delay_step, dvv_step, frequency * (abs(delay_step) + abs(dvv_step) * lever)


@helper
def _keep_moved(work: np.ndarray, first_move: float, rate: float, n: int, traces: np.ndarray, trial: int) -> None:
    """The last step is so small that Taylor's series gives the warped reference."""
    for i in range(n):
        move = np.float32(first_move) + np.float32(rate) * np.float32(np.int32(i))
        slope = work[SLOPE, i]
        traces[VALUE, trial, i] = work[VALUE, i] + move * (slope + np.float32(0.5) * move * work[CURVATURE, i])
        traces[SLOPE, trial, i] = slope

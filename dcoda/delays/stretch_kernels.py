"""Compiled parts of stretching. Times are in samples, counted from the start of the coda window.

The current record's sample i is compared with the reference at `i + delay + dvv * (i - pivot)`.
With the pivot in the middle of the coda's energy, `delay` and `dvv` are nearly independent.
"""

import math

import numpy as np

from dcoda.compiled import kernel
from dcoda.signal import splines
from dcoda.signal.filters import moving_mean, total, usable_at
from dcoda.signal.splines import UPSAMPLING

_GRID_PHASE = 0.6  # radians of the dominant frequency between nodes of the coarse search
_RIVAL = 0.85  # coarse peaks this close to the highest are refined too: they may be the right cycle
_MAX_RIVALS = 5
_REVERSAL = 0.8  # a reversed fit must leave at most this share of the upright fit's misfit
_PRECISION = 1e-4  # of the interpolation, relative to the signal; it sets the floor of the error
_ENVELOPE_CYCLES = 8  # over which the residual's power is averaged
_MIN_SAMPLES = 16

# Columns of the result.
DVV, SHIFT, CC, FLOOR, COVERAGE = range(5)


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
    warped: np.ndarray,
    influence: np.ndarray,
    whitened: np.ndarray,
) -> None:
    """Fit each row of `current` with its reference, or with the only one.

    The window starts at sample `offset` of the reference, at each row's lapse time. `cc` is negative for a
    reversed record. Rows with too little signal are left as they are.
    """
    n = current.shape[1]
    work = np.empty((3, n), np.float32)
    for row in range(len(current)):
        own = row if len(spline) > 1 else 0
        record, weight, lapse = current[row], weights[row], lapses[row]
        frequency, centre = _moments(record, weight)
        if not frequency > 0:
            continue
        pivot = centre if max_shift > 0 else -lapse
        score, stretches, delays = _coarse_grid(
            spline[own], record, weight, offset, lapse, centre, frequency, max_dvv, max_shift
        )
        best, dvv, delay = np.inf, 0.0, 0.0
        highest = np.abs(score).max()
        for _ in range(_MAX_RIVALS):
            i, k = divmod(np.abs(score).argmax(), score.shape[1])
            if not abs(score[i, k]) > _RIVAL * highest:
                break
            start = delays[i, k] if max_shift > 0 else 0.0
            trial = weights[row] * usable_at(
                usable[own], offset + start - stretches[i] * pivot, 1 + stretches[i], n
            )
            cc, trial_dvv, trial_delay = _refine(
                spline[own], record, trial, offset, pivot, frequency, stretches[i], start, max_shift > 0, work
            )
            misfit = 1 - cc if cc > 0 else (1 + cc) / _REVERSAL
            if misfit < best and np.count_nonzero(trial) >= _MIN_SAMPLES:
                best, dvv, delay, weight = misfit, trial_dvv, trial_delay, trial
            _suppress(score, delays, delays[i, k], math.pi / 2 / frequency)
        if best == np.inf:
            continue
        _warp(spline[own], offset, pivot, dvv, delay, work)
        result[row, DVV] = dvv
        result[row, SHIFT] = pivot + lapse - (pivot + lapse + delay) / (1 + dvv)
        result[row, COVERAGE] = np.count_nonzero(weight)
        result[row, CC], result[row, FLOOR] = _whiten(
            record, weight, work, pivot, frequency, max_shift > 0, warped[row], influence[row], whitened[row]
        )


@kernel
def _moments(record: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The dominant frequency in radians per sample, and the centre of the weighted energy."""
    energy = moment = change = np.float32(0)
    later, later_weight = record[1:], weight[1:]
    for i in range(len(later)):
        power = weight[i] * record[i] * record[i]
        energy += power
        moment += power * np.float32(np.int32(i))
        change += (
            weight[i] * np.float32(later_weight[i] > 0) * (later[i] - record[i]) * (later[i] - record[i])
        )
    if not energy > 0:
        return 0.0, 0.0
    return 2 * math.asin(min(1.0, math.sqrt(change / energy) / 2)), moment / energy


@kernel
def _coarse_grid(
    spline: np.ndarray,
    record: np.ndarray,
    weight: np.ndarray,
    offset: int,
    lapse: float,
    centre: float,
    frequency: float,
    max_dvv: float,
    max_shift: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Correlation over (stretch, shift), the stretches, and each node's delay at the centre.

    The window is cut into pieces too short to feel the stretch. Each piece is correlated once, and a
    node sums the pieces at the lags that its stretch and shift give them.
    """
    n = len(record)
    lever = max(centre, n - centre) if max_shift > 0 else max(abs(lapse), abs(lapse + n))
    nodes = math.ceil(max_dvv * frequency * lever / _GRID_PHASE)
    stretches = np.linspace(-max_dvv, max_dvv, 2 * nodes + 1)
    wanted = _GRID_PHASE / frequency
    step = 0.25 if wanted < 0.375 else 0.5 if wanted < 0.75 else float(round(wanted))  # between trial lags
    hop = max(1, int(2 * step))  # between the samples that take part
    reach = math.ceil((max_shift + max_dvv / nodes * abs(lapse + centre)) / step) if max_shift > 0 else 0
    farthest = reach + math.ceil(max_dvv * (abs(lapse) + n) / step) + 1
    reference = _at_steps(spline, offset - farthest * step, step, math.ceil(n / step) + 2 * farthest + 48)
    product = np.zeros((len(stretches), 2 * reach + 1), np.float32)
    energy = np.zeros_like(product)
    size = 4 * hop * math.ceil(1.5 / (frequency * max_dvv) / (4 * hop))
    for first in range(0, n, size):
        stop = min(n, first + size)
        time = lapse + (first + stop - 1) / 2
        lags = reach + math.ceil(max_dvv * abs(time) / step)
        nearby = reference[round(first / step) + farthest - lags :]
        products, energies = _correlate(
            nearby, record[first:stop:hop], weight[first:stop:hop], 2 * lags + 1, round(hop / step)
        )
        for i in range(len(stretches)):
            lowest = np.uint64(lags - reach + round(stretches[i] * time / step))
            for k in range(np.uint64(2 * reach + 1)):
                product[i, k] += products[lowest + k]
                energy[i, k] += energies[lowest + k]
    delays = np.empty_like(product)
    least = 1e-6 * energy.max() + 1e-30
    for i in range(len(stretches)):
        for k in range(2 * reach + 1):
            product[i, k] /= math.sqrt(energy[i, k] + least)
            delays[i, k] = (k - reach) * step + stretches[i] * (lapse + centre)
    return product, stretches, delays


@kernel
def _at_steps(spline: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The coefficients nearest to `first + step * i`: close enough to the record for a coarse search."""
    values = np.zeros(count, np.float32)
    start, stride = round(UPSAMPLING * first), round(UPSAMPLING * step)
    for i in range(count):
        knot = start + stride * i
        if 0 <= knot < spline.size:
            values[i] = spline[np.uint64(knot % UPSAMPLING), np.uint64(knot // UPSAMPLING)]
    return values


@kernel
def _correlate(
    reference: np.ndarray, record: np.ndarray, weight: np.ndarray, lags: int, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """A piece's product with the reference, and the reference's energy, at each trial lag."""
    width = np.uint64(-(-lags // 8) * 8)
    products, energies = np.zeros(width, np.float32), np.zeros(width, np.float32)
    # Four samples at a time, to spare loads and stores.
    for i in range(0, len(record) - 3, 4):
        w0, w1, w2, w3 = weight[i], weight[i + 1], weight[i + 2], weight[i + 3]
        y0, y1, y2, y3 = record[i], record[i + 1], record[i + 2], record[i + 3]
        i0, i1 = np.uint64(i * stride), np.uint64((i + 1) * stride)
        i2, i3 = np.uint64((i + 2) * stride), np.uint64((i + 3) * stride)
        for k in range(width):
            u0, u1, u2, u3 = reference[i0 + k], reference[i1 + k], reference[i2 + k], reference[i3 + k]
            products[k] += w0 * u0 * y0 + w1 * u1 * y1 + w2 * u2 * y2 + w3 * u3 * y3
            energies[k] += w0 * u0 * u0 + w1 * u1 * u1 + w2 * u2 * u2 + w3 * u3 * u3
    return products, energies


@kernel
def _suppress(score: np.ndarray, delays: np.ndarray, delay: float, distance: float) -> None:
    for i in range(score.shape[0]):
        for k in range(score.shape[1]):
            if abs(delays[i, k] - delay) < distance:
                score[i, k] = 0


@kernel
def _warp(spline: np.ndarray, offset: int, pivot: float, dvv: float, delay: float, work: np.ndarray) -> None:
    splines.evaluate(spline, offset + delay - dvv * pivot, 1 + dvv, work)


@kernel
def _regress(record: np.ndarray, value: np.ndarray, weight: np.ndarray) -> tuple[float, float, float, float]:
    """Weighted (correlation, gain, level, energy), such that gain * record - level best matches value."""
    count = x = y = xx = xy = yy = 0.0
    for i in range(len(record)):
        w, a, b = np.float64(weight[i]), np.float64(value[i]), np.float64(record[i])
        count, x, y = count + w, x + w * a, y + w * b
        xx, xy, yy = xx + w * a * a, xy + w * a * b, yy + w * b * b
    xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
    return xy / math.sqrt(xx * yy), xx / xy, (xx / xy * y - x) / count, xx


@kernel
def _normal_equations(
    record: np.ndarray, weight: np.ndarray, work: np.ndarray, pivot: float, free_shift: bool
) -> tuple[float, float, float, float, float, float]:
    """The correlation, and the misfit's descent direction and Hessian in (delay, dvv)."""
    value, slope, curvature = work[0], work[1], work[2]
    cc, gain, level, energy = _regress(record, value, weight)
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
    # The amplitude is fitted too, which the Schur complement allows for.
    dd, ds, ss = h0 - a0 * (a0 / energy), h1 - a0 * (a1 / energy), h2 - a1 * (a1 / energy)
    return (cc, 1.0 * g0, 1.0 * g1, dd, ds, ss) if free_shift else (cc, 0.0, 1.0 * g1, 1.0, 0.0, ss)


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
) -> tuple[float, float, float]:
    """Newton's method on stretch and delay together: (correlation, dvv, delay) at the nearest peak."""
    lever = max(abs(pivot), abs(len(record) - pivot))
    cc = np.nan
    for _ in range(30):
        _warp(spline, offset, pivot, dvv, delay, work)
        cc, g0, g1, dd, ds, ss = _normal_equations(record, weight, work, pivot, free_shift)
        determinant = dd * ss - ds * ds
        if dd > 0 and determinant > 0:
            delay_step, dvv_step = (ss * g0 - ds * g1) / determinant, (dd * g1 - ds * g0) / determinant
        else:  # not yet on the peak: go uphill as far as one step may
            delay_step, dvv_step = np.sign(g0) / frequency, np.sign(g1) / (frequency * lever)
        phase = frequency * (abs(delay_step) + abs(dvv_step) * lever)
        if not math.isfinite(phase):
            return np.nan, dvv, delay
        damping = min(1.0, _GRID_PHASE / phase)
        delay, dvv = delay + damping * delay_step, dvv + damping * dvv_step
        if phase < 3e-3:  # the step just taken leaves an error of about its square
            break
    return cc, dvv, delay


@kernel
def _whiten(
    record: np.ndarray,
    weight: np.ndarray,
    work: np.ndarray,
    pivot: float,
    frequency: float,
    free_shift: bool,
    warped: np.ndarray,
    influence: np.ndarray,
    whitened: np.ndarray,
) -> tuple[float, float]:
    """Split the error of dvv, a sum of influence * residual, into two stationary factors.

    `influence` gets the change of dvv per unit change of each sample, and `warped` the fitted reference.
    `whitened` gets the influence times the residual's envelope, and the residual over its envelope.
    Returns the unweighted correlation and the least error that the arithmetic allows.
    """
    _, _, _, dd, ds, ss = _normal_equations(record, weight, work, pivot, free_shift)
    _, gain, level, _ = _regress(record, work[0], weight)
    used = (weight > 0).astype(np.float32)
    cc, _, _, energy = _regress(record, work[0], used)
    count = total(used)
    determinant = dd * ss - ds * ds if dd * ss > ds * ds and dd > 0 else np.nan
    per_sample, balance = np.float32(dd / determinant), np.float32(pivot + ds / dd)
    value, slope, residual = work[0], work[1], work[2]
    for i in range(len(record)):
        fitted = value[i] + np.float32(level)
        residual[i] = used[i] * (np.float32(gain) * record[i] - fitted)
        warped[i] = fitted / np.float32(gain) if used[i] else np.float32(np.nan)
    power = moving_mean(residual * residual, round(_ENVELOPE_CYCLES * math.pi / frequency))
    # The slope of the mean of both records, whose noise is independent of their difference's.
    inner, earlier, later = slope[1:-1], residual[:-2], residual[2:]
    for i in range(len(inner)):
        inner[i] += np.float32(0.25) * (later[i] - earlier[i])
    scaled, noise, floor = whitened[0], whitened[1], np.float32(0)
    for i in range(len(record)):
        pull = weight[i] * slope[i] * per_sample * (np.float32(np.int32(i)) - balance)
        envelope = np.sqrt(abs(power[i]) + np.float32(1e-30))
        influence[i] = pull * np.float32(gain)
        scaled[i] = pull * envelope
        noise[i] = residual[i] / envelope * np.float32(1 / math.sqrt(count))
        floor += pull * pull
    return max(-1.0, min(1.0, cc)), _PRECISION * math.sqrt(floor * energy / count)

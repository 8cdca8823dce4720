"""The peak of the correlation in each of a record's windows, next to the tracked path.

Times are in samples from the start of the coda window, and sample i matches the reference at `i - delay`.
"""

import math

import numpy as np

from dcoda.compiled import kernel
from dcoda.delays import stretch_grid as grid, tracking
from dcoda.delays.interpolation import drop_unusable, evaluate
from dcoda.delays.stretch_kernels import PRECISION, regress
from dcoda.lanes import WIDTH

HEADROOM = 1.5  # the path may be this much steeper than max_dvv, so that a larger change is seen and flagged
CONVERGED = 0.05  # radians; a Newton step this small leaves an error below a hundredth of its square
LEAST_SHARE = 0.6  # of a window that must be free of gaps
MOST_STEPS = 12
FARTHEST = 2.0  # radians from its start, beyond which a peak is another one

# Of each window. VARIANCE is that of the delay if the residual is white; SAMPLES is their effective number.
TIME, DELAY, VARIANCE, CC, SAMPLES = range(5)


@kernel
def fit_rows(
    spline: np.ndarray,
    usable: np.ndarray,
    current: np.ndarray,
    weights: np.ndarray,
    offset: int,
    lapses: np.ndarray,
    frequencies: np.ndarray,
    steps: np.ndarray,
    hops: np.ndarray,
    starts: np.ndarray,
    taper: np.ndarray,
    max_dvv: float,
    max_shift: float,
    result: np.ndarray,
    overall: np.ndarray,
    traces: np.ndarray,
    aligned: np.ndarray,
) -> None:
    """Fill `result` (row, column, window), which starts as NaN, and `overall` (row; signed cc, samples used).

    `traces` (row, 2, sample) gets the slope and the residual once the delays are removed. Unless it is empty,
    `aligned` (row, 2, window, sample) gets each tapered window of the reference and of the record.
    """
    n, size, strain = current.shape[1], len(taper), HEADROOM * max_dvv
    work = np.empty((3, size + WIDTH), np.float32)
    share = np.empty(size, np.float32)
    whole = np.empty((3, n), np.float32)
    centres, delays = np.zeros(len(starts) + 2, np.int64), np.empty(len(starts) + 2)
    centres[1:-1], centres[-1] = starts + size // 2, n
    for row in range(len(current)):
        own, weight = row if len(spline) > 1 else 0, weights[row]
        frequency = frequencies[row]
        if not frequency > 0:
            continue
        # Each stretch between knots is as long as the steepest path takes to move by one trial.
        step = steps[row]
        spacing = max(4, int(step / max(strain, 1e-9)))
        knots = np.minimum(np.arange(-(-n // spacing) + 1) * spacing, n)
        path, sign = tracking.track(
            spline[own], current[row], weight, offset, lapses[row], step, hops[row], knots, strain, max_shift
        )
        record = current[row] * np.float32(sign)
        slope = _trend(knots, path, record, weight)
        for index, centre in enumerate(centres):
            knot = min(centre // spacing, len(knots) - 2)
            along = (centre - knots[knot]) / (knots[knot + 1] - knots[knot])
            delays[index] = path[knot] + along * (path[knot + 1] - path[knot])
        ahead = np.nan  # the delay that the previous window predicts
        for index, first in enumerate(starts):
            ahead += slope * (centres[index + 1] - centres[index])
            if abs(ahead - delays[index + 1]) < step:  # it is nearer than the path, and saves an iteration
                delays[index + 1] = ahead
            position, piece = offset + first - delays[index + 1] + slope * (size // 2), record[first : first + size]
            if not _share(usable[own], position, 1 - slope, weight[first:], taper, share):
                continue
            found = result[row, :, index]
            move, gain, level = _climb(spline[own], piece, share, position, 1 - slope, frequency, work, found)
            if not math.isnan(move):
                delays[index + 1] = ahead = delays[index + 1] - move
                found[DELAY] = delays[index + 1] + slope * (found[TIME] - size // 2)
                found[TIME] += first
                if aligned.size:
                    first_out, second_out, value = aligned[row, 0, index], aligned[row, 1, index], work[0]
                    for i in range(size):
                        root = np.sqrt(share[i])
                        first_out[i], second_out[i] = root * value[i], root * (gain * piece[i] - level)
        delays[0], delays[-1] = delays[1] - slope * centres[1], delays[-2] + slope * (n - centres[-2])
        tracking.warp(spline[own], usable[own], offset, centres, delays, whole)
        cc, count = residual(record, weight, whole, traces[row])
        overall[row, 0], overall[row, 1] = sign * max(cc, 1e-9), count


@kernel
def residual(record: np.ndarray, weight: np.ndarray, warped: np.ndarray, traces: np.ndarray) -> tuple[float, float]:
    """Fill `traces` with the weighted slope and residual. Returns the plain correlation, and the samples used."""
    value, slope, used, count = warped[0], warped[1], warped[2], np.float32(0)
    for i in range(len(record)):
        used[i] *= np.float32(weight[i] > 0)
        count += used[i]
    cc, gain, level, _ = regress(record, value, used)
    # The gain that predicts the record leaves a residual with none of the signal's own spectrum.
    gain, level, shrink = np.float32(gain), np.float32(level), np.float32(cc * cc)
    for i in range(len(record)):
        root = np.sqrt(weight[i]) * used[i]
        traces[0, i], traces[1, i] = root * slope[i], root * shrink * (gain * record[i] - level - value[i])
    return min(cc, 1.0), count


@kernel
def _trend(knots: np.ndarray, path: np.ndarray, record: np.ndarray, weight: np.ndarray) -> float:
    """The slope of the path where the energy is."""
    total = x = y = xx = xy = 0.0
    for knot in range(1, len(knots)):
        piece, share, energy = record[knots[knot - 1] : knots[knot]], weight[knots[knot - 1] :], np.float32(0)
        for i in range(len(piece)):
            energy += share[i] * piece[i] * piece[i]
        for end in (knot - 1, knot):
            total, x, y = total + energy, x + energy * knots[end], y + energy * path[end]
            xx, xy = xx + energy * knots[end] ** 2, xy + energy * knots[end] * path[end]
    return (xy - x * y / total) / (xx - x * x / total)


@kernel
def _share(
    usable: np.ndarray, position: float, step: float, weight: np.ndarray, taper: np.ndarray, share: np.ndarray
) -> bool:
    """Fill in the weight of each of a window's samples. False if too much of the window is missing."""
    size, present, whole = len(taper), np.float32(0), np.float32(0)
    for i in range(size):
        share[i] = taper[i] * weight[i]
    drop_unusable(usable, position, step, share)
    for i in range(size):
        present, whole = present + taper[i] * np.float32(share[i] > 0), whole + taper[i]
    return present > LEAST_SHARE * whole


@kernel
def _climb(
    spline: np.ndarray,
    record: np.ndarray,
    weight: np.ndarray,
    position: float,
    step: float,
    frequency: float,
    work: np.ndarray,
    found: np.ndarray,
) -> tuple[float, float, float]:
    """Newton's method to the nearest peak. Returns how far the reference moved, NaN if a third of a cycle or more."""
    value, slope, curvature = work[0], work[1], work[2]
    move = 0.0
    for _ in range(MOST_STEPS):
        evaluate(spline, position + move, step, len(record), work)
        cc, gain, level, energy = regress(record, value, weight)
        gain, level = np.float32(gain), np.float32(level)
        descent = bend = coupling = misfit = power = moment = spread = total = squares = np.float32(0)
        for i in range(len(record)):
            w, difference = weight[i], gain * record[i] - level - value[i]
            steep = w * slope[i] * slope[i]
            descent, coupling = descent + w * difference * slope[i], coupling + w * value[i] * slope[i]
            bend, misfit = bend + steep - w * difference * curvature[i], misfit + w * difference * difference
            power, moment, spread = power + steep, moment + steep * np.float32(np.int32(i)), spread + w * steep
            total, squares = total + w, squares + w * w
        if not cc > 0:
            break
        stiffness = bend - coupling * (coupling / energy)
        change = descent / stiffness if stiffness > 0 else np.sign(descent) / frequency
        move += change * min(1.0, grid.GRID_PHASE / (frequency * abs(change) + 1e-30))
        if not frequency * abs(move) < FARTHEST:
            break
        if frequency * abs(change) < CONVERGED:
            noise = (max(0.0, misfit - descent * change) + PRECISION**2 * energy) / total
            found[TIME], found[VARIANCE] = moment / power, noise * spread / stiffness**2
            found[CC], found[SAMPLES] = min(cc, 1.0), total**2 / squares
            last = np.float32(change)
            for i in range(len(record)):
                value[i] += last * (slope[i] + np.float32(0.5) * last * curvature[i])
            return move, gain, level
    return np.nan, np.float32(0), np.float32(0)

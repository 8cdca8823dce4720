"""The peak of the correlation in one short window that is not stretched, for many pairs at once.

It finds what `window_kernels.fit_rows` does, and has no path to track. Times are in samples from the start of the
window, and sample i matches the reference at `i - delay`.
"""

import math

import numpy as np

from dcoda.compiled import kernel
from dcoda.delays import interpolation, stretch_grid as grid, window_kernels as columns
from dcoda.delays.interpolation import at_steps
from dcoda.delays.rows import Rows
from dcoda.delays.stretch_kernels import PRECISION, REVERSAL
from dcoda.delays.tracking import trial_spacing


def fit_rows(
    rows: Rows, taper: np.ndarray, max_shift: float, result: np.ndarray, overall: np.ndarray, traces: np.ndarray
) -> None:
    """Fill `result` (row, column), `overall` and `traces`, as `window_kernels.fit_rows` does."""
    frequency, _ = grid.moments(rows.record, rows.weights)
    live = np.flatnonzero(frequency > 0)
    delay, sign = _nearest_trials(rows, frequency, max_shift)
    record = rows.record * sign[:, None]

    with np.errstate(invalid="ignore", divide="ignore"):
        weights = taper * rows.weights * rows.usable_at(rows.offset - delay)
        present = (weights > 0).astype(np.float32) @ taper
        chosen = np.flatnonzero((frequency > 0) & (present > columns.LEAST_SHARE * taper.sum()))
        _climb(rows, chosen, record, weights, frequency, delay, result)
        delay = np.where(np.isnan(result[:, columns.DELAY]), delay, result[:, columns.DELAY])

        value, slope, _ = interpolation.shifted(rows.spline, live, rows.offset - delay[live], len(taper))
        used = (rows.usable_at(rows.offset - delay) & (rows.weights > 0))[live].astype(np.float32)
        cc, residual, _ = _regress(record[live], value, used)
    # The gain that predicts the record leaves a residual with none of the signal's own spectrum.
    root = np.sqrt(rows.weights[live]) * used
    traces[live, 0] = root * slope
    traces[live, 1] = root * _column(cc * cc) * residual
    overall[live, 0] = sign[live] * np.clip(cc, 1e-9, 1)
    overall[live, 1] = used.sum(axis=1)


def _nearest_trials(rows: Rows, frequency: np.ndarray, max_shift: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's best trial delay, and its polarity."""
    delay = np.zeros(len(frequency))
    sign = np.ones(len(frequency), np.float32)
    steps, hops = trial_spacing(frequency)
    for step, hop in set(zip(steps[frequency > 0].tolist(), hops[frequency > 0].tolist(), strict=True)):
        chosen = np.flatnonzero((frequency > 0) & (steps == step) & (hops == hop))
        reach = math.ceil(max_shift / step) + 1
        sums = np.empty((2, len(chosen), 2 * reach + grid.LAGS_AT_ONCE), np.float32)
        _correlate(rows.spline, rows.record, rows.weights, chosen, rows.offset - reach * step, step, hop, sums)
        products, energies = sums[:, :, : 2 * reach + 1]

        own_energy = np.vecdot(rows.weights[chosen, ::hop], rows.record[chosen, ::hop] ** 2)
        least = np.maximum(grid.LEAST_ENERGY * energies[:, ::8].max(axis=1), 1e-30)
        scores = products / np.sqrt(energies + least[:, None])
        lags = np.array([scores.argmax(axis=1), scores.argmin(axis=1)])
        upright, reversed_ = scores[np.arange(len(chosen)), lags] / np.sqrt(own_energy + 1e-30)
        is_reversed = 1 + reversed_ < REVERSAL * (1 - upright)
        delay[chosen] = (reach - np.where(is_reversed, lags[1], lags[0])) * step
        sign[chosen[is_reversed]] = -1
    return delay, sign


@kernel
def _correlate(
    spline: np.ndarray,
    records: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    first: float,
    step: float,
    hop: int,
    sums: np.ndarray,
) -> None:
    """`sums` gets the products and the energies, over (chosen row, lag from the reference's sample `first`)."""
    lags = sums.shape[2] - grid.LAGS_AT_ONCE + 1
    count = math.ceil(records.shape[1] / step) + sums.shape[2]
    for index in range(len(rows)):
        row = rows[index]
        reference = at_steps(spline[row % len(spline)], first, step, count)
        grid.correlate(reference, records[row], weights[row], lags, hop, step, sums[0, index], sums[1, index])


def _climb(
    rows: Rows,
    chosen: np.ndarray,
    records: np.ndarray,
    weights: np.ndarray,
    frequency: np.ndarray,
    start: np.ndarray,
    result: np.ndarray,
) -> None:
    """Newton's method from each `start` to the nearest peak. A row that does not get there stays NaN."""
    delay = start.copy()
    for _ in range(columns.MOST_STEPS):
        if len(chosen) == 0:
            break
        weight = weights[chosen]
        reference = interpolation.shifted(rows.spline, chosen, rows.offset - delay[chosen], records.shape[1])
        change, found = _step(records[chosen], weight, frequency[chosen], *reference)
        phase = frequency[chosen] * np.abs(change)
        delay[chosen] -= change * np.minimum(1, grid.GRID_PHASE / (phase + 1e-30))

        found[:, columns.DELAY] = delay[chosen]
        is_near = frequency[chosen] * np.abs(delay - start)[chosen] < columns.FARTHEST
        goes_on = (found[:, columns.CC] > 0) & is_near
        has_arrived = goes_on & (phase < columns.CONVERGED)
        result[chosen[has_arrived]] = found[has_arrived]
        chosen = chosen[goes_on & ~has_arrived]


def _step(
    record: np.ndarray,
    weight: np.ndarray,
    frequency: np.ndarray,
    value: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """How far to move each reference, and the columns of the result if that is the last step."""
    cc, residual, energy = _regress(record, value, weight)
    weighted_slope = weight * slope
    weighted_residual = weight * residual
    steep = weighted_slope * slope
    power = _sum(weighted_slope, slope)
    descent = _sum(weighted_residual, slope)
    stiffness = power - _sum(weighted_residual, curvature) - _sum(weighted_slope, value) ** 2 / energy
    change = np.where(stiffness > 0, descent / stiffness, np.sign(descent) / frequency)

    total = weight.sum(axis=1, dtype=float)
    misfit = np.maximum(0, _sum(weighted_residual, residual) - descent * change)
    noise = (misfit + PRECISION**2 * energy) / total
    found = np.empty((len(record), columns.SAMPLES + 1))
    found[:, columns.TIME] = _sum(steep, np.arange(record.shape[1], dtype=np.float32)) / power
    found[:, columns.VARIANCE] = noise * _sum(weight, steep) / stiffness**2
    found[:, columns.CC] = np.minimum(cc, 1)
    found[:, columns.SAMPLES] = total**2 / _sum(weight, weight)
    return change, found


def _regress(record: np.ndarray, value: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weighted correlation; the residual of the record, scaled and levelled to match; and the value's energy."""
    total = _sum(weight, np.ones(weight.shape[1], np.float32))
    value = value - _column(_sum(weight, value) / total)
    record = record - _column(_sum(weight, record) / total)
    weighted_value = weight * value
    energy = _sum(weighted_value, value)
    product = _sum(weighted_value, record)
    cc = product / np.sqrt(energy * _sum(weight * record, record))
    return cc, _column(energy / product) * record - value, energy


def _column(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)[:, None]


def _sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vecdot(first, second).astype(float)

"""The exact peak of a correlation, between its samples.

The lags are cut into cells of four samples. Within one cell a band-limited function equals a polynomial of sixteen
terms to single precision, and that polynomial is searched on a fine grid. Each cell comes with a ceiling that the
correlation cannot exceed there, so only the few cells that may hold the peak are worked out.
"""

import math

import numpy as np

from dcoda import lanes
from dcoda.compiled import helper, kernel

CELL_SAMPLES = 4
STEPS = 16  # points of the fine grid to a sample; a parabola through three of them gives the peak
CELL_STEPS = CELL_SAMPLES * STEPS
TERMS = 16  # of a cell's polynomial: half of them even, and half odd
GRID_POINTS = 5 * lanes.WIDTH  # a cell's steps, and a neighbour at either end, in whole lanes
OVERSAMPLING = 2  # of the correlations that `cell_ceilings` reads
KEPT_SHIFTS = 64  # cells whose phase shifts are kept at one time

_HALF_TERMS = TERMS // 2
_CELL_POINTS = CELL_SAMPLES * OVERSAMPLING
_GRID_RISE = 0.005  # the most that a peak at the Nyquist frequency rises above the fine grid
_ROUNDING = 1e-5  # of a correlation on that grid


@kernel
def cell_ceilings(correlations: np.ndarray, ceilings: np.ndarray) -> None:
    """Fill `ceilings` (pair, cell) from oversampled correlations that begin a point before the first cell."""
    for pair in range(len(ceilings)):
        values = correlations[pair]
        for cell in range(ceilings.shape[1]):
            ceiling = np.float32(0)
            for point in range(cell * _CELL_POINTS, (cell + 1) * _CELL_POINTS + 1):
                here = values[point + 1]
                bend = 2 * here - values[point] - values[point + 2]
                # A peak at the Nyquist frequency rises above its points by less than this; others by far less.
                ceiling = max(ceiling, np.float32(abs(here) + abs(bend) / 2))
            ceilings[pair, cell] = ceiling


@kernel
def find_peaks(
    spectra: tuple[np.ndarray, np.ndarray],
    pairs: tuple[np.ndarray, np.ndarray],
    ceilings: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    limits: tuple[int, float, int],
    peaks: np.ndarray,
) -> None:
    """Fill `peaks` with each pair's highest cc and its lag in samples. `ceilings` is used up.

    Where only the opposite polarity reaches `reversed_from`, its peak is given with a negative cc.
    A pair that needs more than `most_cells` is given up, with a cc of NaN.
    """
    rows, columns = pairs
    roots, to_terms, to_grid = tables
    products, shifts, shifted_cells, terms, grid = scratch
    last_step, reversed_from, most_cells = limits
    middle = ceilings.shape[1] // 2

    for pair in range(len(rows)):
        _cross_spectrum(spectra[0], rows[pair], spectra[1], columns[pair], products)
        cc, step = -math.inf, 0.0
        opposite_cc, opposite_step = -math.inf, 0.0
        for visited in range(most_cells + 1):
            cell = _highest_cell(ceilings, pair)
            if ceilings[pair, cell] <= cc:
                break
            if visited == most_cells:
                cc = math.nan
                break
            ceilings[pair, cell] = -math.inf

            slot = cell % KEPT_SHIFTS
            if shifted_cells[slot] != cell:
                _phase_shifts(roots, CELL_SAMPLES * (cell - middle), shifts, slot)
                shifted_cells[slot] = cell
            _polynomial(products, shifts, slot, to_terms, terms)
            _on_grid(terms, to_grid, grid)

            first_step = CELL_STEPS * (cell - middle) - CELL_STEPS // 2 - 1
            cc, step = _highest_peak(grid, 1.0, first_step, last_step, cc, step)
            if cc < reversed_from <= 1:
                opposite_cc, opposite_step = _highest_peak(
                    grid, -1.0, first_step, last_step, opposite_cc, opposite_step
                )

        if cc < reversed_from <= opposite_cc:
            cc, step = -opposite_cc, opposite_step
        peaks[0, pair] = math.copysign(1.0, cc) if abs(cc) > 1 else cc
        peaks[1, pair] = step / STEPS


@helper
def _highest_cell(ceilings: np.ndarray, pair: int) -> int:
    best, highest = 0, ceilings[pair, 0]
    for cell in range(1, ceilings.shape[1]):
        if ceilings[pair, cell] > highest:
            best, highest = cell, ceilings[pair, cell]
    return best


@helper
def _cross_spectrum(first: np.ndarray, row: int, second: np.ndarray, column: int, products: np.ndarray) -> None:
    """conj(first) * second, into the first two of the four rows of `products`."""
    bins = first.shape[2]
    for k in range(0, bins, lanes.WIDTH):
        a = lanes.load(first, 2 * row * bins + k)
        b = lanes.load(first, (2 * row + 1) * bins + k)
        c = lanes.load(second, 2 * column * bins + k)
        d = lanes.load(second, (2 * column + 1) * bins + k)
        lanes.store(products, k, lanes.add(lanes.multiply(a, c), lanes.multiply(b, d)))
        lanes.store(products, bins + k, lanes.subtract(lanes.multiply(a, d), lanes.multiply(b, c)))


@helper
def _phase_shifts(roots: np.ndarray, lag: int, shifts: np.ndarray, slot: int) -> None:
    """exp(i w lag) in each bin, looked up among the transform's roots of unity."""
    length = roots.shape[1]
    stride = lag % length
    root = 0
    for k in range(shifts.shape[2]):
        shifts[slot, 0, k] = roots[0, root]
        shifts[slot, 1, k] = roots[1, root]
        root += stride
        if root >= length:
            root -= length


@helper
def _polynomial(products: np.ndarray, shifts: np.ndarray, slot: int, to_terms: np.ndarray, terms: np.ndarray) -> None:
    """Move the cell to lag zero. The real parts then give the even terms, and the imaginary parts the odd ones."""
    bins = products.shape[1]
    for k in range(0, bins, lanes.WIDTH):
        a = lanes.load(products, k)
        b = lanes.load(products, bins + k)
        cosine = lanes.load(shifts, 2 * slot * bins + k)
        sine = lanes.load(shifts, (2 * slot + 1) * bins + k)
        lanes.store(products, 2 * bins + k, lanes.subtract(lanes.multiply(a, cosine), lanes.multiply(b, sine)))
        lanes.store(products, 3 * bins + k, lanes.add(lanes.multiply(a, sine), lanes.multiply(b, cosine)))

    for term in range(0, TERMS, 4):  # four sums at a time stay in registers
        part = 2 + term // _HALF_TERMS
        sum_0 = sum_1 = sum_2 = sum_3 = lanes.zero()
        for k in range(0, bins, lanes.WIDTH):
            values = lanes.load(products, part * bins + k)
            at = term * bins + k
            sum_0 = lanes.add(sum_0, lanes.multiply(values, lanes.load(to_terms, at)))
            sum_1 = lanes.add(sum_1, lanes.multiply(values, lanes.load(to_terms, at + bins)))
            sum_2 = lanes.add(sum_2, lanes.multiply(values, lanes.load(to_terms, at + 2 * bins)))
            sum_3 = lanes.add(sum_3, lanes.multiply(values, lanes.load(to_terms, at + 3 * bins)))
        terms[term] = lanes.total(sum_0)
        terms[term + 1] = lanes.total(sum_1)
        terms[term + 2] = lanes.total(sum_2)
        terms[term + 3] = lanes.total(sum_3)


@helper
def _on_grid(terms: np.ndarray, to_grid: np.ndarray, grid: np.ndarray) -> None:
    for point in range(0, GRID_POINTS, lanes.WIDTH):
        values = lanes.zero()
        for term in range(TERMS):
            values = lanes.add(values, lanes.scale(lanes.load(to_grid, term * GRID_POINTS + point), terms[term]))
        lanes.store(grid, point, values)


@helper
def _highest_peak(
    grid: np.ndarray, sign: float, first_step: int, last_step: int, cc: float, step: float
) -> tuple[float, float]:
    """The cc and step of the cell's highest peak within ±`last_step`, or those given if they are higher."""
    lowest = -last_step - first_step
    highest = last_step - first_step
    top = _top(grid, sign)
    if top < cc - _GRID_RISE:
        return cc, step
    is_within_limits = lowest <= 1 and highest >= CELL_STEPS
    floor = (max(cc, top) if is_within_limits else cc) - _GRID_RISE
    first, stop = _reaching(grid, sign, floor)
    for point in range(max(lowest, first), min(highest + 1, stop)):
        here = sign * grid[point]
        if here < floor:
            continue
        before = sign * grid[point - 1]
        after = sign * grid[point + 1]
        # Two cells round differently, which must not hide a peak that lies between them.
        if (here < after - _ROUNDING and point < highest) or (here < before - _ROUNDING and point > lowest):
            continue
        slope = (after - before) / 2
        bend = 2 * here - before - after
        offset = slope / bend if bend > 0 else 0.0
        offset = min(max(offset, -1.0, lowest - point), 1.0, highest - point)
        peak = here + offset * (slope - offset * bend / 2)
        if peak > cc:
            cc, step = peak, first_step + point + offset
    return cc, step


@helper
def _reaching(grid: np.ndarray, sign: float, floor: float) -> tuple[int, int]:
    """A range of the cell's own points outside which all lie below the floor."""
    first = 1
    while first <= CELL_STEPS and _top_of_lanes(grid, sign, first) < floor:
        first += lanes.WIDTH
    stop = CELL_STEPS + 1
    while stop > first and _top_of_lanes(grid, sign, stop - lanes.WIDTH) < floor:
        stop -= lanes.WIDTH
    return first, stop


@helper
def _top_of_lanes(grid: np.ndarray, sign: float, point: int) -> float:
    return lanes.highest(lanes.scale(lanes.load(grid, point), np.float32(sign)))


@helper
def _top(grid: np.ndarray, sign: float) -> float:
    """The highest of the cell's own points, without the neighbours at its ends."""
    top = lanes.scale(lanes.load(grid, 1), np.float32(sign))
    for point in range(1 + lanes.WIDTH, CELL_STEPS, lanes.WIDTH):
        top = lanes.maximum(top, lanes.scale(lanes.load(grid, point), np.float32(sign)))
    return lanes.highest(top)

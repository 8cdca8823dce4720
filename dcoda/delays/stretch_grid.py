"""The coarse search of stretching. Times are in samples, counted from the start of the coda window.

The window is cut into pieces too short to feel the stretch. Each piece is correlated once, and a node of the grid
sums the pieces at the lags that its stretch and shift give them.
"""

import math
from typing import NamedTuple

import numpy as np

from dcoda.compiled import helper, kernel
from dcoda.delays.estimator import Search
from dcoda.delays.interpolation import at_steps
from dcoda.delays.rows import Rows
from dcoda.lanes import WIDTH, add, load, maximum, multiply, scale, store, zero

GRID_PHASE = 0.6  # radians of the dominant frequency between nodes
MAX_RIVALS = 5
LAGS_AT_ONCE = 2 * WIDTH
RIVAL = 0.85  # coarse peaks this close to the highest are refined too: they may be the right cycle
LEAST_ENERGY = 1e-6  # of the largest, that the reference is taken to have at any node

_PIECE_PHASE = 1.5  # radians by which the largest stretch moves one end of a piece against the other
_PIECES_AT_ONCE = 12
_ONES_THEN_ZEROS = np.repeat(np.array([1, 0], np.float32), WIDTH)


def moments(records: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's dominant frequency in radians per sample, and the centre of its weighted energy. Or else zeros."""
    frequency = np.zeros(len(records))
    centre = np.zeros(len(records))
    _find_moments(records, weights, frequency, centre)
    return frequency, centre


@kernel
def _find_moments(records: np.ndarray, weights: np.ndarray, frequency: np.ndarray, centre: np.ndarray) -> None:
    for row in range(len(records)):
        own = row % len(weights)
        energy = moment = change = np.float32(0)
        for i in range(records.shape[1] - 1):
            later = np.uint64(i + 1)
            power = weights[own, i] * records[row, i] * records[row, i]
            difference = records[row, later] - records[row, i]
            energy += power
            moment += power * np.float32(np.int32(i))
            change += weights[own, i] * np.float32(weights[own, later] > 0) * difference * difference
        if energy > 0:
            sine = math.sqrt(change / energy) / 2
            frequency[row] = 2 * math.asin(sine) if sine < 1 else math.pi
            centre[row] = moment / energy


class _Grid(NamedTuple):
    nodes: int  # stretches either side of zero
    spacing: float  # between those
    reach: int  # shifts either side of zero
    step: float  # between those, and between trial lags
    hop: int  # between the samples that take part
    piece: int  # samples in each


def find_starts(rows: Rows, search: Search, frequency: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The highest peaks over stretch and shift, as (row, rival; dvv and delay). NaN fills the rest.

    The delay is that at the row's centre, and is zero if there is no shift.
    """
    starts = np.full((len(rows.record), MAX_RIVALS, 2), np.nan)
    limits = float(search.max_dvv), float(search.max_shift * search.sampling_rate)
    _search(rows.spline, rows.record, rows.weights, rows.offset, rows.lapse, frequency, centre, *limits, starts)
    return starts


@kernel
def _search(
    spline: np.ndarray,
    records: np.ndarray,
    weights: np.ndarray,
    offset: int,
    lapses: np.ndarray,
    frequencies: np.ndarray,
    centres: np.ndarray,
    max_dvv: float,
    max_shift: float,
    starts: np.ndarray,
) -> None:
    n = records.shape[1]
    for row in range(len(records)):
        if not frequencies[row] > 0:
            continue
        lapse = lapses[row]
        grid = _grid(n, lapse, centres[row], frequencies[row], max_dvv, max_shift)
        farthest = grid.reach + math.ceil(max_dvv * (abs(lapse) + n) / grid.step) + 1
        count = math.ceil(n / grid.step) + 2 * farthest + 2 * LAGS_AT_ONCE
        reference = at_steps(spline[row % len(spline)], offset - farthest * grid.step, grid.step, count)
        room = 2 * farthest + LAGS_AT_ONCE  # for a piece's sums, which have lag zero at `farthest`
        products = _zeros(_PIECES_AT_ONCE * room + LAGS_AT_ONCE)
        energies = _zeros(len(products))
        times = np.empty(_PIECES_AT_ONCE)
        size = ((2 * grid.nodes + 1) * (2 * grid.reach + 1) // WIDTH + 2) * WIDTH
        product = _zeros(size)
        energy = _zeros(size)
        held = 0
        for first in range(0, n, grid.piece):
            stop = min(n, first + grid.piece)
            times[held] = lapse + (first + stop - 1) / 2
            lags = grid.reach + math.ceil(max_dvv * abs(times[held]) / grid.step)
            nearby = reference[round(first / grid.step) + farthest - lags :]
            piece = records[row, first:stop]
            weight = weights[row % len(weights), first:stop]
            at = held * room + farthest - lags
            correlate(nearby, piece, weight, 2 * lags + 1, grid.hop, grid.step, products[at:], energies[at:])
            held += 1
            if held == _PIECES_AT_ONCE or stop == n:
                _add_pieces(grid, times[:held], room, farthest, products, energies, product, energy)
                held = 0
        _pick_peaks(grid, product, energy, lapse + centres[row], math.pi / 2 / frequencies[row], starts[row])


@helper
def _grid(n: int, lapse: float, centre: float, frequency: float, max_dvv: float, max_shift: float) -> _Grid:
    pivot = centre if max_shift > 0 else -lapse
    lever = n / 2 + abs(pivot - n / 2)
    nodes = math.ceil(max_dvv * frequency * lever / GRID_PHASE)
    spacing = max_dvv / nodes
    wanted = GRID_PHASE / frequency
    step = 0.25 if wanted < 0.375 else 0.5 if wanted < 0.75 else float(round(wanted))
    hop = math.ceil(2 * step)
    reach = math.ceil((max_shift + spacing * abs(lapse + centre)) / step) if max_shift > 0 else 0
    piece = 4 * hop * math.ceil(_PIECE_PHASE / (frequency * max_dvv) / (4 * hop))
    return _Grid(nodes, spacing, reach, step, hop, piece)


@helper
def _zeros(size: int) -> np.ndarray:
    values = np.empty(size, np.float32)
    for i in range(size):
        values[i] = 0
    return values


@helper
def correlate(
    reference: np.ndarray,
    record: np.ndarray,
    weight: np.ndarray,
    lags: int,
    hop: int,
    step: float,
    products: np.ndarray,
    energies: np.ndarray,
) -> None:
    """A piece's product with the reference, and the reference's energy, at each trial lag.

    The lags are rounded up to a multiple of `LAGS_AT_ONCE`, for which all the arrays must have room.
    """
    stride = round(hop / step)
    count = len(record)
    while count > 0 and weight[count - 1] == 0:
        count -= 1
    for lag in range(0, lags, LAGS_AT_ONCE):
        early_product = early_energy = late_product = late_energy = zero()
        for i in range((count + hop - 1) // hop):
            sample = np.uint64(i * hop)
            early = load(reference, lag + i * stride)
            late = load(reference, lag + i * stride + WIDTH)
            early_weighted = scale(early, weight[sample])
            late_weighted = scale(late, weight[sample])
            early_product = add(early_product, scale(early_weighted, record[sample]))
            late_product = add(late_product, scale(late_weighted, record[sample]))
            early_energy = add(early_energy, multiply(early_weighted, early))
            late_energy = add(late_energy, multiply(late_weighted, late))
        store(products, lag, early_product)
        store(products, lag + WIDTH, late_product)
        store(energies, lag, early_energy)
        store(energies, lag + WIDTH, late_energy)


@helper
def _add_pieces(
    grid: _Grid,
    times: np.ndarray,
    room: int,
    lag_zero: int,
    products: np.ndarray,
    energies: np.ndarray,
    product: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Add the pieces at these lapse times to each node's sums. Each has `room` among the products and energies."""
    shifts = 2 * grid.reach + 1
    lowest = np.empty(len(times), np.int64)
    for i in range(2 * grid.nodes + 1):
        for piece in range(len(times)):
            lag = round((i - grid.nodes) * grid.spacing * times[piece] / grid.step)
            lowest[piece] = piece * room + lag_zero - grid.reach + lag
        for k in range(0, shifts, WIDTH):
            own_product = own_energy = zero()
            for piece in range(len(times)):
                own_product = add(own_product, load(products, lowest[piece] + k))
                own_energy = add(own_energy, load(energies, lowest[piece] + k))
            is_shift = load(_ONES_THEN_ZEROS, max(0, k + WIDTH - shifts))
            at = i * shifts + k
            store(product, at, add(load(product, at), multiply(own_product, is_shift)))
            store(energy, at, add(load(energy, at), multiply(own_energy, is_shift)))


@helper
def _pick_peaks(
    grid: _Grid, score: np.ndarray, energy: np.ndarray, time: float, distance: float, starts: np.ndarray
) -> None:
    """The highest peaks of either sign whose delays at this lapse time lie `distance` apart. The sums are used up."""
    least = np.float32(LEAST_ENERGY * _largest(energy) + 1e-30)
    height = energy
    for node in range(len(score)):
        score[node] /= math.sqrt(energy[node] + least)
        height[node] = abs(score[node])

    shifts = 2 * grid.reach + 1
    threshold = 0.0
    for rival in range(MAX_RIVALS):
        highest = _largest(height)
        if not highest > threshold:
            break
        if rival == 0:
            threshold = RIVAL * highest
        node = 0
        while height[np.uint64(node)] != highest:
            node += 1
        dvv = (node // shifts - grid.nodes) * grid.spacing
        delay = (node % shifts - grid.reach) * grid.step + dvv * time
        starts[rival, 0] = dvv
        starts[rival, 1] = delay if grid.reach else 0.0
        if grid.reach == 0 and 0 < node < 2 * grid.nodes:
            starts[rival, 0] += _summit(score[node - 1], score[node], score[node + 1]) * grid.spacing

        for i in range(2 * grid.nodes + 1):
            shift = delay - (i - grid.nodes) * grid.spacing * time
            first = max(0, grid.reach + math.floor((shift - distance) / grid.step) + 1)
            stop = min(shifts, grid.reach + math.ceil((shift + distance) / grid.step))
            while first < stop:
                score[i * shifts + first] = height[i * shifts + first] = 0
                first += 1


@helper
def _largest(values: np.ndarray) -> float:
    """Of whole vectors of values, or else zero."""
    so_far = zero()
    for i in range(0, len(values), WIDTH):
        so_far = maximum(load(values, i), so_far)
    by_lane = np.empty(WIDTH, np.float32)
    store(by_lane, 0, so_far)
    largest = np.float32(0)
    for value in by_lane:
        largest = value if value > largest else largest
    return largest


@helper
def _summit(before: float, here: float, after: float) -> float:
    """Where a parabola through a peak and its neighbours is highest, in nodes from the peak."""
    offset = (after - before) / (2 * (2 * here - before - after))
    return offset if abs(offset) < 1 else 0.0

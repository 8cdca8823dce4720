"""A reference record between its samples, from the coefficients of `signal.splines`."""

import math

import numpy as np

from dcoda.compiled import helper, kernel
from dcoda.lanes import WIDTH, add, load, multiply, scale, store, subtract
from dcoda.signal.splines import UPSAMPLING

VALUE, SLOPE, CURVATURE = range(3)

_ONES = np.ones(WIDTH, np.float32)
_RAMP = np.arange(WIDTH, dtype=np.float32)


def room_for(count: int) -> np.ndarray:
    """For `evaluate` to fill with up to `count` samples. It writes whole vectors, and so a little beyond them."""
    return np.empty((3, (count // WIDTH + 2) * WIDTH), np.float32)


def shifted(splines: np.ndarray, rows: np.ndarray, firsts: np.ndarray, count: int) -> np.ndarray:
    """Over (derivative, chosen row, i): each row's reference, or the only one, at samples `first + i`."""
    result = np.empty((3, len(rows), count), np.float32)
    _evaluate_rows(splines, rows, firsts, np.ones(len(rows)), 1, room_for(count), result)
    return result


def values_at(spline: np.ndarray, firsts: np.ndarray, steps: np.ndarray, count: int, hop: int) -> np.ndarray:
    """Over (row, i): one record at samples `first + step * i`, for every `hop`th i below `count`."""
    result = np.empty((1, len(firsts), math.ceil(count / hop)), np.float32)
    _evaluate_rows(spline[None], np.zeros(len(firsts), int), firsts, steps, hop, room_for(count), result)
    return result[VALUE]


@kernel
def _evaluate_rows(
    splines: np.ndarray,
    rows: np.ndarray,
    firsts: np.ndarray,
    steps: np.ndarray,
    hop: int,
    work: np.ndarray,
    result: np.ndarray,
) -> None:
    count = result.shape[2]
    for index in range(len(rows)):
        evaluate(splines[rows[index] % len(splines)], firsts[index], steps[index], (count - 1) * hop + 1, work)
        for derivative in range(len(result)):
            for i in range(count):
                result[derivative, index, i] = work[derivative, np.uint64(i * hop)]


@helper
def evaluate(spline: np.ndarray, first: float, step: float, count: int, out: np.ndarray) -> None:
    """Fill the rows of `out` with the record and its derivatives at samples `first + step * i`.

    They are zero outside the record, whose spline ends with at least a vector of padding.
    """
    length = spline.shape[1]
    end = length - WIDTH - 1
    row = out.shape[1]
    drift = UPSAMPLING * (step - 1)
    samples_per_knot = 1 / (abs(drift) + 1e-12)
    i = 0
    while i < count:
        position = UPSAMPLING * (first + step * i)
        if not 1 <= position < UPSAMPLING * end:
            out[VALUE, i] = out[SLOPE, i] = out[CURVATURE, i] = 0
            i += 1
            continue
        # A run of samples that lie between the same two phases.
        knot = int(position)
        fraction = position - knot
        run = int((1 - fraction if drift >= 0 else fraction) * samples_per_knot) + 1
        run = min(min(run, count - i), end - knot // UPSAMPLING)
        for j in range(0, run, WIDTH):
            x = add(scale(load(_ONES, 0), fraction + drift * j), scale(load(_RAMP, 0), drift))
            a = load(spline, _index(knot - 1, length) + j)
            b = load(spline, _index(knot, length) + j)
            c = load(spline, _index(knot + 1, length) + j)
            d = load(spline, _index(knot + 2, length) + j)
            linear = scale(subtract(c, a), 0.5)
            square = add(add(a, c), scale(b, -2.0))
            cubic = multiply(x, subtract(add(add(b, d), scale(c, -2.0)), square))
            bend = multiply(x, add(scale(square, 0.5), scale(cubic, 1 / 6)))
            value = add(add(b, scale(square, 1 / 6)), multiply(x, add(linear, bend)))
            slope = add(linear, multiply(x, add(square, scale(cubic, 0.5))))
            store(out, VALUE * row + i + j, value)
            store(out, SLOPE * row + i + j, scale(slope, UPSAMPLING))
            store(out, CURVATURE * row + i + j, scale(add(square, cubic), UPSAMPLING * UPSAMPLING))
        i += run


@helper
def _index(knot: int, length: int) -> int:
    return knot % UPSAMPLING * length + knot // UPSAMPLING


@helper
def at_steps(spline: np.ndarray, first: float, step: float, count: int) -> np.ndarray:
    """The coefficients at samples `first + step * i`: close enough to the record for a coarse search.

    `first` is a multiple of a quarter, and `step` is a quarter, a half or a whole number.
    """
    values = np.empty(count, np.float32)
    phases = math.ceil(1 / step)
    stride = math.ceil(step)
    for phase in range(phases):
        knot = int(UPSAMPLING * (first + step * phase))
        row = knot % UPSAMPLING
        sample = knot // UPSAMPLING
        for i in range(phase, count, phases):
            is_inside = 0 <= sample < spline.shape[1]
            values[np.uint64(i)] = spline[row, np.uint64(sample)] if is_inside else np.float32(0)
            sample += stride
    return values


@helper
def drop_unusable(usable: np.ndarray, first: float, step: float, weight: np.ndarray) -> None:
    """Take the weight from each sample i for which the reference's nearest to `first + step * i` is not usable."""
    lowest = math.floor(first)
    stop = math.floor(first + step * len(weight)) + 2
    is_whole = 0 <= lowest < stop <= len(usable)
    if is_whole:
        for k in range(stop - lowest):
            is_whole &= usable[np.uint64(lowest + k)]
    if not is_whole:
        for i in range(len(weight)):
            k = math.floor(first + step * i + 0.5)
            if not (0 <= k < len(usable) and usable[k]):
                weight[i] = 0

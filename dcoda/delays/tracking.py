"""The path of delays along a coda, by dynamic programming under a bound on its slope (Hale and Compton 2013).

The best path over the whole coda cannot skip a cycle in one place, as the highest peak of one window can.
Times are in samples from the start of the window, and sample i matches the reference at `i - delay`.
"""

import math

import numpy as np

from dcoda import lanes
from dcoda.compiled import inlined, kernel
from dcoda.delays import stretch_grid as grid
from dcoda.delays.interpolation import SLOPE, VALUE, at_steps, drop_unusable, evaluate
from dcoda.delays.stretch_kernels import REVERSAL

_PHASE = 0.45  # radians of the dominant frequency between trial delays, at most
_SMOOTH = 0.7  # radians per sample, below which every other sample is enough
_BARRED = np.float32(-1e30)


def trial_spacing(frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each dominant frequency, the step between trial delays, and the hop between the samples that take part."""
    wanted = _PHASE / np.where(frequency > 0, frequency, 1)
    step = np.where(wanted < 1, np.where(wanted < 0.5, 0.25, 0.5), np.floor(wanted))
    return step, np.maximum(1 + (frequency < _SMOOTH), (2 * step).astype(int))


@kernel
def track(
    spline: np.ndarray,
    record: np.ndarray,
    weight: np.ndarray,
    offset: int,
    lapse: float,
    step: float,
    hop: int,
    knots: np.ndarray,
    strain: float,
    max_shift: float,
) -> tuple[np.ndarray, float]:
    """The delay at each knot, to the nearest trial, and the polarity. Between knots the path is straight."""
    n = len(record)
    reach = math.ceil((max_shift + strain * max(abs(lapse), abs(lapse + n))) / step) + 1
    lags = 2 * reach + 1
    reference = at_steps(spline, offset - reach * step, step, math.ceil(n / step) + lags + 2 * grid.LAGS_AT_ONCE)
    widths = np.diff(knots)
    most = np.minimum(np.ceil(strain * widths / step - 1e-6).astype(np.int64), reach)  # trials from knot to knot
    pieces = np.maximum(1, np.minimum(most, widths // (4 * hop)))
    ends, edge = np.cumsum(pieces), most.max() + lanes.WIDTH  # the lags beyond each end are barred
    scores = np.zeros((ends[-1], lags + 2 * edge), np.float32)
    best = np.empty((len(knots), 2, lags + 2 * edge), np.float32)  # the best total so far, for each polarity
    best[0], total = 0, 0.0
    for knot in range(len(knots)):
        if knot > 0:
            first, width, own = (
                knots[knot - 1],
                widths[knot - 1],
                scores[ends[knot - 1] - pieces[knot - 1] : ends[knot - 1]],
            )
            for piece in range(len(own)):
                a, b = first + width * piece // len(own), first + width * (piece + 1) // len(own)
                a = -(-a // hop) * hop
                total += _score(
                    reference[round(a / step) :], record[a:b], weight[a:b], hop, step, own[piece, edge:-edge]
                )
            for side in range(2):
                _advance(best[knot - 1, side], own, np.float32(1 - 2 * side), most[knot - 1], edge, best[knot, side])
        barred = edge + max(0, reach - 1 - math.ceil((max_shift + strain * abs(lapse + knots[knot])) / step))
        for side in range(2):
            best[knot, side, :barred] = _BARRED
            best[knot, side, -barred:] = _BARRED
    side = int(total - best[-1, 1].max() < REVERSAL * (total - best[-1, 0].max()))
    path, lag = np.empty(len(knots)), best[-1, side].argmax()
    for knot in range(len(knots) - 1, -1, -1):
        path[knot] = (edge + reach - lag) * step
        if knot > 0:
            own = scores[ends[knot - 1] - pieces[knot - 1] : ends[knot - 1]]
            lag -= _best_move(best[knot - 1, side], own, 1 - 2 * side, most[knot - 1], lag)
    return path, 1.0 - 2 * side


@kernel
def _score(
    reference: np.ndarray, record: np.ndarray, weight: np.ndarray, hop: int, step: float, scores: np.ndarray
) -> float:
    """A piece's correlation coefficient at each lag times its energy, which is returned."""
    energy = np.float32(0)
    for i in range(0, len(record), hop):
        energy += weight[i] * record[i] * record[i]
    products = np.empty(len(scores) + grid.LAGS_AT_ONCE, np.float32)
    energies = np.empty(len(products), np.float32)
    grid.correlate(reference, record, weight, len(scores), hop, step, products, energies)
    least = np.float32(1e-30)
    for lag in range(0, len(scores), 8):
        least = max(least, np.float32(1e-6) * energies[lag])
    for lag in range(len(scores)):
        scores[lag] = products[lag] * np.sqrt(energy / (energies[lag] + least))
    return energy


@inlined
def _behind(move: int, piece: int, pieces: int) -> int:
    """How many trials short of its end a straight run is, in the middle of a piece."""
    return int(move * (1 - (piece + 0.5) / pieces) + (0.49 if move > 0 else -0.49))


@kernel
def _advance(before: np.ndarray, scores: np.ndarray, sign: float, most: int, edge: int, after: np.ndarray) -> None:
    """Fill `after` with the best total that ends at each lag, after a straight run over the pieces."""
    flat, width = scores.ravel(), scores.shape[1]
    starts = np.empty(len(scores), np.int64)
    for move in range(-most, most + 1):
        for piece in range(len(scores)):
            starts[piece] = piece * width - _behind(move, piece, len(scores))
        for lag in range(edge, width - edge, lanes.WIDTH):
            trial = lanes.load(before, lag - move)
            for start in starts:
                trial = lanes.add(trial, lanes.scale(lanes.load(flat, start + lag), sign))
            lanes.store(after, lag, trial if move == -most else lanes.maximum(trial, lanes.load(after, lag)))


@kernel
def _best_move(before: np.ndarray, scores: np.ndarray, sign: float, most: int, lag: int) -> int:
    """The run by which the best total reached this lag. The flattest wins a tie, as in a gap."""
    highest, chosen = -np.inf, 0
    for move in range(-most, most + 1):
        trial = before[lag - move]
        for piece in range(len(scores)):
            trial += sign * scores[piece, lag - _behind(move, piece, len(scores))]
        if trial > highest or (trial == highest and abs(move) < abs(chosen)):
            highest, chosen = trial, move
    return chosen


@kernel
def warp(
    spline: np.ndarray, usable: np.ndarray, offset: int, knots: np.ndarray, delays: np.ndarray, out: np.ndarray
) -> None:
    """Fill the rows of `out` with the delayed reference, its slope, and whether it is usable there."""
    piece = np.empty((3, out.shape[1] + lanes.WIDTH), np.float32)
    for knot in range(1, len(knots)):
        first, count = knots[knot - 1], knots[knot] - knots[knot - 1]
        if count > 0:
            position, step = offset + first - delays[knot - 1], 1 - (delays[knot] - delays[knot - 1]) / count
            evaluate(spline, position, step, count, piece)
            value, slope, good = out[0, first:], out[1, first:], out[2, first : first + count]
            for i in range(count):
                value[i], slope[i], good[i] = piece[VALUE, i], piece[SLOPE, i], 1
            drop_unusable(usable, position, step, good)

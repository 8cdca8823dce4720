"""The path of delays along a coda, by dynamic programming under a bound on its slope (Hale and Compton 2013).

The best path over the whole coda cannot skip a cycle in one place, as the highest peak of one window can.
Times are in samples from the start of the window, and sample i matches the reference at `i - delay`.
"""

import math

import numpy as np

from dcoda.compiled import kernel
from dcoda.delays import stretch_grid as grid
from dcoda.delays.stretch_kernels import REVERSAL
from dcoda.signal import splines
from dcoda.signal.filters import all_usable, usable_at

_PHASE = 0.45  # radians of the dominant frequency between trial delays, at most
_BARRED = np.float32(-1e30)


@kernel
def trial_step(frequency: float) -> float:
    wanted = _PHASE / frequency
    return 0.25 if wanted < 0.5 else 0.5 if wanted < 1 else float(int(wanted))


@kernel
def track(
    spline: np.ndarray,
    record: np.ndarray,
    weight: np.ndarray,
    offset: int,
    lapse: float,
    frequency: float,
    knots: np.ndarray,
    strain: float,
    max_shift: float,
) -> tuple[np.ndarray, float]:
    """The delay at each knot, to the nearest trial, and the polarity. Between knots the path is straight."""
    n, step = len(record), trial_step(frequency)
    hop = max(1, int(2 * step))  # between the samples that take part
    reach = math.ceil((max_shift + strain * max(abs(lapse), abs(lapse + n))) / step) + 1
    lags = 2 * reach + 1
    reference = grid.at_steps(spline, offset - reach * step, step, math.ceil(n / step) + lags + 48)
    best = np.zeros((2, lags), np.float32)  # for each polarity
    moves = np.zeros((len(knots), 2, lags), np.int32)
    total = 0.0
    for knot in range(1, len(knots)):
        first, stop = knots[knot - 1], knots[knot]
        most = min(math.ceil(strain * (stop - first) / step - 1e-6), reach)
        scores = np.zeros((max(1, min(most, (stop - first) // (4 * hop))), lags), np.float32)
        for piece in range(len(scores)):
            a, b = (first + (stop - first) * piece // len(scores)), first + (stop - first) * (piece + 1) // len(scores)
            a = -(-a // hop) * hop
            total += _score(reference[round(a / step) :], record[a:b], weight[a:b], hop, step, scores[piece])
        for side in range(2):
            best[side] = _advance(best[side], scores, np.float32(1 - 2 * side), most, moves[knot, side])
        barred = reach - 1 - math.ceil((max_shift + strain * abs(lapse + stop)) / step)
        if barred > 0:
            best[:, :barred], best[:, lags - barred :] = _BARRED, _BARRED
    side = int(total - best[1].max() < REVERSAL * (total - best[0].max()))
    path, lag = np.empty(len(knots)), best[side].argmax()
    for knot in range(len(knots) - 1, -1, -1):
        path[knot] = (reach - lag) * step
        lag -= moves[knot, side, lag]
    return path, 1.0 - 2 * side


@kernel
def _score(
    reference: np.ndarray, record: np.ndarray, weight: np.ndarray, hop: int, step: float, scores: np.ndarray
) -> float:
    """A piece's correlation coefficient at each lag times its energy, which is returned."""
    energy = np.float32(0)
    for i in range(0, len(record), hop):
        energy += weight[i] * record[i] * record[i]
    products, energies = grid.correlate(reference, record, weight, len(scores), hop, round(hop / step))
    least = np.float32(1e-30)
    for lag in range(0, len(scores), 8):
        least = max(least, np.float32(1e-6) * energies[lag])
    for lag in range(len(scores)):
        scores[lag] = products[lag] * np.sqrt(energy / (energies[lag] + least))
    return energy


@kernel
def _advance(before: np.ndarray, scores: np.ndarray, sign: float, most: int, moves: np.ndarray) -> np.ndarray:
    """The best total that ends at each lag, after a straight run over the pieces."""
    lags, pieces = len(before), len(scores)
    after, trial = np.full(lags, _BARRED), np.empty(lags, np.float32)
    for turn in range(2 * most + 1):
        move = (turn + 1) // 2 * (1 if turn % 2 else -1)  # the smallest first, so that it wins a tie
        low, count = max(0, move), lags - abs(move)
        origin, best, chosen = before[low - move :], after[low:], moves[low:]
        for i in range(count):
            trial[i] = origin[i]
        for piece in range(pieces):
            along = scores[piece, low - int(move * (1 - (piece + 0.5) / pieces) + 0.49 * np.sign(move)) :]
            for i in range(count):
                trial[i] += sign * along[i]
        for i in range(count):
            better = trial[i] > best[i]
            best[i], chosen[i] = (trial[i] if better else best[i]), (np.int32(move) if better else chosen[i])
    return after


@kernel
def warp(
    spline: np.ndarray, usable: np.ndarray, offset: int, knots: np.ndarray, delays: np.ndarray, out: np.ndarray
) -> None:
    """Fill the rows of `out` with the delayed reference, its slope, and whether it is usable there."""
    room = np.empty(3 * out.shape[1], np.float32)
    for knot in range(1, len(knots)):
        first, count = knots[knot - 1], knots[knot] - knots[knot - 1]
        if count > 0:
            position, step = offset + first - delays[knot - 1], 1 - (delays[knot] - delays[knot - 1]) / count
            piece = room[: 3 * count].reshape(3, count)
            splines.evaluate(spline, position, step, piece)
            value, slope, good = out[0, first:], out[1, first:], out[2, first:]
            for i in range(count):
                value[i], slope[i], good[i] = piece[0, i], piece[1, i], 1
            if not all_usable(usable, position, position + step * count):
                found = usable_at(usable, position, step, count)
                for i in range(count):
                    good[i] = found[i]

"""The standard error of a fitted stretch, from the pair's own residual.

The error of dvv is a sum over the samples of their influence times the residual. The residual is divided by its
envelope and the influence multiplied by it, so that the spectrum of the one can be weighted by that of the other.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from dcoda.compiled import helper, kernel
from dcoda.delays import fourier
from dcoda.delays.interpolation import SLOPE, VALUE
from dcoda.delays.stretch_kernels import BALANCE, CC, GAIN, LEVEL, PRECISION, STIFFNESS, WEIGHT, regression
from dcoda.lanes import WIDTH, add, load, multiply, scale, store

_ENVELOPE_CYCLES = 8  # over which the residual's power is averaged
_BLOCK = WIDTH // 2  # samples that share a value of that envelope
_BLOCKS_OF_A_VECTOR = np.repeat(np.array([1, 0, 0, 1], np.float32), _BLOCK)
_ERROR, _PLAIN_CC, _COUNT, _BAND_EFFECT = range(4)


def padded_length(length: int) -> int:
    """Of the traces of a fit to this many samples."""
    return _BLOCK * scipy.fft.next_fast_len(math.ceil(length / _BLOCK), real=True)


def appraise(
    records: np.ndarray,
    band_slope: np.ndarray,
    frequencies: np.ndarray,
    fits: np.ndarray,
    traces: np.ndarray,
    warped: np.ndarray,
) -> np.ndarray:
    """Four values for each row, all of which are zero if its fit failed. The traces of `refine` are used up.

    They are the error; the correlation without weights, which is negative for a reversed record; the number of samples
    used; and the change of dvv per relative move of the band, if `band_slope` has any samples.
    `warped` gets the fitted reference on the record's scale, and NaN where it was not used.
    """
    found = np.zeros((_BAND_EFFECT + 1, len(records)))
    _whiten(records, np.ascontiguousarray(band_slope), frequencies, fits, traces, warped, found)
    variance = 2 * fourier.joint_power(traces[SLOPE], traces[WEIGHT]) / traces.shape[2]
    found[_ERROR] = np.sqrt(variance + found[_ERROR])
    found[_PLAIN_CC] = found[_PLAIN_CC].clip(-1, 1)
    return found


@kernel
def _whiten(
    records: np.ndarray,
    band_slope: np.ndarray,
    frequencies: np.ndarray,
    fits: np.ndarray,
    traces: np.ndarray,
    warped: np.ndarray,
    found: np.ndarray,
) -> None:
    """The slope becomes the influence times the envelope, and the weight becomes the residual over the envelope.

    In place of the error, `found` gets the least variance that the arithmetic allows.
    """
    n = records.shape[1]
    noise = np.empty(traces.shape[2] + 2 * WIDTH, np.float32)  # from sample -WIDTH
    for row in range(len(records)):
        has_failed = math.isnan(fits[row, CC])
        for i in range(0 if has_failed else n, traces.shape[2]):
            traces[SLOPE, row, i] = traces[WEIGHT, row, i] = noise[WIDTH + i] = 0
        if has_failed:
            continue

        gain = np.float32(fits[row, GAIN])
        level = np.float32(fits[row, LEVEL])
        count = x = y = xx = xy = yy = np.float32(0)
        for i in range(n):
            used = np.float32(traces[WEIGHT, row, i] > 0)
            value = used * traces[VALUE, row, i]
            record = used * records[row, i]
            count += used
            x += value
            y += record
            xx += value * value
            xy += value * record
            yy += record * record
            noise[np.uint64(WIDTH + i)] = gain * record - used * level - value
            warped[row, i] = (value + level) / gain if used > 0 else np.float32(np.nan)
        found[_PLAIN_CC, row], _, _, energy = regression(count, x, y, xx, xy, yy)

        influence = traces[SLOPE, row]
        squares = _influence(fits[row], traces[WEIGHT, row], noise, n, influence)
        for i in range(band_slope.shape[1]):
            found[_BAND_EFFECT, row] += gain * influence[i] * band_slope[row, i]
        found[_COUNT, row] = count
        found[_ERROR, row] = PRECISION * PRECISION * squares * energy / count
        half_width = round(_ENVELOPE_CYCLES * math.pi / frequencies[row] / _BLOCK)  # at least 1, even at Nyquist's
        blocks = (n + _BLOCK - 1) // _BLOCK
        _move_envelope(noise[WIDTH:], blocks, half_width, 1 / math.sqrt(count), influence, traces[WEIGHT, row])


@helper
def _influence(fit: np.ndarray, weight: np.ndarray, noise: np.ndarray, n: int, slope: np.ndarray) -> Any:
    """The slope becomes the change of dvv per unit change of the residual. Returns the energy of that."""
    softness = np.float32(1 / fit[STIFFNESS])
    balance = np.float32(fit[BALANCE])
    squares = np.float32(0)
    noise[WIDTH - 1] = noise[WIDTH + 1]
    noise[WIDTH + n] = noise[WIDTH + n - 2]
    for i in range(n):
        # The slope of the mean of both records, whose noise is independent of their difference's.
        earlier = noise[np.uint64(WIDTH + i - 1)]
        later = noise[np.uint64(WIDTH + i + 1)]
        mean_slope = slope[i] + np.float32(0.25) * (later - earlier)  # half of the residual's central difference
        slope[i] = weight[i] * mean_slope * softness * (np.float32(np.int32(i)) - balance)
        squares += slope[i] * slope[i]
    noise[WIDTH + n] = 0
    return squares


@helper
def _move_envelope(
    noise: np.ndarray, blocks: int, half_width: int, gain: float, influence: np.ndarray, whitened: np.ndarray
) -> None:
    """The envelope is the root of the noise's mean power over `half_width` blocks either side."""
    powers = np.empty(blocks, np.float32)
    for block in range(blocks):
        power = np.float32(0)
        for i in range(_BLOCK):
            power += noise[np.uint64(_BLOCK * block + i)] * noise[np.uint64(_BLOCK * block + i)]
        powers[block] = power

    half_width = min(half_width, blocks)
    running = np.empty(blocks + 2 * half_width + 1)
    total = 0.0
    for place in range(len(running)):
        if half_width < place <= half_width + blocks:
            total += powers[np.uint64(place - half_width - 1)]
        running[place] = total

    up = np.empty(blocks, np.float32)
    down = np.empty(blocks, np.float32)
    for block in range(blocks):
        count = np.int32(min(blocks, block + half_width + 1) - max(0, block - half_width))
        power = np.float32(running[np.uint64(block + 2 * half_width + 1)] - running[block]) / np.float32(count)
        envelope = np.sqrt(power + np.float32(1e-30))
        up[block] = np.float32(gain) * envelope
        down[block] = np.float32(1) / envelope

    early = load(_BLOCKS_OF_A_VECTOR, 0)
    late = load(_BLOCKS_OF_A_VECTOR, WIDTH)
    for block in range(0, blocks - 1, 2):
        i = block * _BLOCK
        store(influence, i, multiply(load(influence, i), add(scale(early, up[block]), scale(late, up[block + 1]))))
        store(whitened, i, multiply(load(noise, i), add(scale(early, down[block]), scale(late, down[block + 1]))))
    for i in range((blocks - blocks % 2) * _BLOCK, blocks * _BLOCK):
        influence[i] *= up[blocks - 1]
        whitened[i] = noise[i] * down[blocks - 1]

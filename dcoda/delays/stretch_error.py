"""The standard error of a fitted stretch, from the pair's own residual.

The error of dvv is a sum over the samples of their influence times the residual. The residual is divided by its
envelope and the influence multiplied by it, so that the spectrum of the one can be weighted by that of the other.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dcoda.compiled import kernel
from dcoda.delays import fourier
from dcoda.delays.helpers import helper
from dcoda.delays.interpolation import SLOPE, VALUE
from dcoda.delays.stretch_kernels import BALANCE, CC, GAIN, LEVEL, PRECISION, STIFFNESS, WEIGHT, regress
from dcoda.lanes import WIDTH, add, load, multiply, scale, store

_ENVELOPE_CYCLES = 8  # over which the residual's power is averaged
_BLOCK = WIDTH // 2  # samples that share a value of that envelope
_BLOCKS_OF_A_VECTOR = np.repeat(np.float32([1, 0, 0, 1]), _BLOCK)
_PLAIN_CC, _COUNT, _FLOOR, _BAND_EFFECT = range(4)


@dataclass(frozen=True)
class Appraisal:
    """Of each row's fit. Where that failed, the count is zero."""

    error: np.ndarray
    cc: np.ndarray
    """Without weights, and negative for a reversed record."""
    count: np.ndarray
    """Of the samples used."""
    band_effect: np.ndarray
    """The change of dvv per relative move of the record's band."""
    warped: np.ndarray
    """The fitted reference, on the record's scale. It is NaN where it was not used."""


def padded_length(length: int) -> int:
    """Of the traces of a fit to this many samples."""
    return _BLOCK * scipy.fft.next_fast_len(math.ceil(length / _BLOCK), real=True)


def appraise(
    records: np.ndarray, band_slope: np.ndarray | None, frequencies: np.ndarray, fits: np.ndarray, traces: np.ndarray
) -> Appraisal:
    """The fits and the traces are those of `refine`. The traces are used up."""
    count, length = records.shape
    found = np.zeros((_BAND_EFFECT + 1, count))
    band_slope = records[:, :0].copy() if band_slope is None else np.ascontiguousarray(band_slope)
    _whiten(records, band_slope, frequencies, fits, traces, found)
    variance = 2 * fourier.joint_power(traces[SLOPE], traces[WEIGHT]) / traces.shape[2]
    error = np.sqrt(variance + found[_FLOOR])
    cc = np.minimum(np.maximum(found[_PLAIN_CC], -1), 1)
    return Appraisal(error, cc, found[_COUNT], found[_BAND_EFFECT], traces[VALUE, :, :length])


@kernel
def _whiten(
    records: np.ndarray,
    band_slope: np.ndarray,
    frequencies: np.ndarray,
    fits: np.ndarray,
    traces: np.ndarray,
    found: np.ndarray,
) -> None:
    """The traces become the warped reference, the influence times the envelope, and the residual over the envelope.

    The floor is the least variance that the arithmetic allows.
    """
    n = records.shape[1]
    used = np.empty(n, np.float32)
    noise = np.empty(traces.shape[2], np.float32)
    for row in range(len(records)):
        value = traces[VALUE, row]
        slope = traces[SLOPE, row]
        weight = traces[WEIGHT, row]
        has_failed = math.isnan(fits[row, CC])
        for i in range(0 if has_failed else n, len(noise)):
            slope[i] = weight[i] = noise[i] = 0
        if has_failed:
            continue

        gain = np.float32(fits[row, GAIN])
        level = np.float32(fits[row, LEVEL])
        count = np.float32(0)
        for i in range(n):
            used[i] = np.float32(weight[i] > 0)
            count += used[i]
            noise[i] = used[i] * (gain * records[row, i] - level - value[i])
        found[_PLAIN_CC, row], _, _, energy = regress(records[row], value, used)
        # The slope of the mean of both records, whose noise is independent of their difference's.
        for i in range(n - 2):
            slope[np.uint64(i + 1)] += np.float32(0.25) * (noise[np.uint64(i + 2)] - noise[i])

        softness = np.float32(1 / fits[row, STIFFNESS])
        balance = np.float32(fits[row, BALANCE])
        squares = band_effect = np.float32(0)
        for i in range(n):
            influence = weight[i] * slope[i] * softness * (np.float32(np.int32(i)) - balance)
            squares += influence * influence
            slope[i] = influence
            value[i] = (value[i] + level) / gain if used[i] > 0 else np.float32(np.nan)
        for i in range(band_slope.shape[1]):
            band_effect += gain * slope[i] * band_slope[row, i]
        found[_COUNT, row] = count
        found[_FLOOR, row] = PRECISION * PRECISION * squares * energy / count
        found[_BAND_EFFECT, row] = band_effect
        half_width = max(1, round(_ENVELOPE_CYCLES * math.pi / frequencies[row] / _BLOCK))
        _move_envelope(noise, (n + _BLOCK - 1) // _BLOCK, half_width, 1 / math.sqrt(count), slope, weight)


@helper
def _move_envelope(
    noise: np.ndarray, blocks: int, half_width: int, gain: float, influence: np.ndarray, whitened: np.ndarray
) -> None:
    """The envelope is the root of the noise's mean power over `half_width` blocks either side."""
    half_width = min(half_width, blocks)
    running = np.empty(blocks + 2 * half_width + 1)
    total = 0.0
    for place in range(len(running)):
        block = np.uint64(place - half_width - 1)
        if block < np.uint64(blocks):
            power = np.float32(0)
            for i in range(_BLOCK):
                sample = noise[np.uint64(_BLOCK) * block + np.uint64(i)]
                power += sample * sample
            total += power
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

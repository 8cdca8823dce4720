"""What a pair's fitted coda window holds besides its stretch."""

from dataclasses import dataclass

import numpy as np

from dcoda.compiled import kernel
from dcoda.delays import matching, source_offset
from dcoda.delays.estimator import Search
from dcoda.delays.rows import Rows
from dcoda.delays.stretch import Stretch
from dcoda.delays.stretch_grid import moments
from dcoda.signal.filters import Band

NUMBERS = (
    *("frequency", "noise_cc", "rms_time"),
    *("dvv_gain", "shift_gain", "advance_variance", "apparent_variance", "phase_correction"),
)

_LEAST_SIGNAL = 0.1  # of the power in a window, that is taken not to be noise
_USUAL_DECAY = 1 / 3  # of the window. It does most harm, and is assumed where the origin is not known


@dataclass(frozen=True)
class Batch:
    """Pairs whose windows have been padded to one length."""

    pairs: np.ndarray
    """Their numbers."""
    samples: np.ndarray
    """Over (reference or current, pair, sample): the padded windows with their margins."""
    rows: Rows
    search: Search


def describe(
    batch: Batch, fit: Stretch, band: Band, noise: np.ndarray, s_time: np.ndarray, duration: np.ndarray
) -> dict[str, np.ndarray]:
    """The `NUMBERS`, and what `matching` finds of a filter. `noise` is the power over (reference or current, pair).

    The numbers are the dominant `frequency`; the correlation that noise alone would leave, `noise_cc`; the `rms_time`
    of the weighted energy; and the gains and the variances of `source_offset`.
    """
    rows = batch.rows
    rate = batch.search.sampling_rate
    free_shift = batch.search.max_shift > 0
    radians_per_sample, _ = moments(fit.current, (rows.weights > 0).astype(np.float32))
    start = rows.lapse / rate
    # Without an S time the origin is not known either.
    decay_time = np.where(np.isnan(s_time), _USUAL_DECAY * duration, s_time)
    s_time = np.where(np.isnan(s_time), start, s_time)

    target, source = np.empty((2, *fit.current.shape), np.float32)
    used_count, change = np.empty((2, len(start)))
    _weigh(fit.current, fit.warped, rows.weights, target, source, used_count, change)
    spectra = matching.Spectra(target, source, used_count / rate, rate)
    with np.errstate(invalid="ignore", divide="ignore"):
        terms, is_clear = spectra.filters(band)
        phase_correction = spectra.phase_corrections() * free_shift
        energy = rows.weights * fit.current * fit.current
        dvv_gain, shift_gain, rms_time = source_offset.gains(energy, start, rate, s_time, decay_time, free_shift)
        noise_cc, weighted_noise_cc = _noise_cc(batch, noise)
        variance, apparent = source_offset.advance_variances(target, source, change, 1 - weighted_noise_cc, rate)
    return {
        "frequency": radians_per_sample * rate / (2 * np.pi),
        "noise_cc": noise_cc,
        "rms_time": rms_time,
        "advance_variance": variance,
        "apparent_variance": apparent,
        "dvv_gain": dvv_gain,
        "shift_gain": shift_gain,
        "phase_correction": phase_correction,
        "filter": terms,
        "differs_by_filter": is_clear,
    }


@kernel
def _weigh(
    current: np.ndarray,
    warped: np.ndarray,
    weights: np.ndarray,
    target: np.ndarray,
    source: np.ndarray,
    used_count: np.ndarray,
    change: np.ndarray,
) -> None:
    """`target` and `source` get the two records times the root of their weights, where both exist.

    `change` is the weighted energy of the current record's steps from one such sample to the next.
    """
    n = current.shape[1]
    weight = np.empty(n, np.float32)
    for row in range(len(current)):
        count = steps = np.float32(0)
        for i in range(n):
            value = warped[row, i]
            exists = value == value
            weight[i] = weights[row, i] * np.float32(exists)
            count += np.float32(weight[i] > 0)
            source[row, i] = value if exists else np.float32(0)
        for i in range(n):
            root = np.sqrt(weight[i])
            target[row, i] = root * current[row, i]
            source[row, i] *= root
        for i in range(n - 1):
            later = np.uint64(i + 1)
            step = current[row, later] - current[row, i]
            steps += min(weight[i], weight[later]) * step * step
        used_count[row] = count
        change[row] = steps


def _noise_cc(batch: Batch, noise: np.ndarray) -> np.ndarray:
    """Over (without or with weights, pair): the correlation that noise alone would leave."""
    mean_power = np.empty((2, *noise.shape))
    _mean_powers(batch.samples, batch.rows.offset, batch.rows.weights, mean_power)
    return np.sqrt(np.fmax(_LEAST_SIGNAL, 1 - noise / mean_power)).prod(axis=1)


@kernel
def _mean_powers(samples: np.ndarray, first: int, weights: np.ndarray, result: np.ndarray) -> None:
    """Of the samples from `first` that exist and have a weight, over (without or with weights, record, pair)."""
    for side in range(len(samples)):
        for row in range(len(weights)):
            count = energy = total = weighted_energy = np.float32(0)
            for i in range(weights.shape[1]):
                value = samples[side, row, np.uint64(first + i)]
                weight = weights[row, i] * np.float32(value == value)
                power = value * value if weight > 0 else np.float32(0)
                count += np.float32(weight > 0)
                energy += power
                total += weight
                weighted_energy += weight * power
            result[0, side, row] = energy / count
            result[1, side, row] = weighted_energy / total


@kernel
def shorten_to_similar(
    current: np.ndarray, warped: np.ndarray, half_width: int, min_cc: float, end_cc: float, lengths: np.ndarray
) -> None:
    """Cut each length back to where the running correlation, having reached min_cc, falls below end_cc."""
    sums = np.empty((current.shape[1] + 1, 3))
    for row in range(len(lengths)):
        n = lengths[row]
        xy = xx = yy = 0.0
        for i in range(n + 1):
            sums[i, 0] = xy
            sums[i, 1] = xx
            sums[i, 2] = yy
            if i < n and not np.isnan(warped[row, i]):
                xy += current[row, i] * warped[row, i]
                xx += current[row, i] * current[row, i]
                yy += warped[row, i] * warped[row, i]

        has_reached = False
        for i in range(n):
            first = np.uint64(max(0, i - half_width))
            stop = np.uint64(min(n, i + half_width + 1))
            product = sums[stop, 0] - sums[first, 0]
            signed_square = product * abs(product)
            energies = (sums[stop, 1] - sums[first, 1]) * (sums[stop, 2] - sums[first, 2])
            if not has_reached:
                has_reached = signed_square >= min_cc * min_cc * energies and not np.isnan(warped[row, i])
            if has_reached and signed_square < end_cc * end_cc * energies and not np.isnan(warped[row, i]):
                lengths[row] = i
                break

"""Compiled loops of the pair search."""

import math

import numpy as np

from dcoda.compiled import kernel

OVERSAMPLING = 2  # of the cross-correlation in which peaks are sought
REACH = 10  # points either side of a peak that its interpolation reads

_STEPS = 8  # interpolated values per point, through which a parabola is laid


def sinc_table() -> np.ndarray:
    """Weights (step, point) that interpolate from one point before a peak to one point after it."""
    distance = np.arange(-_STEPS, _STEPS + 1)[:, None] / _STEPS - np.arange(-REACH, REACH + 1)
    taper = np.i0(12 * np.sqrt(np.clip(1 - (distance / (REACH - 1)) ** 2, 0, 1))) / np.i0(12)
    return np.sinc(distance) * taper


@kernel
def split_band(
    spectra: np.ndarray, first: int, frequency: np.ndarray, parts: np.ndarray, amplitude: np.ndarray
) -> np.ndarray:
    """Fill `parts` (row, real or imaginary, bin) and `amplitude`, whose last column is the norm of all
    the other bins. Returns each row's rms frequency within the band."""
    count = len(frequency)
    rms = np.empty(len(spectra), np.float32)
    for row in range(len(spectra)):
        spectrum, real, imaginary, size = spectra[row], parts[row, 0], parts[row, 1], amplitude[row]
        inside, moment = spectrum[first : first + count], np.float32(0)
        for k in range(count):
            real[k], imaginary[k] = inside[k].real, inside[k].imag
            power = real[k] * real[k] + imaginary[k] * imaginary[k]
            size[k] = np.sqrt(power)
            moment += power * frequency[k] * frequency[k]
        size[count] = math.sqrt(_energy(spectrum[:first]) + _energy(spectrum[first + count :]))
        rms[row] = math.sqrt(moment)
    return rms


@kernel
def _energy(spectrum: np.ndarray) -> float:
    energy = np.float32(0)
    for k in range(len(spectrum)):
        energy += spectrum[k].real * spectrum[k].real + spectrum[k].imag * spectrum[k].imag
    return energy


@kernel
def cross_spectra(
    first: np.ndarray, second: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> None:
    """conj(first) * second for each pair, as (real or imaginary, pair, bin)."""
    for pair in range(len(rows)):
        i, j = rows[pair], columns[pair]
        for k in range(first.shape[2]):
            a, b, c, d = first[i, 0, k], first[i, 1, k], second[j, 0, k], second[j, 1, k]
            out[0, pair, k] = a * c + b * d
            out[1, pair, k] = a * d - b * c


@kernel
def highest_node(even: np.ndarray, odd: np.ndarray, either_polarity: bool, out: np.ndarray) -> None:
    """The highest correlation at any lag of either sign, from its even and odd parts (lag, pair)."""
    out[:] = -1
    for lag in range(len(even)):
        for pair in range(len(out)):
            value = (abs(even[lag, pair]) if either_polarity else even[lag, pair]) + abs(odd[lag, pair])
            out[pair] = value if value > out[pair] else out[pair]


@kernel
def find_peaks(
    correlations: np.ndarray, limit: float, reversed_from: float, table: np.ndarray, out: np.ndarray
) -> None:
    """The highest interpolated (cc, lag) of each circular correlation, within `limit` points of lag zero.

    Where only the opposite polarity reaches `reversed_from`, its peak is given with a negative cc.
    """
    half = math.ceil(limit) + REACH
    values = np.empty(2 * half + 1)
    for pair in range(len(correlations)):
        values[:half], values[half:] = correlations[pair, -half:], correlations[pair, : half + 1]
        cc, lag = _peak(values, limit, table)
        if cc < reversed_from and -values.min() > 0.7 * reversed_from:
            opposite, opposite_lag = _peak(-values, limit, table)
            if opposite >= reversed_from:
                cc, lag = -opposite, opposite_lag
        out[0, pair], out[1, pair] = cc, lag


@kernel
def _peak(values: np.ndarray, limit: float, table: np.ndarray) -> tuple[float, float]:
    centre, last = len(values) // 2, math.floor(limit)
    floor = values[centre - last : centre + last + 1].max()
    best, best_lag = -np.inf, 0.0
    fine = np.empty(len(table))
    for lag in range(-last, last + 1):
        i = centre + lag
        before, here, after = values[i - 1], values[i], values[i + 1]
        if (here < before and lag > -last) or (here < after and lag < last):
            continue
        # A peak at the Nyquist frequency rises above its points by less than this; others by far less.
        if abs(lag) < last and here + (2 * here - before - after) / 2 < floor:
            continue
        around = values[i - REACH : i + REACH + 1]
        for step in range(len(table)):
            value = 0.0
            for k in range(len(around)):
                value += table[step, k] * around[k]
            fine[step] = value
        low = max(0, math.ceil((-limit - lag + 1) * _STEPS))
        high = min(2 * _STEPS, math.floor((limit - lag + 1) * _STEPS))
        top = low + int(fine[low : high + 1].argmax())
        cc, offset = fine[top], 0.0
        bend = 2 * cc - fine[top - 1] - fine[top + 1] if 0 < top < 2 * _STEPS else 0.0
        if bend > 0:
            slope = (fine[top + 1] - fine[top - 1]) / 2
            offset = min(max(slope / bend, low - top), high - top)
            cc += offset * (slope - offset * bend / 2)
        if cc > best:
            best, best_lag = cc, lag - 1 + (top + offset) / _STEPS
    return min(best, 1.0), best_lag

"""Fourier transforms of many real rows at once, several times as fast as SciPy's.

Rows are taken in groups of `ROWS`, which lie side by side in the vector unit. A bin of a group's spectra is the real
parts of its rows and then their imaginary parts. A row of even length is transformed as half as many complex numbers,
by decimation in frequency, and the spectra of its even and odd samples are then combined.

Even a single row is transformed in this way, so that its rounding does not depend on how many go with it.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from dcoda.compiled import helper, kernel
from dcoda.lanes import WIDTH, add, load, multiply, scale, store, subtract, times_i, zero

ROWS = WIDTH // 2

_FEW_ROWS = 6 * ROWS  # that are not worth a batch of their own
_GROUPS_AT_ONCE = 3
_IN_CACHE = 320  # points that stay in the fastest cache while they are worked on
_CONJUGATE = np.repeat(np.array([1, -1], np.float32), ROWS)


def spectra_of(rows: np.ndarray) -> np.ndarray:
    """As `rfft` for float32 rows of even length, but over (group, bin, lane). The last row fills up its group."""
    length = rows.shape[1]
    plan = _plan(length // 2)
    points = _complex_spectra(rows, plan)
    spectra = np.empty((len(points), length // 2 + 1, WIDTH), np.float32)
    _combine(points, plan.places, plan.forward, spectra)
    return spectra


def filtered(spectra: np.ndarray, response: np.ndarray) -> np.ndarray:
    """As `irfft` of the spectra times a response, but over (group, sample, row of the group)."""
    half = len(response) - 1
    plan = _plan(half)
    response = np.concatenate([response[:1].real, response[1:-1], response[-1:].real])
    factors = plan.forward.conj() * np.column_stack([response, response[::-1].conj()]) / half
    points = np.empty((len(spectra), half, WIDTH), np.float32)
    _combine(spectra, np.arange(half + 1), factors.astype(np.complex64), points)
    _transform(points, plan.radices, plan.twiddles)
    # The inverse transform is the forward one, read backward.
    return points.take(plan.places[:0:-1], axis=1).reshape(len(spectra), 2 * half, ROWS)


def joint_power(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For each row, the sum over the bins of `rfft` of the product of both powers."""
    sums = np.empty((-(-len(first) // ROWS), WIDTH), np.float32)
    plan = _plan(first.shape[1] // 2)
    for group in range(0, len(sums), _GROUPS_AT_ONCE):
        rows = slice(group * ROWS, (group + _GROUPS_AT_ONCE) * ROWS)
        both = _complex_spectra(first[rows], plan), _complex_spectra(second[rows], plan)
        _sum_powers(*both, plan.places, plan.forward, sums[group:])
    return sums[:, :ROWS].ravel()[: len(first)].astype(float)


def batches(count: int, length: int, sample_count: int) -> list[slice]:
    """Of rows of this length: whole groups that hold about so many samples. The last also takes a few left over."""
    size = max(_FEW_ROWS + ROWS, sample_count // length // ROWS * ROWS)
    firsts = range(0, max(min(1, count), count - _FEW_ROWS), size)
    return [slice(first, stop) for first, stop in pairwise([*firsts, count])]


def by_row(values: np.ndarray, count: int) -> np.ndarray:
    """Values over (group, column, row of the group) as the first `count` rows."""
    return values.mT.reshape(-1, values.shape[1])[:count]


@dataclass(frozen=True)
class _Plan:
    """For a complex transform of some size."""

    radices: np.ndarray
    twiddles: np.ndarray
    places: np.ndarray
    """Where the transform leaves each bin. The first is repeated at the end."""
    forward: np.ndarray
    """For each bin of the real transform, the factors of that bin and of the conjugate of its mirror image."""


@lru_cache(maxsize=64)
def _plan(size: int) -> _Plan:
    radices = _factors(size)
    places = np.arange(size).reshape(radices).T.ravel()
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size)
    of_odd_samples = -1j * np.exp(-1j * np.pi * np.arange(size + 1) / size)
    forward = np.column_stack([1 + of_odd_samples, 1 - of_odd_samples]) / 2
    return _Plan(np.array(radices, int), twiddles.astype(np.complex64), np.append(places, 0), forward.astype("c8"))


def _factors(size: int) -> list[int]:
    """Fours, then odd primes, and last any two."""
    factors = []
    for factor in (4, *range(3, size + 1, 2), 2):
        while size % factor == 0:
            factors.append(factor)
            size //= factor
    return factors


def _complex_spectra(rows: np.ndarray, plan: _Plan) -> np.ndarray:
    """Of the even samples plus i times the odd ones, over (group, place, lane)."""
    points = np.empty((-(-len(rows) // ROWS), rows.shape[1] // 2, WIDTH), np.float32)
    _interleave(rows, points.reshape(len(points), -1))
    _transform(points, plan.radices, plan.twiddles)
    return points


@kernel
def _interleave(rows: np.ndarray, groups: np.ndarray) -> None:
    last = len(rows) - 1
    for group in range(len(groups)):
        for i in range(rows.shape[1]):
            for lane in range(ROWS):
                groups[group, np.uint64(ROWS * i + lane)] = rows[np.uint64(min(group * ROWS + lane, last)), i]


@kernel
def _transform(points: np.ndarray, radices: np.ndarray, twiddles: np.ndarray) -> None:
    """In place. Each short transform is finished as soon as it has been split off, while it is still in cache."""
    whole = len(twiddles)
    block = whole
    for radix in radices:
        if block > _IN_CACHE:
            block //= radix
    for first in range(0, len(points) * whole, block):
        size = whole
        for radix in radices:
            if first % size == 0:
                stop = first + max(size, block)
                if radix == 4:
                    _split_in_four(points, first, stop, size, twiddles)
                elif radix == 2:
                    _split_in_two(points, first, stop)
                else:
                    _split_in_odd(points, first, stop, size, radix, twiddles)
            size //= radix


@helper
def _split_in_four(points: np.ndarray, first: int, stop: int, size: int, twiddles: np.ndarray) -> None:
    """Make each transform of `size` points into four shorter ones."""
    gap = size // 4 * WIDTH
    stride = len(twiddles) // size
    for start in range(first, stop, size):
        for k in range(size // 4):
            i = (start + k) * WIDTH
            a = load(points, i)
            b = load(points, i + gap)
            c = load(points, i + 2 * gap)
            d = load(points, i + 3 * gap)
            even_sum = add(a, c)
            even_difference = subtract(a, c)
            odd_sum = add(b, d)
            odd_difference = times_i(subtract(b, d))
            turn = np.uint64(k * stride)
            store(points, i, add(even_sum, odd_sum))
            store(points, i + gap, _times(subtract(even_difference, odd_difference), twiddles[turn]))
            store(points, i + 2 * gap, _times(subtract(even_sum, odd_sum), twiddles[turn + turn]))
            store(points, i + 3 * gap, _times(add(even_difference, odd_difference), twiddles[turn + turn + turn]))


@helper
def _split_in_two(points: np.ndarray, first: int, stop: int) -> None:
    """It is the last step, where no point is turned."""
    for i in range(first * WIDTH, stop * WIDTH, 2 * WIDTH):
        a = load(points, i)
        b = load(points, i + WIDTH)
        store(points, i, add(a, b))
        store(points, i + WIDTH, subtract(a, b))


@helper
def _split_in_odd(points: np.ndarray, first: int, stop: int, size: int, radix: int, twiddles: np.ndarray) -> None:
    """By the definition of the transform, in which opposite frequencies share their cosines and sines."""
    part = size // radix
    stride = len(twiddles) // size
    given = np.empty(radix * WIDTH, np.float32)
    for start in range(first, stop, size):
        for k in range(part):
            total = zero()
            for j in range(radix):
                value = load(points, (start + k + j * part) * WIDTH)
                store(given, j * WIDTH, value)
                total = add(total, value)
            store(points, (start + k) * WIDTH, total)
            for bin_ in range(1, radix // 2 + 1):
                even = load(given, 0)
                odd = zero()
                turn = 0
                for j in range(1, radix // 2 + 1):
                    turn += bin_ if turn + bin_ < radix else bin_ - radix
                    factor = twiddles[np.uint64(turn * part * stride)]
                    ahead = load(given, j * WIDTH)
                    behind = load(given, (radix - j) * WIDTH)
                    even = add(even, scale(add(ahead, behind), factor.real))
                    odd = add(odd, scale(subtract(ahead, behind), factor.imag))
                opposite = radix - bin_
                positive = _times(add(even, times_i(odd)), twiddles[np.uint64(bin_ * k * stride)])
                negative = _times(subtract(even, times_i(odd)), twiddles[np.uint64(opposite * k * stride)])
                store(points, (start + k + bin_ * part) * WIDTH, positive)
                store(points, (start + k + opposite * part) * WIDTH, negative)


@kernel
def _combine(given: np.ndarray, places: np.ndarray, factors: np.ndarray, result: np.ndarray) -> None:
    """Each bin and the conjugate of its mirror image, times their factors."""
    last = len(places) - 1
    for group in range(len(given)):
        first = group * given.shape[1]
        for k in range(result.shape[1]):
            own = load(given, (first + places[k]) * WIDTH)
            mirrored = multiply(load(given, (first + places[last - k]) * WIDTH), load(_CONJUGATE, 0))
            combined = add(_times(own, factors[k, 0]), _times(mirrored, factors[k, 1]))
            store(result, (group * result.shape[1] + k) * WIDTH, combined)


@kernel
def _sum_powers(
    first: np.ndarray, second: np.ndarray, places: np.ndarray, factors: np.ndarray, sums: np.ndarray
) -> None:
    """From `_complex_spectra`. Each bin is taken together with its mirror image."""
    half = first.shape[1]
    for group in range(len(first)):
        total = zero()
        for k in range(half // 2 + 1):
            own = (group * half + places[k]) * WIDTH
            mirror = (group * half + places[np.uint64(half - k)]) * WIDTH
            turn = factors[k, 0] - np.float32(0.5)
            first_low, first_high = _powers(load(first, own), load(first, mirror), turn)
            second_low, second_high = _powers(load(second, own), load(second, mirror), turn)
            total = add(total, multiply(first_low, second_low))
            if 2 * k < half:
                total = add(total, multiply(first_high, second_high))
        store(sums, group * WIDTH, total)


@helper
def _powers(own: Any, mirror: Any, turn: complex) -> tuple[Any, Any]:
    """Of a bin of the real transform, and of its mirror image."""
    mirror = multiply(mirror, load(_CONJUGATE, 0))
    even = scale(add(own, mirror), 0.5)
    odd = _times(subtract(own, mirror), turn)
    return _power(add(even, odd)), _power(subtract(even, odd))


@helper
def _power(values: Any) -> Any:
    """It is the same in both halves of the lanes."""
    turned = times_i(values)
    return add(multiply(values, values), multiply(turned, turned))


@helper
def _times(values: Any, factor: complex) -> Any:
    return add(scale(times_i(values), factor.imag), scale(values, factor.real))

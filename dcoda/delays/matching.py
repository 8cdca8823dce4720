"""Match two records that differ by a filter, as they do across a new sensor or between large and small sources.

Such a filter delays each frequency by its own time. Attenuation lowers the coda's frequency as it goes on, so the
delay drifts along the coda, and reads as a stretch. The filter is found from the records themselves.
"""

from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.polynomial import legendre

from dcoda.compiled import kernel
from dcoda.delays import fourier
from dcoda.signal import filters

TERMS = 5  # of a filter, which is a complex polynomial in the logarithm of frequency

_SKIRT = 1.25  # the filter is constant beyond this factor outside the band
_TIMES_CHANCE = 5.0  # how much more of the misfit a filter must explain than it would of noise
_LEAST_SHARE = 0.1  # of the misfit, that it must explain
_MOST_ALIKE = 0.7  # the squared correlation of a stretch and a turn of phase
_LEAST_EFFECT = 1e-4  # of the power, that it must explain; a stretch under the band-pass gives nearly as much
_REGULAR = 1e-13  # a determinant above this share of trace**TERMS keeps the condition number below its reciprocal


class Spectra:
    """Of the weighted windows of some pairs: each current record as `target`, and its warped reference as `source`."""

    def __init__(self, target: np.ndarray, source: np.ndarray, duration: np.ndarray, rate: float) -> None:
        """The rows are float32, and zero where they are not used. `duration` is the time for which they are."""
        self._count, self._length = target.shape
        self._rate = rate
        self._duration = duration
        self._source = fourier.spectra_of(source)
        self._power, self._cross_real, self._cross_imaginary, target_power = self._products(fourier.spectra_of(target))
        self._total = self._sum(target_power)

    def filters(self, band: filters.Band) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the terms of the filter that best turns the one into the other, and whether it is clear."""
        basis, products = _basis_of_bins(self._length, self._rate, band)
        normal = fourier.by_row(products @ self._power, self._count).reshape(-1, TERMS, TERMS)
        projection = fourier.by_row(basis @ self._cross_real + 1j * (basis @ self._cross_imaginary), self._count)
        terms = np.vecdot(_pseudoinverses(normal), projection[:, None])

        # The first term is constant, and so stands for a change of amplitude alone.
        misfit_before = self._total - projection[:, 0].real ** 2 / normal[:, 0, 0]
        misfit_after = self._total - np.vecdot(terms, projection).real
        explained = 1 - misfit_after / misfit_before
        by_chance = TERMS / ((band[1] - band[0]) * self._duration)
        is_clear = explained > np.maximum(_LEAST_SHARE, _TIMES_CHANCE * by_chance)
        return terms, is_clear & (misfit_before - misfit_after > _LEAST_EFFECT * self._total)

    def phase_corrections(self) -> np.ndarray:
        """By how much each dv/v would change if a turn of phase were fitted along with the stretch and the shift.

        That is the first effect of a filter too slight to be clear in one pair. It is zero where the three are
        too much alike to be told apart.
        """
        angular_frequency = 2 * np.pi * scipy.fft.rfftfreq(self._length, 1 / self._rate)
        turned = fourier.filtered(self._source, np.full(len(angular_frequency), 1j))
        slope = fourier.filtered(self._source, 1j * angular_frequency)
        time = (np.arange(self._length) - self._length / 2) / self._rate
        powers_of_time = (time ** np.arange(3)[:, None]).astype(np.float32)

        def moments(values: np.ndarray) -> np.ndarray:
            return fourier.by_row(powers_of_time @ values, self._count).T.astype(float)

        # A shift moves the record by its slope, and a stretch by time * slope. What a shift can do is taken out.
        shift_shift, shift_stretch, stretch_stretch = moments(slope * slope)
        shift_turn, stretch_turn, _ = moments(slope * turned)
        turn_turn, _, _ = moments(turned * turned)
        overlap = stretch_turn - shift_stretch * shift_turn / shift_shift
        both = (stretch_stretch - shift_stretch**2 / shift_shift) * (turn_turn - shift_turn**2 / shift_shift)
        misfit_along_turn = 2 * self._sum(self._cross_imaginary) / self._length  # by Parseval's theorem
        correction = -overlap * misfit_along_turn / (both - overlap**2)
        return np.where(overlap**2 < _MOST_ALIKE * both, correction, 0)

    def _products(self, target: np.ndarray) -> np.ndarray:
        products = np.empty((4, *target.shape[:2], fourier.ROWS))
        _multiply_spectra(self._source, target, products)
        return products

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return (np.ones(values.shape[1]) @ values).ravel()[: self._count]


@kernel
def _multiply_spectra(source: np.ndarray, target: np.ndarray, products: np.ndarray) -> None:
    """The source's power, the real and the imaginary part of the cross-spectrum, and the target's power."""
    for group in range(len(source)):
        for k in range(source.shape[1]):
            for row in range(products.shape[3]):
                a = np.float64(source[group, k, row])
                b = np.float64(source[group, k, np.uint64(fourier.ROWS + row)])
                c = np.float64(target[group, k, row])
                d = np.float64(target[group, k, np.uint64(fourier.ROWS + row)])
                products[0, group, k, row] = a * a + b * b
                products[1, group, k, row] = a * c + b * d
                products[2, group, k, row] = a * d - b * c
                products[3, group, k, row] = c * c + d * d


def _pseudoinverses(matrices: np.ndarray) -> np.ndarray:
    """Of symmetric matrices with no negative eigenvalue. Those far from singular take the quicker way."""
    is_regular = np.linalg.det(matrices) > _REGULAR * np.linalg.trace(matrices) ** TERMS
    inverses = np.empty_like(matrices)
    inverses[is_regular] = np.linalg.inv(matrices[is_regular])
    if not is_regular.all():
        inverses[~is_regular] = np.linalg.pinv(matrices[~is_regular], hermitian=True)
    return inverses


@lru_cache(maxsize=32)
def _basis_of_bins(length: int, rate: float, band: filters.Band) -> tuple[np.ndarray, np.ndarray]:
    """Over (term, bin), and the products of each two terms."""
    basis = np.ascontiguousarray(_basis(scipy.fft.rfftfreq(length, 1 / rate), band).T)
    return basis, (basis[:, None] * basis).reshape(TERMS * TERMS, -1)


def apply_filter(samples: np.ndarray, terms: np.ndarray, rate: float, band: filters.Band) -> np.ndarray:
    """Gaps stay gaps."""
    padding = round(4 * filters.ringing_time(band) * rate)
    length = scipy.fft.next_fast_len(len(samples) + padding, real=True)
    response = _basis(scipy.fft.rfftfreq(length, 1 / rate), band) @ terms
    spectrum = scipy.fft.rfft(np.nan_to_num(samples), length) * response
    filtered = scipy.fft.irfft(spectrum, length)[: len(samples)]
    return np.where(np.isnan(samples), np.nan, filtered).astype(samples.dtype)


def _basis(frequency: np.ndarray, band: filters.Band) -> np.ndarray:
    """Over (frequency, term)."""
    lowest = band[0] / _SKIRT
    highest = band[1] * _SKIRT
    position = np.log(np.clip(frequency, lowest, highest) / lowest) / np.log(highest / lowest)
    return legendre.legvander(2 * position - 1, TERMS - 1)

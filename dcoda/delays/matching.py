"""Match two records that differ by a filter, as they do across a new sensor or between large and small sources.

Such a filter delays each frequency by its own time. Attenuation lowers the coda's frequency as it goes on, so the
delay drifts along the coda, and reads as a stretch. The filter is found from the records themselves.
"""

import numpy as np
import scipy.fft
from numpy.polynomial import legendre

from dcoda.signal import filters

TERMS = 5  # of a filter, which is a complex polynomial in the logarithm of frequency

_SKIRT = 1.25  # the filter is constant beyond this factor outside the band
_TIMES_CHANCE = 5.0  # how much more of the misfit a filter must explain than it would of noise
_LEAST_SHARE = 0.1  # of the misfit, that it must explain
_MOST_ALIKE = 0.7  # the squared correlation of a stretch and a turn of phase
_LEAST_EFFECT = 1e-4  # of the power, that it must explain; a stretch under the band-pass gives nearly as much


class Spectra:
    """Of the weighted windows of some pairs: each `current` record, and its reference as `warped` to fit."""

    def __init__(self, current: np.ndarray, warped: np.ndarray, weights: np.ndarray, rate: float) -> None:
        is_used = np.isfinite(warped) & (weights > 0)
        root = np.sqrt(weights * is_used)
        target = scipy.fft.rfft(root * np.where(is_used, current, 0))
        self._source = scipy.fft.rfft(root * np.where(is_used, warped, 0))
        self._frequency = scipy.fft.rfftfreq(current.shape[1], 1 / rate)
        self._time = np.arange(current.shape[1]) / rate
        self._duration = is_used.sum(axis=1) / rate
        self._power = np.abs(self._source.astype(complex)) ** 2
        self._cross = target.astype(complex) * self._source.conj()
        self._total = np.sum(np.abs(target.astype(complex)) ** 2, axis=1)

    def filters(self, band: filters.Band) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the terms of the filter that best turns the one into the other, and whether it is clear."""
        basis = _basis(self._frequency, band)
        products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        normal = (self._power @ products).reshape(-1, TERMS, TERMS)
        projection = self._cross @ basis
        terms = np.vecdot(np.linalg.pinv(normal, hermitian=True), projection[:, None])

        misfit_before = self._total - self._cross.real.sum(axis=1) ** 2 / self._power.sum(axis=1)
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
        length = len(self._time)
        turned = scipy.fft.irfft(1j * self._source, length).astype(float)
        slope = scipy.fft.irfft(np.complex64(2j * np.pi) * self._frequency * self._source, length).astype(float)

        def without_shift(trace: np.ndarray) -> np.ndarray:
            return trace - slope * (np.vecdot(trace, slope) / np.vecdot(slope, slope))[:, None]

        stretched = without_shift(self._time * slope)
        turned = without_shift(turned)
        overlap = np.vecdot(stretched, turned)
        both = np.vecdot(stretched, stretched) * np.vecdot(turned, turned)
        misfit_along_turn = 2 * self._cross.imag.sum(axis=1) / length  # by Parseval's theorem
        correction = -overlap * misfit_along_turn / (both - overlap**2)
        return np.where(overlap**2 < _MOST_ALIKE * both, correction, 0)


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

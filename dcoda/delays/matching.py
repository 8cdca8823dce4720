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
_LEAST_MISFIT = 1e-5  # of the power; below this, the misfit is that of the arithmetic


def fit_filters(
    current: np.ndarray, warped: np.ndarray, weights: np.ndarray, rate: float, band: filters.Band
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the terms of the filter that turns `warped` most nearly into `current`, and whether it is clear."""
    is_used = np.isfinite(warped) & (weights > 0)
    root = np.sqrt(weights * is_used)
    target = scipy.fft.rfft(root * np.where(is_used, current, 0)).astype(complex)
    source = scipy.fft.rfft(root * np.where(is_used, warped, 0)).astype(complex)
    basis = _basis(scipy.fft.rfftfreq(current.shape[1], 1 / rate), band)

    power = np.abs(source) ** 2
    cross = target * source.conj()
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    normal = (power @ products).reshape(-1, TERMS, TERMS)
    projection = cross @ basis
    terms = np.vecdot(np.linalg.pinv(normal, hermitian=True), projection[:, None])

    total = np.sum(np.abs(target) ** 2, axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        misfit_before = total - cross.real.sum(axis=1) ** 2 / power.sum(axis=1)
        misfit_after = total - np.vecdot(terms, projection).real
        explained = 1 - misfit_after / misfit_before
        independent_count = 2 * (band[1] - band[0]) * is_used.sum(axis=1) / rate
        by_chance = 2 * TERMS / independent_count
    is_clear = explained > np.maximum(_LEAST_SHARE, _TIMES_CHANCE * by_chance)
    return terms, is_clear & (misfit_before > _LEAST_MISFIT * total)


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

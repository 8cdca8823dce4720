"""Trial corrections for splitting, and how likely each one is."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

TAPER_SAMPLES = 8
DIRECTION_STEP = 0.5  # degrees

_LEAST_SHARE = 1e-12  # of the energy; less than this is rounding
_SMOOTHING = 3  # frequencies, over which the spectra of the wave and the noise are compared
_GAIN_POWER = 2  # a plain Wiener filter, when estimated from one window, passes too much of the noise
_LEAST_FREEDOM = 7  # with fewer, the tails of the likelihood would decide the errors
_LEAST_WAVE_SHARE = 0.05  # of the energy along the wave's polarisation


@dataclass(frozen=True)
class Trials:
    """A grid over (delay, direction). At each node the fast wave is held back by half the delay, and the slow one
    advanced by half."""

    delays: np.ndarray
    """In s, evenly spaced from zero."""
    directions: np.ndarray
    """In degrees east of north."""
    rate: float
    held_back: np.ndarray
    """North and east, over (delay, component, sample)."""
    advanced: np.ndarray

    @classmethod
    def of(cls, motion: np.ndarray, rate: float, padding: int, delays: np.ndarray, directions: np.ndarray) -> "Trials":
        """`motion` is north and east in the window, with `padding` samples more on either side."""
        count = motion.shape[1]
        from_end = np.minimum(np.arange(1, count + 1), np.arange(count, 0, -1))
        taper = np.sin(np.pi / 2 * np.minimum(1, from_end / TAPER_SAMPLES)) ** 2
        spectrum = scipy.fft.rfft(motion * taper / motion.std())
        phase = np.pi * np.outer(delays * rate, scipy.fft.rfftfreq(count))[:, None]

        def moved(sign: int) -> np.ndarray:
            samples = scipy.fft.irfft(spectrum * np.exp(1j * sign * phase), count)[..., padding:-padding]
            return samples - samples.mean(axis=-1, keepdims=True)

        return cls(delays, directions, rate, held_back=moved(-1), advanced=moved(1))

    @cached_property
    def minor_energy(self) -> np.ndarray:
        """The smaller eigenvalue of the corrected motion's covariance."""
        fast, slow, cross = self._covariance
        minor = (fast + slow) / 2 - np.hypot((fast - slow) / 2, cross)
        return np.maximum(minor, _LEAST_SHARE * (fast + slow))

    @cached_property
    def most_linear(self) -> tuple[int, int]:
        return _node_of_largest(-self.minor_energy)

    @property
    def most_correlated(self) -> tuple[int, int]:
        fast, slow, cross = self._covariance
        return _node_of_largest(cross**2 / (fast * slow + np.finfo(float).tiny))

    @property
    def turns(self) -> np.ndarray:
        """The degrees from the most linear direction to each."""
        _, column = self.most_linear
        return (self.directions - self.directions[column] + 90) % 180 - 90

    def power(self, node: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        """The spectra of the corrected motion across its polarisation, which is noise, and along it."""
        row, column = node
        fast_axes, slow_axes = self._axes
        corrected = np.array([fast_axes[:, column] @ self.held_back[row], slow_axes[:, column] @ self.advanced[row]])
        _, polarisations = np.linalg.eigh(corrected @ corrected.T)
        power = np.abs(scipy.fft.rfft(polarisations.T @ corrected)) ** 2 / corrected.shape[1]
        across, along = np.maximum(power, _LEAST_SHARE * power.mean())
        return across, along

    def standard_errors(self) -> tuple[float, float]:
        """Of the most linear node's direction and delay: the rms distance from it to all nodes, by their probability.

        At a small delay only delay * sin(2 * (direction - polarisation)) is well known. The likely nodes then lie
        along a curved valley with the best one often at its end, so the valley's width is no measure of the error.
        """
        row, _ = self.most_linear
        delay_step = self.delays[1]
        probability = self._likelihood() / np.maximum(self.delays, delay_step)[:, None]  # no scale is preferred
        probability /= probability.sum()
        direction_variance = probability.sum(axis=0) @ self.turns**2 + DIRECTION_STEP**2 / 12
        delay_variance = probability.sum(axis=1) @ (self.delays - self.delays[row]) ** 2 + delay_step**2 / 12
        return math.sqrt(direction_variance), math.sqrt(delay_variance)

    def _likelihood(self) -> np.ndarray:
        """It is Student's, since the level of the noise comes from the few frequencies that the wave has.

        Frequencies without the wave are filtered out, since chance alignments of their noise would pass for evidence.
        """
        noise, total = self.power(self.most_linear)
        smooth_noise, smooth_total = gaussian_filter1d([noise, total], _SMOOTHING, mode="mirror")
        gain = np.maximum(1 - smooth_noise / smooth_total, _LEAST_SHARE) ** _GAIN_POWER
        level, freedom = self._noise_level(noise * gain**2, total * gain**2)
        energy = self._filtered(gain).minor_energy
        return (1 + (energy - energy.min()) / (level * freedom)) ** (-freedom / 2)

    def _noise_level(self, noise: np.ndarray, total: np.ndarray) -> tuple[float, float]:
        """The variance of the white noise that would move the best node as far, and its degrees of freedom."""
        row, _ = self.most_linear
        frequency = scipy.fft.rfftfreq(self.advanced.shape[-1], 1 / self.rate)
        sensitivity = np.minimum(np.pi * frequency * self.delays[row], 1) ** 2  # the envelope of sin²
        weight = sensitivity * total
        wave = max(sensitivity @ (total - noise), _LEAST_WAVE_SHARE * weight.sum())
        freedom = 2 * weight.sum() ** 2 / np.sum(weight**2)
        return noise @ weight / wave, max(freedom, _LEAST_FREEDOM)

    def _filtered(self, gain: np.ndarray) -> "Trials":
        spectra = scipy.fft.rfft([self.held_back, self.advanced])
        held_back, advanced = scipy.fft.irfft(spectra * gain, self.advanced.shape[-1])
        return replace(self, held_back=held_back, advanced=advanced)

    @property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The fast and the slow one, over (component, direction)."""
        cosine = np.cos(np.radians(self.directions))
        sine = np.sin(np.radians(self.directions))
        return np.array([cosine, sine]), np.array([-sine, cosine])

    @cached_property
    def _covariance(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sums of the fast wave squared, of the slow one squared, and of their product."""
        fast_axes, slow_axes = self._axes
        fast = _projected(self.held_back @ self.held_back.mT, fast_axes, fast_axes)
        slow = _projected(self.advanced @ self.advanced.mT, slow_axes, slow_axes)
        cross = _projected(self.held_back @ self.advanced.mT, fast_axes, slow_axes)
        return fast, slow, cross


def _projected(matrices: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left' M right, for each 2 x 2 matrix M and each pair of columns."""
    return matrices.reshape(-1, 4) @ (left[:, None] * right).reshape(4, -1)


def _node_of_largest(values: np.ndarray) -> tuple[int, int]:
    return divmod(int(values.argmax()), values.shape[1])

"""Test signals made without dcoda, so that a wrong sign or scale in its simulator cannot hide one elsewhere."""

import numpy as np
import scipy.signal


def filtered_noise(rng, shape, band=(2, 15), rate=100):
    """Band-passed Gaussian noise of unit rms."""
    *rows, length = shape
    sections = scipy.signal.butter(4, band, "bandpass", fs=rate, output="sos")
    noise = scipy.signal.sosfiltfilt(sections, rng.normal(size=(*rows, length + 600)))[..., 300:-300]
    return noise / noise.std()


class Medium:
    """Ricker wavelets that have travelled paths of random length. Slowing the medium delays each arrival."""

    def __init__(self, seed, frequency=6.0, velocity=3000.0, duration=45.0, first=1.5, decay=8.0):
        rng = np.random.default_rng(seed)
        times = rng.uniform(first, duration, round(4 * frequency * duration))
        self.lengths, self.velocity, self.frequency = velocity * times, velocity, frequency
        self.amplitudes = rng.normal(size=len(times)) * np.exp(-times / decay)

    def record(self, time, velocity_change=0.0):
        arrivals = self.lengths / (self.velocity * (1 + velocity_change))
        # The wavelet is stretched with the coda, so that the stretch is exact.
        frequency = self.frequency * (1 + velocity_change)
        first = np.searchsorted(time, arrivals - 1.6 / frequency)
        index = first[:, None] + np.arange(round(3.2 / frequency / (time[1] - time[0])) + 1)
        inside = index < len(time)
        phase = (np.pi * frequency * (time[index * inside] - arrivals[:, None])) ** 2
        wavelets = self.amplitudes[:, None] * (1 - 2 * phase) * np.exp(-phase)
        return np.bincount(index[inside], wavelets[inside], len(time))

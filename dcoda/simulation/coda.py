"""Synthetic coda with a closed form, so that a stretched or shifted copy needs no interpolation."""

from dataclasses import dataclass

import numpy as np

from dcoda.compiled import kernel


@dataclass(frozen=True)
class Coda:
    """A sum of sinusoids of random frequency and phase, under the envelope of a P and an S arrival."""

    frequencies: np.ndarray
    amplitudes: np.ndarray
    p_time: float
    s_time: float
    decay_time: float

    @classmethod
    def random(
        cls,
        rng: np.random.Generator,
        *,
        band: tuple[float, float],
        p_time: float = 1.0,
        s_time: float = 2.0,
        decay_time: float = 10.0,
        terms: int = 400,
    ) -> "Coda":
        amplitudes = (rng.normal(size=terms) + 1j * rng.normal(size=terms)) / np.sqrt(terms)
        return cls(rng.uniform(*band, terms), amplitudes, p_time, s_time, decay_time)

    def record(
        self, *, rate: float, count: int, start: float = 0.0, dvv: float = 0.0, shift: float = 0.0
    ) -> np.ndarray:
        """Samples from lapse time `start` of `coda((t - shift) * (1 + dvv))`. The S wave's rms is about 1."""
        first, step = (start - shift) * (1 + dvv), (1 + dvv) / rate
        time = first + step * np.arange(count)
        size = envelope(time, self.p_time, self.s_time, self.frequencies.max(), self.decay_time)
        turns = 2j * np.pi * self.frequencies
        return size * _sum_sinusoids(self.amplitudes * np.exp(turns * first), np.exp(turns * step), count)


def envelope(time: np.ndarray, p_time: float, s_time: float, frequency: float, decay_time: float) -> np.ndarray:
    """Two arrivals that each rise within a few cycles of `frequency` and then decay."""
    delay = np.maximum(time - np.array([[p_time], [s_time]]), -30 / frequency)
    return np.array([0.4, 0.7]) @ (np.exp(-delay / decay_time) / (1 + np.exp(-delay * frequency / 0.75)))


@kernel
def _sum_sinusoids(phasors: np.ndarray, rotations: np.ndarray, count: int) -> np.ndarray:
    real, imaginary = phasors.real.copy(), phasors.imag.copy()
    cosine, sine = rotations.real.copy(), rotations.imag.copy()
    samples = np.empty(count)
    for i in range(count):
        total = 0.0
        for k in range(len(real)):
            x, y = real[k], imaginary[k]
            total += x
            real[k], imaginary[k] = x * cosine[k] - y * sine[k], x * sine[k] + y * cosine[k]
        samples[i] = total
    return samples

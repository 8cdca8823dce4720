"""Waves from a Ricker source in a uniform medium, from their closed forms in frequency."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import hankel2


def synthesise(response, time, peak):
    """`response` is a function of the angular frequency, for fields that vary as exp(+iwt)."""
    step, length = time[1] - time[0], 16 * len(time)
    frequency = np.fft.rfftfreq(length, step)[1:]
    ricker = 2 * frequency**2 / (np.sqrt(np.pi) * peak**3) * np.exp(-((frequency / peak) ** 2))
    spectrum = ricker * response(2 * np.pi * frequency)
    return np.fft.irfft(np.insert(spectrum, 0, 0, axis=-1), length)[..., : len(time)] / step


def scalar(offset, velocity, time, peak):
    distance = np.linalg.norm(offset)
    if len(offset) == 3:
        phase = (np.pi * peak * (time - distance / velocity)) ** 2
        return (1 - 2 * phase) * np.exp(-phase) / (4 * np.pi * distance)
    return synthesise(lambda w: -0.25j * hankel2(0, w * distance / velocity), time, peak)


def elastic(offset, mechanism, alpha, beta, density, time, peak):
    """The particle velocity, over (component, time)."""
    distance = np.linalg.norm(offset)
    along = np.divide(offset, distance)

    def displacement(w):
        p, s = w * distance / alpha, w * distance / beta
        if mechanism == "explosion":
            return np.outer(along, w * hankel2(1, p) / (4j * density * alpha**3))
        even, odd = (hankel2(n, p) / alpha**2 + (-1) ** (n // 2) * hankel2(n, s) / beta**2 for n in (0, 2))
        force = np.eye(2)["xz".index(mechanism)]
        return (np.outer(force, even) - np.outer(2 * along * (along @ force) - force, odd)) / (8j * density)

    return synthesise(lambda w: 1j * w * displacement(w), time, peak)


def rayleigh_speed(alpha, beta):
    def secular(speed):
        return (2 - (speed / beta) ** 2) ** 2 - 4 * np.sqrt((1 - (speed / alpha) ** 2) * (1 - (speed / beta) ** 2))

    return brentq(secular, beta / 2, beta)


def rayleigh_ellipticity(alpha, beta, depth):
    """The horizontal over the vertical amplitude, at a depth in wavelengths."""
    p_decay, s_decay = np.sqrt(1 - (rayleigh_speed(alpha, beta) / np.array([alpha, beta])) ** 2)
    p_part = np.exp(-2 * np.pi * depth * p_decay)
    s_part = np.exp(-2 * np.pi * depth * s_decay) * 2 / (1 + s_decay**2)
    return abs((p_part - p_decay * s_decay * s_part) / (p_decay * (p_part - s_part)))

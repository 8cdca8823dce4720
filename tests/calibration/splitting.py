"""Whether the errors of `find_splitting` cover, for waves that were split by a known delay."""

import warnings

import numpy as np

import dcoda
from tests.calibration.table import Row
from tests.signals import filtered_noise

RATE = 100.0
PERIOD = 0.2  # s, of the Ricker wavelet
TIME = np.arange(400) / RATE
ARRIVAL = 2.0
WINDOW = (1.7, 2.4)
NOISE_BANDS = {"noise in the wave's band": (1, 12), "broadband noise": (0.5, 45)}

# The delay in periods, and the noise's rms as a share of the wavelet's peak
CASES = [(0.05, 0.005), (0.05, 0.02), (0.05, 0.05), (0.1, 0.02), (0.1, 0.05), (0.3, 0.02), (0.3, 0.08), (0.6, 0.05)]
QUICK_CASES = [(0.05, 0.02), (0.3, 0.02)]
LIMITS = (0.5, 1.4)  # in strong noise the errors allow for a skipped cycle, which is rare


def split_wave(fast_direction, delay, polarisation):
    """North and east. The polarisation counts from the fast direction, in degrees."""
    phase = (np.pi * (TIME - ARRIVAL - np.array([[0], [delay]])) / PERIOD) ** 2
    fast, slow = (1 - 2 * phase) * np.exp(-phase)
    turn = np.radians(polarisation)
    motion = (fast * np.cos(turn) + 1j * slow * np.sin(turn)) * np.exp(1j * np.radians(fast_direction))
    return np.array([motion.real, motion.imag])


def scores(periods, noise, noise_band, count):
    """The misses of the direction and of the delay over their errors, for those of `count` records that are no null."""
    rng = np.random.default_rng(0)
    found = []
    for _ in range(count):
        direction = rng.uniform(-90, 90)
        delay = periods * PERIOD * rng.uniform(0.9, 1.1)
        motion = split_wave(direction, delay, polarisation=rng.uniform(20, 70))
        motion += noise * filtered_noise(rng, motion.shape, noise_band, RATE)
        with warnings.catch_warnings(action="ignore"):
            result = dcoda.find_splitting(*motion, sampling_rate=RATE, window=WINDOW)
        turn = (result["fast_direction"].item() - direction + 90) % 180 - 90
        lateness = result["delay"].item() - delay
        found.append([turn / result["fast_direction_error"].item(), lateness / result["delay_error"].item()])
    return np.array(found)[np.isfinite(found).all(axis=1)]


def rows(quick=False):
    count = 50 if quick else 200
    table = []
    for name, noise_band in NOISE_BANDS.items():
        for periods, noise in QUICK_CASES if quick else CASES:
            case = f"splitting of {periods:g} periods, {100 * noise:g} % {name}"
            found = scores(periods, noise, noise_band, count)
            direction, delay = np.sqrt(np.mean(found**2, axis=0))
            table.append(Row(case, "fast direction: actual over stated error", direction, *LIMITS))
            table.append(Row(case, "delay: actual over stated error", delay, *LIMITS))
    return table

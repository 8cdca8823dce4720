"""One experiment in two dimensions, done by radiative transfer, by sums over paths, and by two wave solvers.

Sources lie on a ring around a receiver, amid isotropic scatterers. Each method gives these, in each of WINDOWS:

energy
    The coda's energy, over what the direct wave would have without scattering.
delay
    How much earlier the coda comes when the source moves toward the receiver, as a share of offset / velocity.
decorrelation
    What that offset leaves once the delay is removed, over its value for waves that leave evenly in all directions.
time in region
    The delay from a change within a mean free path of the receiver, over that from a change everywhere.
"""

from functools import cache

import numpy as np
import scipy.fft

import dcoda
from dcoda.simulation.paths import Walks

VELOCITY = 3500.0
FREQUENCY = 10.0
BAND = (8.0, 12.0)  # narrow, since the solvers' mean free paths depend on the frequency
WAVELENGTH = VELOCITY / FREQUENCY
WAVENUMBER = 2 * np.pi / WAVELENGTH
MEAN_FREE_PATH = 3500.0  # ten wavelengths, so that a mean free time is 1 s
DISTANCE = MEAN_FREE_PATH
WINDOWS = ((1.5, 2.0), (2.0, 3.0), (3.0, 4.0))  # s; the direct wave has passed
DURATION = 4.5
FOLDY_DURATION = 9.0  # its coda wraps around at twice this, and must have died away by then
RATE = 80.0
REACH = (VELOCITY * WINDOWS[-1][1] + DISTANCE) / 2  # nothing farther from the receiver can answer in time

AZIMUTHS = 2 * np.pi * np.arange(64) / 64
RING = np.column_stack([np.cos(AZIMUTHS), np.sin(AZIMUTHS)])
OFFSET = WAVELENGTH / 200  # so small that the waves are linear in it
SOURCES = np.vstack([DISTANCE * RING, (DISTANCE - OFFSET) * RING])  # as they were, and then moved
RECEIVER = np.zeros(2)
DVV = -1e-4
SPACING = WAVELENGTH / 9


def near_receiver(points):
    return np.linalg.norm(points, axis=-1) < MEAN_FREE_PATH


def by_transfer():
    """The exact solution has the energy exp((s - vt) / l) / (2 pi l s), where s² = v²t² - R².

    Its directions are spread as 1 / (vt - R cos(angle)), so cos(n * angle) has the mean ((vt - s) / R) ** n. By
    reciprocity that holds for the directions in which the waves left the source too.
    """
    results = []
    for start, end in WINDOWS:
        edges = VELOCITY * np.linspace(start, end, 1001)
        length = (edges[1:] + edges[:-1]) / 2
        s = np.sqrt(length**2 - DISTANCE**2)
        energy = np.exp((s - length) / MEAN_FREE_PATH) * DISTANCE / (MEAN_FREE_PATH * s) * np.diff(edges)
        cosine = (length - s) / DISTANCE
        results.append(_moments(energy, cosine, (1 + cosine**2) / 2))
    return results


@cache
def by_paths(realisations):
    rng = np.random.default_rng(0)
    columns = []
    for _ in range(realisations):
        walks = Walks.random(rng, SOURCES[0], mean_free_path=MEAN_FREE_PATH, length=VELOCITY * DURATION, count=30_000)
        paths = walks.paths_to(rng, RECEIVER, velocity=VELOCITY, duration=DURATION, count=4000)
        energy = np.sum(paths.amplitude**2, axis=1)
        unscattered = energy[0] * np.exp(DISTANCE / MEAN_FREE_PATH)
        cosine = -VELOCITY * paths.slowness[:, 0]
        columns.append([paths.time, energy / unscattered / realisations, cosine, paths.time_within(near_receiver)])
    columns = np.hstack(columns)

    results = []
    for window in WINDOWS:
        time, energy, cosine, time_inside = columns[:, _within(columns[0], window)]
        share = (energy @ time_inside) / (energy @ time)
        results.append(_moments(energy, cosine, cosine**2) | {"time in region": share})
    return results


def by_foldy(realisations):
    """Its scatterers lie in uniform ground, so it cannot have a change in a region."""
    rng = np.random.default_rng(1)
    density = WAVENUMBER / (4 * MEAN_FREE_PATH)  # Kanu (2014), equation 2.11
    settings = {"velocity": VELOCITY, "band": BAND, "duration": FOLDY_DURATION, "sampling_rate": RATE}

    def record(scatterers):
        waves = dcoda.simulate_foldy(scatterers, sources=SOURCES, receivers=[RECEIVER], **settings)
        return _analytic(waves.values[:, 0], lambda frequency: frequency > 0)

    def scatterers():
        area, turn = rng.random((2, round(density * np.pi * REACH**2)))
        return REACH * np.sqrt(area)[:, None] * np.column_stack([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])

    return _measured(record([]), np.array([record(scatterers()) for _ in range(realisations)]))


def by_finite_differences(realisations):
    """Each cell's squared slowness is raised or lowered at random. That scatters evenly, at Born's rate.

    The sources and the receiver change places, so that one simulation serves all the sources.
    """
    rng = np.random.default_rng(2)
    contrast = np.sqrt(4 / (MEAN_FREE_PATH * WAVENUMBER**3 * SPACING**2))
    axis = np.arange(0, 2 * REACH, SPACING) - REACH
    is_changed = near_receiver(np.stack(np.meshgrid(axis, axis), axis=-1))
    settings = {"spacing": SPACING, "peak_frequency": FREQUENCY, "duration": DURATION, "sampling_rate": RATE}

    def record(velocity):
        waves = dcoda.simulate_acoustic(velocity, source=REACH + RECEIVER, receivers=REACH + SOURCES, **settings)
        return _analytic(waves.values, _hann)

    def realisation():
        velocity = VELOCITY / np.sqrt(1 + contrast * rng.choice([-1, 1], is_changed.shape))
        return record(velocity), record(velocity * (1 + DVV * is_changed))

    direct = record(np.full(is_changed.shape, VELOCITY))
    return _measured(direct, *np.stack([realisation() for _ in range(realisations)], axis=1))


def _measured(direct, waves, changed=None):
    """From analytic signals over (realisation, source, time). `direct` is the wave without scatterers."""
    time = np.arange(waves.shape[-1]) / RATE
    unscattered = np.sum(np.abs(direct[: len(RING)]) ** 2) * len(waves)
    reference, moved = np.split(waves, 2, axis=1)
    gradient = (moved - reference) / (WAVENUMBER * OFFSET)

    results = []
    for window in WINDOWS:
        inside = _within(time, window)
        coda = reference[..., inside]
        energy = np.vdot(coda, coda).real
        cosine = np.vdot(coda, gradient[..., inside]).imag / energy
        cosine_squared = np.sum(np.abs(gradient[..., inside]) ** 2) / energy
        result = _statistics(energy / unscattered, cosine, cosine_squared)
        if changed is not None:
            phase = np.vdot(coda, changed[:, : len(RING), inside]).imag
            phase_if_everywhere = 2 * np.pi * FREQUENCY * DVV * np.sum(time[inside] * np.abs(coda) ** 2)
            result["time in region"] = phase / phase_if_everywhere
        results.append(result)
    return results


def _moments(energy, cosine, cosine_squared):
    """Of the angle between the way to the receiver and the way that the energy left the source."""
    return _statistics(energy.sum(), np.average(cosine, weights=energy), np.average(cosine_squared, weights=energy))


def _statistics(energy, mean_cosine, mean_cosine_squared):
    return {"energy": energy, "delay": mean_cosine, "decorrelation": 2 * (mean_cosine_squared - mean_cosine**2)}


def _analytic(traces, gain):
    count = traces.shape[-1]
    spectra = scipy.fft.fft(traces.astype(float), 2 * count)
    return scipy.fft.ifft(spectra * gain(scipy.fft.fftfreq(2 * count, 1 / RATE)))[..., :count]


def _hann(frequency):
    low, high = BAND
    return np.sin(np.pi * np.clip((frequency - low) / (high - low), 0, 1)) ** 2


def _within(time, window):
    start, end = window
    return (time >= start) & (time < end)

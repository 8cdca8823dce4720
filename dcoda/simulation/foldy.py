"""Multiple scattering by isotropic points in two dimensions (Kanu 2014, section 2.4)."""

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.special
import xarray as xr
from scipy.spatial.distance import cdist, pdist, squareform

from dcoda import arguments
from dcoda.errors import InputError

MAX_SCATTERERS = 5000
MAX_FREQUENCIES = 200_000


def simulate_foldy(
    scatterers: Any,
    *,
    velocity: float,
    sources: Any,
    receivers: Any,
    band: tuple[float, float],
    duration: float,
    mechanisms: Any = None,
    strength: float = 4.0,
    sampling_rate: float | None = None,
) -> xr.DataArray:
    """Sum every order of scattering between points, by Foldy's method.

    Parameters
    ----------
    scatterers, sources, receivers
        Lists of (east, north), in m. More sources cost almost nothing.
    band
        The source's spectrum is a Hann window over these frequencies, with its peak at time zero.
    mechanisms
        The (strike, dip, rake) in degrees of each source, or of all, for the P radiation of a double couple
        (equation 2.10). By default they radiate evenly.
    strength
        Minus the imaginary part of the scattering amplitude, up to 4. The real part conserves energy. The mean
        free path is the wavenumber over this times the scatterers per area (equation 2.11).
    sampling_rate
        By default four times the band's upper end.

    Returns
    -------
    The wave over (source, receiver, time). Coda later than twice the duration wraps around.
    """
    points, origins, sites = (
        _points(v, name) for name, v in (("scatterers", scatterers), ("sources", sources), ("receivers", receivers))
    )
    arguments.require_positive(velocity, "velocity")
    rate = arguments.require_positive(sampling_rate or 4 * arguments.require_interval(band, "band")[1], "sampling_rate")
    (low, high), count = (
        arguments.require_band(band, rate),
        int(arguments.require_positive(duration, "duration") * rate) + 1,
    )
    if len(points) > MAX_SCATTERERS or 2 * duration * (high - low) > MAX_FREQUENCIES or not 0 <= strength <= 4:
        raise InputError(
            f"use at most {MAX_SCATTERERS:,} scatterers, a duration of at most "
            f"{MAX_FREQUENCIES / 2 / (high - low):g} s, and a strength from 0 to 4"
        )
    between, inward, outward, direct = (
        pdist(points),
        cdist(points, origins),
        cdist(sites, points),
        cdist(sites, origins),
    )
    if not all(distances.all() for distances in (between, inward, outward, direct)):
        raise InputError("no scatterer, source or receiver may lie exactly on a scatterer or a source")
    to_points, to_sites = (_radiation(targets, origins, mechanisms) for targets in (points, sites))
    amplitude = np.complex64(complex(math.sqrt(strength * (4 - strength)), -strength))

    length = scipy.fft.next_fast_len(2 * count, real=True)
    frequency = scipy.fft.rfftfreq(length, 1 / rate)
    spectra = np.zeros((len(origins), len(sites), len(frequency)), np.complex64)
    for index in np.flatnonzero((frequency > low) & (frequency < high)):
        k = 2 * np.pi * frequency[index] / velocity
        field = to_sites * _green(k * direct)
        if len(points):
            system = np.eye(len(points), dtype=np.complex64) - amplitude * squareform(_green(k * between))
            exciting = scipy.linalg.solve(system, to_points * _green(k * inward), check_finite=False, assume_a="gen")
            field += amplitude * _green(k * outward) @ exciting
        # Time runs as exp(-iwt) here, and the other way in an FFT. The sign makes it `simulate_acoustic`'s solution.
        spectra[..., index] = -field.T.conj() * np.sin(np.pi * (frequency[index] - low) / (high - low)) ** 2
    traces = scipy.fft.irfft(spectra, length)[..., :count] * np.float32(rate / (high - low))
    time = ("time", np.arange(count) / rate, {"units": "s"})
    return xr.DataArray(traces, {"time": time}, ("source", "receiver", "time"), "wave", {"sampling_rate": rate})


def _points(values: Any, name: str) -> np.ndarray:
    points = np.atleast_2d(np.asarray(values, float)) if np.size(values) else np.empty((0, 2))
    if points.shape[1:] != (2,) or not np.isfinite(points).all():
        raise InputError(f"each of {name} must be (east, north), in m")
    return points


def _green(phase: np.ndarray) -> np.ndarray:
    """-i H0 / 4."""
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = scipy.special.y0(phase) / 4, scipy.special.j0(phase) / -4
    return result


def _radiation(targets: np.ndarray, sources: np.ndarray, mechanisms: Any) -> np.ndarray:
    """Over (target, source)."""
    if mechanisms is None:
        return np.ones((len(targets), len(sources)), np.float32)
    if np.shape(mechanisms) not in ((3,), (len(sources), 3)):
        raise InputError("mechanisms must be one (strike, dip, rake), or one for each source")
    strike, dip, rake = np.radians(mechanisms).T
    turn = np.arctan2(*np.moveaxis(targets[:, None] - sources, -1, 0)) - strike
    return (np.cos(rake) * np.sin(dip) * np.sin(2 * turn) - np.sin(rake) * np.sin(2 * dip) * np.sin(turn) ** 2).astype(
        np.float32
    )

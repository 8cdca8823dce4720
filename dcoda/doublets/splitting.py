"""The fast direction and the delay of a split shear wave (Silver and Chan 1991)."""

from typing import Any

import numpy as np
import scipy.fft
import scipy.stats
import xarray as xr

from dcoda import arguments
from dcoda.errors import InputError
from dcoda.inversion.results import announced, labelled, with_errors
from dcoda.signal import filters

UNITS = with_errors(fast_direction="degree", delay="s")
NULL = "null: the wave is not split, or is polarised along the fast or the slow direction"

_DELAYS = 200
_NULL_QUALITY = -0.7  # on Wuestefeld's scale, from -1 for a perfect null to 1
_TURN = 0.5  # degrees between trial directions


def find_splitting(
    north: Any,
    east: Any,
    *,
    sampling_rate: float | None = None,
    window: tuple[float, float],
    band: tuple[float, float] | None = None,
    start: float = 0.0,
    max_delay: float | None = None,
) -> xr.Dataset:
    """Find the rotation and the delay that make the shear wave in `window` most nearly linear.

    Parameters
    ----------
    north, east
        One record's horizontal components, as arrays or ObsPy Traces that start together.
    max_delay
        The largest delay to try, in s. By default a third of the window.

    Returns
    -------
    `fast_direction` (degrees east of north, from -90 to 90) and `delay`, with standard errors. For a null
    they are NaN, and `note` says so.
    """
    rate, window = (
        arguments.sampling_rate_of(north, sampling_rate, "north"),
        arguments.require_interval(window, "window"),
    )
    if (
        arguments.is_obspy(north)
        and hasattr(east, "stats")
        and abs(north.stats.starttime - east.stats.starttime) * rate > 0.01
    ):
        raise InputError("north and east must start at the same time")
    motion = filtered_components({"north": north, "east": east}, rate, band)
    if motion.ndim != 2:
        raise InputError("north and east must each be one record")
    max_delay = (window[1] - window[0]) / 3 if max_delay is None else arguments.require_positive(max_delay, "max_delay")
    return announced(labelled(UNITS, *search(motion, rate, (window[0] - start, window[1] - start), max_delay)))


def filtered_components(components: dict[str, Any], rate: float, band: tuple[float, float] | None) -> np.ndarray:
    """Over (..., component, sample)."""
    samples = [arguments.as_samples(value, name) for name, value in components.items()]
    if len({values.shape for values in samples}) > 1:
        raise InputError(f"{' and '.join(components)} must have the same shape")
    band, motion = band and arguments.require_band(band, rate), np.stack(samples, axis=-2)
    return np.apply_along_axis(
        filters.resample, -1, motion, rate=rate, band=band, new_rate=rate, offset=0, count=motion.shape[-1]
    )


def search(
    motion: np.ndarray, rate: float, window: tuple[float, float], max_delay: float, direction: float | None = None
) -> tuple[dict[str, float], str]:
    """The values and a note, from filtered rows of north and east. The window counts from their first sample."""
    first, size, reach = round(window[0] * rate), round((window[1] - window[0]) * rate), int(max_delay * rate / 2) + 8
    piece = np.array([filters.cut(row, first - reach, size + 2 * reach) for row in motion])
    if size < 16 or not np.isfinite(piece).all() or not piece.std(axis=1).all():
        return {}, "the horizontal components do not cover the S window and half the largest delay either side"
    ramp = np.minimum(1, np.minimum(np.arange(1, size + 2 * reach + 1), np.arange(size + 2 * reach, 0, -1)) / 8)
    spectrum = scipy.fft.rfft(piece * np.sin(np.pi / 2 * ramp) ** 2 / piece.std())
    delays = np.linspace(0, max_delay, _DELAYS + 1)
    turn = np.exp(1j * np.pi * np.outer(delays * rate, scipy.fft.rfftfreq(piece.shape[1])))[:, None]
    # The fast wave is held back by half the delay, and the slow one advanced by half.
    moved = scipy.fft.irfft(np.concatenate([spectrum / turn, spectrum * turn], axis=1), piece.shape[1])[
        ..., reach:-reach
    ]
    moved -= moved.mean(axis=-1, keepdims=True)

    angles = np.arange(-90, 90, _TURN) if direction is None else np.array([direction])
    cosine, sine, zero = np.cos(np.radians(angles)), np.sin(np.radians(angles)), 0 * angles
    axes = np.array([[cosine, sine, zero, zero], [zero, zero, -sine, cosine]]).transpose(2, 0, 1)
    covariance = axes @ (moved @ moved.transpose(0, 2, 1))[:, None] @ axes.transpose(0, 2, 1)
    fast, slow, both = covariance[..., 0, 0], covariance[..., 1, 1], covariance[..., 0, 1]
    minor = np.maximum((fast + slow) / 2 - np.hypot((fast - slow) / 2, both), 1e-12 * (fast + slow))
    i, k = np.unravel_index(minor.argmin(), minor.shape)

    freedom = _freedom(np.linalg.eigh(covariance[i, k])[1][:, 0] @ axes[k] @ moved[i])
    region = minor <= minor[i, k] * (1 + 2 / (freedom - 2) * scipy.stats.f.ppf(0.95, 2, freedom - 2))
    apart = (angles - angles[k] + 90) % 180 - 90
    # Near a null the best correlation lies 45 degrees away, at almost no delay (Wuestefeld et al. 2010).
    j, m = np.unravel_index(np.abs(both / np.sqrt(fast * slow + 1e-300)).argmax(), minor.shape)
    ratio, angle = j / max(i, 1), min(abs(apart[m]), 90 - abs(apart[m])) / 45
    if region[0].any() or (direction is None and np.sqrt(2) * np.hypot(ratio, angle - 1) - 1 < _NULL_QUALITY):
        return {}, NULL
    if i == _DELAYS:
        return {}, f"the best delay is the largest tried, {max_delay:g} s: raise max_delay"
    # The 95 % region is about four standard errors wide.
    return {
        "fast_direction": float(angles[k]),
        "fast_direction_error": (np.ptp(apart[region.any(axis=0)]) + _TURN) / 4 if direction is None else np.nan,
        "delay": float(delays[i]),
        "delay_error": (np.ptp(delays[region.any(axis=1)]) + delays[1]) / 4,
    }, ""


def _freedom(noise: np.ndarray) -> float:
    """The degrees of freedom of a sum of squares of noise with this spectrum."""
    power = np.abs(scipy.fft.rfft(noise)) ** 2 + 1e-100
    return max(3.0, 2 * (2 * power.sum() ** 2 / np.sum(power**2) - 1))

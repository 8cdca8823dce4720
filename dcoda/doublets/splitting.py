"""The fast direction and the delay of a split shear wave (Silver and Chan 1991)."""

import math
from typing import Any

import numpy as np
import scipy  # it imports scipy.stats, which is slow, only on first use
import xarray as xr

from dcoda import arguments
from dcoda.doublets.splitting_trials import DIRECTION_STEP, TAPER_SAMPLES, Trials
from dcoda.errors import InputError
from dcoda.inversion.results import announced, labelled, with_errors
from dcoda.signal import filters, resampling

UNITS = with_errors(fast_direction="degree", delay="s")
NULL = "null: the wave is not split, or is polarised along the fast or the slow direction"

_DELAY_STEPS = 200
_LEAST_SAMPLES = 16
_CONFIDENCE = 0.95
_NULL_QUALITY = -0.7  # on Wuestefeld's scale, from -1 for a perfect null to 1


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
        resampling.resample, -1, motion, rate=rate, band=band, new_rate=rate, offset=0, count=motion.shape[-1]
    )


def search(
    motion: np.ndarray, rate: float, window: tuple[float, float], max_delay: float, direction: float | None = None
) -> tuple[dict[str, float], str]:
    """The values and a note, from filtered rows of north and east. The window counts from their first sample."""
    start, end = window
    sample_count = round((end - start) * rate)
    padding = int(max_delay * rate / 2) + TAPER_SAMPLES  # each wave moves by up to half the delay
    piece = np.array([filters.cut(row, round(start * rate) - padding, sample_count + 2 * padding) for row in motion])
    if sample_count < _LEAST_SAMPLES or not np.isfinite(piece).all() or not piece.std(axis=1).all():
        return {}, "the horizontal components do not cover the S window and half the largest delay either side"

    delays = np.linspace(0, max_delay, _DELAY_STEPS + 1)
    directions = np.arange(-90, 90, DIRECTION_STEP) if direction is None else np.array([direction])
    trials = Trials.of(piece, rate, padding, delays, directions)
    row, column = trials.most_linear
    if _no_delay_fits_as_well(trials) or (direction is None and _quality(trials) < _NULL_QUALITY):
        return {}, NULL
    if row == _DELAY_STEPS:
        return {}, f"the best delay is the largest tried, {max_delay:g} s: raise max_delay"

    direction_error, delay_error = trials.standard_errors()
    return {
        "fast_direction": float(directions[column]),
        "fast_direction_error": direction_error if direction is None else np.nan,
        "delay": float(delays[row]),
        "delay_error": delay_error,
    }, ""


def _no_delay_fits_as_well(trials: Trials) -> bool:
    """By Silver and Chan's F-test, for two parameters."""
    noise, _ = trials.power(trials.most_linear)
    freedom = max(3.0, 2 * (2 * noise.sum() ** 2 / np.sum(noise**2) - 1))
    allowance = 2 / (freedom - 2) * scipy.stats.f.ppf(_CONFIDENCE, 2, freedom - 2)
    return bool(trials.minor_energy[0].min() <= trials.minor_energy.min() * (1 + allowance))


def _quality(trials: Trials) -> float:
    """Near a null the best correlation lies 45 degrees away, at almost no delay (Wuestefeld et al. 2010)."""
    linear_row, _ = trials.most_linear
    row, column = trials.most_correlated
    delay_ratio = row / max(linear_row, 1)
    turn = abs(trials.turns[column])
    angle = min(turn, 90 - turn) / 45
    return math.sqrt(2) * math.hypot(delay_ratio, angle - 1) - 1

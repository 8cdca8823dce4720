"""Take out of each family's series the false dv/v that the places and the spectra of its sources cause.

An offset's false dv/v is a scale times the window's gain times the advance. `source_offset` gives the gain, `timing`
the advance, and `offset_scale` the scale.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.delays.source_offset import may_explain
from dcoda.flags import Flag
from dcoda.series import grouping
from dcoda.series.offset_scale import Changes
from dcoda.series.timing import MIN_STATIONS

# Fitting each station's scale moves its error along the ray, a third of the whole, into what the stations share.
_DRAWN_TOGETHER = 0.5  # that third, over the two thirds that are left


@dataclass(frozen=True)
class _Correction:
    """What to add to each record's dv/v."""

    dvv: np.ndarray
    variance: np.ndarray
    shared_variance: np.ndarray
    """The part of that variance which the stations of an event have in common."""


def without_offsets(points: pd.DataFrame) -> pd.DataFrame:
    """The corrected `dvv`, its `offset_correction`, `flags`, and its errors.

    `points` are the measured records of one band, in order of `path` and then of time. They have the columns of
    `family_series` and of `separate_times`, and labels for their `family` and `event`. `dvv_error` and `offset_error`
    are against the reference event. `own_error` is the part that no other event shares, and `shared_error` the part
    of that which the event's stations have in common.
    """
    path = points["path"].to_numpy()
    is_reference = points["reference"].to_numpy()
    of_spectra = _for_spectra(points)
    of_places = _for_places(points.assign(dvv=points["dvv"] + of_spectra.dvv))

    correction = of_spectra.dvv + of_places.dvv
    correction -= grouping.total(path, is_reference * correction)
    variance = of_spectra.variance + of_places.variance
    offset_error = np.sqrt(grouping.total(path, is_reference * variance) + ~is_reference * variance)
    noise_error = points["noise_error"].to_numpy()

    dvv = points["dvv"].to_numpy() + correction
    is_doubtful = may_explain(dvv, noise_error, offset_error) & (offset_error > noise_error)
    return points.assign(
        dvv=dvv,
        dvv_error=np.hypot(noise_error, offset_error),
        offset_correction=correction,
        offset_error=offset_error,
        own_error=np.sqrt(points["own_noise_error"] ** 2 + variance),
        shared_error=np.sqrt(of_spectra.shared_variance + of_places.shared_variance),
        flags=points["flags"] | is_doubtful * np.uint16(Flag.OFFSET_DOMINATES),
    )


def _for_places(points: pd.DataFrame) -> _Correction:
    """The correction for sources that lie apart."""
    event = points["event"].to_numpy()
    gain = points["dvv_gain"].to_numpy()
    noise_variance = points["own_noise_error"].to_numpy() ** 2
    prior_variance = points["prior_variance"].to_numpy()
    modelled = gain * points["advance"].to_numpy()
    changes = Changes.of(points, modelled)
    scale = changes.fit()

    station_count = grouping.size(event)
    has_common = station_count >= MIN_STATIONS
    in_common = has_common * grouping.mean(event, scale.value * modelled, 1 / noise_variance)
    common_departure, departure_variance = changes.fit_common(scale.value * modelled, in_common)
    false_dvv = scale.value * modelled + common_departure * in_common

    mean_square_gain = (scale.value**2 + scale.variance) * gain**2
    of_advance = mean_square_gain * points["advance_variance"].to_numpy()
    of_scale = scale.variance * modelled**2
    of_common_scale = departure_variance * in_common**2
    of_excess = scale.excess * gain**2 * prior_variance
    # An outlying source may be reached only through its near neighbours, whose pairs do not show how far out it is.
    of_outlier = points["scatter_gain"].to_numpy() * points["unforeseen_variance"].to_numpy()
    variance = of_advance + of_scale + of_common_scale + of_excess + of_outlier

    shared_advance = np.minimum(of_advance, mean_square_gain * points["shared_variance"].to_numpy())
    scatter = np.minimum(points["scatter_gain"].to_numpy() * prior_variance, noise_variance) + of_excess
    drawn_together = has_common * _DRAWN_TOGETHER * scatter / np.maximum(station_count - 1, 1)
    return _Correction(-false_dvv, variance, shared_advance + of_common_scale + drawn_together)


def _for_spectra(points: pd.DataFrame) -> _Correction:
    """The correction for sources whose spectra differ slightly.

    Each record's `phase_correction` is mostly noise, but what all stations of an event have in common is not.
    """
    family, event, path = (points[name].to_numpy() for name in ("family", "event", "path"))
    weight = points["own_noise_error"].to_numpy() ** -2
    corrections = np.nan_to_num(points["phase_correction"].to_numpy())
    corrections = corrections - grouping.mean(path, corrections, weight)
    in_common = grouping.mean(event, corrections, weight)

    station_count = grouping.size(event)
    has_common = station_count >= MIN_STATIONS
    scatter = weight * (corrections - in_common) ** 2 * station_count / np.maximum(station_count - 1, 1)
    noise_variance = grouping.mean(family, scatter, has_common) / grouping.total(event, weight)
    signal_variance = np.maximum(0, grouping.mean(family, in_common**2 - noise_variance, has_common * weight))
    trust = has_common * signal_variance / (signal_variance + noise_variance + np.finfo(float).tiny)
    return _Correction(trust * in_common, trust * noise_variance, trust * noise_variance)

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
_CLEAR = 2.5  # standard errors
_MARGIN = 2.0  # by which the variance of a family's advances may exceed what the decorrelation implies
_LARGEST_SQUARE = 9.0  # the same for a single advance
_SCATTER_ERROR = 3.0  # the relative error of the scatter of n events, times the root of n, with a margin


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
    # With a fixed shift, all of the coda is late if the source is, or if its pulse is longer. P and S show by how much.
    of_origin = points["origin_variance"].to_numpy() / points["rms_time"].to_numpy() ** 2
    variance = of_spectra.variance + of_places.variance + of_origin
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
        shared_error=np.sqrt(of_spectra.shared_variance + of_places.shared_variance + of_origin),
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
    allowed_variance = (scale.value * gain) ** 2 * prior_variance
    own, in_common, of_ground = _not_of_the_ground(points, scale.value * modelled, allowed_variance)
    common_departure, departure_variance = changes.fit_common(own + in_common, in_common)
    false_dvv = own + (1 + common_departure) * in_common

    mean_square_gain = (scale.value**2 + scale.variance) * gain**2
    of_advance = mean_square_gain * points["advance_variance"].to_numpy()
    of_scale = scale.variance * np.minimum(modelled**2, _LARGEST_SQUARE * gain**2 * prior_variance)
    of_common_scale = departure_variance * in_common**2 + of_ground
    of_excess = scale.excess * gain**2 * prior_variance
    # An outlying source may be reached only through its near neighbours, whose pairs do not show how far out it is.
    unforeseen_variance = np.minimum(points["unforeseen_variance"].to_numpy(), _LARGEST_SQUARE * prior_variance)
    of_outlier = points["scatter_gain"].to_numpy() * unforeseen_variance
    variance = of_advance + of_scale + of_common_scale + of_excess + of_outlier

    shared_advance = np.minimum(of_advance, mean_square_gain * points["shared_variance"].to_numpy())
    scatter = np.minimum(points["scatter_gain"].to_numpy() * prior_variance, noise_variance) + of_excess
    drawn_together = has_common * _DRAWN_TOGETHER * scale.learnt_share * scatter / np.maximum(station_count - 1, 1)
    return _Correction(-false_dvv, variance, shared_advance + of_common_scale + drawn_together)


def _not_of_the_ground(
    points: pd.DataFrame, false_dvv: np.ndarray, allowed_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What of `false_dvv` to correct for: each station's own part, and the common one; and the variance of that doubt.

    Slower ground under the stations delays P and S just as a deeper source does, but causes no false dv/v. So only as
    much is put down to the sources as their decorrelation allows. And the ground's changes last, while sources scatter
    from one event to the next. So of the common part, only as much is put down to them as such scatter accounts for,
    and nothing that follows a real change of dv/v.
    """
    family, event, path = (points[name].to_numpy() for name in ("family", "event", "path"))
    evenly = np.ones(len(points))

    def of_family(values: np.ndarray) -> np.ndarray:
        return grouping.mean(family, values, evenly)

    def share(allowed: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.minimum(1, allowed / (of_family(values**2) + np.finfo(float).tiny))

    false_dvv = false_dvv - grouping.mean(path, false_dvv, evenly)
    has_common = grouping.size(event) >= MIN_STATIONS
    over_stations = grouping.mean(event, false_dvv, points["own_noise_error"].to_numpy() ** -2)
    in_common = np.where(has_common, over_stations, false_dvv)
    own = false_dvv - in_common
    allowed = of_family(allowed_variance)
    event_count = of_family(grouping.size(path))
    with_the_change = _part_with_real_change(points, in_common, false_dvv, event_count)
    in_common = in_common - with_the_change

    is_change = np.diff(path, prepend=-1) == 0
    squared_change = np.where(is_change, np.diff(in_common, prepend=0) ** 2, np.nan)
    scatter = np.nan_to_num(grouping.median(family, squared_change)) / grouping.NORMAL_MEDIAN / 2
    tolerance = 1 + _SCATTER_ERROR / np.sqrt(event_count)
    common_share = share(np.minimum(allowed, tolerance * scatter), in_common)

    # What is left may yet be the sources', as when they migrate. Few events cannot tell what lasts from what scatters.
    doubtful_share = 1 - common_share + (2 / event_count) ** 4 / 2 + (with_the_change != 0) / event_count
    doubt = doubtful_share * np.minimum(allowed, of_family(in_common**2))
    own = own * share(_MARGIN * allowed, own)
    return own + ~has_common * common_share * in_common, has_common * common_share * in_common, doubt


def _part_with_real_change(
    points: pd.DataFrame, in_common: np.ndarray, false_dvv: np.ndarray, event_count: np.ndarray
) -> np.ndarray:
    """The part of `in_common` that is proportional to the network's real dv/v, where that is clearly so."""
    family, event, path = (points[name].to_numpy() for name in ("family", "event", "path"))
    evenly = np.ones(len(points))
    real = points["dvv"].to_numpy() - false_dvv
    real = grouping.mean(event, real - grouping.mean(path, real, evenly), evenly)
    real_variance = grouping.mean(family, real**2, evenly) + np.finfo(float).tiny
    part = real * grouping.mean(family, real * in_common, evenly) / real_variance

    explained = grouping.mean(family, part**2, evenly)
    rest = grouping.mean(family, (in_common - part) ** 2, evenly)
    is_real = real_variance > _CLEAR**2 * (explained + rest)  # or it may be the correction's own error
    return part * (is_real & (explained * (event_count - 2) > _CLEAR**2 * rest))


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

"""Take out of each family's series the false dv/v that the offsets of its sources cause.

The false dv/v is a scale times the window's gain times the advance. `source_offset` gives the gain, and `timing` the
advance. The scale says how the real coda differs from the model. It is fitted to the changes from one event to the
next, which are mostly false where sources scatter. What all stations have in common is more often real, and comes
from the offset's least certain part, its depth. So that has a scale of its own.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.delays.source_offset import SCALE_ERROR, may_explain
from dcoda.flags import Flag
from dcoda.series import grouping
from dcoda.series.timing import MIN_STATIONS

_ROUNDS = 6
_STATION_SCALE_ERROR = 0.35  # by which one station's scale may differ from its family's
_COMMON_SCALE_ERROR = 0.2  # the same, relatively, for what the stations have in common
# Fitting each station's scale draws its error along the ray, a third of the whole, toward the other stations'. The
# components also share some of their paths. The share of the offset's scatter for both comes from the calibration.
_DRAWN_TOGETHER = 0.5
_OVERLAP = 1.5  # successive changes share an event, which raises the variance of a slope through them by this
_LARGEST_EXCESS = 3.0  # times the modelled variance; scatter beyond this is taken to be real
_MEDIAN_ERROR = 2.33  # the relative error of the median of n squared normal deviates, times the root of n


def without_offsets(points: pd.DataFrame) -> pd.DataFrame:
    """The corrected `dvv`, its `offset_correction`, `flags`, and its errors.

    `points` are the measured records of one band, in order of `path` and then of time. They have the columns of
    `family_series` and of `separate_times`, and labels for their `family` and `event`. `dvv_error` and `offset_error`
    are against the reference event. `own_error` is the part that no other event shares, and `shared_error` the part
    of that which the event's stations have in common.
    """
    phase_correction, phase_variance = _source_phase(points)
    points = points.assign(dvv=points["dvv"] + phase_correction)
    gain = points["dvv_gain"].to_numpy()
    modelled = gain * points["advance"].to_numpy()
    changes = _Changes.of(points, modelled)
    scale, scale_variance, excess = changes.fit()

    event = points["event"].to_numpy()
    has_common = grouping.size(event) >= MIN_STATIONS
    in_common = has_common * grouping.mean(event, scale * modelled, points["own_noise_error"].to_numpy() ** -2)
    common_departure, common_variance = changes.fit_common(scale * modelled, in_common)
    false_dvv = scale * modelled + common_departure * in_common

    mean_square_gain = (scale**2 + scale_variance) * gain**2
    variance = mean_square_gain * points["advance_variance"].to_numpy() + scale_variance * modelled**2
    variance += excess * gain**2 * points["prior_variance"].to_numpy()
    shared_variance = np.minimum(variance, mean_square_gain * points["shared_variance"].to_numpy())
    shared_variance += common_variance * in_common**2 + phase_variance
    variance += common_variance * in_common**2 + phase_variance
    # An outlying source may be reached only through its near neighbours, whose pairs do not show how far out it is.
    variance += points["scatter_gain"].to_numpy() * points["unforeseen_variance"].to_numpy()
    scatter = np.minimum(points["scatter_gain"] * points["prior_variance"], points["own_noise_error"] ** 2).to_numpy()
    shared_variance += has_common * _DRAWN_TOGETHER * scatter / np.maximum(grouping.size(event) - 1, 1)

    path = points["path"].to_numpy()
    is_reference = points["reference"].to_numpy()
    correction = grouping.total(path, is_reference * false_dvv) - false_dvv
    offset_error = np.sqrt(grouping.total(path, is_reference * variance) + ~is_reference * variance)
    dvv = points["dvv"].to_numpy() + correction
    noise_error = points["noise_error"].to_numpy()
    is_doubtful = may_explain(dvv, noise_error, offset_error) & (offset_error > noise_error)
    return points.assign(
        dvv=dvv,
        dvv_error=np.hypot(points["noise_error"], offset_error),
        offset_correction=correction + phase_correction,
        offset_error=offset_error,
        own_error=np.sqrt(points["own_noise_error"] ** 2 + variance),
        shared_error=np.sqrt(shared_variance),
        flags=points["flags"] | is_doubtful * np.uint16(Flag.OFFSET_DOMINATES),
    )


def _source_phase(points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The correction for sources whose spectra differ slightly, against the reference, and its own variance.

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

    correction = trust * in_common
    return correction - grouping.total(path, points["reference"].to_numpy() * correction), trust * noise_variance


@dataclass(frozen=True)
class _Changes:
    """From the previous record on each path. The first of a path has no weight."""

    family: np.ndarray
    path: np.ndarray
    interval: np.ndarray
    """A label for each two events."""
    is_change: np.ndarray
    dvv: np.ndarray
    modelled: np.ndarray
    noise_variance: np.ndarray
    modelled_variance: np.ndarray
    """What the advances' errors add, at a scale of one."""
    prior_variance: np.ndarray
    """What the offsets would add if nothing were known of them."""

    @classmethod
    def of(cls, points: pd.DataFrame, modelled: np.ndarray) -> "_Changes":
        path = points["path"].to_numpy()
        event = points["event"].to_numpy()
        gain = points["dvv_gain"].to_numpy()

        def of_both(variance: np.ndarray) -> np.ndarray:
            return variance + np.roll(variance, 1)

        is_change = np.diff(path, prepend=-1) == 0
        return cls(
            family=points["family"].to_numpy(),
            path=path,
            interval=grouping.labels_of(event, np.where(is_change, np.roll(event, 1), -1)),
            is_change=is_change,
            dvv=_change(points["dvv"].to_numpy()),
            modelled=_change(modelled),
            noise_variance=of_both(points["own_noise_error"].to_numpy() ** 2),
            modelled_variance=of_both(gain**2 * points["advance_variance"].to_numpy()),
            prior_variance=of_both(gain**2 * points["prior_variance"].to_numpy()),
        )

    def fit(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each record: its path's scale, the variance of that, and the excess as a share of the prior variance."""
        scale = np.ones(len(self.path))
        departure = np.zeros(len(self.path))
        weight = self.is_change / (self.noise_variance + self.prior_variance)
        for _ in range(_ROUNDS):
            residual = self._own(self.dvv - (scale + departure) * self.modelled, weight)
            variance = self.noise_variance + (scale + departure) ** 2 * self.modelled_variance
            misfit = np.maximum(1, self._misfit(residual, variance))
            robust = grouping.huber_weights(residual / np.sqrt(variance * misfit)) ** 2
            weight = self.is_change * robust / (variance * misfit * _OVERLAP)

            modelled = self._own(self.modelled, weight)
            observed = self._own(self.dvv - departure * self.modelled, weight)
            scale_variance = 1 / (SCALE_ERROR**-2 + grouping.total(self.family, weight * modelled**2))
            scale = scale_variance * (SCALE_ERROR**-2 + grouping.total(self.family, weight * modelled * observed))
            scale = np.maximum(scale, 0)

            left = self._own(self.dvv - (scale + departure) * self.modelled, weight)
            information = grouping.total(self.path, weight * self.modelled**2) / self._freedom_gain()
            departure_variance = 1 / (_STATION_SCALE_ERROR**-2 + information)
            pull = grouping.total(self.path, weight * self.modelled * left) + information * departure
            departure = departure_variance * pull

        unlearnt_share = departure_variance / _STATION_SCALE_ERROR**2
        total_variance = departure_variance + unlearnt_share**2 * scale_variance
        residual = self._own(self.dvv - (scale + departure) * self.modelled, weight)
        return scale + departure, total_variance, self._excess(residual, variance)

    def fit_common(self, false_dvv: np.ndarray, in_common: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By what share of `in_common` each family's `false_dvv` falls short, and the variance of that share."""
        station_weight = self.is_change / (self.noise_variance + self.modelled_variance)
        observed = grouping.mean(self.interval, self.dvv - _change(false_dvv), station_weight)
        modelled = grouping.mean(self.interval, _change(in_common), station_weight)
        is_used = self.is_change & self._has_common()
        variance = 1 / np.where(is_used, grouping.total(self.interval, station_weight), 1)

        share = np.zeros(len(observed))
        for _ in range(_ROUNDS):
            residual = observed - share * modelled
            scatter = grouping.median(self.family, np.where(is_used, residual**2, np.nan)) / grouping.NORMAL_MEDIAN
            whole_variance = np.fmax(variance, scatter)
            robust = grouping.huber_weights(residual / np.sqrt(whole_variance)) ** 2
            weight = is_used * robust / (whole_variance * _OVERLAP * grouping.size(self.interval))
            share_variance = 1 / (_COMMON_SCALE_ERROR**-2 + grouping.total(self.family, weight * modelled**2))
            share = share_variance * grouping.total(self.family, weight * modelled * observed)
        return share, share_variance

    def _has_common(self) -> np.ndarray:
        return grouping.size(self.interval) >= MIN_STATIONS

    def _freedom_gain(self) -> np.ndarray:
        count = grouping.size(self.interval)
        return np.where(self._has_common(), count / np.maximum(count - 1, 1), 1)

    def _own(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Less what the stations have in common, where there are enough of them."""
        return values - self._has_common() * grouping.mean(self.interval, values, weight)

    def _misfit(self, residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Each family's squared residuals over their variance, by the median, which passes over real steps."""
        score = np.where(self.is_change, residual**2 / variance * self._freedom_gain(), np.nan)
        return np.nan_to_num(grouping.median(self.family, score)) / grouping.NORMAL_MEDIAN

    def _excess(self, residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Scatter that is clearly left is put down to the offsets, as far as the decorrelation allows."""
        count = np.maximum(1, grouping.total(self.family, self.is_change))
        misfit = self._misfit(residual, variance)
        is_clear = misfit > 1 + _MEDIAN_ERROR / np.sqrt(count)
        share = grouping.median(self.family, np.where(self.is_change, self.prior_variance / variance, np.nan))
        excess = np.divide(misfit - 1, share, out=np.zeros(len(share)), where=is_clear & (share > 0))
        return np.minimum(excess, _LARGEST_EXCESS)


def _change(values: np.ndarray) -> np.ndarray:
    return values - np.roll(values, 1)

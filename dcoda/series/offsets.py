"""Take out of each family's series the false dv/v that the offsets of its sources cause.

The false dv/v is a scale times the window's gain times the advance. `source_offset` gives the gain, and `timing` the
advance. The scale says how the real coda differs from the model. It is fitted to the changes from one event to the
next, which are mostly false where sources scatter, less what all stations have in common, which is mostly real.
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
    gain = points["dvv_gain"].to_numpy()
    modelled = gain * points["advance"].to_numpy()
    changes = _Changes.of(points, modelled)
    scale, scale_variance, excess = changes.fit()

    mean_square_gain = (scale**2 + scale_variance) * gain**2
    variance = mean_square_gain * points["advance_variance"].to_numpy() + scale_variance * modelled**2
    variance += excess * gain**2 * points["prior_variance"].to_numpy()

    path = points["path"].to_numpy()
    is_reference = points["reference"].to_numpy()
    correction = grouping.total(path, is_reference * scale * modelled) - scale * modelled
    offset_error = np.sqrt(grouping.total(path, is_reference * variance) + ~is_reference * variance)
    dvv = points["dvv"].to_numpy() + correction
    is_doubtful = may_explain(dvv, points["noise_error"].to_numpy(), offset_error)
    return points.assign(
        dvv=dvv,
        dvv_error=np.hypot(points["noise_error"], offset_error),
        offset_correction=correction,
        offset_error=offset_error,
        own_error=np.sqrt(points["own_noise_error"] ** 2 + variance),
        shared_error=np.sqrt(np.minimum(variance, mean_square_gain * points["shared_variance"])),
        flags=points["flags"] | is_doubtful * np.uint16(Flag.OFFSET_DOMINATES),
    )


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

        def change(values: np.ndarray) -> np.ndarray:
            return values - np.roll(values, 1)

        def of_both(variance: np.ndarray) -> np.ndarray:
            return variance + np.roll(variance, 1)

        is_change = np.diff(path, prepend=-1) == 0
        return cls(
            family=points["family"].to_numpy(),
            path=path,
            interval=grouping.labels_of(event, np.where(is_change, np.roll(event, 1), -1)),
            is_change=is_change,
            dvv=change(points["dvv"].to_numpy()),
            modelled=change(modelled),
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

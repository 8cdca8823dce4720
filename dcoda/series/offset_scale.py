"""How the false dv/v of a family's real coda compares with the model's.

That scale is fitted to the changes from one event to the next, which are mostly false where sources scatter. What all
stations have in common is more often real, and comes from the offset's least certain part, its depth. So that has a
scale of its own.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.delays.source_offset import SCALE_ERROR
from dcoda.series import grouping
from dcoda.series.timing import MIN_STATIONS

_ROUNDS = 6
_STATION_SCALE_ERROR = 0.35  # by which one station's scale may differ from its family's
_COMMON_SCALE_ERROR = 0.2  # the same, relatively, for what the stations have in common
_OVERLAP = 1.5  # successive changes share an event, which raises the variance of a slope through them by this
_LARGEST_EXCESS = 3.0  # times the modelled variance; scatter beyond this is taken to be real


@dataclass(frozen=True)
class Scale:
    """Each array has a value for each record."""

    value: np.ndarray
    variance: np.ndarray
    learnt_share: np.ndarray
    """How far the station's own departure comes from its data, and not from what was expected."""
    excess: np.ndarray
    """The scatter that is left beyond the errors, as a share of what the offsets would cause if nothing were known."""


@dataclass(frozen=True)
class Changes:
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
    def of(cls, points: pd.DataFrame, modelled: np.ndarray) -> "Changes":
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

    def fit(self) -> Scale:
        """A scale for each family, and a departure from it for each of its stations."""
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
        misfit = self._misfit(residual, variance)
        return Scale(scale + departure, total_variance, 1 - unlearnt_share, self._excess(misfit, variance))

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

    def _excess(self, misfit: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Scatter that is clearly left is put down to the offsets, as far as the decorrelation allows."""
        count = np.maximum(1, grouping.total(self.family, self.is_change))
        is_clear = misfit > 1 + grouping.MEDIAN_ERROR / np.sqrt(count)
        share = grouping.median(self.family, np.where(self.is_change, self.prior_variance / variance, np.nan))
        excess = np.divide(misfit - 1, share, out=np.zeros(len(share)), where=is_clear & (share > 0))
        return np.minimum(excess, _LARGEST_EXCESS)


def _change(values: np.ndarray) -> np.ndarray:
    return values - np.roll(values, 1)

"""Split the times of a family's records into errors of origin time, errors of clocks, and offsets of the source.

A record has up to three times: the delays of P and S, and the shift of its coda. Each is

    constant of the path + origin time's error + clock's error - gain * advance

The advance is the source's offset along the ray to the station, over the S velocity. Its gain is one for S, less for
P, and what `source_offset` gives for the shift. An origin time's error is common to all stations and a clock's error
to all three times, which is how they are told apart. Offsets are expected to be as large as the codas' decorrelation
implies, so a network that cannot resolve one leaves it near zero, with that size as its error.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from dcoda.series import grouping
from dcoda.series.families import TIMES

MIN_STATIONS = 3  # to tell which clock is wrong
RAY = ["ray_east", "ray_north", "ray_down"]

_ROUNDS = 10
_CLEAR = 5.0  # standard errors at which a clock counts as wrong
_RAY_ERROR = 0.25  # radians by which a real ray may leave otherwise than the modelled one
_UNKNOWN_RAY = (0.0, 0.0, -0.55)  # rays to stations mostly leave upward, so part of the advance is common to them
_SHIFT_GAIN_ERROR = 0.5  # relative
_OFFSET_MARGIN = 1.2  # the least similar pairs are rejected, so the accepted ones understate the offsets
_LEAST_SHARE = 0.15  # of its family's mean, that an event's variance of advance is taken to have
_GROUND_SHARE = 0.5  # of the coda's delay that is a station's own, by which the ground may delay all its times
_MISFIT = 3.0  # standard errors beyond which a record's times contradict one another


def separate_times(records: pd.DataFrame, p_gain: float, trusts_clocks: bool) -> pd.DataFrame:
    """For each record: its `advance` and its `clock_error`, with variances, and whether its `clock_is_off`.

    `records` have labels for their `family`, `event` and `path`, which is the family at a station; the columns of
    `family_times` and `family_series`; `p_time` and `s_time`; and a unit `RAY`, or NaN. `p_gain` is Vs / Vp.
    `prior_variance` is the advance's before the times are used, and `shared_variance` the part of what remains that
    the stations have in common. `unforeseen_variance` is by how much the offset exceeds what the decorrelation
    implied. If the study `trusts_clocks`, `origin_variance` is the square of a delay that all stations share even so.
    Advances and clock errors are against the mean of the family's records at the station.
    """
    model = _Model.of(records.assign(shift=np.nan) if trusts_clocks else records, p_gain)  # then it was not measured
    constants, clock_variance = model.first_guess()
    clock_variance *= not trusts_clocks
    jitter = np.zeros(len(records))
    noise = model.noise
    for _ in range(_ROUNDS):
        fit = model.fit(constants, noise, jitter + clock_variance)
        constants = constants + fit.change_of_constants
        clock_error, free_variance = fit.clock_errors(clock_variance)
        score = clock_error**2 / free_variance * model.freedom_gain
        is_off = (score > _CLEAR**2) & model.can_tell_clocks & (not trusts_clocks)
        clock_variance = np.where(is_off, clock_error**2, 0)
        jitter = model.jitter_after(jitter, score, free_variance)
        noise = model.noise_after(noise, fit)

    # Where most of an event's clocks seem wrong, it is more likely the fit that is.
    is_off &= grouping.total(model.event, is_off) <= grouping.total(model.event, model.has_times) / 2
    advance, advance_variance, shared_variance = fit.advances()
    mean_square_offset = model.prior * np.mean(fit.unknowns[:, 1:] ** 2, axis=1)
    return pd.DataFrame(
        {
            "advance": advance,
            "advance_variance": advance_variance,
            "shared_variance": shared_variance,
            "prior_variance": _OFFSET_MARGIN**2 * model.implied,
            "unforeseen_variance": np.maximum(0, mean_square_offset - model.implied),
            "origin_variance": fit.clear_origin_errors() ** 2 * trusts_clocks,
            "clock_error": np.where(model.can_tell_clocks, clock_error, np.nan),
            "clock_variance": np.where(model.can_tell_clocks, free_variance, np.nan),
            "clock_is_off": is_off,
        },
        records.index,
    )


@dataclass(frozen=True)
class _Model:
    """The arrays are over records, and then over their three times."""

    family: np.ndarray
    event: np.ndarray
    path: np.ndarray
    times: np.ndarray
    is_known: np.ndarray
    noise: np.ndarray
    gain: np.ndarray
    ray: np.ndarray
    implied: np.ndarray
    """The variance of the offset along any axis, over the S velocity squared, that the decorrelation implies."""
    prior: np.ndarray
    """The same as the fit expects it. It is larger where the S-P times show more."""
    local_variance: np.ndarray
    """Of the part of the advance that the offset along the modelled ray does not give."""
    ground: np.ndarray
    """The covariance of what a change that is not uniform adds to the times."""

    @classmethod
    def of(cls, records: pd.DataFrame, p_gain: float) -> "_Model":
        family, event, path = (records[name].to_numpy() for name in ("family", "event", "path"))
        implied = _own_variance(records["advance_variance"].to_numpy(), family, event)
        shift_gain = np.nan_to_num(records["shift_gain"].to_numpy())
        # Without an S time, what stands for P may be any early wave. It then says no more than the coda's shift does.
        of_p = np.where(records["s_time"].notna(), -p_gain, shift_gain)
        gain = np.column_stack([of_p, np.full(len(records), -1.0), shift_gain])

        lapse_time = np.nan_to_num(records[["p_time", "s_time"]].assign(shift=0.0).to_numpy())
        dvv, ground = _velocity_change(records, implied, lapse_time)
        times = records[list(TIMES)].to_numpy() + dvv[:, None] * lapse_time
        noise = records[[f"{name}_error" for name in TIMES]].to_numpy() ** 2
        prior = np.fmax(_OFFSET_MARGIN**2 * implied, _shown_by_s_minus_p(times, noise, event, path) / (1 - p_gain) ** 2)
        noise[:, 2] += (_SHIFT_GAIN_ERROR * shift_gain) ** 2 * prior
        is_known = np.isfinite(times) & (noise > 0)

        ray = records[RAY].to_numpy()
        has_ray = np.isfinite(ray).all(axis=1)
        ray = np.where(has_ray[:, None], ray, _UNKNOWN_RAY)
        local_variance = prior * np.where(has_ray, _RAY_ERROR**2, 1 - np.sum(ray**2, axis=1))
        times = np.where(is_known, times, 0)
        noise = np.where(is_known, noise, 0)
        return cls(family, event, path, times, is_known, noise, gain, ray, implied, prior, local_variance, ground)

    @property
    def has_times(self) -> np.ndarray:
        return np.any(self.is_known, axis=1)

    @property
    def can_tell_clocks(self) -> np.ndarray:
        return self.has_times & (grouping.total(self.event, self.has_times) >= MIN_STATIONS)

    @property
    def freedom_gain(self) -> np.ndarray:
        """By which a squared residual falls short, because the path's constant was fitted too."""
        count = grouping.total(self.path, self.has_times)
        return count / np.maximum(count - 1, 1)

    def first_guess(self) -> tuple[np.ndarray, np.ndarray]:
        """The paths' constants by median polish, and what it leaves of each record's times, squared."""
        times = np.where(self.is_known, self.times, np.nan)
        constants = np.zeros(times.shape)
        for _ in range(4):
            origin = grouping.median(self.event, _middle(times - constants))
            for column in range(len(TIMES)):
                constants[:, column] = grouping.median(self.path, times[:, column] - origin)
        left = _middle(times - constants) - origin
        return np.nan_to_num(constants), np.nan_to_num(left) ** 2

    def fit(self, constants: np.ndarray, noise: np.ndarray, clock_variance: np.ndarray) -> "_Fit":
        """Each event's origin time and offset, by least squares."""
        covariance = self.ground + clock_variance[:, None, None] + noise[:, None] * np.eye(len(TIMES))
        covariance += self.local_variance[:, None, None] * _outer(self.gain, self.gain)
        precision = _inverse(covariance, self.is_known)

        # The offset is in units of its expected size, so that its prior is the identity.
        along_ray = self.ray * np.sqrt(self.prior)[:, None]
        design = np.concatenate([np.ones((*self.gain.shape, 1)), _outer(self.gain, along_ray)], axis=2)
        weighted = precision @ design
        normal = _sum_by(self.event, design.mT @ weighted) + np.diag([0.0, 1, 1, 1])
        event_covariance = _inverse(normal, np.diagonal(normal, axis1=1, axis2=2) > 0)
        projection = _sum_by(self.event, _times(weighted.mT, self.times - constants))
        unknowns = _times(event_covariance, projection)[self.event]

        residual = self.times - constants - _times(design, unknowns)
        return _Fit(self, precision, weighted, event_covariance[self.event], unknowns, residual, along_ray)

    def jitter_after(self, jitter: np.ndarray, score: np.ndarray, free_variance: np.ndarray) -> np.ndarray:
        """The variance by which all the clocks of a family scatter, moved toward what makes the scores normal."""
        misfit = grouping.median(self.family, np.where(self.can_tell_clocks, score, np.nan)) / grouping.NORMAL_MEDIAN
        usual_variance = grouping.median(self.family, np.where(self.can_tell_clocks, free_variance, np.nan))
        return np.maximum(0, jitter + np.nan_to_num((misfit - 1) * usual_variance) / 2)

    def noise_after(self, noise: np.ndarray, fit: "_Fit") -> np.ndarray:
        """A time that contradicts the rest gets its residual as its error."""
        own_residual = noise * fit.weighted_residual
        return np.maximum(self.noise, (own_residual / _MISFIT) ** 2)


@dataclass(frozen=True)
class _Fit:
    model: _Model
    precision: np.ndarray
    weighted_design: np.ndarray
    covariance: np.ndarray
    """Of the `unknowns` of each record's event, which are its origin time's error and its offset."""
    unknowns: np.ndarray
    residual: np.ndarray
    along_ray: np.ndarray

    @property
    def weighted_residual(self) -> np.ndarray:
        return _times(self.precision, self.residual)

    @property
    def change_of_constants(self) -> np.ndarray:
        path = self.model.path
        normal = _sum_by(path, self.precision)
        inverse = _inverse(normal, np.diagonal(normal, axis1=1, axis2=2) > 0)
        return _times(inverse, _sum_by(path, self.weighted_residual))[path]

    def clock_errors(self, assumed_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each record's clock error would be if it alone were free, and the variance of that."""
        coupling = self.weighted_design.sum(axis=1)
        own_information = self.precision.sum(axis=(1, 2))
        information = own_information - np.vecdot(coupling, _times(self.covariance, coupling))
        information = np.where(information > 1e-9 * own_information, information, np.nan)
        variance = np.maximum(1 / information - assumed_variance, 1e-9 * assumed_variance)
        return self.weighted_residual.sum(axis=1) / information, variance

    def clear_origin_errors(self) -> np.ndarray:
        """The size of each origin time's error, against its family's mean, less what noise could cause."""
        model = self.model
        origin = self.unknowns[:, 0]
        origin = origin - grouping.mean(model.family, origin, model.has_times)
        return np.sqrt(np.maximum(0, origin**2 - 2 * self.covariance[:, 0, 0]))

    def advances(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each record's advance, its variance, and the part of that which the stations of the event share."""
        model = self.model
        local_advance = model.local_variance * np.vecdot(model.gain, self.weighted_residual)
        advance = np.vecdot(self.along_ray, self.unknowns[:, 1:]) + local_advance

        by_unknown = -model.local_variance[:, None] * _times(self.weighted_design.mT, model.gain)
        by_unknown[:, 1:] += self.along_ray
        local_information = np.vecdot(model.gain, _times(self.precision, model.gain))
        variance = model.local_variance * (1 - model.local_variance * local_information)
        variance += np.vecdot(by_unknown, _times(self.covariance, by_unknown))

        station_count = grouping.size(model.event)
        in_common = _sum_by(model.event, by_unknown)[model.event] / station_count[:, None]
        return advance, np.maximum(variance, 0), np.vecdot(in_common, _times(self.covariance, in_common))


def _own_variance(of_pairs: np.ndarray, family: np.ndarray, event: np.ndarray) -> np.ndarray:
    """An event's share of its pairs' variance of advance. The rest is its partners', who lie all over the family."""
    of_event = grouping.median(event, of_pairs)
    is_known = np.isfinite(of_event)
    of_family = grouping.mean(family, np.nan_to_num(of_event), is_known)
    own = np.maximum(of_event - of_family / 2, _LEAST_SHARE * of_family)
    return np.where(is_known, own, of_family)


def _shown_by_s_minus_p(times: np.ndarray, noise: np.ndarray, event: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The variance of each event's S-P times beyond their noise, which no clock adds to. NaN with too few stations.

    A coda that rings under the station stays alike however far the source moves. Without this, the stations' clocks
    would be blamed for such an offset.
    """
    s_minus_p = times[:, 1] - times[:, 0]
    square = (s_minus_p - grouping.median(path, s_minus_p)) ** 2
    variance = grouping.median(event, square) / grouping.NORMAL_MEDIAN - grouping.median(
        event, noise[:, :2].sum(axis=1)
    )
    return np.where(grouping.total(event, np.isfinite(s_minus_p)) >= MIN_STATIONS, variance, np.nan)


def _velocity_change(records: pd.DataFrame, prior: np.ndarray, lapse_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The network's dv/v at each event, which delays direct waves too, and the covariance of what a station's adds."""
    event = records["event"].to_numpy()
    dvv = records["dvv"].to_numpy() - grouping.median(records["path"].to_numpy(), records["dvv"].to_numpy())
    common = np.nan_to_num(grouping.median(event, dvv))
    variance = np.nan_to_num(records["own_noise_error"] ** 2 + records["dvv_gain"] ** 2 * prior)

    own_change = np.maximum(0, np.nan_to_num(dvv - common) ** 2 - 4 * variance)
    along_rays = own_change + variance / grouping.size(event)
    under_station = own_change * np.nan_to_num(_GROUND_SHARE * records["rms_time"]) ** 2
    return common, along_rays[:, None, None] * _outer(lapse_time, lapse_time) + under_station[:, None, None]


def _middle(times: np.ndarray) -> np.ndarray:
    return pd.DataFrame(times).median(axis=1).to_numpy()


def _outer(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[:, :, None] * second[:, None, :]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.vecdot(matrices, vectors[:, None, :])


def _sum_by(label: np.ndarray, values: np.ndarray) -> np.ndarray:
    membership = sparse.csc_array((np.ones(len(label)), label, np.arange(len(label) + 1)))
    return (membership @ values.reshape(len(label), -1)).reshape(-1, *values.shape[1:])


def _inverse(matrices: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Of the used rows and columns of each symmetric matrix, with zero for the rest."""
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros(diagonal.shape), where=is_used)
    scaling = _outer(scale, scale)
    ridge = np.where(is_used, 1e-13, 1)[:, None] * np.eye(is_used.shape[1])
    return np.linalg.inv(matrices * scaling + ridge) * scaling

"""Smooth dynamic time warping: the delay as a curve along the coda (Kanu 2014, section 3.3.3)."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dcoda import arguments
from dcoda.delays import line, stretch_grid, tracking, window_kernels
from dcoda.delays.estimator import Profile, Search, estimate
from dcoda.delays.rows import Rows
from dcoda.delays.stretch_kernels import PRECISION
from dcoda.delays.windows import default_length
from dcoda.errors import InputError
from dcoda.signal.filters import moving_mean

PROFILE = line.PROFILE | {
    "instant_dvv": {"units": "1", "long_name": "dv/v at this lapse time: minus the slope of the delay"},
    "instant_dvv_error": {"units": "1", "long_name": "standard error of instant_dvv"},
}

_MAX_KNOTS = 2000
_NEIGHBOURS = (np.sqrt(3) - 2) ** np.arange(1, 5)  # the correlation between the errors of a broken line's corners
_STIFF, _SLACK = 1e6, 1e-7  # springs between knots: one holds a strain at its bound, the other bridges a gap


def warping(
    reference: Any,
    current: Any,
    *,
    sampling_rate: float | None = None,
    window: tuple[float, float],
    band: tuple[float, float] | None = None,
    start: float = 0.0,
    max_dvv: float = 0.01,
    max_shift: float | None = None,
    spacing: float | None = None,
) -> xr.Dataset:
    """Measure the delay as a smooth curve along the coda, and dv/v from its slope.

    The arguments and the result are those of `stretching`. The delay is found on a coarse grid at the
    amplitude peaks, with a strain between grid points of at most `max_dvv`, and a cubic spline joins them.

    Parameters
    ----------
    spacing
        The least distance between grid points, in s. By default that of `windowed_correlation`'s length.

    Returns
    -------
    Also, over `window`, every quarter of the spacing: `lapse_time`, `delay` and `instant_dvv`, with errors.
    """
    gap = partial(least_gap, spacing=spacing)
    return estimate(
        lambda first, second, search: warp_rows(Rows.of(first, second, search), search, gap(search)),
        reference,
        current,
        sampling_rate=sampling_rate,
        window=window,
        band=band,
        start=start,
        max_dvv=max_dvv,
        max_shift=max_shift,
        profile=Profile(PROFILE, lambda search: len(_points(search, gap(search)))),
    )


def least_gap(search: Search, spacing: float | None) -> int:
    """In samples."""
    spacing = default_length(search) if spacing is None else arguments.require_positive(spacing, "spacing")
    duration = search.window[1] - search.window[0]
    if spacing * search.sampling_rate < 8 or not 2 <= duration / spacing <= _MAX_KNOTS:
        raise InputError(
            f"a spacing of {spacing:g} s must hold 8 samples, and fit 2 to {_MAX_KNOTS} times in the window"
        )
    return round(spacing * search.sampling_rate)


def _points(search: Search, gap: int) -> np.ndarray:
    return np.arange(0, int((search.window[1] - search.window[0]) * search.sampling_rate + 1e-6), gap // 4)


def warp_rows(rows: Rows, search: Search, gap: int) -> dict[str, np.ndarray]:
    rate, (count, length), points = search.sampling_rate, rows.record.shape, _points(search, gap)
    at_knots, curves = np.full((3, count, length // gap + 3), np.nan), np.full((4, count, len(points)), np.nan)
    cc, used = np.full((2, count), np.nan)
    for row in range(count):
        if (pair := _Pair(rows, row, search)).frequency > 0:
            knots = pair.grid(gap)
            delays, covariance, cc[row], used[row] = pair.fit(knots)
            at_knots[:, row, : len(knots)] = knots + rows.lapse[row], delays, np.sqrt(np.diag(covariance))
            curves[:, row] = _interpolate(knots, delays, covariance, points)
    time, delay, error = at_knots / rate
    result = line.summary(
        line.Delays(time, delay, error, _NEIGHBOURS), search, cc, used / np.maximum(rows.wanted, 1), 0.99
    )
    return result | {
        "lapse_time": (rows.lapse[:, None] + points) / rate - np.nan_to_num(result["shift"])[:, None],
        "delay": curves[0] / rate,
        "delay_error": curves[1] / rate,
        "instant_dvv": np.clip(-curves[2], -search.max_dvv, search.max_dvv),  # a spline overshoots a little
        "instant_dvv_error": curves[3],
    }


def _interpolate(knots: np.ndarray, delays: np.ndarray, covariance: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Rows of the delay, its error, its slope and the slope's error. Next to a knot without a delay they are NaN."""
    from scipy.interpolate import CubicSpline

    known, result = np.isfinite(delays), np.full((4, len(points)), np.nan)
    if known.sum() >= 2:
        after = np.searchsorted(knots, points, "right").clip(max=len(knots) - 1)
        inside = known[after - 1] & known[after] & (points >= knots[0]) & (points <= knots[-1])
        spline = CubicSpline(knots[known], np.eye(known.sum()), bc_type="natural")
        for order in (0, 1):
            basis = spline(points[inside], order)
            result[2 * order, inside] = basis @ delays[known]
            result[2 * order + 1, inside] = np.sqrt(np.vecdot(basis @ covariance[np.ix_(known, known)], basis))
    return result


class _Pair:
    """One pair of records. Times are in samples, and sample i matches the reference at `i - delay`."""

    def __init__(self, rows: Rows, row: int, search: Search) -> None:
        own = row if len(rows.spline) > 1 else 0
        self.spline, self.usable, self.offset, self.lapse = (
            rows.spline[own],
            rows.usable[own],
            rows.offset,
            rows.lapse[row],
        )
        stop = np.flatnonzero(rows.weights[row]).max(initial=-1) + 1
        self.record, self.weight = rows.record[row, :stop], rows.weights[row, :stop]
        self.strain, self.max_shift = search.max_dvv, search.max_shift * search.sampling_rate
        frequency, _ = stretch_grid.moments(self.record[None], self.weight[None])
        self.frequency = frequency.item()
        self.step, self.hop = (values.item() for values in tracking.trial_spacing(frequency))

    def grid(self, gap: int) -> np.ndarray:
        """The window's ends, and between them the largest amplitudes that lie `gap` apart."""
        from scipy.signal import find_peaks  # slow to import, and needed by this method alone

        inner = np.abs(self.record[gap // 2 : -(gap // 2)])
        return np.r_[0, find_peaks(inner, distance=gap)[0] + gap // 2, len(self.record)]

    def fit(self, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
        """The delays at the knots, their covariance, the signed correlation, and the samples used."""
        setting = self.offset, self.lapse, self.step, self.hop, knots, self.strain, self.max_shift
        delays, sign = tracking.track(self.spline, self.record, self.weight, *setting)
        record, hats = self.record * np.float32(sign), _Hats(knots)
        warped, traces = np.empty((3, len(record)), np.float32), np.empty((2, len(record)), np.float32)
        # Dynamic programming finds the cycle, and Gauss-Newton steps find the fraction of a sample.
        for _ in range(12):
            tracking.warp(self.spline, self.usable, self.offset, knots, delays, warped)
            cc, used = window_kernels.residual(record, self.weight, warped, traces)
            if not cc > 0:
                return delays * np.nan, np.full((len(knots),) * 2, np.nan), np.nan if np.isnan(cc) else 0.0, used
            slope, residual = traces[0], traces[1] / cc**2
            stiffness = hats.products(slope**2)
            change = self._bounded(stiffness, stiffness @ delays - hats.sums(slope * residual), hats) - delays
            delays += np.clip(change, -1 / self.frequency, 1 / self.frequency)
            if self.frequency * np.abs(change).max() < 0.005:
                break

        value, scaled = warped[0] * warped[2], record * warped[2]
        with np.errstate(invalid="ignore", divide="ignore"):
            local_cc = hats.sums(value * scaled) / np.sqrt(hats.sums(value**2) * hats.sums(scaled**2))
        good = (local_cc >= line.MIN_CC) & (hats.sums(warped[2]) > 0.6 * hats.sums(np.ones(len(record))))
        noise = moving_mean(residual**2 + (PRECISION / self.frequency * slope) ** 2, int(hats.widths.mean() / 2))
        inverse = np.linalg.inv(stiffness + hats.springs(_SLACK * np.trace(stiffness) / len(knots)))
        inverse /= np.where(good, local_cc, np.nan)[:, None]  # noise in the reference's slope only feigns stiffness
        covariance = inverse @ hats.products(slope**2 * noise * line.colour(traces)) @ inverse.T
        return np.where(good, delays, np.nan), covariance, sign * cc, used

    def _bounded(self, stiffness: np.ndarray, force: np.ndarray, hats: "_Hats") -> np.ndarray:
        """The least-squares delays. Each strain that would exceed its bound is held there."""
        scale, limit = np.trace(stiffness) / len(force), self.strain * hats.widths
        held = np.zeros(len(limit))
        while True:
            spring = scale * np.where(held != 0, _STIFF, _SLACK)
            pull = -np.diff(np.r_[0, spring * held * limit, 0])
            delays = np.linalg.solve(stiffness + hats.springs(spring), force + pull)
            beyond = (np.abs(np.diff(delays)) > limit) & (held == 0)
            if not beyond.any():
                return delays
            held[beyond] = np.sign(np.diff(delays))[beyond]


class _Hats:
    """The functions that are 1 at one knot and fall to 0 at its neighbours."""

    def __init__(self, knots: np.ndarray) -> None:
        self.widths, self._firsts = np.diff(knots), knots[:-1]
        self._rising = (np.arange(knots[-1]) - np.repeat(self._firsts, self.widths)) / np.repeat(
            self.widths, self.widths
        )

    def _between(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._firsts, dtype=float)

    def _at_knots(self, of_earlier: np.ndarray | float, of_later: np.ndarray | float) -> np.ndarray:
        """The sums of what each interval gives to the knots at its two ends."""
        sums = np.zeros(len(self.widths) + 1)
        sums[:-1] = of_earlier
        sums[1:] += of_later
        return sums

    def sums(self, values: np.ndarray) -> np.ndarray:
        rising = self._between(values * self._rising)
        return self._at_knots(self._between(values) - rising, rising)

    def products(self, values: np.ndarray) -> np.ndarray:
        """The sums under each product of two hats."""
        return np.diag(self.sums(values)) - self.springs(self._between(values * self._rising * (1 - self._rising)))

    def springs(self, strength: np.ndarray | float) -> np.ndarray:
        """The matrix of the sum of strength * (difference between neighbours)²."""
        matrix = np.diag(self._at_knots(strength, strength))
        np.fill_diagonal(matrix[1:], -strength)
        np.fill_diagonal(matrix[:, 1:], -strength)
        return matrix

"""The delay of one direct wave between two records."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from dcoda.delays.estimator import RESULT, Search, estimate
from dcoda.delays.line import MIN_CC
from dcoda.delays.rows import Rows
from dcoda.delays.windows import Layout, find_peaks
from dcoda.flags import Flag
from dcoda.signal.tapers import tukey

LEAD = 0.2  # the share of a phase's window that lies before its arrival
P_SHARE = 0.7  # of the time from P to S, that P's window may cover

_RESULT = {
    "delay": {"units": "s", "long_name": "time of the wave in the current record minus that in the reference"},
    "delay_error": {"units": "s", "long_name": "standard error of delay"},
    "cc": RESULT["cc"],
    "flags": RESULT["flags"],
}
_BATCH_SAMPLES = (500_000, 500_000)  # a wave's window is a small part of its record
_ONSET = 4  # the least rise in power that counts as an arrival


def phase_delay(
    reference: Any,
    current: Any,
    *,
    sampling_rate: float | None = None,
    window: tuple[float, float],
    band: tuple[float, float] | None = None,
    start: float = 0.0,
    max_shift: float | None = None,
) -> xr.Dataset:
    """Measure the differential time of the wave in `window`, to a fraction of a sample.

    The arguments are those of `stretching`, but `max_shift` is by default half the window. The differential
    S-P time is the delay of S minus that of P.

    Returns
    -------
    A Dataset of `delay` (positive if the current record is later), `delay_error`, `cc` and `flags`.
    """
    return estimate(
        match,
        reference,
        current,
        sampling_rate=sampling_rate,
        window=window,
        band=band,
        start=start,
        max_dvv=1e-9,
        max_shift=np.ptp(window) / 2 if max_shift is None else max_shift,
        result=_RESULT,
        batch_samples=_BATCH_SAMPLES,
    )


def match(reference: np.ndarray, current: np.ndarray, search: Search) -> dict[str, np.ndarray]:
    """As `phase_delay`, for rows of samples."""
    search = replace(search, max_dvv=0.0)
    rows = Rows.of(reference, current, search)
    taper = tukey(rows.record.shape[1] + 2, 2 * LEAD)[1:-1].astype(np.float32)
    peaks = find_peaks(rows, search, Layout(np.zeros(1, int), taper))
    delay, error, cc = peaks.delays.delay[:, 0], peaks.delays.error[:, 0], peaks.window_cc[:, 0]
    cc = np.where(np.isnan(cc), np.abs(peaks.cc), cc)
    dissimilar, at_limit = cc < MIN_CC, np.abs(delay) > search.max_shift
    flags = (
        Flag.GAP.value * (peaks.coverage < 0.98)
        | Flag.REVERSED.value * ((peaks.cc < 0) & ~dissimilar)
        | Flag.AT_LIMIT.value * at_limit
        | Flag.DISSIMILAR.value * dissimilar
        | Flag.NO_SIGNAL.value * (np.isnan(delay) & ~dissimilar)
    )
    delay, error = (np.where(at_limit, np.nan, value) for value in (delay, error))
    return {"delay": delay, "delay_error": error, "cc": cc, "flags": flags.astype(np.uint16)}


def refine_arrivals(
    samples: np.ndarray, start: float, rate: float, p_time: float, s_time: float, length: float
) -> tuple[float, float]:
    """Modelled arrivals, moved to where the power rises most near P. S keeps its ratio to P, within a third.

    A simple velocity model misses by more than a phase's window is long. Without a clear onset they stay.
    """
    ahead, behind = max(2, round(LEAD * length * rate)), round(length * rate)
    reach = p_time / 3 + length / 2
    first = max(behind, round((p_time - reach - start) * rate))
    stop = min(len(samples) - ahead, round((p_time + reach - start) * rate))
    if stop <= first:
        return p_time, s_time
    squares = np.square(samples, dtype=float)
    is_gap = np.isnan(squares)
    squares[is_gap] = 0
    total = np.zeros(len(samples) + 1)
    squares.cumsum(out=total[1:])
    after = (total[first + ahead : stop + ahead] - total[first:stop]) / ahead
    before = (total[first:stop] - total[first - behind : stop - behind]) / behind
    rise = after / (before + (1e-12 * total[-1] / len(samples) + 1e-300))
    nearby_gaps = is_gap[first - behind : stop + ahead - 1]
    if nearby_gaps.any():
        missing = np.concatenate([[0], nearby_gaps.cumsum()])
        rise[missing[ahead + behind :] > missing[: -ahead - behind]] = 0
    best = int(rise.argmax())
    if not (p_time > 0 and rise[best] > _ONSET):
        return p_time, s_time
    # The filter rings ahead of an onset, so the rise peaks early, by about half the time that it averages over.
    onset = start + (first + best + ahead / 2) / rate
    return onset, onset + (s_time - p_time) * min(max(onset / p_time, 2 / 3), 4 / 3)

"""The energy of a record's S wave and coda, window by window."""

import math

import numpy as np

from dcoda.flags import Flag
from dcoda.reasons import Reason
from dcoda.signal import filters
from dcoda.signal.record import Record

_WINDOW = 24  # reciprocal bandwidths
_DIRECT = (0.05, 0.25)  # shares of the S time by which the direct wave may come early, or go on


def coda_energy(
    record: Record, band: filters.Band, p_time: float, s_time: float, min_snr: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | Reason:
    """(start, end, mean squared amplitude less the noise's), summed over components; or why there are none.

    The first window holds the direct S wave. The rest go on until the amplitude falls to `min_snr` times the
    noise, or until it rises again as another event arrives.
    """
    components = [name for name in record.components if record.holds(name, band)]
    if not components or math.isnan(s_time):
        return Reason.NO_ENVELOPE_WINDOW
    rate, guard = filters.working_rate(band), 2 * filters.ringing_time(band)
    starts, ends = np.transpose([record.span(name) for name in components])
    time = np.arange(starts.max(), ends.min(), 1 / rate)
    filtered = [record.filtered(name, band, starts.max(), len(time)) for name in components]
    if any(flags & Flag.CLIPPED for _, flags in filtered):
        return Reason.CLIPPED_ENVELOPE
    power = np.sum([samples**2 for samples, _ in filtered], axis=0)
    quiet = power[(time < p_time - guard) & np.isfinite(power)]
    noise = float(quiet.mean()) if len(quiet) else 0.0

    length = max(min(_WINDOW / (band[1] - band[0]), (ends.min() - s_time) / 12), guard)
    coda = np.arange(s_time + max(length, _DIRECT[1] * s_time), ends.min(), length)
    edges = np.r_[s_time * (1 - _DIRECT[0]) - guard / 2, coda]
    pieces = np.split(power, np.searchsorted(time, edges))[1:-1]
    energy = np.array([np.nanmean(p) if np.isfinite(p).sum() > 0.8 * max(1, len(p)) else np.nan for p in pieces])
    fallen = np.fmin.accumulate(
        np.where(np.arange(len(energy)) >= np.argmax(np.nan_to_num(np.r_[energy, 0])), energy, np.inf)
    )
    over = np.flatnonzero((energy <= max(1, min_snr**2) * noise) | (energy > 6 * fallen))
    keep = np.flatnonzero(np.isfinite(energy[: over.min(initial=len(energy))]))
    if len(keep) < 2:
        return Reason.WEAK_ENVELOPE
    return edges[keep], edges[keep + 1], energy[keep] - noise

"""A family's records at one station, aligned for drawing."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dcoda.report import kinds
from dcoda.report.results import Results
from dcoda.signal import filters, resampling
from dcoda.similarity.channel import Spectra, correlate
from dcoda.stages.coda_settings import max_shift

DETAIL = 4  # drawn samples per working sample, for smooth curves

_MARGIN = 0.15  # on each side of the window that was compared, as a share of it
_SPARE_SAMPLES = 16  # read beyond the largest lag, for interpolation
_REVERSED_FROM = 0.85  # the size of a negative correlation that shows a reversed polarity


@dataclass(frozen=True)
class AlignedRecords:
    station: str
    events: pd.DataFrame
    """In order of time, with the columns of the tables `records` and `families`."""
    lapse_time: np.ndarray
    samples: np.ndarray
    """Over (event, lapse time), and NaN where there are none."""
    polarity: np.ndarray
    compared: tuple[float, float]
    coda: tuple[float, float]

    def normalised(self) -> np.ndarray:
        """Each record over its rms amplitude in the window that was compared."""
        start, end = self.compared
        window = self.samples[:, (self.lapse_time >= start) & (self.lapse_time <= end)].astype(float)
        with np.errstate(invalid="ignore"):
            rms = np.sqrt(np.nansum(window**2, axis=1) / np.isfinite(window).sum(axis=1))
        return self.samples / np.where(rms > 0, rms, np.nan)[:, None]


def aligned_records(results: Results, family: str, station: str | None, component: str, most: int) -> AlignedRecords:
    settings, band = results.study.similarity, results.study.signal.band
    rate = filters.working_rate(band)
    station, found = results.family_records(family, station, component, most)
    events = pd.DataFrame([row for row, _ in found])

    p_time = float(events["p_time"].median())
    compared = (p_time + settings.window[0], p_time + settings.window[1])
    length = compared[1] - compared[0]
    start = compared[0] - _MARGIN * length
    with_margins = (1 + 2 * _MARGIN) * length
    measured = _measured_window(results, family, station)
    coda = measured or (start + length, start + 3 * length)
    count = round(max(with_margins, 1.1 * (coda[1] - start)) * rate)

    # As in the search, each record is placed by its own P time.
    max_lag = max(max_shift(results.study.measure, settings), settings.max_lag) * rate
    spare = math.ceil(max_lag) + _SPARE_SAMPLES
    first = start - spare / rate - p_time
    samples = np.array(
        [record.filtered(component, band, first + row.p_time, count + 2 * spare)[0] for row, record in found]
    )
    windows = samples[:, spare : spare + round(with_margins * rate)]
    lags, polarity = _alignment(windows, max_lag, kinds.of(events) == kinds.WEAK)

    move = partial(resampling.resample, rate=rate, band=None, new_rate=rate * DETAIL, count=count * DETAIL)
    moved = np.array([move(trace, offset=(spare + lag) / rate) for trace, lag in zip(samples, lags, strict=True)])
    lapse_time = start + np.arange(count * DETAIL) / (rate * DETAIL)
    if measured is None:  # in a swarm, most records end early, at the next event
        end = lapse_time[np.isfinite(moved).mean(axis=0) >= 0.5].max(initial=start + with_margins)
        coda = (coda[0], min(coda[1], end))
        lapse_time = lapse_time[lapse_time <= end]
    moved = polarity[:, None] * moved[:, : len(lapse_time)]
    return AlignedRecords(station, events, lapse_time, moved, polarity, compared, coda)


def _measured_window(results: Results, family: str, station: str) -> tuple[float, float] | None:
    if "measurements" not in results.attributes["rows"]:
        return None
    rows = results.of_family("measurements", family).dropna(subset="dvv")
    rows = rows[rows["station"] == station]
    return (rows["window_start"].median(), rows["window_end"].median()) if len(rows) else None


def _alignment(windows: np.ndarray, max_lag: float, is_weak: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's delay in samples, and its polarity, against the stack of those that are not weak.

    That stack is aligned on the first of them, which by itself may be noisy or unlike the last.
    """
    lag, polarity = np.zeros(len(windows)), np.ones(len(windows))
    spectra = Spectra.of(windows, max_lag)
    rows = np.arange(len(spectra.events))
    if len(rows) == 0:
        return lag, polarity
    is_clear = ~is_weak[spectra.events]
    clear = rows[is_clear] if is_clear.any() else rows

    cc, delay = correlate(spectra, spectra, np.full(len(clear), clear[0]), clear, reversed_from=_REVERSED_FROM)
    reference = spectra.stack(clear, delay, np.sign(cc))

    cc, lag[spectra.events] = correlate(reference, spectra, 0 * rows, rows, reversed_from=_REVERSED_FROM)
    polarity[spectra.events] = np.where(cc < 0, -1, 1)
    return lag, polarity

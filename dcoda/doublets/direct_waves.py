"""Differential times of P and S, for pairs of records at one station."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.delays.estimator import Search
from dcoda.doublets.times import LEAD, P_SHARE, match, refine_arrivals
from dcoda.flags import Flag
from dcoda.signal import filters
from dcoda.signal.record import Record, filtered_together
from dcoda.similarity.lags import LagSearch

MIN_WINDOW_SAMPLES = 16

_SHORTEST_P = 0.5  # of the usual window; in less, any two pulses match, so a close S is let in instead
_MARGIN = 32  # samples beyond the largest shift
_EARLIEST = 2 / 3  # of the modelled P time
_LATEST = 4 / 3  # of the modelled S time
_PAIRS_AT_ONCE = 512


@dataclass(frozen=True)
class PhaseMatching:
    """How direct waves are compared."""

    band: filters.Band
    component: str
    """The component that P is measured on."""
    length: float
    max_shift: float
    min_cc: float
    lag_search: LagSearch | None
    """To follow records that are farther apart in lapse time than `max_shift`. Timed shots have none."""

    @property
    def rate(self) -> float:
        return filters.working_rate(self.band)

    def span(self, p_time: float, s_time: float) -> range:
        """The samples, counted from the origin, that hold both waves wherever they are."""
        room = 2 * (self.length + self.max_shift) + 2 * _MARGIN / self.rate
        start = p_time * _EARLIEST - room
        end = (s_time if s_time > p_time else p_time) * _LATEST + room
        return range(round(start * self.rate), round(end * self.rate))

    def filtered(self, record: Record, component: str, span: range) -> np.ndarray:
        if record.lacks(component, self.band):
            return np.full(len(span), np.nan)
        samples, _ = record.filtered(component, self.band, span.start / self.rate, len(span))
        return samples

    def all_filtered(self, records: Sequence[Record], component: str, spans: Sequence[range]) -> list[np.ndarray]:
        """As `filtered`, for many records."""
        result = [np.full(len(span), np.nan) for span in spans]
        rows = [row for row, record in enumerate(records) if not record.lacks(component, self.band)]
        starts = [spans[row].start / self.rate for row in rows]
        counts = [len(spans[row]) for row in rows]
        together = filtered_together([records[row] for row in rows], component, self.band, starts, counts)
        for row, samples, count in zip(rows, together, counts, strict=True):
            result[row] = samples[:count]
        return result

    def large_lags(
        self, samples: list[np.ndarray], spans: list[range], p_times: np.ndarray, pairs: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """The search's lags in samples, and 0 for those that are well within reach without."""
        if self.lag_search is None:
            return np.zeros(len(pairs[0]), int)
        offsets = {row: span.start for row, span in enumerate(spans)}
        lags = self.lag_search.lags(dict(enumerate(samples)), offsets, p_times, pairs, self.rate)
        return np.where(np.abs(lags) > self.max_shift * self.rate / 2, lags, 0)

    def arrivals(
        self, samples: np.ndarray, span: range, p_time: float, s_time: float, picked: bool
    ) -> tuple[float, float]:
        """The lapse times of P and S: as picked, or else moved to the record's own onset."""
        if picked:
            return p_time, s_time
        return refine_arrivals(samples, span.start / self.rate, self.rate, p_time, s_time, self.length)


def differential_times(
    records: Sequence[Record], arrivals: pd.DataFrame, first: np.ndarray, second: np.ndarray, matching: PhaseMatching
) -> pd.DataFrame:
    """The delays of P and S, their errors and correlations, and their difference, with a row for each pair.

    `arrivals` has each record's p_time and s_time, and whether those were `picked`. `first` and `second` are the
    records of each pair.
    """
    spans = list(map(matching.span, arrivals["p_time"], arrivals["s_time"]))

    def filtered(component: str) -> list[np.ndarray]:
        return matching.all_filtered(records, component, spans)

    def delays(samples: list[np.ndarray], times: np.ndarray, lengths: np.ndarray) -> pd.DataFrame:
        return _delays(samples, spans, first, second, lags, times, lengths, matching)

    samples = filtered(matching.component)
    lags = matching.large_lags(samples, spans, arrivals["p_time"].to_numpy(), (first, second))
    refined = map(matching.arrivals, samples, spans, arrivals["p_time"], arrivals["s_time"], arrivals["picked"])
    p_times, s_times = np.array(list(refined)).T
    until_s = LEAD * matching.length + P_SHARE * (s_times - p_times)
    p_lengths = np.fmin(matching.length, np.maximum(until_s, _SHORTEST_P * matching.length))
    s_lengths = np.full(len(records), matching.length)

    p = delays(samples, p_times, p_lengths)
    s_by_component = [delays(samples, s_times, s_lengths)]
    others = {name for record in records for name in record.components} - {matching.component}
    s_by_component += [delays(filtered(component), s_times, s_lengths) for component in sorted(others)]
    return _reconciled(p, _most_precise(s_by_component), matching.length)


def _delays(
    samples: list[np.ndarray],
    spans: list[range],
    first: np.ndarray,
    second: np.ndarray,
    lags: np.ndarray,
    arrivals: np.ndarray,
    lengths: np.ndarray,
    matching: PhaseMatching,
) -> pd.DataFrame:
    """delay, delay_error, cc and whether the wave is `reversed`. A pair's window lies at the later record's arrival."""
    rate = matching.rate
    starts = np.rint((arrivals - LEAD * matching.length) * rate)[second]
    sizes = np.rint(lengths * rate)[second]
    usable = np.isfinite(starts) & (sizes >= MIN_WINDOW_SAMPLES)
    margin = round(matching.max_shift * rate) + _MARGIN

    def windows(records: np.ndarray, firsts: np.ndarray, size: int) -> np.ndarray:
        cuts = zip(records.tolist(), (firsts.astype(int) - margin).tolist(), strict=True)
        return np.array([filters.cut(samples[row], at - spans[row].start, size + 2 * margin) for row, at in cuts])

    columns = {name: np.full(len(first), np.nan) for name in ("delay", "delay_error", "cc")}
    columns["flags"] = np.zeros(len(first), np.uint16)
    for size in np.unique(sizes[usable]).astype(int):
        alike = np.flatnonzero(usable & (sizes == size))
        search = Search(rate, (0.0, (size - 1) / rate), None, -margin / rate, 0.0, matching.max_shift)
        for pairs in np.array_split(alike, math.ceil(len(alike) / _PAIRS_AT_ONCE)):
            reference = windows(first[pairs], starts[pairs] - lags[pairs], size)
            current = windows(second[pairs], starts[pairs], size)
            for name, values in match(reference, current, search).items():
                columns[name][pairs] = values

    columns["delay"] += lags / rate
    is_reversed = columns.pop("flags") & Flag.REVERSED.value > 0
    result = pd.DataFrame(columns).assign(reversed=is_reversed)
    result.loc[~(result["cc"] >= matching.min_cc), ["delay", "delay_error"]] = np.nan
    return result


def _most_precise(components: list[pd.DataFrame]) -> pd.DataFrame:
    """Each pair's row of the component with the least error, and whether that is the first, `p_component`."""
    errors = [found["delay_error"].fillna(np.inf) for found in components]
    best = np.argmin(errors, axis=0)
    stacked = pd.concat(components, ignore_index=True)
    chosen = stacked.iloc[best * len(best) + np.arange(len(best))]
    return chosen.reset_index(drop=True).assign(p_component=best == 0)


def _reconciled(p: pd.DataFrame, s: pd.DataFrame, length: float) -> pd.DataFrame:
    """Waves that cannot both be right have skipped a cycle, and the less similar one is dropped."""
    difference = s["delay"] - p["delay"]
    polarities_differ = (p["reversed"] != s["reversed"]) & s["p_component"] & difference.notna()
    clash = (difference.abs() > length / 4) | polarities_differ

    result = pd.DataFrame(index=p.index)
    for phase, own, other in (("p", p, s), ("s", s, p)):
        dropped = clash & (own["cc"] <= other["cc"])
        result[f"{phase}_delay"] = own["delay"].mask(dropped)
        result[f"{phase}_delay_error"] = own["delay_error"].mask(dropped)
        result[f"{phase}_cc"] = own["cc"]
    result["s_minus_p"] = result["s_delay"] - result["p_delay"]
    result["s_minus_p_error"] = np.hypot(result["s_delay_error"], result["p_delay_error"])
    return result

"""dv/v between pairs of records on one component, with what their instruments and sources add to its error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.delays import coda, matching, source_offset
from dcoda.delays.comparison import Method, compare
from dcoda.doublets.sources import separation_in_wavelengths
from dcoda.flags import Flag
from dcoda.signal.record import Record
from dcoda.similarity.lags import LagSearch

_NOISE_MARGIN = 0.4  # twice the relative error of a noise level
_QUARTER_WAVE = 0.25  # wavelengths
_LEAST_CC_TO_MATCH = 0.5  # below this, the fit that a filter would start from may be a chance one
_MATCHING_ROUNDS = 2  # the first filter takes in a little of the false stretch, which the second removes
_CC_SLACK = 0.05  # by which one fit may differ in two windows
_NO_FILTER = np.eye(matching.TERMS)[0]


@dataclass(frozen=True)
class CodaRecord:
    """A record with the lapse times of its arrivals, and of its coda window if that is fixed."""

    record: Record
    p_time: float
    s_time: float
    window: tuple[float, float] | None

    def coda(self, component: str, settings: coda.CodaSettings) -> coda.Coda:
        return coda.Coda.of(self.record, component, settings, self.p_time, self.s_time, self.window)


@dataclass(frozen=True)
class PairMeasurements:
    """The index of each table is the number of the pair."""

    measurements: pd.DataFrame
    """A row for each method."""
    delays: pd.DataFrame
    """Along the coda, by each method other than stretching."""
    lapse_windows: pd.DataFrame


def measure_pairs(
    records: Sequence[CodaRecord],
    first: np.ndarray,
    second: np.ndarray,
    component: str,
    settings: coda.CodaSettings,
    *,
    lag_search: LagSearch,
    methods: Sequence[Method],
    delay_window: float | None,
    s_velocity: float,
) -> PairMeasurements:
    """`first` and `second` are the records of each pair."""
    codas = {}
    instruments = np.full(len(records), "", object)
    rows = np.union1d(first, second).tolist()
    all_filtered = coda.filtered_records([records[row].record for row in rows], component, settings)
    for row, filtered in zip(rows, all_filtered, strict=True):
        own = records[row]
        codas[row] = coda.Coda.of_filtered(filtered, settings, own.p_time, own.s_time, own.window)
        instruments[row] = own.record.instrument(component)
    p_times = np.array([own.p_time for own in records])
    pairs, lags = pairs_in_step(codas, p_times, first, second, settings, lag_search)

    is_new_instrument = instruments[first] != instruments[second]
    windows: dict[int, dict[str, np.ndarray]] = {}
    stretched = measure_matched(pairs, is_new_instrument, settings, windows if settings.lapse_window else None)
    stretched["flags"][is_new_instrument] |= np.uint16(Flag.INSTRUMENT_CHANGE)

    by_stretching = _with_separation(pd.DataFrame(stretched), s_velocity)
    measurements, delays = compare(pairs, by_stretching, settings, methods, delay_window)
    return PairMeasurements(
        _with_lags(_with_offset_error(measurements), "shift", lags),
        _with_lags(delays, "delay", lags),
        _with_lags(_window_table(windows), "delay", lags),
    )


def pairs_in_step(
    codas: dict[int, coda.Coda],
    p_times: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    settings: coda.CodaSettings,
    lag_search: LagSearch,
) -> tuple[list[coda.Pair], np.ndarray]:
    """The pairs, and the seconds by which each one's second record has been moved back.

    That is the lag which the search found, where it is large and the codas fit better with it. Otherwise it is 0.
    """
    pairs = [(codas[earlier], codas[later]) for earlier, later in zip(first, second, strict=True)]
    lags = np.zeros(len(pairs))
    if settings.max_shift == 0:
        return pairs, lags
    samples = {row: own.samples for row, own in codas.items()}
    offsets = {row: own.offset for row, own in codas.items()}
    found = lag_search.lags(samples, offsets, p_times, (first, second), settings.rate)
    far = np.flatnonzero(np.abs(found) > min(settings.half_width, settings.max_shift * settings.rate / 2))
    if len(far) == 0:
        return pairs, lags

    moved = [(pairs[row][0], pairs[row][1].in_step_with(pairs[row][0], found[row])) for row in far]
    unmoved = coda.measure([pairs[row] for row in far], settings)
    unmoved_cc = np.where(np.isfinite(unmoved["dvv"]), unmoved["cc"], 0)
    is_worse = np.nan_to_num(coda.measure(moved, settings)["cc"]) < unmoved_cc - _CC_SLACK
    for index in np.flatnonzero(~is_worse):
        pairs[far[index]] = moved[index]
        lags[far[index]] = found[far[index]] / settings.rate
    return pairs, lags


def _with_lags(rows: pd.DataFrame, column: str, lags: np.ndarray) -> pd.DataFrame:
    return rows.assign(**{column: rows[column] + lags[rows.index]}) if len(rows) else rows


def measure_matched(
    pairs: list[coda.Pair],
    is_new_instrument: np.ndarray,
    settings: coda.CodaSettings,
    windows: dict[int, dict[str, np.ndarray]] | None,
) -> dict[str, np.ndarray]:
    """As `coda.measure`. Where a pair's records differ by a filter, its first is replaced by one that matches."""
    result = coda.measure(pairs, settings, windows)
    # With a fixed shift, a delay that is the same all along the coda is part of the signal, and a filter would take it.
    may_match = is_new_instrument | (settings.max_shift > 0)
    chosen = np.flatnonzero(result.pop("differs_by_filter") & may_match & (result["cc"] > _LEAST_CC_TO_MATCH))
    all_terms = result.pop("filter")[chosen]
    if len(chosen) == 0:
        return result

    own_windows: dict[int, dict[str, np.ndarray]] = {}
    for _ in range(_MATCHING_ROUNDS):
        for row, terms in zip(chosen, all_terms, strict=True):
            reference, current = pairs[row]
            pairs[row] = reference.through(terms, settings), current
        own_windows.clear()
        matched = coda.measure([pairs[row] for row in chosen], settings, None if windows is None else own_windows)
        all_terms = np.where(np.isfinite(matched["cc"])[:, None], matched["filter"], _NO_FILTER)

    for name, values in result.items():
        values[chosen] = matched[name]
    if windows is not None:
        windows.update({int(row): own_windows.get(number, {}) for number, row in enumerate(chosen)})
    return result


def _with_separation(rows: pd.DataFrame, s_velocity: float) -> pd.DataFrame:
    """Add the separation that the decorrelation implies. It is flagged only where noise cannot explain it."""
    noise_cc = rows["noise_cc"].to_numpy()
    source_cc = rows["cc"].where(rows["dvv"].notna()).to_numpy() / noise_cc
    wavelength = s_velocity / rows["frequency"].where(rows["dvv"].notna()).to_numpy()
    least_wavelengths = separation_in_wavelengths(source_cc + _NOISE_MARGIN * (1 - noise_cc))
    return rows.drop(columns=["noise_cc", "frequency"]).assign(
        separation=separation_in_wavelengths(source_cc) * wavelength,
        flags=rows["flags"] | (least_wavelengths > _QUARTER_WAVE) * np.uint16(Flag.OVER_QUARTER_WAVE),
    )


def _with_offset_error(rows: pd.DataFrame) -> pd.DataFrame:
    """The error so far becomes `noise_error`, and `dvv_error` the whole."""
    noise_error = rows["dvv_error"].to_numpy()
    rms_gain = np.abs(rows["dvv_gain"].to_numpy()) * np.hypot(1, source_offset.SCALE_ERROR)
    offset_error = np.where(np.isnan(noise_error), np.nan, rms_gain * np.sqrt(rows["advance_variance"].to_numpy()))
    is_doubtful = source_offset.may_explain(rows["dvv"].to_numpy(), noise_error, offset_error)
    return rows.assign(
        noise_error=noise_error,
        offset_error=offset_error,
        dvv_error=np.hypot(noise_error, offset_error),
        flags=rows["flags"] | is_doubtful * np.uint16(Flag.OFFSET_DOMINATES),
    )


def _window_table(windows: dict[int, dict[str, np.ndarray]]) -> pd.DataFrame:
    measured = {pair: columns for pair, columns in windows.items() if columns}
    if not measured:
        return pd.DataFrame()
    counts = [len(columns["delay"]) for columns in measured.values()]
    names = next(iter(measured.values()))
    joined = {name: np.concatenate([columns[name] for columns in measured.values()]) for name in names}
    return pd.DataFrame(joined, index=np.repeat(list(measured), counts))

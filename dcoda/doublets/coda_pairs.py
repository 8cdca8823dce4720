"""dv/v between pairs of records on one component, with what their instruments and sources add to its flags."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.delays import coda
from dcoda.delays.comparison import Method, compare
from dcoda.doublets.sources import largest_offset, separation_in_wavelengths
from dcoda.flags import Flag
from dcoda.signal.record import Record

_NOISE_MARGIN = 0.4  # twice the relative error of a noise level
_QUARTER_WAVE = 0.25  # wavelengths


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
    methods: Sequence[Method],
    delay_window: float | None,
    s_velocity: float,
) -> PairMeasurements:
    """`first` and `second` are the records of each pair."""
    codas = {}
    instruments = np.full(len(records), "", object)
    for row in np.union1d(first, second):
        codas[row] = records[row].coda(component, settings)
        instruments[row] = records[row].record.instrument(component)
    pairs = [(codas[earlier], codas[later]) for earlier, later in zip(first, second, strict=True)]

    windows: dict[int, dict[str, np.ndarray]] = {}
    stretched = coda.measure(pairs, settings, windows if settings.lapse_window else None)
    stretched["flags"][instruments[first] != instruments[second]] |= np.uint16(Flag.INSTRUMENT_CHANGE)
    _judge_sources(stretched, s_velocity)

    measurements, delays = compare(pairs, pd.DataFrame(stretched), settings, methods, delay_window)
    return PairMeasurements(measurements, delays, _window_table(windows))


def _judge_sources(result: dict[str, np.ndarray], s_velocity: float) -> None:
    """Add the separation that the decorrelation implies. It is flagged only where noise cannot explain it."""
    frequency, lapse_time, noise_cc = (result.pop(name) for name in coda.SIGNAL)
    cc = np.where(np.isnan(result["dvv"]), np.nan, result["cc"] / noise_cc)
    result["separation"] = separation_in_wavelengths(cc) * s_velocity / frequency

    least_separation = separation_in_wavelengths(cc + _NOISE_MARGIN * (1 - noise_cc))
    harmless_separation = largest_offset(result["dvv"], frequency, lapse_time)
    result["flags"][least_separation > _QUARTER_WAVE] |= np.uint16(Flag.OVER_QUARTER_WAVE)
    result["flags"][least_separation > harmless_separation] |= np.uint16(Flag.OFFSET_DOMINATES)


def _window_table(windows: dict[int, dict[str, np.ndarray]]) -> pd.DataFrame:
    measured = {pair: columns for pair, columns in windows.items() if columns}
    if not measured:
        return pd.DataFrame()
    counts = [len(columns["delay"]) for columns in measured.values()]
    names = next(iter(measured.values()))
    joined = {name: np.concatenate([columns[name] for columns in measured.values()]) for name in names}
    return pd.DataFrame(joined, index=np.repeat(list(measured), counts))

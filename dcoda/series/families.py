"""From the pairs of a family at one station to values for each of its records."""

import numpy as np
import pandas as pd

from dcoda.flags import MARKS_OF_A_CHANGE, REJECTIONS, Flag
from dcoda.series.inversion import Method, event_values, invert, merge_components

TIMES = ("p_delay", "s_delay", "shift")

_ONLY_OF_PAIRS = MARKS_OF_A_CHANGE | np.uint16(Flag.OFFSET_DOMINATES)
_ALL_FLAGS = 0xFFFF
_CYCLE_SKIP = 5.0  # standard deviations between a direct wave's delay and the coda's


def family_series(group: np.ndarray, measurements: pd.DataFrame, method: Method) -> pd.DataFrame:
    """A row for each record: dvv with the errors of noise, reference, flags, phase_correction, and `_record_means`.

    `group` numbers each record's family at its station. `first` and `second` are the records of each measurement.
    """
    accepted = measurements.dropna(subset="dvv")
    first = accepted["first"].to_numpy()
    second = accepted["second"].to_numpy()
    error = accepted["noise_error"].to_numpy()
    series = invert(group, *merge_components(first, second, accepted["dvv"].to_numpy(), error), method)
    corrections = np.nan_to_num(accepted["phase_correction"].to_numpy())
    phase_correction = invert(group, *merge_components(first, second, corrections, error), method).dvv

    flags = _event_flags(len(group), measurements)
    flags[~np.isfinite(series.dvv)] |= np.uint16(Flag.UNCONNECTED)
    return _record_means(len(group), accepted).assign(
        dvv=series.dvv,
        noise_error=series.error,
        own_noise_error=series.own_error,
        phase_correction=phase_correction,
        reference=series.reference,
        flags=flags,
    )


def family_times(group: np.ndarray, measurements: pd.DataFrame, direct: pd.DataFrame) -> pd.DataFrame:
    """Each record's `TIMES` and their errors, against its group's reference. `direct` has the differential times."""
    coda = _coda_lines(measurements.dropna(subset="dvv"))
    pairs = direct.merge(coda, how="outer", on=["first", "second"])
    for phase in "ps":
        pairs[f"{phase}_delay"] = pairs[f"{phase}_delay"].mask(_has_skipped(pairs, phase))

    result = pd.DataFrame(np.nan, range(len(group)), [name + part for name in TIMES for part in ("", "_error")])
    for name in TIMES:
        rows = pairs[pairs[name].notna() & (pairs[f"{name}_error"] > 0)]
        first = rows["first"].to_numpy()
        second = rows["second"].to_numpy()
        delay = rows[name].to_numpy()
        _, record, value, error = event_values(group[first], first, second, delay, rows[f"{name}_error"].to_numpy())
        result.loc[record, name] = value
        result.loc[record, f"{name}_error"] = error
    return result


def _coda_lines(accepted: pd.DataFrame) -> pd.DataFrame:
    """Each pair's line through the coda's delays, as the mean over its components and bands."""
    shift_error = accepted["noise_error"] * accepted["rms_time"]
    weight = shift_error**-2
    weighted = accepted[["shift", "dvv", "advance_variance", "band_high"]].mul(weight, axis=0).assign(weight=weight)
    sums = weighted.groupby([accepted["first"], accepted["second"]]).sum()
    weight = sums.pop("weight")
    return sums.div(weight, axis=0).assign(shift_error=weight**-0.5).reset_index()


def _has_skipped(pairs: pd.DataFrame, phase: str) -> pd.Series:
    """Whether a direct wave lies further from the coda's line than errors, an offset or the ground can put it."""
    change = pairs["dvv"] * pairs[f"{phase}_time"]
    departure = pairs[f"{phase}_delay"] - (pairs["shift"] - change)
    variance = pairs[f"{phase}_delay_error"] ** 2 + pairs["shift_error"] ** 2 + pairs["advance_variance"] + change**2
    shortest_half_cycle = 0.5 / pairs["band_high"]
    return (departure**2 > _CYCLE_SKIP**2 * variance) & (departure.abs() > shortest_half_cycle)


def _record_means(count: int, accepted: pd.DataFrame) -> pd.DataFrame:
    """Over each record's measurements. `scatter_gain` is the variance of dv/v per variance of advance."""
    record = np.r_[accepted["first"], accepted["second"]].astype(int)
    precision = accepted["noise_error"].to_numpy() ** -2

    def mean(values: pd.Series | np.ndarray, weight: np.ndarray) -> np.ndarray:
        sums = np.bincount(record, np.tile(weight * np.asarray(values), 2), count)
        weight_sums = np.bincount(record, np.tile(weight, 2), count)
        return np.divide(sums, weight_sums, out=np.full(count, np.nan), where=weight_sums > 0)

    evenly = np.ones(len(accepted))
    means = {name: mean(accepted[name], precision) for name in ("dvv_gain", "shift_gain", "rms_time")}
    means["advance_variance"] = mean(accepted["advance_variance"], evenly)
    component_count = accepted.groupby(["first", "second"])["dvv"].transform("size").to_numpy()
    inverse_gain = mean(accepted["apparent_variance"] * precision * component_count, evenly)
    means["scatter_gain"] = np.divide(1, inverse_gain, out=np.zeros(count), where=inverse_gain > 0)
    return pd.DataFrame(means)


def _event_flags(count: int, measurements: pd.DataFrame) -> np.ndarray:
    """An event gets a flag that all its accepted pairs have, or else the reasons for which its pairs were rejected."""
    first = measurements["first"].to_numpy()
    second = measurements["second"].to_numpy()
    flags = measurements["flags"].to_numpy()
    accepted = measurements["dvv"].notna().to_numpy()

    in_all_accepted = np.full(count, _ALL_FLAGS, np.uint16)
    in_any = np.zeros(count, np.uint16)
    has_accepted = np.zeros(count, bool)
    for side in (first, second):
        np.bitwise_and.at(in_all_accepted, side[accepted], flags[accepted])
        np.bitwise_or.at(in_any, side, flags)
        has_accepted[side[accepted]] = True
    result = np.where(has_accepted, in_all_accepted & ~_ONLY_OF_PAIRS, in_any & np.uint16(sum(REJECTIONS)))

    # A change of instrument or polarity is marked on the first event after it.
    latest_partner = np.full(count, -1)
    np.maximum.at(latest_partner, second[accepted], first[accepted])
    with_latest = accepted & (first == latest_partner[second])
    np.bitwise_or.at(result, second[with_latest], flags[with_latest] & MARKS_OF_A_CHANGE)
    return result

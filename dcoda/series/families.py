"""From the pairs of a family at one station to values for each of its records."""

import numpy as np
import pandas as pd

from dcoda.flags import MARKS_OF_A_CHANGE, REJECTIONS, Flag
from dcoda.series.inversion import Method, event_values, invert, merge_components

TIMES = ("p_delay", "s_delay", "shift")

_ONLY_OF_PAIRS = MARKS_OF_A_CHANGE | np.uint16(Flag.OFFSET_DOMINATES)
_ALL_FLAGS = 0xFFFF
_OF_THE_WINDOW = ["dvv_gain", "shift_gain", "rms_time", "advance_variance"]
_CYCLE_SKIP = 5.0  # standard deviations between a direct wave's delay and the coda's


def family_series(group: np.ndarray, measurements: pd.DataFrame, method: Method) -> pd.DataFrame:
    """A row for each record: dvv with the errors of noise, reference, flags, and the means of `_OF_THE_WINDOW`.

    `group` numbers each record's family at its station. `first` and `second` are the records of each measurement.
    """
    accepted = measurements.dropna(subset="dvv")
    pairs = merge_components(*(accepted[name].to_numpy() for name in ("first", "second", "dvv", "noise_error")))
    series = invert(group, *pairs, method)

    flags = _event_flags(len(group), measurements)
    flags[~np.isfinite(series.dvv)] |= np.uint16(Flag.UNCONNECTED)
    values = {"dvv": series.dvv, "noise_error": series.error, "own_noise_error": series.own_error}
    return _record_means(len(group), accepted).assign(**values, reference=series.reference, flags=flags)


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
    weighted = accepted[["shift", "dvv", "advance_variance"]].mul(weight, axis=0).assign(weight=weight)
    sums = weighted.groupby([accepted["first"], accepted["second"]]).sum()
    weight = sums.pop("weight")
    return sums.div(weight, axis=0).assign(shift_error=weight**-0.5).reset_index()


def _has_skipped(pairs: pd.DataFrame, phase: str) -> pd.Series:
    """Whether a direct wave lies further from the coda's line than errors, an offset or the ground can put it."""
    change = pairs["dvv"] * pairs[f"{phase}_time"]
    departure = pairs[f"{phase}_delay"] - (pairs["shift"] - change)
    variance = pairs[f"{phase}_delay_error"] ** 2 + pairs["shift_error"] ** 2 + pairs["advance_variance"] + change**2
    return departure**2 > _CYCLE_SKIP**2 * variance


def _record_means(count: int, accepted: pd.DataFrame) -> pd.DataFrame:
    """Over each record's measurements. The gains are weighted as dv/v is."""
    record = np.r_[accepted["first"], accepted["second"]].astype(int)
    weight = np.tile(accepted["noise_error"].to_numpy() ** -2, 2)
    means = {}
    for name in _OF_THE_WINDOW:
        own_weight = np.ones(len(record)) if name == "advance_variance" else weight
        sums = np.bincount(record, own_weight * np.tile(accepted[name].to_numpy(), 2), count)
        weight_sums = np.bincount(record, own_weight, count)
        means[name] = np.divide(sums, weight_sums, out=np.full(count, np.nan), where=weight_sums > 0)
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

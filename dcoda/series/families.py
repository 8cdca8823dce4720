"""Each family's dv/v and flags at each of its events, from the measurements of its pairs."""

import numpy as np
import pandas as pd

from dcoda.flags import REJECTIONS, Flag
from dcoda.series.inversion import Method, invert, merge_components

_MARKS_OF_A_CHANGE = np.uint16(Flag.INSTRUMENT_CHANGE | Flag.REVERSED)
_ONLY_OF_PAIRS = _MARKS_OF_A_CHANGE | np.uint16(Flag.OFFSET_DOMINATES)
_ALL_FLAGS = 0xFFFF


def family_series(
    group: np.ndarray, first: np.ndarray, second: np.ndarray, measurements: pd.DataFrame, method: Method
) -> pd.DataFrame:
    """dvv, dvv_error, own_error, reference and flags, with a row for each record.

    `group` numbers each record's family at its station. `first` and `second` are the records of each measurement.
    """
    dvv = measurements["dvv"].to_numpy()
    error = measurements["dvv_error"].to_numpy()
    accepted = np.isfinite(dvv)
    pairs = merge_components(first[accepted], second[accepted], dvv[accepted], error[accepted])
    series = invert(group, *pairs, method)

    flags = _event_flags(len(group), first, second, measurements["flags"].to_numpy(), accepted)
    flags[~np.isfinite(series.dvv)] |= np.uint16(Flag.UNCONNECTED)
    return pd.DataFrame(
        {
            "flags": flags,
            "dvv": series.dvv,
            "dvv_error": series.error,
            "own_error": series.own_error,
            "reference": series.reference,
        }
    )


def _event_flags(
    count: int, first: np.ndarray, second: np.ndarray, flags: np.ndarray, accepted: np.ndarray
) -> np.ndarray:
    """An event gets a flag that all its accepted pairs have, or else the reasons for which its pairs were rejected."""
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
    np.bitwise_or.at(result, second[with_latest], flags[with_latest] & _MARKS_OF_A_CHANGE)
    return result

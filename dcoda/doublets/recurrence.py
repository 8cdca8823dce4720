"""How often each family repeats, and how far its patch has slipped."""

import pandas as pd

from dcoda.doublets.sources import mechanism_change, rupture_sizes


def recurrence(members: pd.DataFrame, *, stress_drop: float, rigidity: float, burst_interval: float) -> pd.DataFrame:
    """`members` has family, time and magnitude, and perhaps strike, dip and rake. It is in order of family and time.

    Creep cannot load a patch again within `burst_interval` seconds. Events that follow one another so soon break
    neighbouring patches, or parts of one, and together they stand for one cycle of slip.
    """
    family = members["family"].cat.codes
    table = members.assign(**rupture_sizes(members["magnitude"].to_numpy(float), stress_drop, rigidity))
    table["interval"] = members["time"].groupby(family).diff().dt.total_seconds()
    table["burst"] = table["interval"] < burst_interval
    for name in ("nadeau_johnson_slip", "crack_slip"):
        table[name] = _once_per_burst(table[name], table["burst"]).groupby(family).cumsum(skipna=False)

    turns = members.reindex(columns=["strike", "dip", "rake"]).groupby(family).diff()
    return table.assign(mechanism_change=mechanism_change(strike=turns["strike"], dip=turns["dip"], rake=turns["rake"]))


def _once_per_burst(slip: pd.Series, in_burst: pd.Series) -> pd.Series:
    """The event that opens a burst may be a small foreshock, so it is given the slip of the largest."""
    cycle = (~in_burst).cumsum()
    return slip.groupby(cycle).transform("max").mask(in_burst, 0.0)

"""How often each family repeats, and how far its patch has slipped."""

import pandas as pd

from dcoda.doublets.sources import fault_slip, mechanism_change


def recurrence(members: pd.DataFrame, stress_drop: float, rigidity: float) -> pd.DataFrame:
    """`members` has family, time and magnitude, and perhaps strike, dip and rake. It is in order of time."""
    family = members["family"].cat.codes
    slip = fault_slip(members["magnitude"], stress_drop=stress_drop, rigidity=rigidity)
    table = members.assign(**{str(name): values for name, values in slip.items()})
    table["interval"] = members["time"].groupby(family).diff().dt.total_seconds()
    for name in ("nadeau_johnson_slip", "crack_slip"):
        table[name] = table[name].groupby(family).cumsum(skipna=False)

    turns = members.reindex(columns=["strike", "dip", "rake"]).groupby(family).diff()
    return table.assign(mechanism_change=mechanism_change(strike=turns["strike"], dip=turns["dip"], rake=turns["rake"]))

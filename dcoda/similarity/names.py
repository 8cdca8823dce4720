"""Names for families, which last from one run to the next."""

from collections.abc import Mapping

import numpy as np
import pandas as pd


def name_families(ids: np.ndarray, family: np.ndarray, before: Mapping[str, str]) -> list[str]:
    """A name for each family, given each event's id and family number, and the name that its family had `before`.

    A name goes to the family that has most of its former events. New families take their first event's id.
    """
    members = pd.DataFrame({"family": family, "name": [before.get(event) for event in ids]})
    claims = members.dropna().groupby(["family", "name"], sort=False).size()
    names: dict[int, str] = {}
    taken = set()
    for number, name in claims.sort_values(ascending=False, kind="stable").index:
        if number not in names and name not in taken:
            names[number] = name
            taken.add(name)

    _, first_members = np.unique(family, return_index=True)
    for number, first in enumerate(first_members):
        if number not in names:
            name = ids[first]
            while name in taken:
                name += "+"
            names[number] = name
            taken.add(name)
    return [names[number] for number in range(len(names))]

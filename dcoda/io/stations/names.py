"""Stations that two files name differently: NET.STA in one, and STA or NETSTA in the other."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.io.stations.model import Inventory
from dcoda.signal.geometry import cartesian

_SAME_SITE = 1000.0  # m


def counterparts(names: Iterable[str], archived: Collection[str]) -> dict[str, list[str]]:
    """The archive's stations that each name could mean. A name with no network starts with its dot."""
    short = defaultdict(list)
    for full in sorted(archived):
        for alias in {full[full.index(".") :], "." + full.replace(".", "")}:
            short[alias].append(full)
    found = {}
    for name in names:
        bare = name[name.index(".") :]
        found[name] = [name] if name in archived else short[name] if name == bare else [bare] * (bare in archived)
    return found


def as_archived(inventory: Inventory, archived: Collection[str]) -> Inventory:
    """The stations under the archive's names, where those differ only in the network."""
    described = inventory.stations["station"].unique()
    renamed, spoken_for = {}, set(described)
    for name, matches in counterparts(described, archived).items():
        if len(matches := [match for match in matches if match not in spoken_for]) > 1:
            raise InputError(
                f"inputs.stations gives {name[1:]} no network, and the archive has {' and '.join(matches)}: "
                "write NET.STA there, or name one in exclude.stations"
            )
        if matches:
            renamed[name] = matches[0]
    stations = inventory.stations.assign(station=inventory.stations["station"].replace(renamed))
    _refuse_conflicts(stations[stations["station"].isin(archived)])
    return replace(
        inventory,
        stations=stations.drop_duplicates(["station", "start", "end"]),
        channels=_with_stations_renamed(inventory.channels, renamed),
        depths=_with_stations_renamed(inventory.depths, renamed),
        responses=_with_stations_renamed(inventory.responses, renamed),
    )


def _with_stations_renamed(channels: pd.DataFrame, renamed: dict[str, str]) -> pd.DataFrame:
    if not renamed or channels.empty:
        return channels
    parts = channels["channel"].str.extract(r"^([^.]*\.[^.]*)(.*)")
    return channels.assign(channel=parts[0].replace(renamed) + parts[1])


def _refuse_conflicts(stations: pd.DataFrame) -> None:
    twice = stations[stations.duplicated(["station", "start"], keep=False)]
    for (name, _), rows in twice.groupby(["station", "start"]):
        points = cartesian(rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), np.zeros(len(rows)))
        if (apart := np.linalg.norm(points - points[0], axis=1).max()) > _SAME_SITE:
            raise InputError(f"inputs.stations has {name} at two places {apart / 1e3:.3g} km apart: remove one")

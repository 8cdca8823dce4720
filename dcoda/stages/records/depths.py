"""How deep the sensor in use lies at each station."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from dcoda.io.archive.windows import priority
from dcoda.io.stations.epochs import epochs_at
from dcoda.io.waveforms.segment import station_of
from dcoda.stages.records.records import Records


def with_sensor_depths(
    stations: pd.DataFrame, depths: pd.DataFrame, archived: Collection[str], patterns: tuple[str, ...]
) -> pd.DataFrame:
    """An inventory's station epochs, with the depth of the sensor that will be read, and the ground's elevation.

    That sensor is the first choice among the `archived` channels, or among all if the archive does not list them.
    """
    if depths.empty:
        return stations
    channel = depths["channel"]
    is_whole_station = channel.str.endswith("..")
    rank = channel.map({name: priority(name, patterns) for name in channel.unique()}).astype(float)
    sensors = depths.assign(
        station=channel.map(station_of),
        is_absent=~(is_whole_station | channel.isin(archived)),
        rank=rank.mask(is_whole_station, len(patterns)),
    ).dropna(subset="rank")
    order = {"is_absent": True, "rank": True, "channel": True, "start": False}
    sensors = sensors.sort_values(list(order), ascending=list(order.values())).drop_duplicates("station")
    own = stations[["station"]].join(sensors.set_index("station")[["depth", "ground"]], on="station")
    return stations.assign(elevation=own["ground"].fillna(stations["elevation"]), depth=own["depth"].fillna(0.0))


def with_depths(records: Records, depths: pd.DataFrame) -> Records:
    """Each station gets the depth of the channels of its latest record. `depths` is an inventory's."""
    if depths.empty:
        return records
    is_displaced = (depths["depth"] > 0) | depths["ground"].notna()
    displaced = set(depths["channel"][is_displaced].map(station_of))
    latest = np.array([rows[-1] for name, rows in records.rows_by_station().items() if name in displaced], int)
    if len(latest) == 0:
        return records

    traces = records.traces_of(latest)
    epoch = _epochs_of(traces, depths)
    known = epoch >= 0
    sensors = depths[["depth", "ground"]].iloc[epoch[known]].groupby(traces["station"].to_numpy()[known]).median()
    sensors = sensors.reindex(records.sites.index)
    elevation = sensors["ground"].fillna(records.sites["elevation"])
    return replace(records, sites=records.sites.assign(elevation=elevation, depth=sensors["depth"].fillna(0.0)))


def _epochs_of(traces: pd.DataFrame, depths: pd.DataFrame) -> np.ndarray:
    """Each trace's row of `depths`, or -1: that of its channel or station at its time, or else their latest."""
    arrival = traces["arrival"].to_numpy()
    unending = depths.assign(end=pd.Timestamp.max)
    epoch = np.full(len(traces), -1)
    for epochs in (depths, unending):
        for name in (traces["channel"], traces["station"] + ".."):
            epoch = np.where(epoch >= 0, epoch, epochs_at(epochs, name, arrival))
    return epoch

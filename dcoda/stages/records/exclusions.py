"""What the user has ruled out. Its waveforms stay in the store, so taking it back costs no second ingest."""

import numpy as np

from dcoda.engine.output import Output
from dcoda.errors import InputError
from dcoda.reasons import Reason
from dcoda.stages.omissions import omission_rows
from dcoda.stages.records.catalog import Events
from dcoda.stages.settings.repeats import ExcludeSettings, Period


def require_known(exclude: ExcludeSettings, events: Events, stations: set[str]) -> None:
    """An exclusion that names nothing is a slip."""
    unknown_events = set(exclude.events).difference(events.ids, events.duplicates["event_id"])
    if unknown_events:
        raise InputError(f"exclude.events has {min(unknown_events)!r}, but ids are like {events.ids[0]!r}")
    named = {*exclude.stations, *(period.station for period in exclude.periods if period.station)}
    if stations and named - stations:
        raise InputError(
            f"[exclude] names the station {min(named - stations)!r}, but stations are named like {min(stations)!r}"
        )


def excluded_events(exclude: ExcludeSettings, events: Events) -> np.ndarray:
    excluded = events.table["event_id"].isin(exclude.events).to_numpy()
    for period in exclude.periods:
        if period.station is None:
            excluded = excluded | _within(period, events)
    return excluded


def account_for_whole(exclude: ExcludeSettings, events: Events, stations: np.ndarray, output: Output) -> None:
    """Tell the output of the events and the stations that are excluded altogether."""
    output.omit(events.left_out(Reason.EXCLUDED, np.flatnonzero(excluded_events(exclude, events))))
    excluded_stations = stations[np.isin(stations, exclude.stations)]
    output.omit(omission_rows(Reason.EXCLUDED.name, Reason.EXCLUDED.value, station=excluded_stations))


def excluded_records(
    exclude: ExcludeSettings, events: Events, event: np.ndarray, station: np.ndarray, names: np.ndarray, output: Output
) -> np.ndarray:
    """Which of these records are excluded. `station` counts within `names`. The output is told of single ones."""
    for_a_time = np.zeros(len(event), bool)
    for period in exclude.periods:
        for_a_time |= _within(period, events)[event] & (names == period.station)[station]
    output.omit(events.left_out(Reason.EXCLUDED, event[for_a_time], names[station[for_a_time]]))
    return excluded_events(exclude, events)[event] | np.isin(names, exclude.stations)[station] | for_a_time


def _within(period: Period, events: Events) -> np.ndarray:
    times = events.table["time"]
    within = np.ones(len(events), bool)
    if period.start:
        within &= (times >= period.start).to_numpy()
    if period.end:
        within &= (times < period.end).to_numpy()
    return within

"""What the user has ruled out. Its waveforms stay in the store, so taking it back costs no second ingest."""

import numpy as np
import pandas as pd

from dcoda.pipeline.run import Run
from dcoda.pipeline.settings.repeats import Period


def of_events(run: Run) -> np.ndarray:
    settings = run.study.exclude
    excluded = run.inputs.events["event_id"].isin(settings.events).to_numpy()
    for period in settings.periods:
        if period.station is None:
            excluded = excluded | _within(run, period)
    return excluded


def of_records(run: Run, event: np.ndarray, station: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Which of these records are excluded. That goes into `skipped`."""
    settings, events = run.study.exclude, of_events(run)
    stations = np.isin(names, settings.stations)
    run.skip("excluded by the study", event=np.flatnonzero(events))
    run.skip("excluded by the study", station=names[stations])
    for_a_time = np.zeros(len(event), bool)
    for period in settings.periods:
        for_a_time |= _within(run, period)[event] & (names == period.station)[station]
    run.skip("excluded by the study", event=event[for_a_time], station=names[station[for_a_time]])
    return events[event] | stations[station] | for_a_time


def _within(run: Run, period: Period) -> np.ndarray:
    times = run.inputs.events["time"]
    return times.between(period.start or pd.Timestamp.min, period.end or pd.Timestamp.max, inclusive="left").to_numpy()

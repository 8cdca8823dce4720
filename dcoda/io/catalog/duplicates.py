"""Events that a catalog lists more than once."""

import numpy as np
import pandas as pd

from dcoda.signal import geometry

DUPLICATE_DISTANCE = 50e3  # m; two locations of one event do not differ by more


def without_duplicates(events: pd.DataFrame, seconds: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events in order of time, and for each further entry its `event_id` and the id that it is `same_as`.

    Entries within `seconds` of one another are one event, unless they lie far apart. The earliest is kept.
    """
    order = ["time"] if events["time"].is_unique else ["time", "event_id"]  # sorting text takes far longer
    events = events.sort_values(order, ignore_index=True)
    times = events["time"].to_numpy().astype(np.int64)
    points = geometry.hypocentres(events)
    rows = np.arange(len(events))
    first_nearby = np.searchsorted(times, times - round(seconds * 1e9))

    same_as = rows.copy()
    for row in np.flatnonzero(first_nearby < rows):
        for earlier in range(first_nearby[row], row):
            is_far = np.linalg.norm(points[row] - points[earlier]) > DUPLICATE_DISTANCE
            if same_as[earlier] == earlier and not is_far:
                same_as[row] = earlier
                break

    kept = same_as == rows
    ids = events["event_id"].array
    entries = {"event_id": ids[~kept], "same_as": ids[same_as[~kept]]}
    duplicates = pd.DataFrame({name: np.asarray(own, object) for name, own in entries.items()})
    return events[kept].reset_index(drop=True), duplicates

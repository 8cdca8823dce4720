"""Each family's series for the whole network: at each event, the mean over its stations."""

import numpy as np
import pandas as pd

from dcoda.series import grouping

_ROUNDS = 4
_SWEEPS = 15  # between the events' values and the stations' offsets


def network_means(points: pd.DataFrame) -> pd.DataFrame:
    """Of the points of one band: a row for each event, with its `line`, `time`, `dvv` and `variance`.

    A line is a family, or a part of one that shares no station with the rest. Where stations differ by more than their
    errors, the excess is added to each, so the mean's error includes how they were sampled.
    """
    event = grouping.labels_of(points["event"])
    path = grouping.labels_of(points["family"], points["station"])
    line = grouping.connected(event, path)
    dvv = points["dvv"].to_numpy()
    own_variance = points["own_error"].to_numpy() ** 2

    has_company = grouping.size(event) > 1
    freedom = len(points) - (event.max() + 1) - (path.max() + 1) + (line.max() + 1)
    weight = 1 / own_variance
    offset = np.zeros(len(points))
    for _ in range(_ROUNDS):
        for _ in range(_SWEEPS):
            offset = grouping.mean(path, dvv - grouping.mean(event, dvv - offset, weight), weight)
        if freedom <= 0:
            break
        residual = dvv - offset - grouping.mean(event, dvv - offset, weight)
        squares = residual[has_company] ** 2 * has_company.sum() / freedom
        variance = own_variance + grouping.excess_variance(squares, own_variance[has_company])
        weight = grouping.huber_weights(residual / np.sqrt(variance), limit=2.5) / variance

    # What the stations share does not average out.
    share = weight / grouping.total(event, weight)
    shared = share * points["shared_error"].to_numpy()
    between_stations = grouping.total(event, shared) ** 2 - grouping.total(event, shared**2)
    means = points[["event", "time"]].assign(
        line=line,
        dvv=grouping.mean(event, dvv - offset, weight),
        variance=1 / grouping.total(event, weight) + between_stations,
    )
    return means.drop_duplicates("event").sort_values("event", ignore_index=True)

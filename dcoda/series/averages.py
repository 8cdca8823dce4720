"""From a table of family series to a curve per station, and one for the network."""

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.series import curves

_BAND = ["band_low", "band_high"]


def choose_interval(series: pd.DataFrame) -> float:
    """In seconds. `series` has a row per value, with family, station, band and time."""
    if len(series) == 0:
        return 1.0
    site = series.groupby(["station", *_BAND]).ngroup().to_numpy()
    line = series.groupby(["station", *_BAND, "family"], observed=True).ngroup().to_numpy()
    return curves.choose_interval(site, line, series["time"].to_numpy().astype(np.int64) // 10**9)


def station_and_network(series: pd.DataFrame, interval: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Epochs are counted from 1970, so they do not move when events are added."""
    if len(series) == 0:
        return series.assign(event_count=0), series
    length = max(1, round(interval * 1e9))
    times = series["time"].to_numpy().astype(np.int64)
    points = series.assign(start=times // length * length, since=times % length, error=series["own_error"])
    if points["start"].nunique() > curves.MAX_EPOCHS:
        raise InputError(f"series.interval gives more than {curves.MAX_EPOCHS:,} epochs with events: lengthen it")
    stations = _curves(points, ["station", *_BAND], "family").rename(columns={"count": "event_count"})
    tied = stations.dropna(subset="dvv")
    if len(tied) == 0:
        return _with_times(stations, length), tied
    # Families disagree mostly because dv/v moves within an epoch. The stations see the same events, so
    # that part of their error does not average out.
    own = np.sqrt(np.maximum(tied["dvv_error"] ** 2 - tied["excess"], 0.01 * tied["dvv_error"] ** 2))
    network = _curves(tied.assign(error=own), _BAND, "station").rename(columns={"count": "station_count"})
    shared = tied.groupby([*_BAND, "start"])["excess"].median().to_numpy()
    network["dvv_error"] = np.sqrt(network["dvv_error"] ** 2 + shared)
    return _with_times(stations, length), _with_times(network, length)


def _curves(points: pd.DataFrame, by: list[str], line: str) -> pd.DataFrame:
    """A curve for each group of points, in which each `line` has its own offset."""
    results = []
    for _, rows in points.groupby(by):
        epoch = np.unique(rows["start"], return_inverse=True)[1]
        curve = curves.combine(pd.factorize(rows[line])[0], epoch, rows["dvv"].to_numpy(), rows["error"].to_numpy())
        epochs = rows.groupby([*by, "start"]).agg(since=("since", "mean"), count=("dvv", "size")).reset_index()
        results.append(epochs.assign(dvv=curve.dvv, dvv_error=curve.error, excess=curve.excess))
    return pd.concat(results, ignore_index=True)


def _with_times(epochs: pd.DataFrame, length: int) -> pd.DataFrame:
    start = epochs["start"].to_numpy()
    times = {"start": start, "end": start + length, "time": start + np.rint(epochs["since"]).astype(np.int64)}
    return epochs.assign(**{name: np.asarray(value).astype("datetime64[ns]") for name, value in times.items()})

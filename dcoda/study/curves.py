"""The station curves as one labelled Dataset."""

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.stages.coda_settings import BAND
from dcoda.store.schema import TABLES

_COLUMNS = TABLES["station_series"].columns


def band_label(low: float, high: float) -> str:
    return f"{low:g}-{high:g} Hz"


def with_segments(curves: pd.DataFrame) -> pd.DataFrame:
    """The curves in a store of dcoda 0.1 have one segment, and no flags."""
    return curves if "segment" in curves else curves.assign(segment=1, flags="")


def curves_dataset(rows: pd.DataFrame) -> xr.Dataset:
    """`rows` is the table station_series. The stations share their epochs, and those make the time axis.

    Where a station has two segments in one epoch, that with more events is kept.
    """
    rows = with_segments(rows).sort_values("event_count", kind="stable")
    rows = rows.drop_duplicates(["station", *BAND, "start"], keep="last")
    station, stations = pd.factorize(rows["station"], sort=True)
    band = rows.groupby(BAND).ngroup().to_numpy()
    bands = rows[BAND].drop_duplicates().sort_values(BAND)
    epoch = rows.groupby("start").ngroup().to_numpy()
    epochs = _epochs(rows)

    def gridded(name: str, absent: object) -> xr.Variable:
        values = np.full((len(stations), len(bands), len(epochs)), absent, rows[name].dtype)
        values[station, band, epoch] = rows[name]
        return xr.Variable(("station", "band", "time"), values, _COLUMNS[name].attributes)

    def along(dimension: str, table: pd.DataFrame, name: str) -> xr.Variable:
        return xr.Variable(dimension, table[name].to_numpy(), _COLUMNS[name].attributes)

    variables = {
        "dvv": gridded("dvv", np.nan),
        "dvv_error": gridded("dvv_error", np.nan),
        "event_count": gridded("event_count", 0),
        "segment": gridded("segment", 0),
        "mean_time": gridded("time", np.datetime64("NaT", "ns")),
    }
    variables["dvv"].attrs |= {"long_name": "dv/v", "description": _COLUMNS["dvv"].meaning}
    coordinates = {
        "station": np.array(stations, str),
        "band": np.array([band_label(low, high) for low, high in bands.to_numpy()], str),
        "band_low": along("band", bands, "band_low"),
        "band_high": along("band", bands, "band_high"),
        "time": epochs["time"].to_numpy(),
        "start": along("time", epochs, "start"),
        "end": along("time", epochs, "end"),
    }
    return xr.Dataset(variables, coordinates)


def _epochs(rows: pd.DataFrame) -> pd.DataFrame:
    """Each one's start and end, and the mean `time` of its events at all stations."""
    epochs = rows.groupby("start", as_index=False).agg(end=("end", "first"), earliest=("time", "min"))
    after_earliest = (rows["time"] - rows.groupby("start")["time"].transform("min")).dt.total_seconds()
    weighted = (after_earliest * rows["event_count"]).groupby(rows["start"]).sum()
    mean = weighted / rows.groupby("start")["event_count"].sum()
    return epochs.assign(time=epochs["earliest"] + pd.to_timedelta(mean.to_numpy(), "s"))

"""The stored waveforms, as a lazy array and as ObsPy streams. They are read from the store alone."""

import math
import re
from collections.abc import Set
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda import arguments
from dcoda.errors import InputError
from dcoda.io.waveforms.streams import as_stream
from dcoda.signal import filters
from dcoda.signal.record import Record, Trace
from dcoda.store import waveforms
from dcoda.store.root import Store, store_errors
from dcoda.store.tables import Snapshot

if TYPE_CHECKING:
    import obspy

_CHUNK_BYTES = 32 << 20
_USUAL_ORDER = "ZNE"
_EXAMPLES = 5  # of names, in a message


@dataclass(frozen=True)
class _Sampling:
    """The components and the lapse times that all records are given on."""

    components: list[str]
    band: filters.Band | None
    rate: float
    first_sample: int
    sample_count: int

    @property
    def lapse_times(self) -> np.ndarray:
        return (self.first_sample + np.arange(self.sample_count)) / self.rate

    def of(self, record: Record, component: str) -> np.ndarray | float:
        start = self.first_sample / self.rate
        if self.band is None:
            is_there = component in record.components
            return record.unfiltered(component, start, self.rate, self.sample_count) if is_there else np.nan
        if record.lacks(component, self.band):
            return np.nan
        samples, _ = record.filtered(component, self.band, start, self.sample_count)
        return samples


def waveform_array(snapshot: Snapshot, family: Any, station: Any, band: Any) -> xr.DataArray:
    import dask.array

    records = _records(snapshot, station)
    if family is not None:
        members = _matching(snapshot.frame("families"), "family", family)
        records = records[records["event_id"].isin(members["event_id"])]
    if len(records) == 0:
        whose = "any event" if family is None else f"the family {', '.join(_names(family))}"
        where = "any station" if station is None else ", ".join(_names(station))
        raise InputError(f"the store has no record of {whose} at {where}")
    events = records[["event_id", "time"]].drop_duplicates().sort_values(["time", "event_id"], ignore_index=True)
    stations = sorted(records["station"].unique())
    records = records.assign(event=pd.Index(events["event_id"]).get_indexer(records["event_id"]))
    sampling = _sampling(snapshot.store, records, _band(band))

    record_shape = (len(sampling.components), sampling.sample_count)
    events_at_once = max(1, _CHUNK_BYTES // (4 * math.prod(record_shape)))
    rows_of_block = records.groupby([records["event"] // events_at_once, "station"]).indices

    def block(first: int, name: str) -> Any:
        count = min(events_at_once, len(events) - first)
        own = records.iloc[rows_of_block.get((first // events_at_once, name), [])]
        read = partial(_read_block, snapshot.store, own.assign(event=own["event"] - first), count, sampling)
        return dask.array.from_delayed(dask.delayed(read, name=None)(), (count, 1, *record_shape), np.float32)

    firsts = range(0, len(events), events_at_once)
    by_station = [dask.array.concatenate([block(first, name) for first in firsts]) for name in stations]
    return xr.DataArray(
        dask.array.concatenate(by_station, axis=1),
        _coordinates(snapshot, records, events, stations, sampling),
        ("event", "station", "component", "lapse_time"),
        name="waveforms",
        attrs={"long_name": "amplitude as recorded", "sampling_rate": sampling.rate},
    )


def event_stream(snapshot: Snapshot, event: Any, station: Any) -> "obspy.Stream":
    _matching(snapshot.frame("events"), "event_id", event)
    records = _records(snapshot, station)
    records = records[records["event_id"].isin(_names(event))]
    with store_errors(snapshot.store):
        segments = [segment for _, segment, _ in waveforms.read_segments(waveforms.locate(snapshot.store, records))]
    return as_stream(segments)


def read_records(store: Store, records: pd.DataFrame) -> list[Record]:
    """For rows of the table `records` that also have their events' `time`."""
    with store_errors(store):
        return waveforms.read(waveforms.locate(store, records), records["time"].to_numpy().astype(np.int64))


def _records(snapshot: Snapshot, station: Any) -> pd.DataFrame:
    records = snapshot.frame("records").merge(snapshot.frame("events")[["event_id", "time"]])
    if station is None:
        return records
    _matching(snapshot.frame("stations"), "station", station)
    return records[records["station"].isin(_names(station))]


def _names(wanted: Any) -> list[str]:
    """One name or several. They may be numbers, or come from a DataArray."""
    names = np.atleast_1d(np.asarray(list(wanted) if isinstance(wanted, Set) else wanted, object))
    if len(names) == 0:
        raise InputError("a list of families or stations is empty: name one, or give None for all")
    return [str(name) for name in names]


def _matching(table: pd.DataFrame, column: str, wanted: Any) -> pd.DataFrame:
    names = _names(wanted)
    if unknown := set(names) - set(table[column]):
        examples = ", ".join(table[column].unique()[:_EXAMPLES]) or "none"
        raise InputError(f"the results have no {column} {min(unknown)!r}. They have, for instance: {examples}")
    return table[table[column].isin(names)]


def _band(band: Any) -> filters.Band | None:
    """Two corners, or a label such as `dvv` has."""
    if band is None:
        return None
    if np.ndim(band) == 0 and (label := re.fullmatch(r"(.*\d)-(\d.*) Hz", _names(band)[0])):
        band = label.groups()
    return arguments.require_band(band, math.inf)


def _sampling(store: Store, records: pd.DataFrame, band: filters.Band | None) -> _Sampling:
    with store_errors(store):
        traces = waveforms.describe(waveforms.locate(store, records))
    fastest = float(traces["sampling_rate"].max())
    rate = fastest if band is None else filters.working_rate(arguments.require_band(band, fastest))
    origins = records["time"].to_numpy().astype(np.int64)[traces["row"]]
    start = (traces["start"] - origins) / 1e9
    last = (traces["end"] - origins) / 1e9 - 1 / traces["sampling_rate"]
    if filters.ringing_time(band) > (last - start).max():
        raise InputError(f"the records are at most {(last - start).max():.3g} s long, which is too short for this band")
    first_sample = math.ceil(round(start.min() * rate, 5))
    last_sample = math.floor(round(last.max() * rate, 5))
    return _Sampling(_components(traces), band, rate, first_sample, last_sample - first_sample + 1)


def _components(traces: pd.DataFrame) -> list[str]:
    """All that any of the records gives, once its channels are turned to up, north and east."""
    channels = traces[["channel", "azimuth", "dip"]]
    kind = channels.groupby(list(channels), dropna=False).ngroup()
    headers = {
        number: Trace(row.channel, 0.0, 1.0, np.empty(0), row.azimuth, row.dip)
        for number, row in zip(kind.drop_duplicates(), channels.drop_duplicates().itertuples(), strict=True)
    }
    instruments = set(kind.groupby(traces["row"]).agg(tuple))
    found = {name for kinds in instruments for name in Record(tuple(headers[own] for own in kinds)).components}
    return [name for name in _USUAL_ORDER if name in found] + sorted(found - set(_USUAL_ORDER))


def _read_block(store: Store, records: pd.DataFrame, event_count: int, sampling: _Sampling) -> np.ndarray:
    block = np.full((event_count, 1, len(sampling.components), sampling.sample_count), np.nan, np.float32)
    for event, record in zip(records["event"], read_records(store, records), strict=True):
        for index, component in enumerate(sampling.components):
            block[event, 0, index] = sampling.of(record, component)
    return block


def _coordinates(
    snapshot: Snapshot, records: pd.DataFrame, events: pd.DataFrame, stations: list[str], sampling: _Sampling
) -> dict[str, Any]:
    coordinates = {
        "event": events["event_id"].to_numpy(str),
        "station": stations,
        "component": sampling.components,
        "lapse_time": ("lapse_time", sampling.lapse_times, {"units": "s", "long_name": "time since the origin"}),
        "time": ("event", events["time"].to_numpy(), {"long_name": "origin time, UTC"}),
    }
    for name, units in (("distance", "m"), ("p_time", "s"), ("s_time", "s")):
        values = records.pivot(index="event", columns="station", values=name)[stations].to_numpy()
        coordinates[name] = (("event", "station"), values, {"units": units})
    if "families" in snapshot.rows:
        family = snapshot.frame("families").set_index("event_id")["family"]
        coordinates["family"] = ("event", family.reindex(events["event_id"], fill_value="").to_numpy(str))
    return coordinates

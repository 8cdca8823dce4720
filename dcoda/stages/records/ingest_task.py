"""The task that cuts windows from the archive and stores them, and what it is sent."""

import time
from functools import partial

import google_crc32c
import numpy as np
import pandas as pd

from dcoda.engine.task import Task
from dcoda.io.archive.base import ANY, Archive
from dcoda.io.archive.memory import MemoryArchive
from dcoda.io.archive.template import DAY
from dcoda.io.archive.windows import Window, cut_windows
from dcoda.io.stations.sensors import Sensors
from dcoda.io.waveforms.segment import station_of
from dcoda.signal.record import component_letter
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.requests import Requests
from dcoda.store import counts, keys, waveforms
from dcoda.store.ledger import Completed
from dcoda.store.parts import Part, PartWriter

_SOURCE = ["path", "version"]
_HEADER_TYPES = {"channel": "O", "start": "M8[ns]", "sampling_rate": "f8", "azimuth": "f8", "dip": "f8", "sensor": "O"}
_HEADER = list(_HEADER_TYPES)


class TaskMaker:
    """Gives each task only the files, the channels and the samples in memory that concern it."""

    def __init__(self, archive: Archive, requests: Requests, events: Events, patterns: tuple[str, ...]) -> None:
        self._archive = archive
        self._requests = requests
        self._events = events
        self._patterns = patterns
        self._files = requests.files.sort_values("start")
        starts = self._files["start"].to_numpy()
        ends = self._files["end"].to_numpy()
        self._spans = {
            station: (rows, starts[rows], np.maximum.accumulate(ends[rows]))
            for station, rows in self._files.groupby("station").indices.items()
        }
        self._channels = requests.inventory.channels if requests.inventory else pd.DataFrame({"channel": []})
        stations = np.array([station_of(channel) for channel in self._channels["channel"]], object)
        self._channel_rows = self._channels.groupby(stations).indices
        paths = self._files.drop_duplicates(["path", "station"])["path"]
        self._stations_share_files = ANY in self._spans or paths.duplicated().any()

    def by_files(self, windows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """An order of these windows, and in that order a number that those in the same files have in common."""
        if self._stations_share_files:
            order = np.lexsort((windows["station"], windows["event"]))
            return order, windows["event"].to_numpy()[order]
        return np.arange(len(windows)), keys.of_rows(windows["station"], windows["start"] // DAY)

    def task(self, windows: pd.DataFrame) -> Task:
        described = self.describe(windows)
        stations = described["station"].unique()
        start = described["start"].min()
        end = described["end"].max()
        file_rows = [self._files_within(station, start, end) for station in (*stations, ANY) if station in self._spans]
        channel_rows = [self._channel_rows.get(station, np.empty(0, int)) for station in stations]
        files = self._files.iloc[np.concatenate(file_rows)]
        channels = self._channels.iloc[np.concatenate(channel_rows)]
        archive = self._archive
        if isinstance(archive, MemoryArchive):
            archive = archive.excerpt(files, described)
        return partial(_ingest, archive, files, described, channels, self._patterns)

    def describe(self, windows: pd.DataFrame) -> pd.DataFrame:
        """Some of the requests' windows, with all that a worker needs to know of them."""
        event = windows["event"].to_numpy()
        return windows[["item", "start", "end"]].assign(
            station=self._requests.stations[windows["station"].to_numpy()],
            arrival=p_arrivals(windows, self._events),
            place=self._events.place_rank[event],
        )

    def _files_within(self, station: str, start: int, end: int) -> np.ndarray:
        rows, starts, latest_ends = self._spans[station]
        return rows[np.searchsorted(latest_ends, start) : np.searchsorted(starts, end, "right")]


def p_arrivals(windows: pd.DataFrame, events: Events) -> np.ndarray:
    """In nanoseconds since 1970."""
    return events.origins[windows["event"].to_numpy()] + np.rint(windows["p_time"].to_numpy() * 1e9).astype(np.int64)


def sources_of(part: Part) -> pd.DataFrame:
    """The path and version of each file that a part may have been read from. An unknown one has no version."""
    if "sources" not in part.tables:
        return pd.DataFrame({"path": [""], "version": [""]})
    return part.table("sources")


def merge_records(done: Completed, part: PartWriter) -> pd.DataFrame:
    waveforms.copy(done, part)
    part.add("sources", pd.concat(map(sources_of, done.parts)).drop_duplicates())
    return done.items.drop(columns="part")


def _ingest(
    archive: Archive,
    files: pd.DataFrame,
    requests: pd.DataFrame,
    channels: pd.DataFrame,
    patterns: tuple[str, ...],
    part: PartWriter,
) -> pd.DataFrame:
    windows = cut_windows(archive, files, requests, patterns)
    items = requests["item"].to_numpy()
    digests = np.zeros(len(windows), np.uint64)
    if any(window.traces for window in windows):
        traces, samples = _traces_of(windows, Sensors(channels))
        rows = traces["row"].to_numpy()
        digests = keys.sum_by(rows, _digests(traces), len(windows))
        # `prepare` wants the verticals of neighbouring events at all stations, which are then one read.
        letters = np.array([component_letter(channel) for channel in traces["channel"].tolist()])
        stations = requests["station"].to_numpy(str)[rows]
        order = np.lexsort((letters, stations, requests["place"].to_numpy()[rows], letters == "Z"))
        table = traces[_HEADER].assign(item=items[rows])
        waveforms.write(part, table.iloc[order], [samples[row] for row in order.tolist()])
    part.add("sources", files[_SOURCE].drop_duplicates())

    outcomes = [(window.whole, window.failed, window.trouble) for window in windows]
    table = pd.DataFrame(outcomes, columns=["whole", "failed", "problem"])
    return table.assign(item=items, digest=digests, read_at=time.time())


def _traces_of(windows: list[Window], sensors: Sensors) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """Each trace's header, with the `row` of its window and a `checksum`; and its samples as they are stored."""
    headers = []
    all_samples = []
    for row, window in enumerate(windows):
        for trace in window.traces:
            samples = counts.for_storage(trace.samples)
            checksum = google_crc32c.value(samples.view(np.uint8))
            sensor = sensors.at(trace.channel, window.arrival)
            headers.append((trace.channel, trace.start, trace.rate, *sensor, row, checksum))
            all_samples.append(samples)
    types = _HEADER_TYPES | {"row": "i8", "checksum": "i8"}
    by_column = zip(*headers, strict=True)
    columns = {name: np.array(values, types[name]) for name, values in zip(types, by_column, strict=True)}
    return pd.DataFrame(columns), all_samples


def _digests(traces: pd.DataFrame) -> np.ndarray:
    """A key for all that is stored of each trace."""
    rates = traces["sampling_rate"].to_numpy(np.float64).view(np.int64)  # a float counts in single precision only
    return keys.of_rows(rates, *(traces[name] for name in [*_HEADER, "checksum"]))

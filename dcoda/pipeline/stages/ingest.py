"""Ingest: cut each event's window from the archive and store it as it was recorded."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dcoda.io.archive.base import ANY, Archive
from dcoda.io.archive.template import DAY
from dcoda.io.archive.windows import Window, cut_windows
from dcoda.io.waveforms.segment import station_of
from dcoda.pipeline import exclusions
from dcoda.pipeline.inputs import Inputs
from dcoda.pipeline.requests import Requests, plan_requests
from dcoda.pipeline.run import Run
from dcoda.pipeline.task import Task, batches
from dcoda.signal.record import Record, component_letter
from dcoda.store import keys, waveforms
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter

RECORDS_PER_TASK = 1000


@dataclass(frozen=True)
class Records:
    """The stored records, in order of station and then of time."""

    table: pd.DataFrame
    """event, event_id, origin (ns), station, p_time, s_time, picked, distance, and a `key` that follows the content."""
    stored: Done

    def __getitem__(self, rows: np.ndarray) -> "Records":
        table = self.table.iloc[rows].reset_index(drop=True)
        table["event_id"] = table["event_id"].astype(str)  # or the whole catalog's ids would travel along
        return Records(table, self.stored[rows])

    def read(self, vertical_only: bool = False) -> list[Record]:
        return waveforms.read(self.stored, self.table["origin"].to_numpy(), vertical_only)


def run(run: Run) -> Records:
    inputs = run.inputs = run.inputs.as_archived(run.products["index"], run.study.exclude.stations)
    requests = plan_requests(run.study, inputs, run.products["index"])
    names = requests.stations["station"].to_numpy(object)
    listed = requests.windows[requests.windows["listed"]].reset_index(drop=True)
    done = run.complete(listed["item"].to_numpy(), partial(_plan, run, requests, listed))

    held = np.flatnonzero(done.items["digest"] != 0)
    recorded = np.bincount(listed["event"].to_numpy()[held], minlength=len(inputs.ids)) > 0
    held = held[
        ~exclusions.of_records(run, listed["event"].to_numpy()[held], listed["station"].to_numpy()[held], names)
    ]
    found, digest = listed.iloc[held], done.items["digest"].to_numpy()[held]
    event, station = found["event"].to_numpy(), found["station"].to_numpy()
    table = found[["event", "p_time", "s_time", "picked", "distance"]].assign(
        event_id=pd.Categorical.from_codes(event, dtype=inputs.id_type),
        origin=inputs.times[event],
        station=pd.Categorical.from_codes(station, names),
        key=keys.of_rows(inputs.keys[event], digest, found["p_time"], found["s_time"]),
    )
    events = inputs.events.assign(station_count=np.bincount(event, minlength=len(inputs.ids)))
    stations = requests.stations.assign(event_count=np.bincount(station, minlength=len(names)))
    run.publish_frame("events", events)
    run.publish_frame("stations", stations)
    stored = Done(done.items[["item", "part"]], done.parts)[held]
    folders = pd.Categorical.from_codes(stored.items["part"], [part.folder for part in stored.parts])
    run.publish_frame("records", table.assign(part=folders, item=stored.items["item"].to_numpy()))
    _record_omissions(run, requests, listed.assign(**done.items[["digest", "problem"]]), recorded)
    run.note(
        f"{len(table):,} records of {(events['station_count'] > 0).sum():,} of {len(events):,} events, "
        f"at {(stations['event_count'] > 0).sum():,} stations"
    )
    for warning in inputs.catalog.warnings:
        run.note(f"Warning: {warning}")
    if missing := events["event_id"][~recorded].tolist():
        run.note(
            f"No waveforms for {', '.join(missing[:6])}" + (f" and {len(missing) - 6:,} more" if missing[6:] else "")
        )
    if failed := done.items["failed"].sum():
        run.failures += failed
        run.note(f"{failed:,} records could not be fetched: run again to retry them")
    return Records(table.reset_index(drop=True), stored)


def _record_omissions(run: Run, requests: Requests, listed: pd.DataFrame, recorded: np.ndarray) -> None:
    names = requests.stations["station"].to_numpy(object)
    duplicates = run.inputs.duplicates
    run.skip("listed twice: the same event as " + duplicates["same_as"], event_id=duplicates["event_id"])
    run.skip(list(requests.left_out.values()), station=list(requests.left_out))
    run.skip("no waveforms at any station", event=np.flatnonzero(~recorded))
    troubled = listed[listed["problem"] != ""]
    outcome = np.where(troubled["digest"] != 0, "part of the record lost: ", "record lost: ").astype(object)
    run.skip(
        outcome + troubled["problem"].to_numpy(object), event=troubled["event"], station=names[troubled["station"]]
    )
    empty = listed[(listed["digest"] == 0) & (listed["problem"] == "")]
    for absent in (empty, requests.windows[~requests.windows["listed"]]):
        absent = absent[recorded[absent["event"]]]
        run.skip("no waveforms", event=absent["event"], station=names[absent["station"]])


def _plan(run: Run, requests: Requests, listed: pd.DataFrame, missing: np.ndarray) -> Iterator[Task]:
    """Requests that share files go to one task, so that each file is read once."""
    files, inputs = requests.files, run.inputs
    rows = listed.iloc[missing]
    if (files["station"] == ANY).any() or files.drop_duplicates(["path", "station"])["path"].duplicated().any():
        rows = rows.sort_values(["event", "station"])
        group = rows["event"].to_numpy()
    else:
        group = keys.of_rows(rows["station"], rows["start"] // DAY)
    files = files.sort_values("start")
    starts, ends = files["start"].to_numpy(), files["end"].to_numpy()
    spans_of = {
        name: (own, starts[own], np.maximum.accumulate(ends[own]))
        for name, own in files.groupby("station").indices.items()
    }
    channels = inputs.inventory.channels if inputs.inventory else pd.DataFrame({"channel": []})
    sensors_of = channels.groupby([station_of(name) for name in channels["channel"]]).indices if len(channels) else {}
    none = np.empty(0, int)
    for batch in batches(group, RECORDS_PER_TASK):
        chosen = describe(inputs, requests, rows.iloc[batch])
        stations = chosen["station"].unique()
        span = chosen["start"].min(), chosen["end"].max()
        near = files.iloc[
            np.concatenate([_touching(*spans_of[name], *span) for name in (*stations, ANY) if name in spans_of])
        ]
        sensors = channels.iloc[np.concatenate([sensors_of.get(name, none) for name in stations])]
        yield partial(_ingest, inputs.archive, near, chosen, sensors, run.study.inputs.channels)


def _touching(rows: np.ndarray, starts: np.ndarray, reached: np.ndarray, start: int, end: int) -> np.ndarray:
    """Those of some files, in order of their start, that may hold a time within the span."""
    return rows[np.searchsorted(reached, start) : np.searchsorted(starts, end, "right")]


def describe(inputs: Inputs, requests: Requests, rows: pd.DataFrame) -> pd.DataFrame:
    """Some of the requests' windows, with all that a worker needs to know of them."""
    event = rows["event"].to_numpy()
    return rows[["item", "start", "end"]].assign(
        station=requests.stations["station"].to_numpy(object)[rows["station"].to_numpy()],
        arrival=inputs.times[event] + np.rint(rows["p_time"].to_numpy() * 1e9).astype(np.int64),
        place=inputs.place_rank[event],
    )


def _ingest(
    archive: Archive,
    files: pd.DataFrame,
    requests: pd.DataFrame,
    channels: pd.DataFrame,
    patterns: tuple[str, ...],
    part: PartWriter,
) -> pd.DataFrame:
    windows = cut_windows(archive, files, requests, patterns)
    sensors = _Sensors(channels)
    items, digests = requests["item"].to_numpy(), np.zeros(len(windows), np.uint64)
    traces = []
    for row, (window, place) in enumerate(zip(windows, requests["place"].tolist(), strict=True)):
        contents = []
        for trace in window.traces:
            header = (trace.channel, trace.start, trace.rate, *sensors.at(trace.channel, window.arrival))
            samples = trace.samples.astype(np.float32, copy=False)
            contents += [repr(header).encode(), samples]
            # Later stages read one component of neighbouring events, so those share chunks.
            traces.append(((window.station, component_letter(trace.channel), place), row, header, samples))
        digests[row] = keys.of_bytes(*contents) if contents else 0
    if traces:
        _, rows, headers, samples = zip(*sorted(traces, key=lambda trace: trace[0]), strict=True)
        table = pd.DataFrame(headers, columns=["channel", "start", "sampling_rate", "azimuth", "dip", "sensor"])
        table = table.astype({"start": "datetime64[ns]"}).assign(item=items[list(rows)])
        waveforms.write(part, table, list(samples))
    outcomes = pd.DataFrame(map(_outcome, windows), columns=["whole", "failed", "problem"])
    return outcomes.assign(item=items, digest=digests)


def _outcome(window: Window) -> tuple[bool, bool, str]:
    return window.whole, window.failed, window.trouble


class _Sensors:
    """The azimuth, dip and sensor of each channel through time."""

    def __init__(self, channels: pd.DataFrame) -> None:
        self._epochs: dict[str, list[tuple[int, int, tuple[float, float, str]]]] = {}
        for epoch in channels.itertuples():
            sensor = (float(epoch.azimuth), float(epoch.dip), epoch.sensor)
            self._epochs.setdefault(epoch.channel, []).append((epoch.start.value, epoch.end.value, sensor))

    def at(self, channel: str, time: int) -> tuple[float, float, str]:
        current = [epoch for epoch in self._epochs.get(channel, ()) if epoch[0] <= time <= epoch[1]]
        return max(current, key=lambda epoch: epoch[0])[2] if current else (np.nan, np.nan, "")

"""Prepare: filter the window that is compared, and gather neighbouring events into blocks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task, batches
from dcoda.signal.filters import Band
from dcoda.similarity.windows import EventWindows, filter_windows, window_length
from dcoda.stages.inputs import Outline, numbered
from dcoda.stages.omissions import part_columns
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.records import RecordBatch, Records
from dcoda.stages.settings.repeats import SignalSettings, SimilaritySettings
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import Part, PartWriter

EVENTS_PER_BLOCK = 2048
RECORDS_PER_BLOCK = 16_384

_RECORDS_AT_ONCE = 2048
_WINDOWS_PER_CHUNK = 512


@dataclass(frozen=True)
class Blocks:
    """A block is a part. It never changes, so it may also hold events that have since been revised."""

    events: np.ndarray
    """Those that have any record."""
    done: Completed
    """A row for each of `events`: its `slot` among the `slots` of its block, and its count of `usable` windows."""

    @cached_property
    def event_of_slot(self) -> list[np.ndarray]:
        """Per block, the event in each slot, or -1 where that is out of date."""
        result = []
        for _, own in self.done.items.groupby("part"):
            events = np.full(own["slots"].iloc[0], -1, np.int32)
            events[own["slot"]] = self.events[own.index]
            result.append(events)
        return result

    @cached_property
    def fullness(self) -> np.ndarray:
        """Per block, its size as a share of the most that a block may hold."""
        by_block = self.done.items.groupby("part")
        events = by_block["slots"].first().to_numpy()
        windows = by_block["usable"].sum().to_numpy()
        return np.maximum(events / EVENTS_PER_BLOCK, windows / RECORDS_PER_BLOCK).clip(max=1)


@dataclass
class Prepare(Stage):
    name = "prepare"
    revision = 2
    gives = Blocks
    small_run = 2 << 20  # a merged block is searched anew, so it must stay well below a full one

    events: Events
    records: Records

    signal: SignalSettings
    similarity: SimilaritySettings

    @staticmethod
    def is_wanted(similarity: SimilaritySettings) -> bool:
        return similarity.families == "search"

    @staticmethod
    def partitions(outline: Outline) -> Sequence[str]:
        return numbered(expected_blocks(outline))

    @cached_property
    def recorded(self) -> np.ndarray:
        """The events that have any record. Each is an item."""
        is_recorded = np.zeros(len(self.events), bool)
        is_recorded[self.records.packed["event"].to_numpy()] = True
        return np.flatnonzero(is_recorded)

    @cached_property
    def items(self) -> np.ndarray:
        table = self.records.packed
        contents = keys.sum_by(table["event"].to_numpy(), table["key"].to_numpy(), len(self.events))[self.recorded]
        place = (self.events.table[name].to_numpy()[self.recorded] for name in ("latitude", "longitude", "depth"))
        salt = keys.of_settings(self.signal.band, self.similarity.window, self.similarity.component)
        return keys.of_rows(contents, *place, salt=salt)

    def keys(self) -> np.ndarray:
        return self.items

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        rows = rows[np.argsort(self.events.place_rank[self.recorded[rows]])]
        by_event, counts = self._records_of(self.recorded[rows])
        records_before = np.r_[0, np.cumsum(counts)]
        cost = np.maximum(counts, RECORDS_PER_BLOCK // EVENTS_PER_BLOCK)
        for batch in batches(rows, RECORDS_PER_BLOCK, cost):
            own = rows[batch]
            event = self.recorded[own]
            x, y, z = self.events.points[event].T
            block = pd.DataFrame(
                {"item": self.items[own], "origin": self.events.origins[event], "x": x, "y": y, "z": z}
            )
            record_rows = by_event[records_before[batch.start] : records_before[batch.stop]]
            slots = np.repeat(np.arange(len(own), dtype=np.int32), counts[batch])
            yield partial(_prepare, block, self.records.take(record_rows), slots, self.signal.band, self.similarity)

    def finish(self, done: Completed, output: Output) -> Blocks:
        for rows in done.frames("skipped"):
            output.omit(self.events.left_out_by_task(rows, self.recorded[rows["item"]], rows["station"]))
        return Blocks(self.recorded, done)

    def merge(self, done: Completed, part: PartWriter) -> pd.DataFrame:
        for rows in done.frames("skipped"):
            part.add("skipped", rows.assign(item=done.keys[rows["item"]]))
        windows = read_events(done)
        table = windows.table[["station", "p_time"]].assign(slot=windows.table["event"].astype(np.int32))
        return _write_block(windows.events.assign(item=done.keys), table, windows.samples, part)

    def _records_of(self, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of these events' records, in order of event and then of station; and how many each event has."""
        position_of_event = np.full(len(self.events), -1, np.int32)
        position_of_event[events] = np.arange(len(events))
        position = position_of_event[self.records.packed["event"].to_numpy()]
        is_wanted = position >= 0
        position = position[is_wanted]
        counts = np.bincount(position, minlength=len(events))
        order = np.argsort(position, kind="stable")
        return order if is_wanted.all() else np.flatnonzero(is_wanted)[order], counts


def expected_blocks(outline: Outline) -> int:
    """The most that a new store can come to, which is if every station has recorded every event."""
    cost = max(len(outline.by_station()), RECORDS_PER_BLOCK // EVENTS_PER_BLOCK)
    return math.ceil(len(outline.events) / max(1, RECORDS_PER_BLOCK // cost))


def read_block(block: Part) -> EventWindows:
    table = block.table("windows").rename(columns={"slot": "event"})
    return EventWindows(block.table("events"), table, block.rows("windows"))


def read_events(done: Completed) -> EventWindows:
    """The windows of some prepared events, which are numbered in the order given."""
    events = done.table("events").sort_values("item", ignore_index=True)
    tables = []
    samples = []
    for index, rows in done.items.groupby("part").indices.items():
        block = done.parts[index]
        table = block.table("windows")
        position = pd.Index(done.keys[rows]).get_indexer(table["item"])
        table = table.assign(event=rows[position])[position >= 0]
        tables.append(table)
        samples.append(block.rows("windows", table["row"].to_numpy()))
    table = pd.concat(tables, ignore_index=True).sort_values("event")
    return EventWindows(events, table.reset_index(drop=True), np.concatenate(samples)[table.index])


def _prepare(
    block: pd.DataFrame,
    records: RecordBatch,
    slots: np.ndarray,
    band: Band,
    settings: SimilaritySettings,
    part: PartWriter,
) -> pd.DataFrame:
    samples = np.empty((len(records), window_length(band, settings.window)), np.float32)
    omissions = np.full(len(records), None, object)
    by_part = np.argsort(records.stored.items["part"].to_numpy(), kind="stable")
    for first in range(0, len(records), _RECORDS_AT_ONCE):
        rows = by_part[first : first + _RECORDS_AT_ONCE]
        loaded = records.take(rows).read(vertical_only=settings.component == "Z", past_next_event=True)
        samples[rows], omissions[rows] = filter_windows(loaded, settings.component, band, settings.window)

    usable = pd.isna(omissions)
    table = records.table[["station", "p_time"]].assign(slot=slots)
    skipped = table[["station"]].assign(item=block["item"].to_numpy()[slots])[~usable]
    part.add("skipped", skipped.assign(**part_columns(omissions[~usable].tolist())))
    return _write_block(block, table[usable], samples[usable], part)


def _write_block(events: pd.DataFrame, windows: pd.DataFrame, samples: np.ndarray, part: PartWriter) -> pd.DataFrame:
    """`windows` has each one's station and p_time, and the `slot` of its event."""
    items = events["item"].to_numpy()
    part.add("events", events)
    part.add("windows", windows.assign(item=items[windows["slot"]], row=np.arange(len(windows))))
    part.add_array("windows", samples, rows_per_chunk=_WINDOWS_PER_CHUNK, dimensions=("window", "sample"))
    usable = np.bincount(windows["slot"], minlength=len(events))
    return pd.DataFrame({"item": items, "slot": np.arange(len(events)), "slots": len(events), "usable": usable})

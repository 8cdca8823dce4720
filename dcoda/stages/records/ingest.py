"""Ingest: cut each event's window from the archive and store it as it was recorded."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task, batches, equal_shares
from dcoda.errors import InputError, StoreError
from dcoda.io.stations import Inventory
from dcoda.signal import filters
from dcoda.stages.coda_settings import bands_of, max_shift
from dcoda.stages.inputs import Outline, numbered
from dcoda.stages.records import exclusions, surviving
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.columns import Columns
from dcoda.stages.records.depths import with_depths
from dcoda.stages.records.gathering import Gathering, named
from dcoda.stages.records.index import ArchiveIndex
from dcoda.stages.records.ingest_output import IngestOutput
from dcoda.stages.records.ingest_task import TaskMaker, merge_records
from dcoda.stages.records.no_records import why_nothing
from dcoda.stages.records.record_tables import add_record_tables
from dcoda.stages.records.records import Records
from dcoda.stages.records.requests import Cutting, Requests, plan_requests
from dcoda.stages.records.responses import with_responses
from dcoda.stages.settings.inputs import InputSettings
from dcoda.stages.settings.repeats import (
    ExcludeSettings,
    MeasureSettings,
    SignalSettings,
    SimilaritySettings,
    WindowSettings,
)
from dcoda.stages.settings.values import MAX_CYCLES
from dcoda.store import keys, tables, waveforms
from dcoda.store.ledger import Completed, Ledger
from dcoda.store.parts import PartWriter

RECORDS_PER_TASK = 1000

_RINGING_TIMES = 4  # stored either side of a fixed coda window, for the filter to settle in
_FOR_TASKS = ["event", "station", "start", "end", "p_time"]


@dataclass
class Ingest(Stage):
    name = waveforms.STAGE
    revision = 2
    gives = Records
    keeps_unused_items = True  # they may be the only copy

    events: Events
    index: ArchiveIndex
    inventory: Inventory | None
    ledger: Ledger

    inputs: InputSettings
    exclude: ExcludeSettings
    windows: WindowSettings
    signal: SignalSettings
    similarity: SimilaritySettings
    measure: MeasureSettings

    @staticmethod
    def partitions(outline: Outline) -> Sequence[str]:
        station_count = len(outline.by_station())
        task_count = math.ceil(len(outline.events) * station_count / RECORDS_PER_TASK)
        return numbered(max(task_count, min(station_count, outline.file_count)))

    @cached_property
    def requests(self) -> Requests:
        requests = self._plan(surviving.describe(Completed.of([])))
        spare = self._spare(requests.keys)
        if len(spare.traces):
            requests = self._plan(spare.traces)
        exclusions.require_known(self.exclude, self.events, {*requests.stations, *requests.left_out})
        if len(requests.keys) == 0 and not (self.index.listing.is_familiar and _has_any(requests, spare)):
            location = self.inputs.waveforms
            raise InputError(why_nothing(requests, self.events, location, self.windows, self.index.unused_files))
        self._refuse_endless_windows(requests)
        return requests

    @cached_property
    def task_maker(self) -> TaskMaker:
        return TaskMaker(self.index.listing.archive, self.requests, self.events, self.inputs.channels)

    @cached_property
    def listed(self) -> pd.DataFrame:
        """A row for each key, with what a task needs to know of its window."""
        table = Columns(len(self.requests.keys))
        for windows in self.requests.slices():
            is_listed = windows["listed"].to_numpy()
            table.add({name: windows[name].to_numpy()[is_listed] for name in _FOR_TASKS})
        return pd.DataFrame(table.arrays() | {"item": self.requests.keys}, copy=False)

    def keys(self) -> np.ndarray:
        return self.requests.keys

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        """Windows that share files go to one task, so that each file is read once."""
        order, files = self._by_files(rows)
        rows = rows[order].astype(np.int32)
        slices = list(batches(files, RECORDS_PER_TASK))
        return (self.task_maker.task(self.listed.iloc[rows[batch]]) for batch in slices)

    def partition_of(self, rows: np.ndarray, partitions: Sequence[str]) -> np.ndarray:
        order, files = self._by_files(rows)
        return equal_shares(files, len(partitions))[np.argsort(order)]

    def end_tasks(self) -> None:
        vars(self).pop("task_maker", None)
        vars(self).pop("listed", None)

    def merge(self, done: Completed, part: PartWriter) -> pd.DataFrame:
        return merge_records(done, part)

    def finish(self, done: Completed, output: Output) -> Records:
        spare = self._spare(self.keys())
        self._free_memory(done)
        gathering = Gathering(self.events, self.requests, self.exclude, self.inputs.channels, done, spare)
        gathering.go_through(self._last_used(spare), output)
        records = gathering.records()
        inventory = self.requests.inventory
        if inventory:
            records = with_depths(records, inventory.depths)

        account = IngestOutput(self.events, self.requests, output)
        if survivors := gathering.survivors():
            output.borrowed_parts |= {part.folder for part in survivors.records.parts}
            account.warn_of_survivors(survivors.windows, survivors.records, survivors.short_count)
        add_record_tables(self.events, records, output)
        account.account_for_inputs()
        account.account_for_gaps(gathering.telling_windows())
        account.account_for_failures(done, self.index.listing.outage)
        if inventory:
            records = with_responses(records, inventory.responses, self.signal.band, output)
        return records

    def _by_files(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_everything = len(rows) == len(self.listed)
        return self.task_maker.by_files(self.listed if is_everything else self.listed.iloc[rows])

    def _free_memory(self, done: Completed) -> None:
        """The records need the room of the commit records."""
        self.ledger.release()
        if len(done):
            del done.items["read_at"]
            done.items["problem"] = done.items["problem"].astype("category")

    def _plan(self, stored: pd.DataFrame) -> Requests:
        ringing_time = max(map(filters.ringing_time, bands_of(self.measure, self.signal)))
        margin = max_shift(self.measure, self.similarity) + _RINGING_TIMES * ringing_time
        cutting = Cutting(self.windows, self.measure, margin)
        files = self.index.listing.files
        return plan_requests(
            self.events, self.inventory, files, stored, cutting, self.inputs.channels, self.exclude.stations
        )

    def _spare(self, wanted: np.ndarray) -> surviving.Spare:
        return surviving.Spare.find(self.ledger, wanted, self.inputs.channels, self.index.listing.files)

    def _refuse_endless_windows(self, requests: Requests) -> None:
        longest_allowed = 2 * MAX_CYCLES / self.signal.band[1]
        if requests.longest <= longest_allowed:
            return
        listed = requests.windows.iloc[requests.listed]
        seconds = (listed["end"].astype(float) - listed["start"]).abs().median() / 1e9
        if seconds > longest_allowed:
            raise InputError(
                f"a typical record would be {seconds:.3g} s long, from before P to after S: "
                "check windows.p_velocity and windows.s_velocity, and the catalog's picks"
            )

    def _last_used(self, spare: surviving.Spare) -> np.ndarray:
        """The spare items that the stored results rest on."""
        if len(spare.traces):
            with contextlib.suppress(StoreError):
                used = tables.Snapshot.of(self.ledger.store).dataset("records")["item"].to_numpy()
                return spare.records.keys[keys.positions(spare.records.keys, used) >= 0]
        return np.empty(0, np.uint64)


def _has_any(requests: Requests, spare: surviving.Spare) -> bool:
    """Whether any window has a spare record."""
    spans = surviving.spans_of(spare.traces)
    return any(len(surviving.overlapping(named(windows, requests), spans)) for windows in requests.slices())

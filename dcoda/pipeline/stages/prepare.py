"""Prepare: filter the window that is compared, and gather neighbouring events into blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.ingest import Records
from dcoda.pipeline.task import Task, batches
from dcoda.signal import filters, quality
from dcoda.signal.record import Record
from dcoda.similarity.channel import Spectra
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import Part, PartWriter

EVENTS_PER_BLOCK = 2048
RECORDS_PER_BLOCK = 16_384

_MIN_VALID = 0.7  # of the window
_RECORDS_AT_ONCE = 2048


@dataclass(frozen=True)
class Prepared:
    """A block is a part. It never changes, so it may also hold events that have since been revised."""

    events: np.ndarray
    done: Done
    """A row for each of `events`: its `slot` in its block, and its count of `usable` windows."""

    @cached_property
    def event_of_slot(self) -> list[np.ndarray]:
        """Per block, the event in each slot, or -1 where that is out of date."""
        result = [np.full(EVENTS_PER_BLOCK, -1, np.int32) for _ in self.done.parts]
        slots = self.done.items["slot"].to_numpy()
        for block, rows in self.done.items.groupby("part").indices.items():
            result[block] = np.full(self.done.items["slots"].iloc[rows[0]], -1, np.int32)
            result[block][slots[rows]] = self.events[rows]
        return result


@dataclass(frozen=True)
class Windows:
    """Filtered windows, a row for each event at each station."""

    events: pd.DataFrame
    """origin (ns), x, y, z."""
    table: pd.DataFrame
    """event (a row of `events`), station, p_time; in order of event."""
    samples: np.ndarray

    @classmethod
    def of_block(cls, block: Part) -> "Windows":
        table = block.table("windows").rename(columns={"slot": "event"})
        return cls(block.table("events"), table, block.rows("windows"))

    @classmethod
    def of_events(cls, done: Done) -> "Windows":
        """The windows of some prepared events, numbered in the order given."""
        events = pd.concat(done.frames("events")).sort_values("item", ignore_index=True)
        tables, samples = [], []
        for block, rows in done.items.groupby("part").indices.items():
            for frame in done[rows].frames("windows"):
                tables.append(frame.assign(event=rows[frame["item"]]))
                samples.append(done.parts[block].rows("windows", frame["row"].to_numpy()))
        table = pd.concat(tables, ignore_index=True).sort_values("event")
        return cls(events, table.reset_index(drop=True), np.concatenate(samples)[table.index])

    def arrivals(self, stations: list[str]) -> np.ndarray:
        """P times over (event, station)."""
        times, column = (
            np.full((len(self.events), len(stations) + 1), np.nan),
            pd.Index(stations).get_indexer(self.table["station"]),
        )
        times[self.table["event"], column] = self.table["p_time"]
        return times[:, :-1]

    def spectra(self, max_lag: float) -> dict[str, Spectra]:
        event = self.table["event"].to_numpy(np.int64)
        stations = self.table.groupby("station", observed=True).indices
        return {name: Spectra.of(self.samples[rows], max_lag, event[rows]) for name, rows in stations.items()}


def run(run: Run) -> Prepared | None:
    if run.study.similarity.families == "catalog":
        return None
    records: Records = run.products["ingest"]
    inputs, settings, band = run.inputs, run.study.similarity, run.study.signal.band
    event = records.table["event"].to_numpy()
    events, counts = np.unique(event, return_counts=True)
    contents = keys.sum_by(event, records.table["key"].to_numpy(), len(inputs.ids))[events]
    place = (inputs.events[name].to_numpy()[events] for name in ("latitude", "longitude", "depth"))
    items = keys.of_rows(contents, *place, salt=keys.of_settings(band, settings.window, settings.component))

    def plan(missing: np.ndarray) -> Iterator[Task]:
        missing = missing[np.argsort(inputs.place_rank[events[missing]])]
        by_event, ends = np.argsort(event, kind="stable"), np.cumsum(counts)
        cost = np.maximum(counts[missing], RECORDS_PER_BLOCK // EVENTS_PER_BLOCK)
        for batch in batches(missing, RECORDS_PER_BLOCK, cost):
            rows = missing[batch]
            x, y, z = inputs.points[events[rows]].T
            block = pd.DataFrame({"item": items[rows], "origin": inputs.times[events[rows]], "x": x, "y": y, "z": z})
            own = np.concatenate([by_event[ends[row] - counts[row] : ends[row]] for row in rows])
            slots = np.repeat(np.arange(len(rows), dtype=np.int32), counts[rows])
            yield partial(_prepare, block, records[own], slots, settings.component, band, settings.window)

    done = run.complete(items, plan)
    for frame in done.frames("skipped"):
        run.skip(frame["reason"], event=events[frame["item"]], station=frame["station"])
    return Prepared(events, done)


def _prepare(
    block: pd.DataFrame,
    records: Records,
    slots: np.ndarray,
    component: str,
    band: filters.Band,
    window: tuple[float, float],
    part: PartWriter,
) -> pd.DataFrame:
    rate = filters.working_rate(band)
    table = records.table[["station", "p_time"]].assign(item=block["item"].to_numpy()[slots], slot=slots)
    starts = table["p_time"].to_numpy() + window[0]
    samples = np.full((len(table), round((window[1] - window[0]) * rate)), np.nan, np.float32)
    reasons = np.full(len(table), "", object)
    by_part = np.argsort(records.stored.items["part"].to_numpy(), kind="stable")
    for first in range(0, len(table), _RECORDS_AT_ONCE):
        rows = by_part[first : first + _RECORDS_AT_ONCE]
        for row, record in zip(rows, records[rows].read(component == "Z"), strict=True):
            reasons[row] = lacks(record, component, band)
            if not reasons[row]:
                samples[row] = record.filtered(component, band, starts[row], samples.shape[1])[0]
    reasons[(reasons == "") & (np.isfinite(samples).mean(axis=1) < _MIN_VALID)] = (
        "gap or flat stretch in similarity.window"
    )
    reasons[(reasons == "") & quality.is_impulse(samples, rate, band)] = "a spike or step dominates similarity.window"

    usable = reasons == ""
    part.add("events", block)
    part.add("windows", table[usable].assign(row=np.arange(usable.sum())))
    part.add("skipped", table[["item", "station"]].assign(reason=reasons)[~usable].astype({"reason": str}))
    part.add_array("windows", samples[usable], rows_per_chunk=512, dimensions=("window", "sample"))
    counts = np.bincount(slots[usable], minlength=len(block))
    return pd.DataFrame({"item": block["item"], "slot": np.arange(len(block)), "slots": len(block), "usable": counts})


def lacks(record: Record, component: str, band: filters.Band) -> str:
    """Why a record cannot give this component in this band, if it cannot."""
    if component not in record.components:
        return f"no {component} component"
    if not record.holds(component, band):
        return f"sampled too slowly for a band up to {band[1]:g} Hz"
    return ""

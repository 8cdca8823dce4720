"""Splitting: the relative difference of the shear velocities, through each family at each station."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from dcoda.doublets.splitting_change import UNITS, Reference, share_reference_error
from dcoda.pipeline.members import has_partner, members_of, publish_by_event
from dcoda.pipeline.phases import Matching
from dcoda.pipeline.run import Run
from dcoda.pipeline.settings.doublets import Splitting
from dcoda.pipeline.stages.ingest import Records
from dcoda.pipeline.stages.prepare import lacks
from dcoda.pipeline.task import Task, batches
from dcoda.signal.record import Record
from dcoda.store import keys
from dcoda.store.parts import PartWriter

RECORDS_PER_TASK = 500


def run(run: Run) -> None:
    study, settings = run.study, run.study.splitting
    if settings is None:
        return
    members = members_of(run, run.products["cluster"])
    members = members[has_partner(members)]
    # An item is a family at a station.
    group = members.groupby(["station", "family"], observed=True).ngroup().to_numpy(int)
    sizes, matching = np.bincount(group), Matching.of(study)
    ratio = study.windows.p_velocity / study.windows.s_velocity
    salt = keys.of_settings(vars(matching), settings.model_dump(), ratio)
    items = keys.of_rows(keys.sum_by(group, members["key"].to_numpy(), len(sizes)), salt=salt)

    def plan(missing: np.ndarray) -> Iterator[Task]:
        for batch in batches(missing, RECORDS_PER_TASK, sizes[missing] + 10):
            rows = np.flatnonzero(np.isin(group, missing[batch]))
            records = run.products["ingest"][members.index[rows].to_numpy()]
            records.table["item"] = items[group[rows]]
            yield partial(_follow, records, matching, settings, ratio)

    done = run.complete(items, plan)
    references = publish_by_event(run, done, "splitting", ["station"])
    changes = publish_by_event(run, done, "splitting_change", ["station"])
    for name in sorted({known.station for known in settings.known} - set(members["station"].unique())):
        run.note(f"splitting.known names {name}, which recorded no family")
    if len(references):
        lost = references[references["note"] != ""]
        run.skip(lost["note"], event=lost["event"], station=lost["station"])
        run.note(
            f"Splitting on {len(references) - len(lost):,} of {len(references):,} paths from a family to a station"
        )
    if len(changes):
        lost = changes[changes["change"].isna()]
        run.skip(
            "P, fast S or slow S does not match the reference's (phases.min_cc)",
            event=lost["event"],
            station=lost["station"],
        )


def _follow(records: Records, matching: Matching, settings: Splitting, ratio: float, part: PartWriter) -> pd.DataFrame:
    # A large family is read a piece at a time, and small ones together.
    loaded = records.read() if len(records.table) <= RECORDS_PER_TASK else None

    def read(rows: np.ndarray) -> Iterator[Record]:
        for piece in np.array_split(rows, len(rows) // RECORDS_PER_TASK + 1):
            yield from (loaded[row] for row in piece) if loaded else records[piece].read()

    for rows in records.table.groupby("item").indices.values():
        table = records.table.iloc[rows]
        whole = (k for k, record in enumerate(read(rows)) if not any(lacks(record, c, matching.band) for c in "ZNE"))
        first = next(whole, None)
        labels = table[["item", "event_id", "station"]].astype({"station": str}).iloc[first or 0 :]
        found: dict[str, float] = {}
        changes, note = None, "no event has three components of known direction here"
        if first is not None:
            found, changes, note = _measure(table.iloc[first], read(rows[first:]), matching, settings, ratio)
        part.add("splitting", labels.head(1).assign(**dict.fromkeys(UNITS, np.nan) | found, note=note))
        if changes is not None:
            part.add("splitting_change", labels.assign(**changes))
    return records.table[["item"]].drop_duplicates()


def _measure(
    row: pd.Series, records: Iterator[Record], matching: Matching, settings: Splitting, ratio: float
) -> tuple[dict[str, float], dict[str, np.ndarray] | None, str]:
    """The first record is the reference, and `row` describes it."""
    if np.isnan(row["s_time"]):
        return {}, None, "the time of S is not known: it needs a pick or a location"
    span, rate = matching.span(row["p_time"], row["s_time"]), matching.rate
    motions = (np.array([matching.filtered(record, c, span) for c in "ZNE"], np.float32) for record in records)
    motion = next(motions)
    arrivals = matching.arrivals(motion[0], span[0], row["p_time"], row["s_time"], row["picked"])
    p_time, s_time = (time - span[0] / rate for time in arrivals)
    if (s_time - p_time) * rate < 16:
        return {}, None, "S follows P too closely for signal.band"
    reference = Reference(motion, rate, p_time, s_time, matching.length, ratio)
    known = {given.station: (given.fast_direction, given.delay) for given in settings.known}
    direction, delay = known.get(row["station"], (None, None))
    found, note = reference.splitting(direction, delay, settings.max_delay)
    if not found:
        return found, None, note
    changes = reference.changes(found, np.array([motion, *motions]), matching.max_shift)
    for name in ("change", "change_error", "matching_error", "reference_error"):
        changes[name][~(changes["cc"] >= matching.min_cc)] = np.nan
    share_reference_error(changes)
    return found, changes, note

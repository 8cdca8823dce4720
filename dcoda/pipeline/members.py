"""Work on pairs of a family's records at a station, which several stages share.

An item is a record, compared with a few earlier ones, so that cost grows linearly with the family.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dcoda.flags import flag_names
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.ingest import Records
from dcoda.pipeline.task import Task, batches
from dcoda.series.design import earlier_partners
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter
from dcoda.store.sorting import sorted_frames

PAIRS_PER_TASK = 3000
RECORDS_PER_TASK = 1000

Comparison = Callable[[Records, pd.DataFrame, PartWriter], pd.DataFrame]
"""Takes records, and pairs of them: the `item`, and the rows `first` and `second`."""


@dataclass(frozen=True)
class Measured:
    members: pd.DataFrame
    """The records of family members, in order of station, family and time. `item` is a row of `done`, or -1."""
    done: Done


def members_of(run: Run, families: pd.Categorical) -> pd.DataFrame:
    """The records of events that have a family, in order of station, family and time."""
    table = run.products["ingest"].table
    family = families[table["event"].to_numpy()]
    return table.assign(family=family)[family.notna()].sort_values(["station", "family", "event"])


def has_partner(members: pd.DataFrame) -> pd.Series:
    return members.duplicated(["station", "family"], keep=False)


def compare_pairs(run: Run, members: pd.DataFrame, salt: int, compare: Comparison) -> Measured:
    records, count = run.products["ingest"], run.study.measure.pairs_per_event
    members = members[has_partner(members)]
    rank = members.groupby(["station", "family"], observed=True).cumcount().to_numpy()
    later = np.flatnonzero(rank > 0)

    def partners_of(rows: np.ndarray) -> np.ndarray:
        ranks = earlier_partners(rank[rows], count)
        return np.where(ranks >= 0, ranks + (rows - rank[rows])[:, None], -1)

    contents = np.append(members["key"].to_numpy(), np.uint64(0))
    items = np.empty(len(later), np.uint64)
    for first in range(0, len(later), 100_000):
        rows = later[first : first + 100_000]
        items[first : first + len(rows)] = keys.of_rows(contents[rows], *contents[partners_of(rows)].T, salt=salt)

    def plan(missing: np.ndarray) -> Iterator[Task]:
        rows = later[missing]
        cost = np.maximum(np.minimum(rank[rows], count), 2 * PAIRS_PER_TASK // RECORDS_PER_TASK)
        for batch in batches(rows - rank[rows], PAIRS_PER_TASK, cost):
            partners = partners_of(rows[batch])
            own, column = np.nonzero(partners >= 0)
            needed, local = np.unique(np.r_[partners[own, column], rows[batch][own]], return_inverse=True)
            first, second = local.reshape(2, -1)
            pairs = pd.DataFrame({"item": items[missing[batch]][own], "first": first, "second": second})
            yield partial(compare, records[members.index[needed].to_numpy()], pairs)

    return Measured(members.assign(item=np.where(rank > 0, np.cumsum(rank > 0) - 1, -1)), run.complete(items, plan))


def publish_pairs(run: Run, done: Done, name: str, order: list[str]) -> None:
    """A table of pairs, in order of family, of the later event, of the earlier, and then of these columns."""
    inputs, families = run.inputs, run.products["cluster"]

    def frames() -> Iterator[pd.DataFrame]:
        place = np.argsort(np.argsort(families.codes, kind="stable"))
        numbered = (
            frame.assign(place=place[inputs.rows_of(frame["second_id"])], first=inputs.rows_of(frame["first_id"]))
            for frame in done.frames(name)
        )
        for frame in sorted_frames(numbered, ["place", "first", *order], len(place)):
            frame["family"] = families[frame["first"].to_numpy()]
            yield frame.assign(flags=flag_names(frame["flags"].to_numpy())) if "flags" in frame else frame

    run.publish(name, keys.of_set(done.items["item"].to_numpy(), run.key_of("families")), frames)


def publish_by_event(run: Run, done: Done, name: str, order: list[str]) -> pd.DataFrame:
    """A table with an `event_id`, in order of family and time and then of these columns. Returns its rows."""
    frames = list(done.frames(name))
    rows = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    if frames:
        event = run.inputs.rows_of(rows["event_id"])
        rows = rows.assign(
            event=event, family=run.products["cluster"][event], time=run.inputs.events["time"].to_numpy()[event]
        )
        rows = rows.sort_values(["family", "event", *order], ignore_index=True)
    run.publish(name, keys.of_set(done.items["item"].to_numpy(), run.key_of("families")), lambda: [rows])
    return rows

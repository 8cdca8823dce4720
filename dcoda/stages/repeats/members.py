"""Families, and work on pairs of their records at a station, which several stages share.

An item of such work is a record, compared with a few earlier ones, so that cost grows linearly with the family.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.task import Task, batches
from dcoda.flags import flag_names
from dcoda.series.design import earlier_partners
from dcoda.stages.inputs import station_partition
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.records import RecordBatch, Records
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter
from dcoda.store.sorting import sorted_frames

PAIRS_PER_TASK = 3000
RECORDS_PER_TASK = 1000

_KEYS_AT_ONCE = 100_000

Comparison = Callable[[RecordBatch, pd.DataFrame, PartWriter], pd.DataFrame]
"""Takes records, and pairs of them: the `item`, and the rows `first` and `second`."""


@dataclass(frozen=True)
class Families:
    of_event: pd.Categorical
    """Each event's family, or NaN. Families are in order of their first event."""
    key: int

    def pair_frames(
        self, name: str, done: Completed, events: Events, order: list[str]
    ) -> Callable[[], Iterator[pd.DataFrame]]:
        """A table of pairs, in order of family, of the later event, of the earlier, and then of these columns."""
        return partial(_pair_frames, done, name, self.of_event, events.id_type, order)

    def add_event_table(
        self, output: Output, name: str, done: Completed, events: Events, order: list[str]
    ) -> pd.DataFrame:
        """A table with an `event_id`, in order of family and time and then of these columns. Returns its rows."""
        rows = done.table(name)
        if len(rows):
            rows = self.labelled(rows, events).sort_values(["family", "event", *order], ignore_index=True)
        output.add_frame(name, rows, keys.of_set(done.keys, self.key))
        return rows

    def labelled(self, rows: pd.DataFrame, events: Events) -> pd.DataFrame:
        """Rows that have an `event_id`, with its event, family and time."""
        event = events.rows_of(rows["event_id"])
        return rows.assign(event=event, family=self.of_event[event], time=events.table["time"].to_numpy()[event])


def members_of(records: Records, families: pd.Categorical) -> pd.DataFrame:
    """The records of events that have a family, in order of station, family and time. The index is the record."""
    family = families[records.table["event"].to_numpy()]
    return records.table.assign(family=family)[family.notna()].sort_values(["station", "family", "event"])


def has_partner(members: pd.DataFrame) -> pd.Series:
    return members.duplicated(["station", "family"], keep=False)


@dataclass(frozen=True)
class Compared:
    """Finished work on pairs."""

    members: pd.DataFrame
    """Those with a partner. `item` is a row of `done`, or -1 for a family's first record at a station."""
    done: Completed

    @property
    def later(self) -> pd.DataFrame:
        """The member of each item."""
        return self.members[self.members["item"] >= 0]


class Pairing:
    """Each member's earlier partners, and the tasks that compare it with them."""

    def __init__(self, records: Records, members: pd.DataFrame, partner_count: int, salt: int) -> None:
        self._records = records
        self._members = members[has_partner(members)]
        self._partner_count = partner_count
        self._salt = salt
        self._rank = self._members.groupby(["station", "family"], observed=True).cumcount().to_numpy()
        self._later = np.flatnonzero(self._rank > 0)

    @cached_property
    def keys(self) -> np.ndarray:
        contents = np.append(self._members["key"].to_numpy(), np.uint64(0))  # the last stands for no partner
        result = np.empty(len(self._later), np.uint64)
        for first in range(0, len(self._later), _KEYS_AT_ONCE):
            members = self._later[first : first + _KEYS_AT_ONCE]
            partners = contents[self._partners(members)]
            result[first : first + len(members)] = keys.of_rows(contents[members], *partners.T, salt=self._salt)
        return result

    def tasks(self, rows: np.ndarray, compare: Comparison) -> Iterator[Task]:
        members = self._later[rows]
        first_of_family = members - self._rank[members]
        pair_counts = np.minimum(self._rank[members], self._partner_count)
        cost = np.maximum(pair_counts, 2 * PAIRS_PER_TASK // RECORDS_PER_TASK)
        for batch in batches(first_of_family, PAIRS_PER_TASK, cost):
            partners = self._partners(members[batch])
            later, column = np.nonzero(partners >= 0)
            both = np.r_[partners[later, column], members[batch][later]]
            needed, position = np.unique(both, return_inverse=True)
            first, second = position.reshape(2, -1)
            pairs = pd.DataFrame({"item": self.keys[rows[batch]][later], "first": first, "second": second})
            yield partial(compare, self._records.take(self._members.index[needed].to_numpy()), pairs)

    def partition_of(self, rows: np.ndarray, partitions: Sequence[str]) -> np.ndarray:
        return station_partition(self._members["station"].iloc[self._later[rows]], partitions)

    @property
    def members(self) -> pd.DataFrame:
        """As `Compared` has them."""
        item = np.full(len(self._members), -1)
        item[self._later] = np.arange(len(self._later))
        return self._members.assign(item=item)

    def _partners(self, members: np.ndarray) -> np.ndarray:
        """Over (member, partner), with -1 where a member has fewer."""
        rank = self._rank[members]
        partner_ranks = earlier_partners(rank, self._partner_count)
        first_of_family = members - rank
        return np.where(partner_ranks >= 0, first_of_family[:, None] + partner_ranks, -1)


def pair_labels(records: RecordBatch, pairs: pd.DataFrame) -> pd.DataFrame:
    """Each pair's item, station, first_id and second_id."""
    ids = records.table["event_id"].to_numpy(object)
    stations = records.table["station"].to_numpy(object)
    return pairs[["item"]].assign(
        station=stations[pairs["first"]], first_id=ids[pairs["first"]], second_id=ids[pairs["second"]]
    )


def _pair_frames(
    done: Completed, name: str, families: pd.Categorical, ids: pd.CategoricalDtype, order: list[str]
) -> Iterator[pd.DataFrame]:
    event_of = ids.categories.get_indexer
    place = np.argsort(np.argsort(families.codes, kind="stable"))
    numbered = (
        frame.assign(place=place[event_of(frame["second_id"])], first=event_of(frame["first_id"]))
        for frame in done.frames(name)
    )
    for frame in sorted_frames(numbered, ["place", "first", *order], len(place)):
        frame["family"] = families[frame["first"].to_numpy()]
        if "flags" in frame:
            frame["flags"] = flag_names(frame["flags"].to_numpy())
        yield frame

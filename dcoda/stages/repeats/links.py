"""The matching pairs, as the later stages see them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from dcoda.io import urls
from dcoda.similarity.windows import Criteria
from dcoda.stages.repeats.prepare import Blocks
from dcoda.stages.settings.repeats import SignalSettings, SimilaritySettings
from dcoda.store.ledger import Completed
from dcoda.store.table_writing import in_chunks


@dataclass(frozen=True)
class StoredPairs:
    """They stay in the store, because they may be too many to hold at once."""

    blocks: Blocks
    tiles: np.ndarray
    """The two blocks of each."""
    done: Completed
    """A row for each tile."""

    def frames(self, table: str, columns: list[str]) -> Iterator[pd.DataFrame]:
        """Rows whose `first` and `second` are events, the earlier one first."""
        parts = self.done.parts
        tile_of = dict(zip(zip(self.done.column("part"), self.done.keys, strict=True), self.tiles, strict=True))

        def read(job: tuple[int, str]) -> pd.DataFrame:
            part, file = job
            rows = parts[part].columns(file, ["item", "first", "second", *columns])
            first, second = self._events(rows, lambda item: tile_of.get((part, item)))
            return _earlier_first(rows[columns], first, second)

        jobs = ((number, file) for number, part in enumerate(parts) for file in part.files_of(table))
        return (rows for rows in urls.read_ahead(read, jobs, self.done.readers) if len(rows))

    def batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The first and the second event of every pair, a batch at a time."""
        for rows in in_chunks(self.frames("pairs", [])):
            yield rows["first"].to_numpy(np.int32), rows["second"].to_numpy(np.int32)

    @cached_property
    def _event_type(self) -> np.dtype:
        """The narrowest that holds every event, since sorting takes as long as its bytes take to move."""
        return np.min_scalar_type(-1 - max(int(own.max()) for own in self.blocks.event_of_slot))

    def _events(self, rows: pd.DataFrame, tile_of: Callable[[int], np.ndarray | None]) -> np.ndarray:
        """Over (side, row): the events in the rows' slots, or -1 where the event or its tile is out of date."""
        items = rows["item"].to_numpy()
        slots = rows["first"].to_numpy(), rows["second"].to_numpy()
        events = np.full((2, len(rows)), -1, self._event_type)
        changes = np.flatnonzero(items[1:] != items[:-1]) + 1  # a tile's rows lie together
        for start, stop in pairwise([0, *changes, len(rows)]):
            tile = tile_of(items[start]) if stop > start else None
            if tile is not None:
                for side, block in enumerate(tile):
                    events[side, start:stop] = self.blocks.event_of_slot[block].take(slots[side][start:stop])
        return events


@dataclass(frozen=True)
class Links:
    pairs: StoredPairs
    key: int
    labels: np.ndarray
    """For each event, the earliest event that a chain of links joins it to."""
    is_matched: np.ndarray
    """Whether the search paired each event with any other, even if that link was then screened out."""


def criteria_of(signal: SignalSettings, similarity: SimilaritySettings) -> Criteria:
    limits = similarity.model_dump(include={"window", "max_lag", "min_cc", "min_stations", "max_separation"})
    return Criteria(signal.band, **limits)


def _earlier_first(rows: pd.DataFrame, first: np.ndarray, second: np.ndarray) -> pd.DataFrame:
    """The rows with their two events. Those with an event of -1 are left out."""
    columns = dict(rows.items())
    columns["first"] = np.minimum(first, second)
    columns["second"] = np.maximum(first, second)
    if "lag" in columns:
        sign = 1 - 2 * (first > second).astype(np.float32)
        columns["lag"] = rows["lag"].to_numpy() * sign
    rows = pd.DataFrame(columns, copy=False)
    is_current = rows["first"].to_numpy() >= 0
    return rows if is_current.all() else rows[is_current]

"""Correlate: search every tile, which is a pair of blocks, for events that match."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task, batches, equal_shares
from dcoda.io import urls
from dcoda.reasons import Reason
from dcoda.similarity.families import family_numbers, single_linkage
from dcoda.similarity.search import merged
from dcoda.similarity.windows import Criteria, EventSpectra, pair_rows, station_rows
from dcoda.stages.inputs import Outline, numbered
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.records import Records
from dcoda.stages.repeats.links import Links, StoredPairs, criteria_of
from dcoda.stages.repeats.no_pairs import why_no_pairs
from dcoda.stages.repeats.prepare import Blocks, expected_blocks, read_block
from dcoda.stages.settings.repeats import SignalSettings, SimilaritySettings
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import Part, PartWriter
from dcoda.store.sorting import sorted_frames

_HELD_BLOCKS = 3
_BLOCKS_UNDER_WAY = 2
_LEAST_SQUARES = 32  # of tiles; a small study keeps small tasks, to fill all workers


@dataclass
class Correlate(Stage):
    name = "correlate"
    revision = 1
    gives = Links

    events: Events
    records: Records
    blocks: Blocks | None

    signal: SignalSettings
    similarity: SimilaritySettings

    @staticmethod
    def partitions(outline: Outline, similarity: SimilaritySettings) -> Sequence[str]:
        if similarity.families == "catalog":
            return ()
        tile_count = math.comb(expected_blocks(outline) + 1, 2)
        return numbered(math.ceil(tile_count / _strip_height(tile_count) ** 2))

    @cached_property
    def tiles(self) -> np.ndarray:
        """The pairs of blocks that share enough stations, and are near enough, to hold a match."""
        assert self.blocks
        station = self.records.table["station"].cat
        block_of = np.zeros(len(self.events), int)
        block_of[self.blocks.events] = self.blocks.done.items["part"]
        recorded = np.zeros((len(self.blocks.done.parts), len(station.categories)), np.float32)
        recorded[block_of[self.records.table["event"]], station.codes] = 1
        tiles = np.argwhere(np.triu(recorded @ recorded.T >= self.similarity.min_stations))
        if self.similarity.max_separation is None or len(tiles) == 0:
            return tiles

        points = [self.events.points[events[events >= 0]] for events in self.blocks.event_of_slot]
        low = np.array([own.min(axis=0) for own in points])
        high = np.array([own.max(axis=0) for own in points])
        first, second = tiles.T
        gaps = np.maximum(low[first] - high[second], low[second] - high[first]).clip(min=0)
        return tiles[~(np.linalg.norm(gaps, axis=1) > self.similarity.max_separation)]

    @cached_property
    def salt(self) -> int:
        return keys.of_settings(self.similarity.model_dump(exclude={"linkage"}))

    @cached_property
    def items(self) -> np.ndarray:
        if self.blocks is None:
            return np.empty(0, np.uint64)
        names = keys.of_rows(np.array([part.folder for part in self.blocks.done.parts], object))
        return keys.of_rows(names[self.tiles[:, 0]], names[self.tiles[:, 1]], salt=self.salt)

    def keys(self) -> np.ndarray:
        return self.items

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        assert self.blocks
        parts = self.blocks.done.parts
        criteria = criteria_of(self.signal, self.similarity)
        height = _strip_height(len(self.tiles))
        order, strip = self._in_strips(rows, height)
        cost = self.blocks.fullness[self.tiles[rows[order]]].max(axis=1)
        tiles_per_task = 2 * height**2 if len(self.tiles) > _LEAST_SQUARES else 1
        for batch in batches(strip, tiles_per_task, cost):
            own = rows[order[batch]]
            blocks = [(parts[first], parts[second]) for first, second in self.tiles[own]]
            yield partial(_correlate, self.items[own], blocks, criteria)

    def partition_of(self, rows: np.ndarray, partitions: Sequence[str]) -> np.ndarray:
        order, _ = self._in_strips(rows, _strip_height(len(self.tiles)))
        return equal_shares(order, len(partitions))[np.argsort(order)]

    def finish(self, done: Completed, output: Output) -> Links | None:
        if self.blocks is None:
            output.add_table("pairs", 0, list)
            output.add_table("correlations", 0, list)
            return None
        pairs = StoredPairs(self.blocks, self.tiles, done)
        key = keys.of_set(self.blocks.done.keys, self.salt)
        table = partial(_table, pairs, self.events.id_type, self.records.table["station"].dtype)
        output.add_table("pairs", key, partial(table, "pairs", ["cc", "station_count"]))
        output.add_table("correlations", key, partial(table, "correlations", ["station", "cc", "lag"]))

        counts = []

        def counted() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for first, second in pairs.batches():
                counts.append(len(first))
                yield first, second

        labels = single_linkage(len(self.events), counted())
        self._summarise(self.blocks, sum(counts), output)
        return Links(pairs, key, labels, family_numbers(labels) >= 0)

    def _in_strips(self, rows: np.ndarray, height: int) -> tuple[np.ndarray, np.ndarray]:
        """An order of these tiles, and in that order each one's strip.

        A rectangle of tiles needs only the blocks of its sides loaded, and only those of its short side held.
        """
        first, second = self.tiles[rows].T
        strip = first // height
        order = np.lexsort((first, second, strip))
        return order, strip[order]

    def _summarise(self, blocks: Blocks, count: int, output: Output) -> None:
        least = self.similarity.min_stations
        too_few = blocks.events[blocks.done.column("usable") < least]
        text = f"{Reason.TOO_FEW_STATIONS.value}: usable at fewer than similarity.min_stations = {least} stations"
        output.omit(self.events.left_out(Reason.TOO_FEW_STATIONS, too_few, text=text))
        pairs_reach = "pair reaches" if count == 1 else "pairs reach"
        output.note(f"{count:,} {pairs_reach} a correlation of {self.similarity.min_cc:g} at {least} or more stations")
        if count == 0:
            output.note(why_no_pairs(blocks, criteria_of(self.signal, self.similarity)))


def _strip_height(tile_count: int) -> int:
    return int(np.clip(np.sqrt(tile_count / _LEAST_SQUARES), 1, _HELD_BLOCKS))


def _correlate(
    items: np.ndarray, blocks: list[tuple[Part, Part]], criteria: Criteria, part: PartWriter
) -> pd.DataFrame:
    for item, (first, second) in zip(items, _spectra_of(blocks, criteria), strict=True):
        for found in merged(first.matches(second)):
            part.add("pairs", pair_rows(found, criteria.min_cc).assign(item=item))
            part.add("correlations", station_rows(found, first, second).assign(item=item))
    return pd.DataFrame({"item": items})


def _spectra_of(tiles: list[tuple[Part, Part]], criteria: Criteria) -> Iterator[tuple[EventSpectra, EventSpectra]]:
    """Each block is loaded once, while the tile before is searched. For a few new events that is most of the work."""

    def load(block: Part) -> tuple[Part, EventSpectra]:
        return block, read_block(block).transformed(criteria)

    last_use = {block: number for number, tile in enumerate(tiles) for block in tile}
    loaded = urls.read_ahead(load, last_use, _BLOCKS_UNDER_WAY)
    held: dict[Part, EventSpectra] = {}
    for number, (first, second) in enumerate(tiles):
        while first not in held or second not in held:
            held.update([next(loaded)])
        yield held[first], held[second]
        held = {block: spectra for block, spectra in held.items() if last_use[block] > number}


def _table(
    pairs: StoredPairs, ids: pd.CategoricalDtype, stations: pd.CategoricalDtype, table: str, columns: list[str]
) -> Iterator[pd.DataFrame]:
    frames = pairs.frames(table, columns)
    order = ["first", "second"]
    if "station" in columns:
        frames = (frame.assign(station=_station_codes(frame["station"], stations)) for frame in frames)
        order.append("station")
    for frame in sorted_frames(frames, order, len(ids.categories)):
        frame["first_id"] = pd.Categorical.from_codes(frame.pop("first").to_numpy(), dtype=ids)
        frame["second_id"] = pd.Categorical.from_codes(frame.pop("second").to_numpy(), dtype=ids)
        if "station" in columns:
            frame["station"] = pd.Categorical.from_codes(frame["station"].to_numpy(), dtype=stations)
        yield frame


def _station_codes(names: pd.Series, stations: pd.CategoricalDtype) -> pd.Series:
    """Each name's place among the study's stations."""
    own = names.astype("category").array
    codes = own.set_categories(stations.categories).codes
    return pd.Series(codes, names.index, copy=False)

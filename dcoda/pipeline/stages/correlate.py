"""Correlate: search every tile, which is a pair of blocks, for events that match."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from dcoda.pipeline.run import Run
from dcoda.pipeline.settings.repeats import Similarity
from dcoda.pipeline.stages.prepare import Prepared, Windows
from dcoda.pipeline.task import Task, batches
from dcoda.signal import filters
from dcoda.similarity.search import Block, Matches, compare, merged, search
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import Part, PartWriter
from dcoda.store.sorting import sorted_frames

_HELD_BLOCKS = 3
_SAMPLED_EVENTS = 300  # compared in full to explain an empty result


@dataclass(frozen=True)
class Links:
    """The matching pairs, in the store. They may be too many to hold at once."""

    key: int
    blocks: np.ndarray  # (tile, 2)
    prepared: Prepared
    done: Done

    def frames(self, table: str, columns: list[str]) -> Iterator[pd.DataFrame]:
        """Rows whose `first` and `second` are events, the earlier one first."""
        for frame in self.done.frames(table, ["first", "second", *columns]):
            events = frame[["first", "second"]].to_numpy(copy=True)
            for tile, rows in frame.groupby("item").indices.items():
                for side, block in enumerate(self.blocks[tile]):
                    events[rows, side] = self.prepared.event_of_slot[block][events[rows, side]]
            frame = frame[columns].assign(first=events.min(axis=1), second=events.max(axis=1))
            if "lag" in columns:
                frame["lag"] *= np.where(events[:, 0] < events[:, 1], 1, -1)
            yield frame[frame["first"] >= 0]


def run(run: Run) -> Links | None:
    prepared: Prepared | None = run.products["prepare"]
    if prepared is None:
        for name in ("pairs", "correlations"):
            run.publish(name, 0, list)
        return None
    settings, rate = run.study.similarity, filters.working_rate(run.study.signal.band)
    blocks, parts = _tiles(run, prepared), prepared.done.parts
    names = keys.of_rows(np.array([part.folder for part in parts], object))
    salt = keys.of_settings(settings.model_dump(exclude={"linkage"}))
    items = keys.of_rows(names[blocks[:, 0]], names[blocks[:, 1]], salt=salt)

    def plan(missing: np.ndarray) -> Iterator[Task]:
        # A rectangle of tiles needs only its sides loaded, and only the short side held. Small studies keep
        # small tasks, to fill all workers.
        height = int(np.clip(np.sqrt(len(missing) / 32), 1, _HELD_BLOCKS))
        first, second = blocks[missing].T
        strip = first // height
        order = np.lexsort((first, second, strip))
        for batch in batches(strip[order], 2 * height**2):
            tiles = [(items[tile], parts[blocks[tile, 0]], parts[blocks[tile, 1]]) for tile in missing[order[batch]]]
            yield partial(_correlate, tiles, settings, rate)

    done = run.complete(items, plan)
    key = keys.of_set(prepared.done.items["item"].to_numpy(), salt)
    links = Links(key, blocks, prepared, done)
    count = run.publish("pairs", key, partial(_table, run, links, "pairs", ["cc", "station_count"]))
    run.publish("correlations", key, partial(_table, run, links, "correlations", ["station", "cc", "lag"]))

    usable = prepared.done.items["usable"].to_numpy() if len(prepared.events) else np.empty(0, int)
    few = usable < settings.min_stations
    reason = f"not compared: usable at fewer than similarity.min_stations = {settings.min_stations} stations"
    run.skip(reason, event=prepared.events[few])
    run.note(
        f"{count:,} {'pair reaches' if count == 1 else 'pairs reach'} "
        f"a correlation of {settings.min_cc:g} at {settings.min_stations} or more stations"
    )
    if count == 0:
        run.note(_why_no_pairs(prepared, usable, settings, rate))
    return links


def _tiles(run: Run, prepared: Prepared) -> np.ndarray:
    """The pairs of blocks that are near enough, and share enough stations, to hold a match."""
    settings, records = run.study.similarity, run.products["ingest"].table
    block_of = np.zeros(len(run.inputs.ids), int)
    block_of[prepared.events] = prepared.done.items["part"]
    recorded = np.zeros((len(prepared.done.parts), len(records["station"].cat.categories)), np.float32)
    recorded[block_of[records["event"]], records["station"].cat.codes] = 1
    tiles = np.argwhere(np.triu(recorded @ recorded.T >= settings.min_stations))
    if settings.max_separation is not None and len(tiles):
        points = [run.inputs.points[events[events >= 0]] for events in prepared.event_of_slot]
        low, high = np.array([p.min(axis=0) for p in points]), np.array([p.max(axis=0) for p in points])
        a, b = tiles.T
        gap = np.linalg.norm(np.maximum(0, np.maximum(low[a] - high[b], low[b] - high[a])), axis=1)
        tiles = tiles[~(gap > settings.max_separation)]
    return tiles


def _table(run: Run, links: Links, table: str, columns: list[str]) -> Iterator[pd.DataFrame]:
    ids, stations = run.inputs.id_type, run.products["ingest"].table["station"].dtype
    frames, order = links.frames(table, columns), ["first", "second"]
    if "station" in columns:
        frames = (frame.assign(station=stations.categories.get_indexer(frame["station"])) for frame in frames)
        order.append("station")
    for frame in sorted_frames(frames, order, len(run.inputs.ids)):
        for name, column, dtype in (
            ("first_id", "first", ids),
            ("second_id", "second", ids),
            ("station", "station", stations),
        ):
            if column in frame:
                frame[name] = pd.Categorical.from_codes(frame[column], dtype=dtype)
        yield frame


def may_pair(
    first: Windows, second: Windows, settings: Similarity, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Events must be near enough, and so far apart in time that their windows are not the same samples."""
    delay = first.events["origin"].to_numpy()[rows] - second.events["origin"].to_numpy()[columns]
    allowed = np.abs(delay) / 1e9 > settings.window[1] - settings.window[0]
    if settings.max_separation is not None:
        offsets = (first.events[axis].to_numpy()[rows] - second.events[axis].to_numpy()[columns] for axis in "xyz")
        allowed &= ~(sum(offset**2 for offset in offsets) > settings.max_separation**2)
    return allowed


def find_matches(
    first: tuple[Windows, Block], second: tuple[Windows, Block], settings: Similarity
) -> Iterator[Matches]:
    return search(
        first[1],
        second[1],
        min_cc=settings.min_cc,
        min_stations=settings.min_stations,
        either_polarity=True,
        allowed=partial(may_pair, first[0], second[0], settings),
    )


def strength(block: Block, settings: Similarity, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return compare(block, block, rows, columns, settings.min_cc).strength(settings.min_cc, settings.min_stations)


def _correlate(
    tiles: list[tuple[int, Part, Part]], settings: Similarity, rate: float, part: PartWriter
) -> pd.DataFrame:
    @lru_cache(maxsize=_HELD_BLOCKS + 2)
    def load(block: Part) -> tuple[Windows, Block]:
        windows = Windows.of_block(block)
        return Windows(windows.events, windows.table, np.empty(0)), windows.spectra(settings.max_lag * rate)

    for item, a, b in tiles:
        for found in merged(find_matches(load(a), load(b), settings)):
            cc = found.agreement(settings.min_cc)
            counted = cc >= settings.min_cc
            count = counted.sum(axis=1, dtype=np.int16)
            first, second = found.first.astype(np.int32), found.second.astype(np.int32)
            mean = np.sum(cc, axis=1, where=counted, dtype=float) / count
            part.add(
                "pairs",
                pd.DataFrame({"item": item, "first": first, "second": second, "cc": mean, "station_count": count}),
            )
            pair, station = np.nonzero(np.isfinite(found.cc))
            early, late = (load(block)[0].arrivals(found.stations) for block in (a, b))
            lag = found.lag[pair, station] / rate + late[second[pair], station] - early[first[pair], station]
            rows = {"item": item, "first": first[pair], "second": second[pair], "cc": found.cc[pair, station]}
            rows |= {"station": pd.Categorical.from_codes(station, found.stations), "lag": lag.astype(np.float32)}
            part.add("correlations", pd.DataFrame(rows))
    return pd.DataFrame({"item": np.array([item for item, _, _ in tiles], np.uint64)})


def _why_no_pairs(prepared: Prepared, usable: np.ndarray, settings: Similarity, rate: float) -> str:
    """Which test removed the pairs, and which key to change."""
    eligible = np.flatnonzero(usable >= settings.min_stations)
    if len(eligible) < 2:
        second_best = np.sort(np.r_[0, 0, usable])[-2]
        advice = f"lower it to {second_best}" if second_best else "see the table skipped for why"
        return f"No two events are usable at similarity.min_stations = {settings.min_stations} stations: {advice}"
    order = np.lexsort((prepared.done.items["slot"], prepared.done.items["part"]))
    sample = order[np.isin(order, eligible)][:_SAMPLED_EVENTS]
    windows = Windows.of_events(prepared.done[sample])
    rows, columns = np.triu_indices(len(sample), 1)
    allowed = may_pair(windows, windows, settings, rows, columns)
    scope = "" if len(sample) == len(eligible) else f" among {len(sample)} neighbouring events"
    if not allowed.any() and settings.max_separation:
        return f"No pair{scope} is within similarity.max_separation = {settings.max_separation / 1e3:g} km: raise it"
    block = windows.spectra(settings.max_lag * rate)
    found = compare(block, block, rows[allowed], columns[allowed])
    best = found.strength(settings.min_cc, settings.min_stations)
    if np.isnan(best).all():
        return f"No pair{scope} shares similarity.min_stations = {settings.min_stations} stations: lower it"
    return (
        f"The best pair{scope} reaches {np.nanmax(best):.2f} at {settings.min_stations} stations, "
        f"and no pair more than {np.nanmax(found.cc):.2f} at any one, "
        f"below similarity.min_cc = {settings.min_cc:g}. If you expect "
        "repeats, lower it, or change signal.band or similarity.max_lag"
    )

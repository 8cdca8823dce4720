"""Records in the store: every trace's samples end to end in one array, and a table that says where each is."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from dcoda.errors import StoreError
from dcoda.io import urls
from dcoda.io.archive.windows import priority
from dcoda.io.waveforms.segment import Segment
from dcoda.signal.record import Record, Trace
from dcoda.store import counts, shards
from dcoda.store.ledger import Completed, Ledger
from dcoda.store.parts import Part, PartWriter
from dcoda.store.root import Store

STAGE = "ingest"  # whose parts hold the waveforms

_KIND = ["channel", "sampling_rate", "azimuth", "dip", "sensor"]


def write(part: PartWriter, traces: pd.DataFrame, samples: list[np.ndarray]) -> None:
    """`traces` has item, channel, start, sampling_rate, azimuth, dip and sensor, in the order to store.

    The samples are as from `counts.for_storage`. The array is of int32 if all of them are.
    """
    if any(values.dtype != np.int32 for values in samples):
        samples = [counts.as_floats(values) for values in samples]
    folded = shards.Folded(samples)
    part.add_array("samples", folded, rows_per_chunk=1, dimensions=("chunk", "sample"))
    part.add("traces", traces.assign(offset=folded.edges[:-1], count=np.diff(folded.edges)))


def copy(done: Completed, target: PartWriter) -> None:
    """Write these items' traces into another part."""
    tables = []
    samples: list[np.ndarray] = []
    for index, rows in done.items.groupby("part").indices.items():
        source = done.parts[index]
        if "traces" in source.tables:
            traces = source.table("traces")
            traces = traces[traces["item"].isin(done.keys[rows])]
            tables.append(traces)
            held = _opened(source).samples(traces["offset"].to_numpy(), traces["count"].to_numpy())
            samples += map(counts.for_storage, held)
    if samples:
        write(target, pd.concat(tables), samples)


def read(
    done: Completed, origins: np.ndarray, patterns: tuple[str, ...] = ("*",), vertical_only: bool = False
) -> list[Record]:
    """The record of each ingested item, timed from its origin (in ns). `vertical_only` may save reading.

    Only channels that fit the patterns are given. If the items have the columns `cut_start` and `cut_end`, so are
    only the samples between those times.
    """
    traces: dict[int, list[Trace]] = defaultdict(list)
    spans = done.items[["cut_start", "cut_end"]].to_numpy() if "cut_start" in done.items else None
    origin_of = origins.tolist()
    for row, segment, sensor in read_segments(done, vertical_only):
        if spans is not None:
            segment = segment.cut(*spans[row].tolist())
        if len(segment.samples) and priority(segment.channel, patterns) is not None:
            start = (segment.start - origin_of[row]) / 1e9
            traces[row].append(Trace(segment.channel, start, segment.rate, segment.samples, *sensor))
    return [Record(tuple(traces[row])) for row in range(len(done))]


def read_segments(
    done: Completed, vertical_only: bool = False
) -> Iterator[tuple[int, Segment, tuple[float, float, str]]]:
    """Each trace with the row of its item, and with its azimuth, dip and sensor."""
    keys = done.keys

    def read_part(job: tuple[int, np.ndarray]) -> list[tuple[int, Segment, tuple[float, float, str]]]:
        index, rows = job
        part = _opened(done.parts[index])
        table = part.traces
        owner, trace = table.traces_of(keys[rows])
        if vertical_only:
            owner, trace = owner[~table.is_horizontal[trace]], trace[~table.is_horizontal[trace]]
        samples = part.samples(table.offset[trace], table.count[trace])
        kinds = (table.kinds[kind] for kind in table.kind[trace].tolist())
        return [
            (row, Segment(channel, start, rate, values), (azimuth, dip, sensor))
            for row, start, values, (channel, rate, azimuth, dip, sensor) in zip(
                rows[owner].tolist(), table.start[trace].tolist(), samples, kinds, strict=True
            )
        ]

    for traces in urls.read_ahead(read_part, done.items.groupby("part").indices.items(), done.readers):
        yield from traces


def describe(done: Completed) -> pd.DataFrame:
    """The items' traces without their samples: the item's `row`, the trace's kind, and its `start` and `end` in ns."""

    def describe_part(job: tuple[int, np.ndarray]) -> pd.DataFrame:
        index, rows = job
        table = _opened(done.parts[index]).traces
        owner, trace = table.traces_of(done.keys[rows])
        traces = pd.DataFrame(table.kinds, columns=_KIND).iloc[table.kind[trace]]
        duration = np.rint(table.count[trace] * 1e9 / traces["sampling_rate"].to_numpy()).astype(np.int64)
        return traces.assign(row=rows[owner], start=table.start[trace], end=table.start[trace] + duration)

    tables = urls.read_ahead(describe_part, done.items.groupby("part").indices.items(), done.readers)
    return pd.concat(tables, ignore_index=True)


def locate(store: Store, records: pd.DataFrame) -> Completed:
    """The items of some rows of the table `records`, even if their parts have been merged into others since."""
    index, folders = pd.factorize(records["part"])
    parts = [Part(store, folder, tuple(sorted(store.sizes(folder)))) for folder in folders]
    items = pd.DataFrame({"item": records["item"].to_numpy(), "part": index})
    moved = np.array(["traces" not in part.tables for part in parts], bool)[index]
    if not moved.any():
        return Completed(items, parts)

    commits = Ledger(store, STAGE, {}).commits.values()
    merged = Completed.of([commit for commit in commits if commit.provenance.replaces])
    known = merged.items.drop_duplicates("item")
    position = pd.Index(known["item"]).get_indexer(items["item"][moved])
    if (position < 0).any():
        raise StoreError(f"some of these waveforms are no longer in {store.url}: run the study again")
    items.loc[moved, "part"] = len(parts) + known["part"].to_numpy()[position]
    return Completed(items, parts + merged.parts)[np.arange(len(items))]


@dataclass(frozen=True)
class _TraceTable:
    """A part's table of traces, small enough for a worker to keep those of many parts."""

    item: np.ndarray
    start: np.ndarray
    offset: np.ndarray
    count: np.ndarray
    is_horizontal: np.ndarray
    kind: np.ndarray
    kinds: list[tuple[str, float, float, float, str]]

    def traces_of(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each trace of these items, in the order stored: the position of its key, and its own. Keys may repeat."""
        order = np.argsort(keys)
        first = np.searchsorted(keys[order], self.item, "left")
        repeats = np.searchsorted(keys[order], self.item, "right") - first
        trace = np.repeat(np.arange(len(self.item)), repeats)
        rank = np.arange(len(trace)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        return order[first[trace] + rank], trace


class _OpenPart(Part):
    """A part that remembers where its traces are, so that neighbouring ones are then fetched in one request."""

    @cached_property
    def traces(self) -> _TraceTable:
        return _trace_table(self.arrow_table("traces"))

    def samples(self, offsets: np.ndarray, lengths: np.ndarray) -> list[np.ndarray]:
        """Of traces in the order stored, as from `counts.as_floats`. Only the chunks that hold them are fetched."""
        if len(offsets) == 0:
            return []
        spans = list(zip(offsets.tolist(), (offsets + lengths).tolist(), strict=True))
        distinct = list(dict.fromkeys(spans))  # one trace may be wanted twice
        with self._reading():
            found = list(map(counts.as_floats, self._shard.unfolded(distinct)))
        if len(distinct) == len(spans):
            return found
        by_span = dict(zip(distinct, found, strict=True))
        return [by_span[span].copy() for span in spans]

    @cached_property
    def _shard(self) -> shards.Shard:
        return self._shard_of("samples")


@lru_cache(maxsize=1024)
def _opened(part: Part) -> _OpenPart:
    return _OpenPart(**vars(part))


def _trace_table(table: pa.Table) -> _TraceTable:
    kind = np.zeros(len(table), np.int64)
    for name in _KIND:
        coded = table[name].combine_chunks().dictionary_encode("encode")
        if len(coded.dictionary) > 1:
            kind, _ = pd.factorize(kind * len(coded.dictionary) + coded.indices.to_numpy())
    _, examples = np.unique(kind, return_index=True)
    kinds = [_kind_of(table, row) for row in examples.tolist()]
    is_horizontal = np.array([_is_horizontal(channel, dip) for channel, _, _, dip, _ in kinds])
    return _TraceTable(
        item=table["item"].to_numpy().copy(),
        start=table["start"].to_numpy().astype(np.int64),
        offset=table["offset"].to_numpy().astype(np.int64),
        count=table["count"].to_numpy().astype(np.int64),
        is_horizontal=is_horizontal[kind],
        kind=kind.astype(np.int32),
        kinds=kinds,
    )


def _kind_of(table: pa.Table, row: int) -> tuple[str, float, float, float, str]:
    channel, rate, azimuth, dip, sensor = (table[name][row].as_py() for name in _KIND)
    return channel, rate, _angle(azimuth), _angle(dip), sensor


def _angle(stored: float | None) -> float:
    """An unknown one is always the same NaN, since a cache takes no other to be equal to it."""
    return math.nan if stored is None or math.isnan(stored) else stored


def _is_horizontal(channel: str, dip: float) -> bool:
    if np.isnan(dip):
        return channel[-1] in "NE"
    return dip == 0 and channel[-1] != "Z"

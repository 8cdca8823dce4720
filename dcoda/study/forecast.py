"""What a study's inputs were understood to be, and what running it will take. Nothing is written."""

import math
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from dcoda.engine.plan import Plan
from dcoda.engine.work import Work
from dcoda.io.archive.windows import cut_windows
from dcoda.io.catalog import Catalog
from dcoda.signal import filters
from dcoda.stages.records import ingest
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.index import Index, look_into
from dcoda.stages.records.ingest import Ingest
from dcoda.stages.records.requests import Requests
from dcoda.stages.repeats import prepare
from dcoda.store import layout, shards
from dcoda.store.root import store_errors
from dcoda.study.pipeline import plan_study
from dcoda.study.settings import Settings

_PROBED = 24  # records that are really read, to learn their size
_SAMPLED_POINTS = 3000

# Core-seconds on a core that multiplies float32 matrices at _REFERENCE_FLOPS, from the scale benchmark.
_REFERENCE_FLOPS = 80e9
_PER_FILE = 1e-3
_PER_TRACE = 1.5e-4
_PER_SAMPLE = 4e-8
_PER_WINDOW = 3e-4
_PER_BOUNDED_BIN = 5e-11  # per correlation and frequency bin
_PER_SEARCHED_BIN = 3e-9
_PER_MEASUREMENT = 7e-4
# The amplitude bound rejects nearly all unrelated pairs above the one min_cc, and nearly none below the other.
_BOUND_REJECTS_ALL = 0.88
_BOUND_REJECTS_NONE = 0.76

_LIBRARY_BYTES = 350e6
_SAMPLE_BYTES = 4
_COPIES_TO_INGEST = 4  # of a task's samples
_COPIES_TO_SEARCH = 10  # of a block's windows
_TABLE_BYTES_PER_RECORD = 150
_CLIENT_BYTES_PER_RECORD = 550


@dataclass(frozen=True)
class Understood:
    catalog: Catalog
    events: Events
    layout: str
    """Of the archive."""
    file_count: int
    requests: Requests
    records_done: int
    channels: list[str]
    """Codes and rates, from a sample of records."""

    @property
    def listed(self) -> pd.DataFrame:
        """The windows that the archive has a file for."""
        return self.requests.windows.iloc[self.requests.listed]


@dataclass(frozen=True)
class Forecast:
    understood: Understood
    correlations: float
    storage: float
    memory: float
    """Bytes per worker."""
    client_memory: float
    search_seconds: float
    """Core-seconds from archive to families."""
    seconds_per_repeat: float
    """Core-seconds to measure each event that turns out to be in a family."""


@dataclass(frozen=True)
class _Sample:
    """Means over a few records."""

    share_found: float = 0.0
    traces: float = 0.0
    samples: float = 0.0
    stored_bytes: float = 0.0
    channels: tuple[str, ...] = ()


def forecast(settings: Settings) -> Forecast:
    plan = plan_study(settings, None)
    with store_errors(plan.store):
        catalog, work = _planned_ingest(plan)
    stage = work.stage
    assert isinstance(stage, Ingest)
    sample = _probe(stage)
    listing = next(step for step in plan.steps if step.stage is Index).given["listing"]
    records_done = len(work.keys) - len(work.missing)
    understood = Understood(
        catalog,
        stage.events,
        listing.archive.layout,
        len(listing.files),
        stage.requests,
        records_done,
        [*sample.channels],
    )

    listed = understood.listed
    start, end = settings.similarity.window
    window_bytes = _SAMPLE_BYTES * (end - start) * filters.working_rate(settings.signal.band)
    correlations = _correlation_count(settings, listed, sample)
    near = _share_near(stage.events.points, settings.similarity.max_separation)
    slowness = math.sqrt(_REFERENCE_FLOPS / _flops())  # the rest of a machine differs less than its vector units
    search_seconds = _reading_seconds(understood, sample) + correlations * _pair_seconds(settings, stage.events, near)

    traces_per_event = len(listed) * sample.traces / max(1, listed["event"].nunique())
    band_count = len(settings.measure.bands or [settings.signal.band])
    measurements_per_repeat = traces_per_event * settings.measure.pairs_per_event * band_count

    ingest_bytes = _COPIES_TO_INGEST * _SAMPLE_BYTES * sample.samples * min(len(listed), ingest.RECORDS_PER_TASK)
    search_bytes = _COPIES_TO_SEARCH * window_bytes * min(len(listed), prepare.RECORDS_PER_BLOCK)
    return Forecast(
        understood,
        correlations=correlations * near,
        storage=len(listed) * (sample.stored_bytes + sample.share_found * window_bytes + _TABLE_BYTES_PER_RECORD),
        memory=_LIBRARY_BYTES + ingest_bytes + search_bytes,
        client_memory=_LIBRARY_BYTES + _CLIENT_BYTES_PER_RECORD * len(stage.requests.windows),
        search_seconds=search_seconds * slowness,
        seconds_per_repeat=_PER_MEASUREMENT * measurements_per_repeat * slowness,
    )


def _planned_ingest(plan: Plan) -> tuple[Catalog, Work]:
    """The stages up to ingest as a run would begin them. Files that are not indexed yet are looked into here."""
    catalog_step, index_step, ingest_step = plan.steps[:3]
    events = Work(catalog_step, {}, plan.store, layout.ROOT).finish().product

    indexing = Work(index_step, {}, plan.store, layout.ROOT)
    index = indexing.stage
    assert isinstance(index, Index)
    new_spans, _ = look_into(index.listing.archive, index.unknown.iloc[indexing.missing])
    archive_index = index.index_of([*indexing.done_already().frames("spans"), new_spans])

    products = {catalog_step.name: events, index_step.name: archive_index}
    return catalog_step.given["catalog"], Work(ingest_step, products, plan.store, layout.ROOT)


def _probe(stage: Ingest) -> _Sample:
    requests = stage.requests
    if len(requests.listed) == 0:
        return _Sample()
    rows = np.unique(np.linspace(0, len(requests.listed) - 1, _PROBED).astype(int))
    described = stage.task_maker.describe(requests.windows.iloc[requests.listed[rows]])
    windows = cut_windows(stage.index.listing.archive, requests.files, described, stage.inputs.channels)
    traces = [trace for window in windows for trace in window.traces]
    samples = np.concatenate([np.empty(0, np.float32), *(trace.samples for trace in traces)], dtype=np.float32)
    return _Sample(
        share_found=float(np.mean([bool(window.traces) for window in windows])),
        traces=len(traces) / len(windows),
        samples=len(samples) / len(windows),
        stored_bytes=shards.stored_size(samples) / len(windows),
        channels=tuple(sorted({f"{trace.channel.rpartition('.')[2]} at {trace.rate:g} Hz" for trace in traces})),
    )


def _correlation_count(settings: Settings, listed: pd.DataFrame, sample: _Sample) -> float:
    """If every two events are compared at every station that has both."""
    if settings.similarity.families == "catalog":
        return 0.0
    per_station = sample.share_found * np.bincount(listed["station"])
    return float(np.sum(per_station * np.maximum(per_station - 1, 0) / 2))


def _reading_seconds(understood: Understood, sample: _Sample) -> float:
    """To ingest and to prepare."""
    record_count = len(understood.requests.listed)
    files_read = min(understood.requests.files["path"].nunique(), record_count * sample.traces)
    per_record = _PER_TRACE * sample.traces + _PER_SAMPLE * sample.samples + _PER_WINDOW * sample.share_found
    return _PER_FILE * files_read + record_count * per_record


def _pair_seconds(settings: Settings, events: Events, near: float) -> float:
    """For each possible correlation, of which the share `near` is within similarity.max_separation."""
    similarity = settings.similarity
    low, high = settings.signal.band
    bins = (similarity.window[1] - similarity.window[0] + similarity.max_lag) * (high - low)
    block_width = (prepare.EVENTS_PER_BLOCK / len(events)) ** (1 / 3)
    share_in_tiles = min(1.0, (near ** (1 / 3) + block_width) ** 3)
    share_searched = np.interp(similarity.min_cc, [_BOUND_REJECTS_NONE, _BOUND_REJECTS_ALL], [1, 0])
    return bins * (_PER_BOUNDED_BIN * share_in_tiles + _PER_SEARCHED_BIN * float(share_searched) * near)


def _share_near(points: np.ndarray, separation: float | None) -> float:
    if separation is None or not np.isfinite(points).all():
        return 1.0
    sample = KDTree(points[:: 1 + len(points) // _SAMPLED_POINTS])
    neighbours = sample.count_neighbors(sample, separation) - sample.n
    return float(neighbours) / max(1, sample.n * (sample.n - 1))


def _flops() -> float:
    size = 512
    matrix = np.ones((size, size), np.float32)
    times = []
    with threadpool_limits(1):
        for _ in range(8):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * size**3 / min(times)

"""The work, storage and memory that running a study will take."""

import math
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from dcoda.signal import filters
from dcoda.signal.record import Record
from dcoda.stages.detection.detect import TEMPLATES_PER_TASK
from dcoda.stages.records import ingest
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.requests import Requests
from dcoda.stages.repeats import prepare
from dcoda.store import shards
from dcoda.study.client_memory import StudySize
from dcoda.study.examination import Examination
from dcoda.study.scan_ahead import ScanAhead
from dcoda.study.settings import Settings

_SAMPLED_POINTS = 3000

# Core-seconds on a core that multiplies float32 matrices at _REFERENCE_FLOPS, from the scale benchmark.
_REFERENCE_FLOPS = 80e9
_PER_FILE = 1e-3
_PER_TRACE = 6e-5
_PER_SAMPLE = 1e-8
_PER_WINDOW = 6e-5
_PER_BOUNDED_BIN = 5e-11  # per correlation and frequency bin
_PER_SEARCHED_BIN = 1e-9
_PER_MEASUREMENT = 3.3e-4
_PER_SCANNED_SAMPLE = 9e-8  # as recorded, to read and filter it
_PER_TRIGGERED_SAMPLE = 5e-8  # the same for STA/LTA, which filters only one component
_PER_TEMPLATE_SAMPLE = 1.5e-9  # per template, channel and sample at the working rate
_REVERSED_SHARE = 1 / 8  # of a scan, that is repeated with time-reversed templates
# The amplitude bound rejects nearly all unrelated pairs above the one min_cc, and nearly none below the other.
_BOUND_REJECTS_ALL = 0.88
_BOUND_REJECTS_NONE = 0.76

_LIBRARY_BYTES = 350e6
_SCAN_BYTES = 700e6
_SAMPLE_BYTES = 4
_COPIES_TO_INGEST = 4  # of a task's samples
_COPIES_TO_SEARCH = 10  # of a block's windows
_TABLE_BYTES_PER_RECORD = 150


@dataclass(frozen=True)
class ScanForecast:
    """Counts and core-seconds, starting afresh."""

    recorded_samples: float
    template_samples: float
    """The samples at the working rate of all the templates' channels."""
    seconds: float
    seconds_per_template: float
    seconds_left: float
    storage_per_detection: float


@dataclass(frozen=True)
class Forecast:
    correlations: float
    storage: float
    memory: float
    """Bytes per worker."""
    client_memory: float
    search_seconds: float
    """Core-seconds from archive to families."""
    seconds_per_repeat: float
    """Core-seconds to measure each event that turns out to be in a family."""
    scan: ScanForecast | None
    """With [detect]. The correlations, storage and search are then those of the first events."""


@dataclass(frozen=True)
class _Sizes:
    """Means over the sample's records."""

    share_found: float = 0.0
    traces: float = 0.0
    samples: float = 0.0
    stored_bytes: float = 0.0

    @classmethod
    def of(cls, records: list[Record]) -> "_Sizes":
        traces = [trace for record in records for trace in record.traces]
        if not traces:
            return cls()
        samples = np.concatenate([trace.samples for trace in traces])
        return cls(
            share_found=float(np.mean([bool(record.traces) for record in records])),
            traces=len(traces) / len(records),
            samples=len(samples) / len(records),
            stored_bytes=shards.stored_size(samples) / len(records),
        )


def forecast(settings: Settings, found: Examination) -> Forecast:
    stage = found.planned.ingest
    sample = _Sizes.of(found.sample.records)
    listed = found.listed
    start, end = settings.similarity.window
    window_bytes = _SAMPLE_BYTES * (end - start) * filters.working_rate(settings.signal.band)
    growth = found.scan.event_count / len(stage.events) if found.scan else 1.0  # from a sample of triggers to all
    correlations = _correlation_count(settings, found) * growth**2
    near = _share_near(stage.events.points, settings.similarity.max_separation)
    slowness = math.sqrt(_REFERENCE_FLOPS / _flops())  # the rest of a machine differs less than its vector units
    search_seconds = _reading_seconds(stage.requests, sample) * growth
    search_seconds += correlations * _pair_seconds(settings, stage.events, near)

    traces_per_event = len(listed) * sample.traces / max(1, listed["event"].nunique())
    band_count = len(settings.measure.bands or [settings.signal.band])
    measurements_per_repeat = traces_per_event * settings.measure.pairs_per_event * band_count

    record_count = len(listed) * growth
    ingest_bytes = _COPIES_TO_INGEST * _SAMPLE_BYTES * sample.samples * min(record_count, ingest.RECORDS_PER_TASK)
    search_bytes = _COPIES_TO_SEARCH * window_bytes * min(record_count, prepare.RECORDS_PER_BLOCK)
    storage = record_count * (sample.stored_bytes + sample.share_found * window_bytes + _TABLE_BYTES_PER_RECORD)
    scan = None
    passes = 1.0
    if found.scan:
        storage_per_event = storage / growth / max(1, listed["event"].nunique())
        scan = _scan_forecast(settings, found.scan, traces_per_event, storage_per_event, slowness)
        passes += _share_for_templates(settings, found.scan)
    return Forecast(
        correlations=correlations * near,
        storage=storage * passes,
        memory=_LIBRARY_BYTES + max(ingest_bytes + search_bytes, _SCAN_BYTES if scan else 0),
        client_memory=_study_size(found, growth).client_memory(),
        search_seconds=search_seconds * slowness * passes,
        seconds_per_repeat=_PER_MEASUREMENT * measurements_per_repeat * slowness,
        scan=scan,
    )


def _study_size(found: Examination, growth: float) -> StudySize:
    stage = found.planned.ingest
    window_count = stage.requests.window_count
    usable_share = np.mean([omission is None for omission in found.omissions]) if found.omissions else 1.0
    return StudySize(
        events=len(stage.events) * growth,
        records=window_count * growth,
        files=found.planned.file_count,
        lost_share=1 - float(usable_share) * len(found.listed) / max(1, window_count),
    )


def _share_for_templates(settings: Settings, scan: ScanAhead) -> float:
    """Of the first events: those that are read, stored and searched once more, to make the templates."""
    is_a_list = settings.detect and not isinstance(settings.detect.templates, str)
    return min(1.0, scan.template_count / scan.event_count) if is_a_list else 1.0


def _scan_forecast(
    settings: Settings, scan: ScanAhead, traces_per_event: float, storage_per_event: float, slowness: float
) -> ScanForecast:
    station_seconds = scan.extent.station_seconds
    recorded_samples = station_seconds.sum() * scan.sample.samples / max(scan.sample.station_seconds, 1e-9)
    reading = _PER_SCANNED_SAMPLE * recorded_samples * slowness
    triggering = 0.0 if scan.has_catalog else _PER_TRIGGERED_SAMPLE * recorded_samples * slowness

    stored = scan.stored
    channels = stored.channel_count / stored.template_count if stored.template_count else traces_per_event
    seconds_per_channel = station_seconds.mean() if len(station_seconds) else 0.0
    samples_per_template = channels * seconds_per_channel * filters.working_rate(settings.signal.band)
    per_template = _PER_TEMPLATE_SAMPLE * (1 + _REVERSED_SHARE) * samples_per_template * slowness
    scanning = reading * math.ceil(scan.template_count / TEMPLATES_PER_TASK) + per_template * scan.template_count
    return ScanForecast(
        recorded_samples=recorded_samples,
        template_samples=samples_per_template * scan.template_count,
        seconds=triggering + scanning,
        seconds_per_template=per_template,
        seconds_left=triggering * (1 - scan.share_triggered) + scanning * (1 - scan.share_scanned),
        storage_per_detection=storage_per_event,
    )


def _correlation_count(settings: Settings, found: Examination) -> float:
    """If every two events are compared at every station where both are usable, as often as in the sample."""
    if settings.similarity.families == "catalog" or not found.omissions:
        return 0.0
    is_usable = pd.Series([omission is None for omission in found.omissions])
    sampled_shares = is_usable.groupby(found.sample.table["station"]).mean()
    stations = found.planned.ingest.requests.stations
    shares = sampled_shares.reindex(stations, fill_value=is_usable.mean()).to_numpy()
    per_station = shares * np.bincount(found.listed["station"], minlength=len(stations))
    return float(np.sum(per_station * np.maximum(per_station - 1, 0) / 2))


def _reading_seconds(requests: Requests, sample: _Sizes) -> float:
    """To ingest and to prepare."""
    record_count = len(requests.listed)
    files_read = min(requests.files["path"].nunique(), record_count * sample.traces)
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

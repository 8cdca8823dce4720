"""What a study's inputs were understood to be, and what running it will take. Nothing is written."""

import math
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from dcoda.io.archive.base import UNKNOWN
from dcoda.io.archive.folder import Folder
from dcoda.io.archive.windows import cut_windows
from dcoda.pipeline import inputs as study_inputs
from dcoda.pipeline.requests import Requests, plan_requests
from dcoda.pipeline.stages import index, ingest, prepare
from dcoda.pipeline.study import Study
from dcoda.signal import filters
from dcoda.store import keys, shards
from dcoda.store.ledger import Ledger
from dcoda.store.root import Store, store_errors

_PROBED = 24  # records that are really read, to learn their size

# Core-seconds on a core that multiplies float32 matrices at _REFERENCE_FLOPS, from the scale benchmark.
_REFERENCE_FLOPS = 80e9
_PER_FILE, _PER_TRACE, _PER_SAMPLE = 1e-3, 1.5e-4, 4e-8
_PER_WINDOW = 3e-4
_PER_BIN = {"bounded": 5e-11, "searched": 3e-9}  # per correlation and frequency bin
_PER_MEASUREMENT = 7e-4
_WORKER_BYTES = 350e6  # the libraries
_CLIENT_BYTES_PER_RECORD = 550


@dataclass(frozen=True)
class Forecast:
    inputs: study_inputs.Inputs
    requests: Requests
    records: int
    records_done: int
    channels: list[str]
    """Codes and rates, from a sample of records."""
    correlations: float
    storage: float
    memory: float
    """Bytes per worker."""
    client_memory: float
    search_seconds: float
    """Core-seconds from archive to families."""
    seconds_per_repeat: float
    """Core-seconds to measure each event that turns out to be in a family."""


def forecast(study: Study) -> Forecast:
    store = Store(study.store)
    with store_errors(store):
        store.attributes()
    inputs = study_inputs.load(study)
    files = _indexed(inputs, store)
    inputs = inputs.as_archived(files, study.exclude.stations)
    requests = plan_requests(study, inputs, files)
    listed = requests.windows[requests.windows["listed"]]
    done = Ledger(store, "ingest", "").look_up(listed["item"].to_numpy()).items["part"] >= 0

    sample = listed.iloc[np.unique(np.linspace(0, len(listed) - 1, _PROBED).astype(int))]
    probe = cut_windows(
        inputs.archive, requests.files, ingest.describe(inputs, requests, sample), study.inputs.channels
    )
    traces = [trace for window in probe for trace in window.traces]
    samples = np.concatenate([np.empty(0, np.float32), *(trace.samples for trace in traces)], dtype=np.float32)
    found = np.mean([bool(window.traces) for window in probe])
    per_record = len(samples) / len(probe)

    settings, band = study.similarity, study.signal.band
    duration = settings.window[1] - settings.window[0]
    window_bytes = 4 * duration * filters.working_rate(band)
    per_station = found * np.bincount(listed["station"])
    correlations = float(np.sum(per_station * np.maximum(per_station - 1, 0) / 2)) * (settings.families == "search")
    bins = (duration + settings.max_lag) * (band[1] - band[0])
    near = _share_near(inputs.points, settings.max_separation)
    # The amplitude bound rejects nearly all unrelated pairs at 0.9, and nearly none at 0.75.
    searched = float(np.clip((0.88 - settings.min_cc) / 0.12, 0, 1))
    tiles = min(1.0, (near ** (1 / 3) + (prepare.EVENTS_PER_BLOCK / len(inputs.ids)) ** (1 / 3)) ** 3)
    traces_per_record = len(traces) / len(probe)
    seconds = (
        _PER_FILE * min(requests.files["path"].nunique(), len(listed) * traces_per_record)
        + len(listed) * (_PER_TRACE * traces_per_record + _PER_SAMPLE * per_record + _PER_WINDOW * found)
        + correlations * bins * (_PER_BIN["bounded"] * tiles + _PER_BIN["searched"] * searched * near)
    )
    per_event = len(listed) * traces_per_record / listed["event"].nunique()
    slowness = math.sqrt(_REFERENCE_FLOPS / _flops())  # the rest of a machine differs less than its vector units
    return Forecast(
        inputs,
        requests,
        records=len(listed),
        records_done=int(done.sum()),
        channels=sorted({f"{trace.channel.rpartition('.')[2]} at {trace.rate:g} Hz" for trace in traces}),
        correlations=correlations * near,
        storage=len(listed) * (shards.stored_size(samples) / len(probe) + found * window_bytes + 150),
        memory=_WORKER_BYTES
        + 4 * 4 * per_record * min(len(listed), ingest.RECORDS_PER_TASK)
        + 10 * window_bytes * min(len(listed), prepare.RECORDS_PER_BLOCK),
        client_memory=_WORKER_BYTES + _CLIENT_BYTES_PER_RECORD * len(requests.windows),
        search_seconds=seconds * slowness,
        seconds_per_repeat=_PER_MEASUREMENT
        * slowness
        * per_event
        * study.measure.pairs_per_event
        * len(study.measure.bands or [band]),
    )


def _indexed(inputs: study_inputs.Inputs, store: Store) -> pd.DataFrame:
    """The index stage's result, taken from the store where it is there."""
    files = inputs.files
    unknown = files[files["station"] == UNKNOWN]
    if len(unknown) == 0:
        return files
    assert isinstance(inputs.archive, Folder)
    done = Ledger(store, "index", "").look_up(keys.of_rows(unknown["path"], unknown["version"]))
    stored = (done.items["part"] >= 0).to_numpy()
    frames = [frame.drop(columns="item") for frame in done[np.flatnonzero(stored)].frames("spans")]
    rows, _ = index.describe(inputs.archive, unknown[~stored].assign(item=0))
    return pd.concat([files[files["station"] != UNKNOWN], *frames, rows.drop(columns="item")], ignore_index=True)


def _share_near(points: np.ndarray, separation: float | None) -> float:
    if separation is None or not np.isfinite(points).all():
        return 1.0
    sample = KDTree(points[:: 1 + len(points) // 3000])
    return float(sample.count_neighbors(sample, separation) - sample.n) / max(1, sample.n * (sample.n - 1))


def _flops() -> float:
    matrix, times = np.ones((512, 512), np.float32), []
    with threadpool_limits(1):
        for _ in range(8):
            start = time.perf_counter()
            matrix @ matrix
            times.append(time.perf_counter() - start)
    return 2 * 512**3 / min(times)

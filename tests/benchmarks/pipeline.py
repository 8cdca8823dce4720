"""`dcoda run` from archive to series, against the first release. PIPELINE_PARTS picks parts."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dcoda.io.simulated_archive import write_catalog
from dcoda.io.waveforms import kernels, steim
from dcoda.store.root import Store
from tests.benchmarks.archives import BROADBAND, FAMILY
from tests.benchmarks.harness import ROOT, peer_environment, report
from tests.studies import families, study_of, true_families

WORKERS = 2
WARM_UP_EVENTS = 20
GB = 1e9
STUDY = """
store = "study.zarr"

[inputs]
catalog = "events.csv"
stations = "{folder}/stations.txt"
waveforms = "{folder}/archive"
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    store_bytes: int
    waveform_bytes: int


def main():
    parts = os.environ.get("PIPELINE_PARTS", "broadband family").split()
    if "broadband" in parts:
        compare("20,000 events at 8 stations, three components at 100 Hz", BROADBAND, BROADBAND.network.events, 3)
    if "family" in parts:
        compare("One family of 5,000 events at 4 stations", FAMILY, FAMILY.network.events, 4)


def compare(title, archive, events, target):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with archive.written() as folder:
        folder = folder.resolve()
        floor = decoding_seconds(folder) / WORKERS
        ours = warm_run([sys.executable, "-m", "dcoda"], environment | {"PYTHONPATH": str(ROOT)}, folder, events)
        release = warm_run([peer_environment("release") / "dcoda"], environment, folder, events)
    report(title, ours.seconds, unit="s")
    report("  the first release", release.seconds, unit="s")
    report("  against the first release", release.seconds / ours.seconds, at_least=target)
    report(f"  against only decoding the archive's records on {WORKERS} cores, {floor:.1f} s", ours.seconds / floor)
    for name, run in (("store", ours), ("the first release's store", release)):
        report(f"  {name}", run.store_bytes / GB, unit=f"GB, of which waveforms {run.waveform_bytes / GB:.2f} GB")


def files_of(folder):
    return [path for path in (folder / "archive").rglob("*") if path.is_file()]


def decoding_seconds(folder):
    """The core time to read every file and unpack its records. The archives hold little but the events' windows."""

    def decode(path):
        data = np.fromfile(path, np.uint8)
        _, _, is_decoded = steim.decode(data, kernels.index(data))
        assert is_decoded.all()

    paths = files_of(folder)
    decode(paths[0])
    start = time.process_time()
    for path in paths:
        decode(path)
    return time.process_time() - start


def warm_run(program, environment, folder, events):
    """A small run compiles the kernels first, and the archive is brought into the system's cache."""
    repeats = events[events.duplicated("source", keep=False)]
    few = repeats.sort_values("source", kind="stable").head(WARM_UP_EVENTS).sort_index()
    timed_run(program, environment, folder, few)
    for path in files_of(folder):
        path.read_bytes()
    return timed_run(program, environment, folder, events)


def timed_run(program, environment, folder, events):
    """Run the study of these events in a new store, and check that its families are the true ones."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        write_catalog(events, scratch / "events.csv")
        (scratch / "study.toml").write_text(STUDY.format(folder=folder.as_posix()))
        command = [*program, "run", "study.toml", "--workers", str(WORKERS)]
        start = time.perf_counter()
        done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        assert done.returncode == 0, done.stderr[-2000:]

        study = study_of(folder, scratch / "study.zarr")
        assert families(study) == true_families(events)
        store = Store(study.store)
        return Run(seconds, sum(store.sizes("").values()), sum(store.sizes("work/ingest").values()))

"""From archive to series at 5,000 and 50,000 events on two workers, and then a rerun and an append.

Each run is a process of its own, whose memory and whose workers' are sampled from here. Its time is counted from
when it has imported dcoda. SCALE_PARTS picks parts.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

from dcoda import Study
from dcoda.engine.progress import Progress
from dcoda.io.simulated_archive import write_catalog
from dcoda.similarity.search import search
from dcoda.similarity.windows import Criteria
from dcoda.stages.repeats.prepare import read_block
from dcoda.store.parts import Part
from dcoda.store.root import Store
from dcoda.study.examination import examine
from dcoda.study.forecast import forecast
from dcoda.study.pipeline import executor_for, run_study
from tests.benchmarks.archives import REGION
from tests.benchmarks.harness import report, seconds
from tests.studies import families, study_of, true_families

GB = 1e9
EVENT_COUNT = 50_000
WORKERS = 2
LOOK_FOR_WORKERS = 1.0  # s between listings of a run's processes, which are slow


@dataclass(frozen=True)
class Run:
    seconds: float
    import_seconds: float
    stages: dict[str, list[float]]
    """The seconds from each one's first task to its last, and those within its tasks."""
    client_memory: int
    worker_memory: int

    @property
    def elapsed(self):
        return sum(elapsed for elapsed, _ in self.stages.values())

    @property
    def busy(self):
        return sum(busy for _, busy in self.stages.values())

    @property
    def stage_times(self):
        times = ", ".join(f"{stage} {elapsed:.1f} s" for stage, (elapsed, _) in self.stages.items())
        return f"  {times}; {self.seconds - self.elapsed:.1f} s outside the tasks"


def main():
    parts = os.environ.get("SCALE_PARTS", "growth workers").split()
    with REGION.written() as region, tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        timed(study_with(subset(250), region, scratch / "compiling"), workers=0)
        if "growth" in parts:
            growth(region, scratch)
        if "workers" in parts:
            two_workers(region, scratch)


def subset(count):
    """Whole families and single events in the region's proportions. The last 1 % of each kind is kept to append."""
    events = REGION.network.events
    repeats = events.duplicated("source", keep=False)
    later_count = repeats.groupby(repeats).cumcount(ascending=False)
    events = events[later_count >= repeats.map({True: 50, False: 450})]
    return events[events["source"] % (EVENT_COUNT // count) == 0]


def study_with(events, region, folder):
    """Its catalog and its store are in the folder."""
    folder.mkdir(exist_ok=True)
    write_catalog(events, folder / "events.csv")
    return study_of(region, folder / "store.zarr", inputs={"catalog": str(folder / "events.csv")})


def growth(region, scratch):
    small, small_correlations = first_run(subset(EVENT_COUNT // 10), region, scratch / "small")
    large, correlations = first_run(subset(EVENT_COUNT), region, scratch / "large")
    report("  worker memory, against 5,000 events", large.worker_memory / small.worker_memory, at_most=1.25)
    elapsed, busy = large.stages["correlate"]
    small_cost = small.stages["correlate"][1] / small_correlations
    report("  core time per correlation, against 5,000 events", busy / correlations / small_cost, at_most=1)
    idle_share = 1 - large.busy / (WORKERS * large.elapsed)
    report("  workers idle while there are tasks (scheduler overhead)", 100 * idle_share, at_most=10, unit="%")
    rate = correlations / (WORKERS * elapsed)
    report("  pair search through the pipeline, a core", rate, unit="correlations/s")
    report("  against the bare kernel", rate / bare_rate(scratch / "large/store.zarr"), at_least=0.5)
    rerun_and_append(large, region, scratch / "large")


def rerun_and_append(full, region, folder):
    """With default flags."""
    rerun = timed(study_with(subset(EVENT_COUNT), region, folder), workers=None)
    report("A rerun with nothing new", rerun.seconds, at_most=10, unit="s")
    report("  its imports, which no time here includes", rerun.import_seconds, unit="s")

    study = study_with(REGION.network.events, region, folder)
    append = timed(study, workers=None)
    assert families(study) == true_families(REGION.network.events)
    share = append.seconds / full.seconds
    report(f"Appending 1 % more events, {append.seconds:.1f} s", 100 * share, at_most=5, unit="% of the run")
    print(append.stage_times)
    report("  time within its tasks", 100 * append.busy / full.busy, unit="% of the run's")


def first_run(events, region, folder):
    """Run and describe the study of these events. Returns the run and its count of correlations."""
    study = study_with(events, region, folder)
    ahead = forecast(study, examine(study))
    run = timed(study, WORKERS)
    expected = true_families(events)
    assert families(study) == expected

    sizes = Store(study.store).sizes("")
    report(f"{len(events):,} events, {ahead.correlations:.2g} correlations", run.seconds, unit="s")
    print(run.stage_times)
    report("  peak memory of a worker", run.worker_memory / GB, at_most=2, unit="GB")
    report("  peak memory of client and scheduler", run.client_memory / GB, at_most=2, unit="GB")
    report("  store", sum(sizes.values()) / GB, unit=f"GB in {len(sizes):,} files")
    core_seconds = ahead.search_seconds + sum(map(len, expected)) * ahead.seconds_per_repeat
    ratios = {
        "storage": ahead.storage / sum(sizes.values()),
        "core time": core_seconds / run.busy,
        "client's memory": ahead.client_memory / run.client_memory,
    }
    for name, ratio in ratios.items():
        report(f"  dcoda check's {name} is {ratio:.2f} of the truth, so off by", max(ratio, 1 / ratio), at_most=2)
    return run, ahead.correlations


def bare_rate(store):
    """The search alone, from windows in memory, on four of the run's own blocks."""
    store = Store(str(store))
    folders = [
        f"work/prepare/{name}" for name in sorted(path.name for path in Path(store.path("work/prepare")).iterdir())[:4]
    ]
    blocks = [read_block(Part(store, folder, tuple(store.sizes(folder)))) for folder in folders]
    pairs = sum(len(a.events) * len(b.events) for a in blocks[:2] for b in blocks[2:])
    spectra = [block.transformed(Criteria((2, 10), (-1, 7), 1.0, 0.9, 3, None)).block for block in blocks]
    work = lambda: [list(search(a, b, min_cc=0.9, min_stations=3)) for a in spectra[:2] for b in spectra[2:]]  # noqa: E731
    return 8 * pairs / seconds(work, 2)[0]


def two_workers(region, scratch):
    events = subset(EVENT_COUNT // 2)
    one = timed(study_with(events, region, scratch / "one"), workers=1)
    two = timed(study_with(events, region, scratch / "two"), workers=2)
    title = f"{len(events):,} events: two workers ({two.seconds:.0f} s) against one ({one.seconds:.0f} s)"
    report(title, one.seconds / two.seconds, at_least=1.7)
    report("  peak memory of a worker", two.worker_memory / GB, at_most=2, unit="GB")
    report("  time within the same tasks, with two at work against one", two.busy / one.busy)


def timed(study, workers):
    start = time.time()
    arguments = [study.model_dump_json(exclude_unset=True), json.dumps(workers)]
    child = psutil.Popen([sys.executable, "-m", __name__, *arguments], stdout=subprocess.PIPE)
    memory = peak_memory(child)
    assert child.returncode == 0
    imported_at, ended_at, stages = json.load(child.stdout)
    return Run(ended_at - imported_at, imported_at - start, stages, *memory)


def peak_memory(child):
    """Of a process and of the largest of its children, once it has ended."""
    client = worker = 0
    workers = []
    next_look = 0
    while child.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            if time.perf_counter() > next_look:
                workers = child.children()
                next_look = time.perf_counter() + LOOK_FOR_WORKERS
            client = max(client, child.memory_info().rss)
            worker = max([worker, *(process.memory_info().rss for process in workers)])
        time.sleep(0.05)
    return client, worker


def run_here(settings, workers):
    study = Study(**json.loads(settings))
    imported_at = time.time()
    with executor_for(study, None, json.loads(workers)) as executor:
        timings = run_study(study, None, executor, Progress(show=False)).timings
    print(json.dumps([imported_at, time.time(), timings]))


if __name__ == "__main__":
    run_here(*sys.argv[1:])

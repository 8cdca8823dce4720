"""A hundred appends to a study of 100 events, and what they leave behind. Each adds one repeat and one other event."""

import statistics
import tempfile
import time
from pathlib import Path

from dcoda.io.simulated_archive import write_archive, write_catalog
from dcoda.simulation.network import Network
from tests.benchmarks.harness import report, seconds
from tests.studies import assert_same_results, run, study_of

APPENDS = 100
NETWORK = Network(station_count=4, family_sizes=(10,) * 15, single_count=150)
ROUND = 10  # appends, over which the occasional merge is averaged


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_archive(NETWORK, folder)
        study = study_of(folder, folder / "appended.zarr")
        times = []
        repeats = NETWORK.events.duplicated("source", keep=False)
        left_to_append = repeats.groupby(repeats).cumcount(ascending=False)
        for left in range(APPENDS, -1, -1):
            write_catalog(NETWORK.events[left_to_append >= left], folder / "events.csv")
            start = time.perf_counter()
            run(study)
            times.append(time.perf_counter() - start)
        _, *appends = times

        early = statistics.mean(appends[:ROUND])
        late = statistics.mean(appends[-ROUND:])
        report(f"The hundredth append, {appends[-1]:.2f} s, against the first", appends[-1] / appends[0], at_most=2)
        report(f"The last ten, {late:.2f} s each, against the first ten", late / early, at_most=2)
        report("The slowest against the first", max(appends) / appends[0])
        parts = {stage: len(list(folder.glob(f"appended.zarr/work/{stage}/*"))) for stage in ("ingest", "correlate")}
        print(f"Parts left: {parts}")

        fresh = run(study_of(folder, folder / "fresh.zarr"))
        assert_same_results(study, fresh, renamed=True)
        for what, work in (
            ("Opening the results", lambda own: own.results()),
            ("Reading a station's waveforms", lambda own: own.waveforms(station="XX.S01", band=(2, 10)).compute()),
            ("A rerun with nothing new", run),
        ):
            appended_time, fresh_time = (seconds(lambda own=own, work=work: work(own))[0] for own in (study, fresh))
            report(f"{what}, {appended_time:.2f} s, against a fresh store", appended_time / fresh_time, at_most=1.25)

"""The client's peak memory at two sizes, against the model of `dcoda check`, and that model for a million events.

Each study has the proportions of the large one: 50 stations an event, a day file for every nine records, and a tenth
of the events in families of five. Its files are empty and its tasks trivial, but the client does all its own work.
"""

import math
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dcoda.io.simulated_archive import sds_path, write_catalog
from dcoda.store.root import Store
from dcoda.store.tables import Snapshot
from dcoda.study.client_memory import StudySize
from tests.benchmarks import trivial_tasks
from tests.benchmarks.harness import report

EVENT_COUNTS = (15_000, 45_000)
STATION_COUNT = 100
REPEATING_SHARE = 0.1
FAMILY_SIZE = 5
APPENDED_SHARE = 0.01
COMPONENTS = "ZNE"
START = pd.Timestamp("2015-01-01")
GB = 1e9

MILLION = StudySize(
    events=1e6,
    records=1e6 * trivial_tasks.STATIONS_PER_EVENT,
    files=500 * len(COMPONENTS) * 3652,  # ten years of day files
    repeating_share=REPEATING_SHARE,
    lost_share=1 / trivial_tasks.ONE_LOST_IN,
)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_stations(folder)
        write_empty_archive(folder, day_count(max(EVENT_COUNTS)))
        (small, small_peak), (large, large_peak) = (measured(folder, count) for count in EVENT_COUNTS)
    growth = (large_peak - small_peak) / (large.records - small.records)
    modelled_growth = (large.client_memory() - small.client_memory()) / (large.records - small.records)
    report("Measured growth from one size to the other", growth, unit="bytes a record")
    report("  against the model's", growth / modelled_growth, at_most=1.1)
    report("A million events at 500 stations, by the model", MILLION.client_memory() / GB, at_most=8, unit="GB")


def measured(folder, event_count):
    """The study's size, and the highest peak of a first run, an append and a rerun."""
    events = catalog(event_count)
    store = folder / f"{event_count}.zarr"
    first_events = events[: round(event_count * (1 - APPENDED_SHARE))]
    runs = {"first run": first_events, "append": events, "rerun": events}
    peaks = {name: peak_of_run(folder, store, own) for name, own in runs.items()}
    files = day_count(event_count) * STATION_COUNT * len(COMPONENTS)
    records = Snapshot.of(Store(str(store))).rows["records"] / (1 - MILLION.lost_share)
    size = replace(MILLION, events=event_count, records=records, files=files)

    print(f"{event_count:,} events, {records:,.0f} records and {files:,} files")
    for name, peak in peaks.items():
        report(f"  peak of the {name}", peak / GB, unit="GB")
    ratio = size.client_memory() / max(peaks.values())
    report(f"  the model gives {ratio:.2f} of the highest, so is off by", max(ratio, 1 / ratio), at_most=1.15)
    return size, max(peaks.values())


def peak_of_run(folder, store, events):
    write_catalog(events, folder / "events.csv")
    return int(subprocess.check_output([sys.executable, "-m", trivial_tasks.__name__, folder, store]))


def day_count(event_count):
    return math.ceil(MILLION.files * event_count / MILLION.events / (STATION_COUNT * len(COMPONENTS)))


def on_the_ring(share):
    """A ring on which a quarter turn either way is as far as windows.max_distance reaches."""
    radius = trivial_tasks.MAX_DISTANCE / math.sqrt(2) / 111_195  # degrees
    return {"latitude": radius * np.sin(2 * np.pi * share), "longitude": radius * np.cos(2 * np.pi * share)}


def catalog(event_count):
    """The magnitude tells the sources apart."""
    rng = np.random.default_rng(0)
    source = np.arange(event_count)
    source[: round(REPEATING_SHARE * event_count)] //= FAMILY_SIZE
    source = rng.permutation(source)
    events = pd.DataFrame(on_the_ring(rng.uniform(size=event_count)[source]))
    days = (np.arange(event_count) + 0.5) / event_count * day_count(event_count)
    ids = [f"nc{70_000_000 + number}" for number in range(event_count)]
    return events.assign(event_id=ids, time=START + pd.to_timedelta(days, "D"), depth=5e3, magnitude=source / 1e5)


def station_codes():
    return [f"S{number:03d}" for number in range(STATION_COUNT)]


def write_stations(folder):
    sites = pd.DataFrame(on_the_ring(np.arange(STATION_COUNT) / STATION_COUNT), station_codes())
    lines = [
        f"XX|{site.Index}|{site.latitude:.5f}|{site.longitude:.5f}|0|Ring|2000-01-01|" for site in sites.itertuples()
    ]
    header = "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime"
    (folder / "stations.txt").write_text("\n".join([header, *lines, ""]))


def write_empty_archive(folder, days):
    times = [day.value for day in pd.date_range(START, periods=days)]
    for channel in (f"XX.{code}..HH{component}" for code in station_codes() for component in COMPONENTS):
        paths = [folder / "archive" / sds_path(channel, time) for time in times]
        for parent in {path.parent for path in paths}:
            parent.mkdir(parents=True)
        for path in paths:
            path.touch()

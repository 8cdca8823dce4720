"""Ingest from day-long SDS files into Zarr, against a loop over ObsPy's SDS client that writes nothing."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
from obspy.clients.filesystem.sds import Client

import dcoda
from dcoda.io.simulated_archive import as_miniseed, sds_path
from tests.benchmarks.harness import report, seconds

DAYS, STATIONS = 12, ("S01", "S02", "S03", "S04")
START = pd.Timestamp("2021-03-01")


def main():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        samples = rng.normal(0, 60, 8_640_000)
        for day in range(DAYS):
            time = (START + pd.Timedelta(days=day)).value
            for channel in (f"XX.{station}..HH{letter}" for station in STATIONS for letter in "ZNE"):
                path = folder / "archive" / sds_path(channel, time)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(as_miniseed(channel, time, 100, samples))
        for per_day, target in ((20, 3), (2, None)):
            compare(folder, np.sort(rng.uniform(60, DAYS * 86_400 - 60, DAYS * per_day)), per_day, target)


def compare(folder, offsets, per_day, target):
    times = START + pd.to_timedelta(offsets.round(2), "s")
    pd.DataFrame({"time": times}).to_csv(folder / "events.csv", index=False)
    inputs = {"catalog": folder / "events.csv", "waveforms": folder / "archive", "duplicate_time": 0}
    study = dcoda.Study(store=folder / "store.zarr", inputs=inputs, windows={"before": 10, "after": 50})

    def ours():
        shutil.rmtree(study.store, ignore_errors=True)
        return study.run(until="ingest", workers=0, progress=False)

    def theirs():
        client, origins = (Client(str(folder / "archive")), [obspy.UTCDateTime(ns=time.value) for time in times])
        return sum(
            len(client.get_waveforms("XX", station, "", "HH?", t - 10, t + 50)) for station in STATIONS for t in origins
        )

    fast, results = seconds(ours, 3)
    slow, count = seconds(theirs, 1)
    assert count == 3 * results["records"].sizes["record"] == 3 * len(times) * len(STATIONS)
    report(f"{per_day} events a day, {count:,} traces of 60 s: ObsPy", count / slow, unit="traces/s")
    report("  dcoda", count / fast, unit="traces/s")
    report("  against ObsPy", slow / fast, at_least=target)

"""Ingest from day-long SDS files into Zarr, against ObsPy, which reads each file once, slices it and writes nothing."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

import dcoda
from dcoda.io.simulated_archive import as_miniseed, sds_path
from tests.benchmarks.harness import report, seconds

DAYS, STATIONS = 12, ("S01", "S02", "S03", "S04")
CHANNELS = [f"XX.{station}..HH{letter}" for station in STATIONS for letter in "ZNE"]
BEFORE = 10  # s
AFTER = 50
REPEATS = 3
START = pd.Timestamp("2021-03-01")


def main():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        samples = rng.normal(0, 60, 8_640_000)
        for day in range(DAYS):
            time = (START + pd.Timedelta(days=day)).value
            for channel in CHANNELS:
                path = folder / "archive" / sds_path(channel, time)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(as_miniseed(channel, time, 100, samples))
        for per_day, target in ((20, 3), (2, None)):
            compare(folder, offsets_of(rng, per_day), per_day, target)


def offsets_of(rng, per_day):
    """In seconds from the start. No window crosses midnight, so that ObsPy has nothing to merge."""
    within_day = np.sort(rng.uniform(60, 86_400 - 60, (DAYS, per_day)))
    return (86_400 * np.arange(DAYS)[:, None] + within_day).ravel()


def sliced_by_obspy(archive, times):
    """ObsPy decodes only from a day's first window to its last."""
    traces = []
    for day, own in times.groupby(times.floor("D")).items():
        origins = [obspy.UTCDateTime(ns=time.value) for time in own]
        span = {"starttime": origins[0] - BEFORE, "endtime": origins[-1] + AFTER}
        for channel in CHANNELS:
            (whole,) = obspy.read(archive / sds_path(channel, day.value), "MSEED", **span)
            traces += [whole.slice(origin - BEFORE, origin + AFTER).data.copy() for origin in origins]
    return traces


def compare(folder, offsets, per_day, target):
    times = START + pd.to_timedelta(offsets.round(2), "s")
    pd.DataFrame({"time": times}).to_csv(folder / "events.csv", index=False)
    inputs = {"catalog": folder / "events.csv", "waveforms": folder / "archive", "duplicate_time": 0}
    study = dcoda.Study(store=folder / "store.zarr", inputs=inputs, windows={"before": BEFORE, "after": AFTER})

    def ours():
        shutil.rmtree(study.store, ignore_errors=True)
        return study.run(until="ingest", workers=0, progress=False)

    fast, results = seconds(ours, REPEATS)
    slow, traces = seconds(lambda: sliced_by_obspy(folder / "archive", times), REPEATS)
    count = len(traces)
    assert count == 3 * results["records"].sizes["record"] == 3 * len(times) * len(STATIONS)
    report(f"{per_day} events a day, {count:,} traces of 60 s: ObsPy", count / slow, unit="traces/s")
    report("  dcoda", count / fast, unit="traces/s")
    report("  against ObsPy", slow / fast, at_least=target)

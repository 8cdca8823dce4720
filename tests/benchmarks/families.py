"""From archive to families against Requake: the commands of both, one process each.

Requake compares a pair at one station, so both are given one station. It would take hours over 2,000
events, so it is stopped once it has run for well over the target, and the ratio is a lower bound.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from obspy.core.inventory import Channel, Inventory, Network as Metadata, Station

from dcoda.io.simulated_archive import write_archive
from dcoda.simulation.network import Network
from tests.benchmarks.harness import peer_environment, report, seconds

EVENTS, TARGET = 2000, 50

STUDY = """store = "study.zarr"
inputs = { catalog = "events.csv", stations = "stations.xml", waveforms = "archive" }
similarity = { min_cc = 0.9, min_stations = 1, max_lag = 1.0, window = [-1, 7] }
"""
REQUAKE = {
    "station_metadata_path": "stations.xml",
    "sds_data_path": "archive",
    "fdsn_station_url": "None",
    "fdsn_dataselect_url": "None",
    "catalog_fdsn_event_url": "None",
    "catalog_start_time": "2000-01-01T00:00:00",
    "catalog_end_time": "2030-01-01T00:00:00",
    **{f"catalog_{name}_{end}": "None" for name in ("lat", "lon", "depth", "mag") for end in ("min", "max")},
    "catalog_trace_id": "XX.S01..HHZ,",
    "catalog_scan_nprocs": 1,
    "cc_pre_P": 1,
    "cc_trace_length": 8,
    "cc_max_shift": 1,
    "cc_min": 0.9,
}


def main():
    network = Network(station_count=1, family_sizes=(5,) * 60, single_count=EVENTS - 300, drop=0.001)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_archive(network, folder, components="Z", faults=False)
        site = network.stations.iloc[0]
        place = (site["latitude"], site["longitude"], 0)
        station = Station("S01", *place, channels=[Channel("HHZ", "", *place, 0)])
        Inventory([Metadata("XX", [station])]).write(folder / "stations.xml", "STATIONXML")
        (folder / "study.toml").write_text(STUDY)

        def ours():
            shutil.rmtree(folder / "study.zarr", ignore_errors=True)
            return call(
                folder, sys.executable, "-m", "dcoda", "run", "study.toml", "--until", "cluster", "--workers", "1"
            )

        fast, log = seconds(ours, 2)
        assert "60 families with 300 events" in log
        report(f"dcoda, {EVENTS:,} events, with the start of its Dask cluster", fast, unit="s")
        small = network.events["source"] % 40 == 0
        took, output = requake(folder, small, None)
        assert len(output.strip().splitlines()) - 1 == 2, "Requake is not set up to find the families"
        report(f"Requake finds the families among {small.sum()} of the events in", took, unit="s")
        slow, output = requake(folder, network.events["source"] >= 0, 1.2 * TARGET * fast)
        report(f"Requake, {EVENTS:,} events" + ("" if output else ", stopped unfinished after"), slow, unit="s")
        report("  dcoda against Requake" + ("" if output else ", more than"), slow / fast, at_least=TARGET)


def requake(folder, chosen, limit):
    """The time taken, and its list of families unless it was stopped at the limit."""
    program = peer_environment("requake") / "requake"
    shutil.rmtree(folder / "requake_out", ignore_errors=True)
    (folder / "requake.conf").unlink(missing_ok=True)
    call(folder, program, "sample_config")
    lines = (folder / "requake.conf").read_text().splitlines()
    keys = [line.partition(" =")[0] for line in lines]
    lines = [f"{key} = {REQUAKE[key]}" if key in REQUAKE else line for key, line in zip(keys, lines, strict=True)]
    (folder / "requake.conf").write_text("\n".join(lines))
    events = pd.read_csv(folder / "events.csv")[chosen]
    events.rename(columns={"depth_km": "depth"}).to_csv(folder / "requake.csv", index=False)
    start = time.perf_counter()
    call(folder, program, "read_catalog", "requake.csv")
    try:
        call(folder, program, "scan_catalog", "--nprocs", "1", timeout=limit)
    except subprocess.TimeoutExpired:
        return time.perf_counter() - start, ""
    call(folder, program, "build_families")
    return time.perf_counter() - start, call(folder, program, "print_families", "-f", "csv")


def call(folder, *command, timeout=None):
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=timeout
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout or done.stderr

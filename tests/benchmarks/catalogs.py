"""A QuakeML file of 100,000 events, each with an origin, a magnitude and four picks."""

import io
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import obspy
from obspy.core import event as model

from tests.benchmarks.harness import report

COUNT, PEER_COUNT = 100_000, 5000  # ObsPy's rate only falls with more
READ = """
import re, sys, time, pathlib, dcoda, xarray
read, start = dcoda.read_catalog, time.perf_counter()
sizes = read(sys.argv[1]).sizes
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(time.perf_counter() - start, int(peak) * 1024, sizes["event"], sizes["pick"])
"""


def write(path, count):
    start = obspy.UTCDateTime(2020, 1, 1)
    picks = [
        model.Pick(
            resource_id=f"smi:local/NUMBER/{n}",
            time=start + n,
            phase_hint="PS"[n % 2],
            waveform_id=model.WaveformStreamID("XX", f"S{n // 2}"),
        )
        for n in range(4)
    ]
    origin = model.Origin(
        time=start, latitude=36.1, longitude=-120.5, depth=5e3, quality=model.OriginQuality(standard_error=0.1)
    )
    origin.arrivals = [
        model.Arrival(pick_id=pick.resource_id, phase=pick.phase_hint, time_residual=0.01) for pick in picks
    ]
    event = model.Event(
        resource_id="smi:local/NUMBER", origins=[origin], picks=picks, magnitudes=[model.Magnitude(mag=1.5)]
    )
    model.Catalog([event]).write(buffer := io.BytesIO(), "QUAKEML")
    text = buffer.getvalue().decode()
    first, last = text.index("<event "), text.index("</eventParameters>")
    with path.open("w") as file:
        file.writelines(
            [text[:first], *(text[first:last].replace("NUMBER", str(n)) for n in range(count)), text[last:]]
        )


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events.xml")
        write(path, PEER_COUNT)
        start = time.perf_counter()
        assert len(obspy.read_events(path, "QUAKEML")) == PEER_COUNT
        peer = PEER_COUNT / (time.perf_counter() - start)
        write(path, COUNT)
        seconds, peak, *counts = map(float, subprocess.check_output([sys.executable, "-c", READ, path]).split())
        assert counts == [COUNT, 4 * COUNT]
        report("ObsPy", peer, unit="events/s")
        report(f"dcoda, {path.stat().st_size / 1e6:.0f} MB", COUNT / seconds, unit="events/s")
    report("  against ObsPy", COUNT / seconds / peer, at_least=10)
    report("  peak memory", peak / 1e9, at_most=1, unit="GB")

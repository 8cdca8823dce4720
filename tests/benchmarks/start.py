"""A new user's first minutes: `dcoda run` of three real events, against importing the libraries that it rests on."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from dcoda.cli.study_text import study_text
from tests.benchmarks.harness import ROOT, report

IMPORTS = ("-c", "import numba, xarray, scipy.signal, obspy, zarr")
REPEATS = 3


def main():
    data = Path(os.environ.get("DCODA_TEST_DATA", ""), "ncal-repeaters").resolve()
    if not data.is_dir():
        print("skipped: set DCODA_TEST_DATA to the folder of real recordings")
        return
    timed(IMPORTS)
    timed(("-m", "compileall", "-q", "dcoda"))  # as pip does when it installs a package

    imports, first, later = [], [], []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as folder:
            imports.append(timed(IMPORTS))
            first.append(timed_run(data, Path(folder), "first"))
            later.append(timed_run(data, Path(folder), "later"))

    baseline = statistics.median(imports)
    report("Importing numba, xarray, scipy.signal, obspy and zarr", baseline, unit="s")
    for title, times, target in (("with nothing compiled", first, 12), ("later, on a new store", later, 3)):
        report(f"ncal-repeaters {title}", statistics.median(times), unit="s")
        report(f"  {title}, against the imports", statistics.median(times) / baseline, at_most=target)


def timed_run(data, folder, name):
    """With default flags, on a new store. The kernels are kept in the folder."""
    keys = {
        "store": f"{name}.zarr",
        "inputs.catalog": str(data / "cre.zmap"),
        "inputs.stations": str(data / "inventory.xml"),
        "inputs.waveforms": str(data / "waveforms"),
        "signal.band": [2, 10],
        "similarity.min_cc": 0.9,
        "similarity.min_stations": 3,
    }
    study = folder / f"{name}.toml"
    study.write_text(study_text(keys))
    return timed(("-m", "dcoda", "run", study), NUMBA_CACHE_DIR=str(folder / "kernels"))


def timed(arguments, **variables):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=ROOT, env=os.environ | variables, check=True, capture_output=True)
    return time.perf_counter() - start

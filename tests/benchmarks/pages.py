"""The report of 10,000 families of two events, at one station."""

import tempfile
import time
from pathlib import Path

import pandas as pd

import dcoda
from dcoda.io.simulated_archive import write_archive
from dcoda.simulation.network import Network
from tests.benchmarks.harness import report
from tests.report.browser import CHROMIUM, evaluate
from tests.studies import run, study_of

SORT = """
    const loaded = performance.now();
    [...document.querySelectorAll("th button")].at(-3).click(); document.body.offsetHeight;
    return [loaded, performance.now() - loaded];
"""


def main():
    network = Network(station_count=1, family_sizes=(2,) * 10_000, single_count=0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_archive(network, folder, components="Z", rate=30.0, faults=False)
        pd.read_csv(folder / "events.csv").assign(family=network.events["source"]).to_csv(
            folder / "events.csv", index=False
        )
        study = run(study_of(folder, folder / "s.zarr", similarity={"families": "catalog"}), workers=2)
        start = time.perf_counter()
        index = dcoda.write_report(study, folder / "report")
        report(f"Writing {len(list(index.parent.glob('*.html'))):,} pages", time.perf_counter() - start, unit="s")
        if CHROMIUM:
            for what, milliseconds in zip(("Opening", "Sorting"), evaluate(index, SORT), strict=True):
                report(f"{what} the list of families", milliseconds / 1e3, unit="s")

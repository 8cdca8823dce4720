"""The simulated Utah study in catalogs/, from archive to fit."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import dcoda
from tests.benchmarks.harness import ROOT, report
from tests.studies import table
from tests.study.test_ground import CATALOGS, simulated_utah


def main():
    with tempfile.TemporaryDirectory() as folder:
        study = dcoda.Study.from_toml(simulated_utah(Path(folder)))
        for row in table(study, "scattering").query("station == ''").itertuples():
            report(
                f"Diffusivity by {row.method} (truth 106)",
                row.diffusivity / 1e6,
                unit=f"± {row.diffusivity_error / 1e6:.1f} km²/s",
            )
        layers = table(study, "layers")
        truth = np.repeat(
            10 * pd.read_csv(CATALOGS / "kanu-2014-table-8.1.csv").query("component == 'Z'")["h_dvv"].values, 3
        )
        for name, limit in (("h_dvv", 10), ("thin_h_dvv", 10), ("a_h_dvv", None)):
            report(f"{name}: largest miss of 24", 100 * np.abs(layers[name] / truth - 1).max(), at_most=limit, unit="%")
            report("  median ratio to the truth", np.median(layers[name] / truth))
        dcoda.plot_layers(study).savefig(ROOT / "docs/images/layers.png")

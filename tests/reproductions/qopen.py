"""Intensities, and envelope fits on five regional events, beside Qopen's."""

import os
import tempfile
from pathlib import Path

import numpy as np

import dcoda
from tests.benchmarks.harness import report, run_peer
from tests.studies import run, table

BANDS = [(0.5, 1), (1, 2), (2, 4), (4, 8)]  # those of Qopen's example
VELOCITY, DISTANCE, FREE, TIMES = 3400.0, 60e3, 90e3, np.linspace(18, 200, 60)
MODELS = {
    "rt2d": ("radiative_transfer", 2),
    "rt3d": ("radiative_transfer", 3),
    "diff2d": ("diffusion", 2),
    "diff3d": ("diffusion", 3),
}


def main():
    folder = Path(os.environ.get("DCODA_TEST_DATA", "absent"), "no-repeaters").absolute()
    if not folder.is_dir():
        print("not run, because DCODA_TEST_DATA is not set")
        return
    peer = run_peer("qopen", "qopen_fits", folder=str(folder), times=TIMES, settings=[DISTANCE, VELOCITY, FREE])
    for name, (model, dimensions) in MODELS.items():
        medium = dcoda.Medium(model=model, dimensions=dimensions, velocity=VELOCITY, mean_free_path=FREE)
        ours = dcoda.intensity(
            medium, source=np.zeros(dimensions), receiver=DISTANCE * np.eye(dimensions)[0], lapse_time=TIMES
        )
        # Qopen keeps its first sample for the direct wave.
        report(
            f"Intensity, {name}: largest relative difference",
            np.abs(ours[1:] / peer[name][1:] - 1).max(),
            at_most=1e-3,
            unit="",
        )

    with tempfile.TemporaryDirectory() as scratch:
        study = dcoda.Study(
            store=Path(scratch, "s.zarr"),
            inputs={
                "catalog": folder / "example_events.xml",
                "stations": folder / "example_inventory.xml",
                "waveforms": folder,
            },
            windows={"after": 150, "s_velocity": VELOCITY},
            signal={"band": [1, 4]},
            measure={"bands": BANDS},
            medium={"model": "radiative_transfer"},
            fit={},
        )
        fits = table(run(study), "scattering").query("station == '' and method == 'envelope'")
    for row, scattering, absorption in zip(fits.itertuples(), peer["scattering"], peer["absorption"], strict=True):
        paths, rates = 1e-3 / scattering[np.isfinite(scattering)], absorption[np.isfinite(absorption)]
        print(f"{row.band_low:g}-{row.band_high:g} Hz {row.note}")
        print(f"  mean free path {row.mean_free_path / 1e3:.0f} ± {row.mean_free_path_error / 1e3:.0f} km")
        print(f"    Qopen's events {np.sort(paths).round()}")
        print(f"  absorption {row.absorption:.4f} ± {row.absorption_error:.4f} /s")
        print(f"    Qopen's events {np.sort(rates).round(4)}")

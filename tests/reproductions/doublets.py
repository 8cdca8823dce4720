"""Poupinet's Table 1, Bokelmann's cluster, and the real repeats and teleseisms in DCODA_TEST_DATA."""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import dcoda
from dcoda.report import style
from dcoda.report.maps import draw_stations
from tests import ktb
from tests.benchmarks.harness import ROOT, report
from tests.doublets.test_relocation import POUPINET, calaveras
from tests.doublets.test_splitting import SETTINGS, beside_sheba, fall
from tests.studies import run, table
from tests.study.test_doublets import METHODS, PAIR, ktb_study, published_s_minus_p, relocated_in_california

IMAGES = ROOT / "docs/images"


def main():
    poupinet()
    for true_fall in (0.02, 0.0):
        clusters = [ktb.cluster(seed, true_fall) for seed in range(30)]
        falls = [
            fall(hours, dcoda.splitting_change(*motion, band=ktb.BAND, **SETTINGS)) for motion, hours, _ in clusters
        ]
        print(f"KTB, a fall of {100 * true_fall:g} %: {100 * np.mean(falls):.2f} ± {100 * np.std(falls):.2f} %")
    with tempfile.TemporaryDirectory() as folder:
        ktb.write_cluster(Path(folder))
        dcoda.plot_splitting(run(ktb_study(Path(folder))), "cluster 1").savefig(IMAGES / "splitting.png")
        if data := os.environ.get("DCODA_TEST_DATA"):
            california(Path(data), Path(folder))
            with warnings.catch_warnings(action="ignore"):
                rows = beside_sheba(Path(data, "sks-splitting"))
            print(rows[["STAT", "FAST", "DFAST", "TLAG", "DTLAG", "Q", *rows.columns[-5:-1]]].to_string())
        else:
            print("DCODA_TEST_DATA is not set, so the real records are left out")


def poupinet():
    found = calaveras()
    for name, factor in (("east", 1), ("north", 1), ("down", 1), ("anisotropy", 1e3)):
        print(f"Calaveras, {name}: {factor * found[name][1]:.2f} ± {factor * found[f'{name}_error'][1]:.2f}")
    figure = style.new_figure(10, 4.8)
    panels, rows = figure.subplot_mosaic("mb;ma"), pd.read_csv(POUPINET)
    x, y = (rows["distance_km"].to_numpy() * turn(np.radians(rows["azimuth"].to_numpy())) for turn in (np.sin, np.cos))
    draw_stations(
        panels["m"], x, y, rows["station"], -rows["slope_per_mille"].to_numpy() / 10, "dv/v, minus the slope (%)"
    )
    panels["m"].plot(0, 0, "k*", ms=10)
    panels["m"].set(xlabel="east of the doublet (km)", ylabel="north (km)", aspect="equal")
    for name, when in (("b", "before"), ("a", "after")):
        style.tidy(panels[name]).plot(
            found["residual_azimuth"], 1e3 * found[f"residual_{when}"], "o", color=style.BLUE, label="dcoda"
        )
        panels[name].set(ylabel=f"P {when} relocation (ms)", xlim=(0, 360), ylim=(-3.6, 3.6))
    panels["a"].plot(rows["azimuth"], rows["p_residual_ms"], "k+", label="published")
    panels["a"].set_xlabel("azimuth (°)")
    panels["a"].legend(frameon=False, ncols=2, loc="lower right")
    figure.savefig(IMAGES / "poupinet.png")


def california(data, folder):
    for layered in (False, True):
        study = relocated_in_california(data, folder / "california", layered)
        rows = table(study, "locations")
        places = rows[["east", "north", "down"]].to_numpy()
        widest = np.linalg.norm(places - places[:, None], axis=2).max()
        unit = f"m, with depth errors up to {rows['down_error'].max():.0f} m"
        report(
            f"Northern California from S-P, {'layers' if layered else 'straight rays'}",
            widest,
            at_most=60 if layered else None,
            unit=unit,
        )
    rows = table(study, "differential_times").merge(published_s_minus_p(data / "ncal-repeaters")).dropna()
    report(
        f"  {len(rows)} S-P times against the published",
        1e3 * (rows["s_minus_p"] - rows["published"]).abs().median(),
        at_most=2,
        unit="ms",
    )
    found = table(study, "measurements").pivot(index=PAIR, columns="method", values=["dvv", "dvv_error"]).dropna()
    for method in METHODS[1:]:
        apart = (found["dvv", method] - found["dvv", "stretching"]).abs() / found["dvv_error", "stretching"]
        report(
            f"  {method} against stretching, median of {len(apart)}",
            apart.median(),
            unit=f"errors; at most {apart.max():.1f}",
        )
    dcoda.plot_relocation(study, "122842").savefig(IMAGES / "relocation.png")
    dcoda.plot_delays(study, "122842").savefig(IMAGES / "delays.png")

"""Chapter 6: from simulated waveforms, through dcoda's measurement, to an image."""

import warnings

import numpy as np
from matplotlib.patches import Rectangle

import dcoda
from dcoda.report import style
from tests.benchmarks.harness import ROOT, report
from tests.reproductions.acoustic import three_layers
from tests.simulation.experiments import cell_area, changed, delays, inside

SOURCES = [(x, 3900) for x in range(3400, 6601, 400)]
RECEIVERS = [(x, z) for x in (3000, 7000) for z in range(1500, 4501, 500)]
BOX, DVV = (4400, 5600, 2600, 3400), 0.005


def main():
    medium, geometry = three_layers((5, 500)), {"sources": SOURCES, "receivers": RECEIVERS, "duration": 4.0}
    kernels = dcoda.simulate_intensities(
        medium, **geometry, peak_frequency=15, cell=200, realisations=5, progress=False
    )
    table = delays(medium, 100, changed(BOX, DVV), **geometry, frequency=15, length=0.6, noise=0.02)
    image = dcoda.image_change(table, kernels)
    peak, change = (image["point_x"][0].item(), image["point_z"][0].item()), image["dvv"]
    print(f"{len(table)} delays; the peak of {change.max().item():.2%} is at {peak}, and the box is {BOX}")
    distance = np.hypot(*(np.subtract(peak, np.clip(peak, BOX[::2], BOX[1::2]))))
    report("From the peak to the rectangle", distance, at_most=0, unit="m")
    report("Mean in the rectangle", 100 * change.where(inside(change, BOX)).mean().item(), unit="%")
    area = (BOX[1] - BOX[0]) * (BOX[3] - BOX[2])
    report("The image's integral over the truth's", change.sum().item() * cell_area(change) / (DVV * area))

    figure = style.new_figure(11, 4)
    panels = figure.subplot_mosaic("A01;A23", width_ratios=(2.4, 1, 1))
    _draw(panels["A"], 100 * change, 0.5, "dv/v (%)")
    for points, marker in ((SOURCES, "k*"), (RECEIVERS, "kv")):
        panels["A"].plot(*np.divide(points, 1e3).T, marker, ms=5)
    panels["A"].set(xlabel="x (km)", ylabel="depth (km)")
    figure.colorbar(panels["A"].collections[0], ax=panels["A"], shrink=0.7)
    # Each window alone, with one relative error and one trade-off, so that only the kernels differ.
    warnings.filterwarnings("ignore", "no change stands out")
    even = table.assign(delay_error=1e-4 * table["lapse_time"])
    for order in range(4):
        rows = even[even["order"] == order]
        alone = dcoda.image_change(rows, kernels, regularisation=1e-3, smoothing=200, points=[(5000, 3000)])
        width, spread, time = (
            alone["resolution_length"][1].item(),
            alone["point_spread"][1],
            rows["lapse_time"].median(),
        )
        print(f"window {order + 1}, about {time:.1f} s: resolution length {width:.0f} m")
        _draw(panels[str(order)], spread / spread.max(), 1, f"point spread at {time:.1f} s")
    figure.savefig(ROOT / "docs/images/chapter-6.png")


def _draw(axes, values, limit, title):
    axes.pcolormesh(values["x"] / 1e3, values["z"] / 1e3, values, cmap="RdBu", vmin=-limit, vmax=limit)
    left, right, top, bottom = np.divide(BOX, 1e3)
    axes.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, lw=0.8))
    axes.set(
        xlim=(2, 8),
        ylim=(5.2, 0.8),
        xlabel="x (km)",
        ylabel="depth (km)",
        title=title,
        aspect="equal",
        facecolor="0.85",
    )

"""Kernels against the delays that a local change causes, in realisations that the kernels have not seen."""

from dataclasses import replace

import pandas as pd

import dcoda
from dcoda.report import style
from tests.benchmarks.harness import ROOT, report
from tests.simulation.experiments import changed, delays, predicted, slope_and_scatter

ACOUSTIC = dcoda.RandomMedium(
    size=(5000, 4000), spacing=12.5, velocity=3500, fluctuation=0.15, correlation_length=40, limit=0.45
)
ELASTIC = replace(ACOUSTIC, velocity=6000, s_velocity=3500)
GEOMETRY = {
    "sources": [(1500, 2000)],
    "receivers": [(3500, 2000), (2500, 800), (800, 1200), (3800, 3200)],
    "duration": 3.0,
}
BOXES = (2000, 3000, 1600, 2400), (1000, 2400, 2600, 3400)
DVV, LENGTH = -0.005, 0.5


def main():
    figure = style.new_figure(8, 3.9)
    for axes, (name, medium) in zip(
        figure.subplots(1, 2), {"acoustic": ACOUSTIC, "elastic": ELASTIC}.items(), strict=True
    ):
        kernels = dcoda.simulate_intensities(
            medium, **GEOMETRY, peak_frequency=15, cell=200, mechanism="z", components=["z"], progress=False
        )
        tables = []
        for box in BOXES:
            for seed in range(100, 108):
                table = delays(medium, seed, changed(box, DVV), **GEOMETRY, frequency=15, length=LENGTH)
                tables.append(table.assign(box=box[0], expected=predicted(kernels, table, box, DVV, LENGTH)))
        table = pd.concat(tables)
        means = table.groupby(["box", "receiver_x", "order"])[["expected", "delay"]].mean()
        slope, scatter = slope_and_scatter(table["expected"], table["delay"])
        report(f"{name}: slope of {len(table)} delays", slope)
        report("  scatter", 100 * scatter, unit="%")
        report(
            "  of the means of 8 realisations", 100 * slope_and_scatter(means["expected"], means["delay"])[1], unit="%"
        )
        style.tidy(axes).plot(1e3 * table["expected"], 1e3 * table["delay"], ".", ms=3, color=style.SKY, label="one")
        axes.plot(1e3 * means["expected"], 1e3 * means["delay"], "o", ms=4, color=style.BLUE, label="mean of eight")
        axes.axline((0, 0), slope=1, color="k", lw=0.8)
        axes.set(xlabel="delay from the kernel (ms)", ylabel="measured delay (ms)", title=name)
    axes.legend(frameon=False, title="realisations", fontsize="small")
    figure.savefig(ROOT / "docs/images/prediction.png")

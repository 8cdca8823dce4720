"""Chapter 2: what a moved or rotated source does to the measured velocity change."""

import numpy as np

from dcoda.report import style
from tests.benchmarks.harness import ROOT, report
from tests.simulation.experiments import point_scatterers

OFFSETS, ROTATIONS = np.linspace(0.028, 0.42, 15), np.arange(2.0, 29, 2)


def main():
    measure = point_scatterers(11_400, 20, 96)
    worst = max(abs(measure(dvv)[0]["dvv"] - dvv).max().item() for dvv in (0.001, 0.002, 0.003, 0.004))
    report("0.1 to 0.4 %: the worst of 96 receivers is off by", 100 * worst, at_most=0.001, unit="percentage points")

    found = measure(0.001, np.r_[OFFSETS, 0 * ROTATIONS], np.r_[0 * OFFSETS, ROTATIONS])
    errors = np.array([100 * np.nan_to_num(abs(own["dvv"] - 0.001), nan=0.01) for own in found])
    figure = style.new_figure(9, 3.2)
    cases = (
        ("source offset (wavelengths)", OFFSETS, 0),
        ("rotation of strike, dip and rake (°)", ROTATIONS, len(OFFSETS)),
    )
    for axes, (label, values, first) in zip(figure.subplots(1, 2, sharey=True), cases, strict=True):
        low, median, high = np.percentile(errors[first : first + len(values)], [10, 50, 90], axis=1)
        for value, middle, most, own in zip(values, median, high, found[first:], strict=False):
            print(f"{label} {value:.3g}: median {middle:.4f}, 90 % {most:.4f}, CC {own['cc'].median().item():.2f}")
        style.tidy(axes).fill_between(values, low, high, color=style.SKY, alpha=0.4, lw=0, label="80 % of receivers")
        axes.semilogy(values, median, "o-", ms=4, color=style.BLUE, label="median")
        axes.axhline(0.1, color=style.GREY, ls="--", label="the change itself")
        axes.set(xlabel=label)
    figure.axes[0].set(ylabel="error of dv/v (percentage points)")
    figure.axes[0].legend(frameon=False, fontsize="small")
    figure.savefig(ROOT / "docs/images/chapter-2.png")

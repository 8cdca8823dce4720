"""Chapter 5: P and S kernels, and the share of P against a change of the P velocity alone."""

import numpy as np
import pandas as pd

import dcoda
from dcoda.report import style
from dcoda.report.images import draw_kernel
from tests.benchmarks.harness import ROOT
from tests.simulation.experiments import changed, delays

EVERYWHERE = (0, np.inf, 0, np.inf)

UNIFORM = dcoda.RandomMedium(
    size=(3000, 3000), spacing=5, velocity=3500, s_velocity=2500, fluctuation=0.8, correlation_length=10
)
LAYERED = dcoda.RandomMedium(
    size=(3000, 1500),
    spacing=4,
    velocity=2500,
    s_velocity=1780,
    fluctuation=1.0,
    correlation_length=10,
    hurst=0.2,
    layers=[
        {"top": 500, "velocity": 3500, "s_velocity": 2500, "fluctuation": 0.1, "correlation_length": 100, "hurst": 0.8}
    ],
    free_surface=True,
)
CASES = {"uniform": (UNIFORM, (1500, 1500), (1500, 700)), "layered": (LAYERED, (1000, 250), (2000, 250))}


def main():
    figure = style.new_figure(8.5, 6.2)
    for row, (name, (medium, source, receiver)) in zip(
        figure.subplots(2, 2, height_ratios=(2, 1)), CASES.items(), strict=True
    ):
        geometry = {"sources": [source], "receivers": [receiver], "duration": 1.1}
        found = dcoda.simulate_intensities(
            medium, **geometry, peak_frequency=30, cell=60, mechanism="z", realisations=10, progress=False
        )
        for component in "xz":
            for time in (0.5, 0.75, 1.0):
                kernel = found.kernel(source=source, receiver=receiver, lapse_time=time, component=component)
                share = (kernel.sel(wave="P").sum() / kernel.sum()).item()
                print(f"{name}, {component}, {time} s: P + S {kernel.attrs['integral']:.2f} of it, P {share:.0%}")
        faster = changed(EVERYWHERE, 1e-3, ["velocity"])
        table = pd.concat(
            delays(medium, seed, faster, **geometry, frequency=30, length=0.2) for seed in range(100, 104)
        )
        shares = (-table["delay"] / table["lapse_time"] / 1e-3)[table["lapse_time"] > 0.7]
        print(f"  measured after 0.7 s, with only P faster: {shares.mean():.0%} ± {shares.sem():.0%}", flush=True)
        for axes, wave in zip(row, "PS", strict=True):
            mesh = draw_kernel(axes, kernel.sel(wave=wave), 5e-6, f"{name}, {wave}")
    figure.colorbar(mesh, ax=figure.axes, label="kernel (s/m²)", shrink=0.6)
    figure.savefig(ROOT / "docs/images/chapter-5.png")

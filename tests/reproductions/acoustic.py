"""Chapter 4: simulated kernels beside the formulas, and in media that have none."""

from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory

import dcoda
from dcoda.report import style
from dcoda.report.images import draw_kernel
from tests.benchmarks.harness import ROOT, report
from tests.simulation.experiments import VELOCITY, cell_area, formula, misfit

UNIFORM = dcoda.RandomMedium(
    size=(9000, 8000), spacing=12.5, velocity=VELOCITY, fluctuation=0.1, correlation_length=14.14
)


def three_layers(lengths, spacing=10):
    """The thesis gives the fluctuations, but shows the velocities only in colour."""
    return dcoda.RandomMedium(
        size=(10_000, 6000),
        spacing=spacing,
        velocity=2500,
        fluctuation=0.5,
        correlation_length=50,
        layers=[
            {"top": 2500, "velocity": 3000, "hurst": 0.1, "correlation_length": lengths},
            {"top": 3500, "velocity": 3500, "hurst": 0.8, "correlation_length": 100, "fluctuation": 0.1},
        ],
    )


def main():
    against_formulas()
    without_formulas()


def against_formulas():
    source, receiver = (3000, 4000), (6000, 4000)
    geometry, kernels = {"source": source, "receiver": receiver, "lapse_time": 2.0}, {}
    with TemporaryDirectory() as store:
        settings = {"peak_frequency": 15, "duration": 2.2, "cell": 100, "store": store, "progress": False}
        simulate = partial(dcoda.simulate_intensities, UNIFORM, sources=[source], receivers=[receiver], **settings)
        others = simulate(realisations=40, seed=20).kernel(**geometry)
        for count in (20, 10, 5, 1):
            kernels[count] = simulate(realisations=count).kernel(**geometry)
            report(f"{count} realisations against 40 others", 100 * misfit(kernels[count], others), unit="%")
    report("Integral over the lapse time, before scaling", kernels[20].attrs["integral"])
    path = UNIFORM.mean_free_paths(15)["transport"].item()
    panels = {"1 realisation": kernels[1], "5": kernels[5], "20": kernels[20]}
    for model in ("radiative_transfer", "diffusion"):
        panels[model.replace("_", " ")] = expected = formula(kernels[20], model, path, **geometry)
        report(f"20 realisations against {model}", 100 * misfit(kernels[20], expected), unit="%")

    figure = style.new_figure(10, 5.6)
    *maps, line = figure.subplots(2, 3).ravel()
    for axes, (title, kernel) in zip(maps, panels.items(), strict=True):
        mesh = draw_kernel(axes, kernel, kernels[20].max().item(), title)
    for colour, title in zip(style.CYCLE, list(panels)[2:], strict=False):
        profile = panels[title].sel(z=slice(3900, 4100)).mean("z")
        style.tidy(line).semilogy(profile["x"] / 1e3, profile, color=colour, label=title.replace("20", "simulated"))
    line.set(xlabel="x (km)", ylim=(2e-9, 2e-5), title="through source and receiver")
    line.legend(frameon=False, fontsize="small", loc="upper left")
    figure.colorbar(mesh, ax=figure.axes, label="kernel (s/m²)", shrink=0.6)
    figure.savefig(ROOT / "docs/images/chapter-4.png")


def without_formulas():
    layers = [{"top": 600, "velocity": 3000}]
    hills = dcoda.RandomMedium(size=(10_000, 6000), spacing=12.5, velocity=2000, layers=layers)
    media = {
        "fractured": three_layers((5, 500)),
        "laminated": three_layers((500, 5)),
        "topography": replace(hills, topography=(80, 500)),
    }
    source, receivers = (3000, 3000), {"above": (3000, 600), "beside": (7000, 3000)}
    figure, settings = style.new_figure(11, 4.6), {"peak_frequency": 15, "duration": 2.8, "cell": 100}
    for column, (name, medium) in zip(figure.subplots(2, 3).T, media.items(), strict=True):
        found = dcoda.simulate_intensities(
            medium, sources=[source], receivers=list(receivers.values()), realisations=8, progress=False, **settings
        )
        for axes, (side, receiver) in zip(column, receivers.items(), strict=True):
            kernel = found.kernel(source=source, receiver=receiver, lapse_time=2.7)
            share = kernel.sel(z=slice(2500, 3500)).sum().item() * cell_area(kernel) / 2.7
            print(f"{name}, receiver {side}: {share:.0%} at 2.5-3.5 km, integral {kernel.attrs['integral']:.2f}")
            mesh = draw_kernel(axes, kernel, 3e-6, f"{name}, receiver {side}")
    figure.colorbar(mesh, ax=figure.axes, label="kernel (s/m²)", shrink=0.6)
    figure.savefig(ROOT / "docs/images/chapter-4-models.png")

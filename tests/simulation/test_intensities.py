"""Simulated kernels against formulas, and against what full simulations measure."""

from dataclasses import replace

import pandas as pd
import pytest

import dcoda
from dcoda.simulation.modes import p_share
from dcoda.store.layout import COMMIT
from tests.simulation import experiments

pytestmark = pytest.mark.xdist_group("simulation")

MEDIUM = dcoda.RandomMedium(
    size=(4000, 3200), spacing=25, velocity=3500, fluctuation=0.15, correlation_length=50, limit=0.45
)
QUIET = {"peak_frequency": 10, "cell": 200, "workers": 0, "progress": False}
SOURCES = [(1200, 1600), (2000, 2700), (2000, 500)]
RECEIVERS = [(2800, 1600), (700, 700), (3300, 2600), (3300, 600), (700, 2600)]
GEOMETRY = {"sources": SOURCES, "receivers": RECEIVERS, "duration": 2.5}
PAIR = {"source": SOURCES[0], "receiver": RECEIVERS[0]}
ONE_PAIR = {"sources": SOURCES[:1], "receivers": RECEIVERS[:1]}
BOX, DVV = (1600, 2600, 1000, 1800), -0.005


@pytest.fixture(scope="module")
def kernels():
    return dcoda.simulate_intensities(MEDIUM, **GEOMETRY, realisations=6, **QUIET)


@pytest.fixture(scope="module")
def table():
    change = experiments.changed(BOX, DVV)
    settings = GEOMETRY | {"frequency": 10, "length": 0.6, "noise": 0.02}
    return pd.concat(experiments.delays(MEDIUM, seed, change, **settings).assign(seed=seed) for seed in (50, 51))


def test_the_kernel_is_that_of_radiative_transfer_and_not_of_diffusion(kernels):
    kernel, path = kernels.kernel(**PAIR, lapse_time=0.9), MEDIUM.mean_free_paths(10)["transport"].item()
    transfer, diffusion = (
        experiments.misfit(kernel, experiments.formula(kernel, model, path, **PAIR, lapse_time=0.9))
        for model in ("radiative_transfer", "diffusion")
    )
    assert transfer < 0.25 and diffusion > 0.5 and kernel.attrs["integral"] == pytest.approx(1, abs=0.25)
    assert len(dcoda.plot_kernel(kernel).axes) == 2


def test_energy_is_kept_until_it_reaches_an_edge(kernels):
    total = kernels.intensity(SOURCES[0]).sum(["x", "z"]) * 200**2
    assert total.sel(time=0.2, method="nearest") == pytest.approx(1, abs=0.1) and total[-1] < 0.3


def test_kernels_predict_the_delays_in_other_realisations(kernels, table):
    expected = experiments.predicted(kernels, table, BOX, DVV, 0.6)
    slope, scatter = experiments.slope_and_scatter(expected, table["delay"].to_numpy())
    assert slope == pytest.approx(1, abs=0.15) and scatter < 0.5


def test_the_change_is_imaged_in_its_rectangle(kernels, table):
    image = dcoda.image_change(table.query("seed == 50"), kernels)
    assert BOX[0] < image["point_x"][0] < BOX[1] and BOX[2] < image["point_z"][0] < BOX[3]
    assert DVV < image["dvv"].where(experiments.inside(image, BOX)).mean() < DVV / 3


def test_a_uniform_solid_shares_its_modes_by_the_squared_velocities():
    assert p_share(3500, 2000, 1e-3, (10,), 0.5, 0.5, 10, 28) == pytest.approx(1 / (1 + 1.75**2), rel=0.05)


def test_p_and_s_share_the_lapse_time_as_a_change_of_either_shows_and_are_imaged_together():
    solid = replace(MEDIUM, size=(2400, 2000), spacing=20, velocity=4200, s_velocity=3000, fluctuation=0.6, limit=0.5)
    geometry = {"sources": [(900, 1000)], "receivers": [(1500, 1000), (1200, 500), (1200, 1500)], "duration": 2.2}
    found = dcoda.simulate_intensities(solid, **geometry, mechanism="z", components=["z"], realisations=3, **QUIET)
    kernel = found.kernel(source=(900, 1000), receiver=(1500, 1000), lapse_time=1.5)
    faster = experiments.changed((0, 9e3, 0, 9e3), 1e-3, ["velocity"])
    table = experiments.delays(solid, 50, faster, **geometry, frequency=10, length=0.6)
    measured = (-table["delay"] / table["lapse_time"] / 1e-3)[table["order"] > 0].mean()
    assert (kernel.sel(wave="P").sum() / kernel.sum()).item() == pytest.approx(measured, abs=0.05)
    assert kernel.attrs["integral"] == pytest.approx(1, abs=0.25) and len(dcoda.plot_kernel(kernel).axes) == 3
    image = dcoda.image_change(table, found)
    assert image["dvv"].dims == ("wave", "z", "x") and image["wave"].values.tolist() == ["P", "S"]
    assert image["cross_talk"].max() > 0.2  # so few paths cannot tell them apart, and the image says so
    dcoda.plot_image(image, wave="P")


def test_in_a_volume_the_kernel_integrates_to_the_lapse_time_and_peaks_at_both_ends():
    volume = replace(MEDIUM, size=(2000, 1600, 1600), fluctuation=0.2, correlation_length=30)
    source, receiver = (700, 900, 900), (1300, 900, 900)
    found = dcoda.simulate_intensities(
        volume, sources=[source], receivers=[receiver], duration=0.55, realisations=1, **QUIET
    )
    kernel = found.kernel(source=source, receiver=receiver, lapse_time=0.5, length=0.1)
    assert kernel.attrs["integral"] == pytest.approx(1, abs=0.2)
    assert set(kernel.to_series().nlargest(2).index) == {source[::-1], receiver[::-1]}


def test_a_store_runs_no_simulation_twice_and_mends_a_damaged_one(tmp_path):
    def simulate(realisations, **more):
        found = dcoda.simulate_intensities(
            MEDIUM, **ONE_PAIR | more, duration=1, realisations=realisations, store=tmp_path / "kept.zarr", **QUIET
        )
        return found, len(list(tmp_path.rglob(COMMIT)))

    assert simulate(1)[1] == 2 and simulate(2)[1] == 4 and simulate(2, receivers=RECEIVERS[:2])[1] == 6
    whole = simulate(1)[0].kernel(**PAIR, lapse_time=1)
    chunks = [path for path in tmp_path.rglob("*") if "energy" in path.parts and path.stat().st_size > 10_000]
    for chunk in chunks:
        chunk.write_bytes(bytes(chunk.stat().st_size))
    for _ in range(2):  # once for the source, and once for the receiver
        with pytest.raises(dcoda.DcodaError):
            simulate(1)[0].kernel(**PAIR, lapse_time=1)
    assert len(chunks) == 6 and simulate(1)[0].kernel(**PAIR, lapse_time=1).equals(whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lapse_time": 9}, "beyond the 2.5 s"),
        ({"receiver": (5, 5)}, "nothing was simulated"),
        ({"lapse_time": 0.01, "length": 0.01, "receiver": RECEIVERS[2]}, "have not arrived"),
    ],
)
def test_a_kernel_that_was_not_simulated_is_refused(kernels, change, message):
    with pytest.raises(dcoda.DcodaError, match=message):
        kernels.kernel(**PAIR | {"lapse_time": 1} | change)


def test_without_scattering_only_the_direct_wave_has_a_kernel():
    found = dcoda.simulate_intensities(replace(MEDIUM, fluctuation=0), **ONE_PAIR, duration=1.2, **QUIET)
    direct = found.kernel(**PAIR, lapse_time=1600 / 3500)
    assert direct.sel(x=slice(1000, 3000), z=slice(1200, 2000)).sum() > 0.8 * direct.sum()
    with pytest.raises(dcoda.DcodaError, match="have passed"):
        found.kernel(**PAIR, lapse_time=1.1)


def test_resolution_falls_with_lapse_time(kernels, table):
    even = table.query("seed == 50").assign(delay_error=lambda rows: 1e-4 * rows["lapse_time"])
    early, late = (
        dcoda.image_change(rows, kernels, regularisation=1e-2, smoothing=200, points=[(2000, 1500)])
        for rows in (even.query("order == 0"), even.query("order == 2"))
    )
    assert late["point_spread"][1].max() < early["point_spread"][1].max()
    assert late["resolution_length"][1] > early["resolution_length"][1]

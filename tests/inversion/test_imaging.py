"""Images from data that random walks made, and not the kernels that invert them."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy import sparse

import dcoda
from dcoda import Medium
from dcoda.inversion import kernel_matrix, solver
from dcoda.inversion.geometry import Projection
from dcoda.inversion.kernel_matrix import KernelMatrix, compress
from dcoda.scattering.grid import Grid
from dcoda.scattering.sensitivity import residence
from tests.walks import residence_times

pytestmark = pytest.mark.slow

CATALOGS = Path(__file__).parents[2] / "catalogs"


def walked_table(sources, receivers, times, edges, change, **walk):
    """The time that the waves of each measurement spent in a change, given on a finer grid than the image's."""
    rows = []
    for seed, source in enumerate(sources):
        others = [point for point in receivers if tuple(point) != tuple(source)]
        spent, share = residence_times(source, others, times, edges, seed=seed, **walk)
        for (receiver, time), value in np.ndenumerate((spent * change).reshape(*share.shape, -1).sum(axis=-1)):
            arrivals, direct = (
                share[receiver, time] * walk["count"],
                np.linalg.norm(np.subtract(source, others[receiver])),
            )
            if arrivals > 150 and times[time] * walk["velocity"] > direct + walk["radius"]:
                ends = {
                    f"{end}_{axis}": x
                    for end, p in (("source", source), ("receiver", others[receiver]))
                    for axis, x in zip("xyz", p, strict=False)
                }
                rows.append(
                    ends
                    | {"lapse_time": times[time], "spent": value, "arrivals": arrivals, "record": f"{seed} {receiver}"}
                )
    return pd.DataFrame(rows)


def bump(edges, centre, width):
    centres = np.meshgrid(*((axis[1:] + axis[:-1]) / 2 for axis in edges), indexing="ij")
    return np.exp(-sum((axis - middle) ** 2 for axis, middle in zip(centres, centre, strict=False)) / (2 * width**2))


def regional_network():
    """Six sources and 25 stations over a slowdown of 0.5 %, 8 km wide."""
    rng, edges = np.random.default_rng(0), [np.linspace(-70e3, 70e3, 71)] * 2
    stations = np.stack(np.meshgrid(*[np.linspace(-50e3, 50e3, 5)] * 2), -1).reshape(-1, 2) + rng.uniform(
        -5e3, 5e3, (25, 2)
    )
    walk = {"velocity": 3000.0, "free": 20e3, "radius": 2500.0, "count": 600_000}
    table = walked_table(
        rng.uniform(-45e3, 45e3, (6, 2)), stations, [15, 22, 30, 40], edges, bump(edges, (14e3, -11e3), 8e3), **walk
    )
    table = table.assign(delay=0.005 * table["spent"] + rng.normal(0, 1e-3, len(table)), delay_error=1e-3)
    medium = Medium(model="radiative_transfer", dimensions=2, velocity=3000, mean_free_path=20e3)
    return table, medium, dict.fromkeys("xy", np.linspace(-100e3, 100e3, 41))


def concrete_block():
    """The transducers of the thesis's Table 7.1, with a change around the loaded bolt."""
    transducers = pd.read_csv(CATALOGS / "kanu-2014-table-7.1.csv").to_numpy()[:, 1:] / 1000
    size = (1.5, 1.5, 0.5)
    edges = [np.linspace(0, length, round(length / 0.05) + 1) for length in size]
    walk = {
        "velocity": 4200.0,
        "free": 1.52,
        "radius": 0.06,
        "count": 1_000_000,
        "walls": [(0, length) for length in size],
    }
    table = walked_table(
        transducers, transducers, [3e-4, 4.5e-4, 6e-4], edges, bump(edges, (0.95, 0.325), 0.07), **walk
    )
    # The walks' own scatter is the noise: each crossing of the change takes about 40 microseconds.
    noisy, error = table["spent"], np.sqrt(4e-5 * (table["spent"] + 2e-6) / table["arrivals"])
    table = table.drop(columns="record").assign(delay=-1e-3 * noisy, delay_error=1e-3 * error)
    table = table.assign(decorrelation=4200 / 2 * 0.1 * noisy, decorrelation_error=4200 / 2 * 0.1 * error)
    medium = Medium(model="radiative_transfer", velocity=4200, mean_free_path=1.52, boundary="block", size=size)
    return (
        table,
        medium,
        {axis: np.linspace(0, length, round(length / 0.1) + 1) for axis, length in zip("xyz", size, strict=True)},
    )


def miss(image, truth):
    return np.hypot(image["point_x"][0] - truth[0], image["point_y"][0] - truth[1]).item()


@pytest.fixture(scope="module")
def region():
    return regional_network()


@pytest.mark.parametrize("clocks", [False, True])
def test_an_anomaly_under_a_regional_network_is_found(region, clocks):
    table, medium, grid = region
    wrong = np.random.default_rng(1).normal(0, 0.1, len(table))[pd.factorize(table["record"])[0]]
    table = table.assign(delay=table["delay"] + wrong) if clocks else table.drop(columns="record")
    image = dcoda.image_change(table, medium, grid=grid, smoothing=4e3, points=[(-90e3, 90e3)])
    assert miss(image, (14e3, -11e3)) < image["resolution_length"][0] < 30e3
    assert image["dvv"].min() == approx(-0.005, rel=0.5) and image["significant"].sel(x=14e3, y=-11e3, method="nearest")
    assert image["dvv"].sel(x=-95e3, y=95e3, method="nearest").isnull()
    assert image["point_spread"][1].max() < 0.1 * image["point_spread"][0].max()
    middle = image.sel(x=slice(-40e3, 40e3), y=slice(-40e3, 40e3))
    assert np.corrcoef(middle["checkerboard"].values.ravel(), middle["checkerboard_input"].values.ravel())[0, 1] > 0.6


@pytest.mark.parametrize("regularisation", [None, 1e-3])
def test_noise_alone_gives_no_significant_anomaly(region, regularisation):
    table, grid = region[0].drop(columns="record")[::3], dict.fromkeys("xy", np.linspace(-70e3, 70e3, 15))
    medium, alarms = Medium(dimensions=2, diffusivity=30e6), 0
    for seed in range(10):
        noise = table.assign(delay=np.random.default_rng(seed).normal(0, 1e-3, len(table)))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            image = dcoda.image_change(noise, medium, grid=grid, regularisation=regularisation)
        alarms += bool(image["significant"].any())
        assert bool(image["significant"].any()) != any("no change stands out" in str(w.message) for w in caught)
    assert alarms <= 1


def test_the_change_at_the_load_point_of_the_concrete_block_is_found():
    table, medium, grid = concrete_block()
    for quantity in ("dvv", "scattering"):
        image = dcoda.image_change(table, medium, grid=grid, quantity=quantity, smoothing=0.06)
        assert miss(image, (0.95, 0.325)) < image["resolution_length"][0] < 0.5 and image["significant"].any()
    assert image["scattering"].min() >= 0 and len(dcoda.plot_image(image).axes) == 8


def test_too_few_stations_give_a_message_and_no_image(region):
    table, medium, grid = region
    with pytest.warns(UserWarning, match="too few"):
        image = dcoda.image_change(table[table["record"].isin(table["record"].unique()[:2])], medium, grid=grid)
    assert image["dvv"].isnull().all() and not image["resolved"].any()


def test_latitudes_and_longitudes_give_the_same_image_across_the_date_line(region):
    table, medium, grid = (
        region[0][::4],
        Medium(dimensions=2, diffusivity=30e6),
        dict.fromkeys("xy", np.linspace(-70e3, 70e3, 15)),
    )
    table, geographic = table.drop(columns="record"), table[["lapse_time", "delay", "delay_error"]].copy()
    for end in ("source", "receiver"):
        latitude, longitude = Projection(-38, 179.9).inverse(table[f"{end}_x"].values, table[f"{end}_y"].values)
        geographic[f"{end}_latitude"], geographic[f"{end}_longitude"] = latitude, (longitude + 180) % 360 - 180
    image = dcoda.image_change(geographic, medium, grid=grid, centre=(-38, 179.9))
    np.testing.assert_allclose(image["dvv"], dcoda.image_change(table, medium, grid=grid)["dvv"], atol=2e-5)
    assert (
        image["latitude"].diff("y").mean() == approx(10 / 111.195, rel=1e-3) and image["longitude"].diff("x").min() > 0
    )


@given(st.integers(1, 90))
def test_the_basis_is_orthonormal(count):
    np.testing.assert_allclose(kernel_matrix.basis(count) @ kernel_matrix.basis(count).T, np.eye(count), atol=1e-5)


def test_a_compressed_kernel_of_100_000_cells_predicts_wide_changes_to_a_thousandth_and_a_narrow_one_to_2_percent():
    edges = [np.linspace(-100, 100, 71)] * 2 + [np.linspace(0, 60, 21)]
    grid, medium = Grid.of(dict(zip("xyz", edges, strict=True)), 3), Medium(diffusivity=106, boundary="free_surface")
    dense = residence(medium, grid, np.array([-20.0, 5, 8]), np.array([30.0, -10, 0]), 20, "travel_time")
    models = np.column_stack(
        [np.ones(grid.size), bump(edges, (0, 0, 10), 10).ravel(), bump(edges, (30, -10, 0), 4).ravel()]
    )
    found = KernelMatrix.of(grid.shape, [(0, *compress(dense))], 1).forward(models)
    assert (np.abs(found[0] / (dense.ravel() @ models) - 1) < [1e-3, 1e-3, 0.02]).all()


@pytest.mark.parametrize("most_modes", [800, 55])
def test_the_solver_and_its_validation_agree_with_dense_algebra(most_modes, monkeypatch):
    monkeypatch.setattr(solver, "MAX_MODES", most_modes)
    rng = np.random.default_rng(0)
    cells = np.arange(60.0)
    matrix = np.exp(-np.abs(cells - rng.uniform(0, 60, (200, 1))) / 6)
    error = rng.uniform(0.05, 0.2, 200)
    data = (matrix @ np.sin(cells / 5) + rng.normal(0, error)) / error
    kernels = KernelMatrix.of((6, 10), ((k, *compress(row.reshape(6, 10))) for k, row in enumerate(matrix)), 200)
    problem = solver.Problem(kernels, sparse.diags_array(1 / error).tocsr(), (0, 0))
    modes = problem.modes()
    columns = np.column_stack([modes.data * modes.strength, data])
    whole = solver.Equations(columns.T @ columns)
    start = np.zeros(len(modes.strength))
    scores = solver.validation_scores(whole, solver.Equations(columns[50:].T @ columns[50:]), start)

    weighted = matrix / error[:, None]
    sensitivity = np.sqrt((matrix**2).sum(axis=0))
    penalty = np.diag(sensitivity / np.percentile(sensitivity, 99))
    for trade_off, score in zip(whole.largest * solver.TRADE_OFFS[15::10], scores[15::10], strict=True):
        image = np.linalg.solve(weighted.T @ weighted + trade_off * penalty, weighted.T @ data)
        found = problem.model(modes.unknowns @ whole.solve(trade_off, start))[:, 0]
        assert np.linalg.norm(found - image) < 0.03 * np.linalg.norm(image)
        rest = weighted[50:]
        image = np.linalg.solve(rest.T @ rest + trade_off * penalty, rest.T @ data[50:])
        assert score == approx(np.sum((data - weighted @ image)[:50] ** 2), rel=0.04)

import numpy as np
import pytest
import scipy.integrate
import scipy.special
import xarray as xr
from hypothesis import given, settings, strategies as st

import dcoda
from dcoda import Medium
from dcoda.scattering import deposit
from tests.walks import residence_times

THESIS = {"velocity": 3.5, "mean_free_path": 5.7}  # in km, as chapter 4 has them


def axes(half, count, dimensions):
    return dict.fromkeys("xyz"[:dimensions], np.linspace(-half, half, count + 1))


def seconds(medium, source, receiver, time, grid, kind="travel_time"):
    """The time in each cell, over (x, y, z)."""
    kernel = dcoda.sensitivity_kernel(medium, source=source, receiver=receiver, lapse_time=time, grid=grid, kind=kind)
    return kernel.values.T * np.prod([edges[1] - edges[0] for edges in grid.values()])


def at_point(medium, source, receiver, time, point):
    grid = {name: [value - 1e-4, value + 1e-4] for name, value in zip("xyz", point, strict=False)}
    return dcoda.sensitivity_kernel(medium, source=source, receiver=receiver, lapse_time=time, grid=grid).item()


def misfit(found, expected):
    return np.abs(found - expected).sum() / expected.sum()


@given(st.floats(-40, 90), st.floats(5, 40), st.floats(2, 40), st.floats(5, 60))
def test_diffusion_kernels_are_their_closed_forms(x, y, z, time):
    d, offset = 106.0, 50.0
    s, r = np.hypot(x, y), np.hypot(x - offset, y)
    plane = (
        np.exp((offset**2 - s**2 - r**2) / (4 * d * time)) * scipy.special.k0(s * r / (2 * d * time)) / (2 * np.pi * d)
    )
    assert at_point(Medium(dimensions=2, diffusivity=d), (0, 0), (offset, 0), time, (x, y)) == pytest.approx(
        plane, rel=1e-3
    )
    s, r = np.hypot(s, z), np.hypot(r, z)
    space = (1 / s + 1 / r) * np.exp((offset**2 - (s + r) ** 2) / (4 * d * time)) / (4 * np.pi * d)
    for boundary, factor in (("none", 1), ("free_surface", 2)):
        found = at_point(Medium(diffusivity=d, boundary=boundary), (0, 0, 0), (offset, 0, 0), time, (x, y, z))
        assert found == pytest.approx(factor * space, rel=1e-3)


@pytest.mark.parametrize(
    ("thickness", "time", "depth", "moho", "share"),
    [
        (1, 20, 0, None, 0.038024),
        (5, 20, 0, None, 0.180707),
        (25, 20, 0, None, 0.681244),
        (1, 20, 10, None, 0.03396),
        (5, 20, 10, None, 0.16515),
        (1, 20, 0, "reflecting", 0.04740),
        (1, 20, 0, "absorbing", 0.08421),
        (1, 100, 0, "absorbing", 0.08076),
    ],
)
def test_layer_sensitivity_has_its_independent_values(thickness, time, depth, moho, share):
    bottom = {"moho_depth": 25e3, "moho": moho} if moho else {}
    found = dcoda.layer_sensitivity(
        thickness=1e3 * thickness, lapse_time=time, diffusivity=106e6, source_depth=1e3 * depth, **bottom
    )
    assert found == pytest.approx(share, rel=1e-3)


def test_layer_sensitivity_broadcasts_and_a_thin_layer_gives_sigma():
    x = xr.DataArray(np.geomspace(1e-4, 4, 30), dims="x")
    found = dcoda.layer_sensitivity(thickness=x, lapse_time=1, diffusivity=1)
    np.testing.assert_allclose(found, 1 - np.exp(-(x**2)) + np.sqrt(np.pi) * x * scipy.special.erfc(x), rtol=1e-3)
    assert found.dims == ("x",)
    assert dcoda.layer_sensitivity(thickness=1e-5, lapse_time=1 / 6, diffusivity=1) / 1e-5 == pytest.approx(
        4.3416, rel=1e-3
    )


MODELS = st.sampled_from(["diffusion", "radiative_transfer", "single_scattering"])
INSIDE = st.tuples(*[st.floats(0.1, 2.9)] * 3)


@settings(max_examples=30)
@given(MODELS, st.sampled_from([2, 3]), st.sampled_from(["none", "free_surface", "crust", "block"]), INSIDE, INSIDE)
def test_travel_time_kernels_integrate_to_the_lapse_time_and_are_reciprocal(model, dimensions, boundary, first, second):
    walls = {"crust": {"moho_depth": 3.0}, "block": {"size": (3.0,) * dimensions}}.get(boundary, {})
    medium = Medium(model=model, dimensions=dimensions, boundary=boundary, **THESIS, **walls)
    grid = axes(30, 40, dimensions) if model == "diffusion" else axes(9, 12, dimensions)
    ends = first[:dimensions], second[:dimensions]
    there, back = seconds(medium, *ends, 2.0, grid), seconds(medium, *ends[::-1], 2.0, grid)
    assert there.sum() == pytest.approx(2.0, rel=1e-3) and there.min() > -1e-12
    assert misfit(there, back) < (1e-6 if model == "diffusion" else 0.04)


def test_the_decorrelation_kernel_of_the_thesis_integrates_to_3_44_seconds():
    medium = Medium(model="radiative_transfer", dimensions=2, **THESIS)
    total = seconds(medium, (-1.5, 0), (1.5, 0), 2.0, axes(4, 40, 2), "decorrelation").sum()
    assert total == pytest.approx((5.7 + np.sqrt(7**2 - 3**2)) / 3.5, rel=1e-3)


@pytest.mark.parametrize(("dimensions", "tolerance"), [(2, 2e-3), (3, 0.08)])
@pytest.mark.parametrize("free", [0.5, 5.7, 50])
def test_the_directed_kernel_needs_next_to_no_rescaling(dimensions, tolerance, free):
    assert deposit._tabulate(3.0, 7.0, free, dimensions, True, np.sqrt(10), 64).mean() == pytest.approx(
        7.0, rel=tolerance
    )


@pytest.mark.parametrize("dimensions", [2, 3])
def test_radiative_transfer_tends_to_diffusion_and_to_single_scattering(dimensions):
    ends, grid = np.eye(dimensions)[0] * np.array([[-1.0], [1.0]]), axes(6, 12, dimensions)
    for other, free, time, tolerance in (("diffusion", 0.02, 300.0, 0.03), ("single_scattering", 3000.0, 8.0, 0.03)):
        transfer, limit = (
            Medium(model=m, dimensions=dimensions, velocity=1, mean_free_path=free)
            for m in ("radiative_transfer", other)
        )
        if dimensions == 2 or other == "diffusion":  # Paasschens's 3-D form is not exact for one scattering
            assert misfit(seconds(transfer, *ends, time, grid), seconds(limit, *ends, time, grid)) < tolerance
            found, expected = (
                dcoda.intensity(m, source=ends[0], receiver=ends[1], lapse_time=time) for m in (transfer, limit)
            )
            assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("dimensions", "tolerance"), [(2, 1e-6), (3, 0.025)])
@pytest.mark.parametrize("time", [0.5, 2, 20])
def test_radiative_transfer_conserves_energy(dimensions, tolerance, time):
    medium, origin = Medium(model="radiative_transfer", dimensions=dimensions, **THESIS), np.zeros(dimensions)

    def ring(angle):
        radius = 3.5 * time * np.sin(angle)
        energy = dcoda.intensity(medium, source=origin, receiver=radius * np.eye(dimensions)[0], lapse_time=time)
        return energy * (2 * np.pi * radius if dimensions == 2 else 4 * np.pi * radius**2) * 3.5 * time * np.cos(angle)

    assert scipy.integrate.quad(ring, 0, np.pi / 2)[0] + np.exp(-3.5 * time / 5.7) == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize("moho", ["reflecting", "absorbing"])
@pytest.mark.parametrize("time", [0.3, 0.88, 0.89, 100])
def test_energy_in_a_crust_follows_its_modes(moho, time):
    medium = Medium(dimensions=2, diffusivity=106, boundary="crust", moho_depth=25, moho=moho)
    waves = (np.arange(200) + 0.5 * (moho == "absorbing")) * np.pi / 25
    depth = np.sum(np.where(waves, 2, 1) / 25 * np.cos(waves * 10) * np.exp(-(waves**2) * 106 * time))
    found = dcoda.intensity(medium, source=(0, 10), receiver=(0, 0), lapse_time=time)
    assert found == pytest.approx(depth / np.sqrt(4 * np.pi * 106 * time), rel=1e-6)


WALKS = {
    "2-D": (2, {}, None),
    "3-D": (3, {}, None),
    "3-D, free surface": (3, {"boundary": "free_surface"}, [(-np.inf, np.inf)] * 2 + [(0, np.inf)]),
    "3-D, block": (3, {"boundary": "block", "size": (4.0, 4.0, 2.0)}, [(0, 4), (0, 4), (0, 2)]),
}


def against_walks(name, count, kind="travel_time"):
    """The share of the time that is in the wrong cells, and the ratio of intensities."""
    dimensions, boundary, walls = WALKS[name]
    medium = Medium(model="radiative_transfer", dimensions=dimensions, **THESIS, **boundary)
    source, receiver = (0.5, 1.5, 0.5)[:dimensions], (3.5, 1.5, 0.5)[:dimensions]
    grid, radius = axes(6, 12, dimensions), 0.15 if dimensions == 2 else 0.3
    walked, share = residence_times(
        source, [receiver], [2.0], list(grid.values()), velocity=3.5, free=5.7, radius=radius, count=count, walls=walls
    )
    kernel = seconds(medium, source, receiver, 2.0, grid, kind)
    density = share.item() / (np.pi * radius**2 * (1 if dimensions == 2 else 4 / 3 * radius))
    return misfit(kernel * 2 / kernel.sum(), walked[0, 0]), density / dcoda.intensity(
        medium, source=source, receiver=receiver, lapse_time=2.0
    )


@pytest.mark.parametrize(("name", "limit"), [("2-D", 0.06), ("3-D", 0.2), ("3-D, block", 0.12)])
def test_travel_time_kernels_are_the_residence_times_of_random_walks(name, limit):
    # With so few walks, half of the misfit is their own scatter. `make reproduce` takes more.
    assert against_walks(name, 8_000_000)[0] < limit


def test_equation_4_3_is_not_the_residence_time_even_when_rescaled():
    wrong, ratio = against_walks("2-D", 4_000_000, "decorrelation")
    assert wrong > 0.3 and ratio == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Medium(model="ballistic"), "model must be one of"),
        (lambda: Medium(model="radiative_transfer", mean_free_path=1), "velocity is needed"),
        (lambda: Medium(boundary="crust"), "moho_depth"),
        (
            lambda: seconds(Medium(diffusivity=1, boundary="free_surface"), (0, 0, -1), (0, 0, 0), 1, axes(1, 2, 3)),
            "outside",
        ),
        (
            lambda: seconds(Medium(model="radiative_transfer", **THESIS), (0, 0, 0), (9, 0, 0), 1, axes(1, 2, 3)),
            "before the direct",
        ),
        (lambda: seconds(Medium(diffusivity=1), (0, 0, 0), (1, 0, 0), 1, axes(1, 1000, 3)), "the limit is"),
        (lambda: dcoda.layer_sensitivity(thickness=-1, lapse_time=1, diffusivity=1), "thickness"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(dcoda.DcodaError, match=message):
        make()

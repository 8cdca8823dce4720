import numpy as np
import pytest

import dcoda
from tests.simulation.experiments import point_scatterers

pytestmark = pytest.mark.xdist_group("simulation")

SETTINGS = {"velocity": 3500, "band": (10, 50), "duration": 2.0}
POINTS = np.random.default_rng(0).uniform(-500, 500, (12, 2))


def test_a_change_is_recovered_until_the_source_moves_a_third_of_a_wavelength():
    same, near, far, turned = point_scatterers(6500, 7, 10)(0.002, [0, 0.1, 0.4, 0], [0, 0, 0, 28])
    errors = [np.median(np.nan_to_num(abs(found["dvv"] - 0.002), nan=1)) for found in (same, near, far, turned)]
    assert errors[0] < 1e-6 and errors[1] < 3e-4 and errors[2] > 1e-3 and errors[3] < 5e-4


def test_a_wave_alone_spreads_as_in_two_dimensions_and_has_the_lobes_of_a_double_couple():
    receivers = [(700, 700), (2800, 2800), (-700, 700), (0, 990)]
    found = dcoda.simulate_foldy([], sources=[(0, 0)], receivers=receivers, mechanisms=(0, 90, 0), **SETTINGS).values[0]
    near, far = np.linalg.norm(found[:2], axis=1)
    assert near / far == pytest.approx(2, rel=0.01) and np.abs(found[0]).argmax() / 200 == pytest.approx(
        0.283, abs=0.01
    )
    np.testing.assert_allclose(found[2:], [-found[0], 0 * found[0]], atol=1e-6 * near)


def test_source_and_receiver_may_change_places():
    ends = [(-600, 10), (300, 700)]
    there, back = (dcoda.simulate_foldy(POINTS, sources=[a], receivers=[b], **SETTINGS) for a, b in (ends, ends[::-1]))
    np.testing.assert_allclose(there, back, atol=1e-4 * abs(there).max().item())


@pytest.mark.parametrize("strength", [1.0, 4.0])
def test_scatterers_neither_make_nor_take_energy(strength):
    """Far from the source, the scatterers do not change what it radiates."""
    turn = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    options = SETTINGS | {"sources": [(-3000, 0)], "receivers": 9000 * np.column_stack([np.cos(turn), np.sin(turn)])}
    options |= {"band": (4, 8), "duration": 12, "strength": strength}
    plain, scattered = (dcoda.simulate_foldy(points, **options).values for points in ([], POINTS))
    outward = (9000 + 3000 * np.cos(turn)) / np.hypot(9000 * np.cos(turn) + 3000, 9000 * np.sin(turn))
    # The direct wave and what interferes with it cross the ring at a slant; the scattered ones cross it squarely.
    extra = np.sum((scattered - plain) ** 2)
    lost = -np.sum((1 + outward)[:, None] * plain * (scattered - plain))
    assert lost == pytest.approx(extra, rel=0.05)


def test_what_cannot_work_is_refused():
    with pytest.raises(dcoda.DcodaError, match="exactly on a scatterer"):
        dcoda.simulate_foldy(POINTS, sources=POINTS[:1], receivers=[(0, 0)], **SETTINGS)
    with pytest.raises(dcoda.DcodaError, match="at most 5,000 scatterers"):
        dcoda.simulate_foldy(np.zeros((10**6, 2)), sources=[(1, 1)], receivers=[(2, 2)], **SETTINGS)

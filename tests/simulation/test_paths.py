import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from dcoda.simulation.paths import Walks
from tests.calibration import paths as calibration
from tests.simulation import codas

pytestmark = pytest.mark.xdist_group("simulation")

VELOCITY = 3500.0
SOURCE = np.array([0, 0, 5e3])
RECEIVER = np.array([8e3, 3e3, 0])


def few_paths(seed):
    rng = np.random.default_rng(seed)
    walks = Walks.random(rng, SOURCE, mean_free_path=5e3, length=10 * VELOCITY, count=300)
    return walks.paths_to(rng, RECEIVER, velocity=VELOCITY, duration=10, count=200)


@pytest.mark.parametrize(
    "comparison",
    [
        calibration.beside_transfer,
        calibration.under_a_free_surface,
        calibration.beside_foldy,
        calibration.beside_finite_differences,
    ],
)
def test_paths_agree_with_other_methods(comparison):
    assert [row for row in comparison(quick=True) if not row.holds] == []


def test_without_softening_the_energy_is_exact(monkeypatch):
    monkeypatch.setattr("dcoda.simulation.paths._NEAR_FIELD", 0.005)
    found = [window["energy"] for window in codas.by_paths.__wrapped__(10)]
    assert found == pytest.approx([window["energy"] for window in codas.by_transfer()], rel=0.05)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000))
def test_a_moved_source_changes_each_time_as_its_slowness_says(seed):
    paths = few_paths(seed)
    offset = np.random.default_rng(seed).normal(0, 0.3, 3)
    corners = paths.corners.copy()
    corners[:, 0] += offset
    time = np.linalg.norm(np.diff(corners, axis=1), axis=2).sum(axis=1) / VELOCITY
    misses = time - (paths.time - paths.slowness @ offset)
    assert np.quantile(np.abs(misses), 0.9) < 0.01 * np.linalg.norm(offset) / VELOCITY  # a first leg may be very short


def test_the_direct_path_spends_in_a_layer_its_share_of_the_depth():
    paths = few_paths(0)
    time_in_layer = paths.time_within(lambda points: points[..., 2] < SOURCE[2] / 4)
    assert time_in_layer[0] == pytest.approx(np.linalg.norm(RECEIVER - SOURCE) / VELOCITY / 4)


def test_the_spectrum_is_the_sum_of_delayed_and_attenuated_arrivals():
    paths = few_paths(0)
    delay = 1e-3 * paths.time
    angle = 2 * np.pi * np.outer(paths.time + delay, 0.05 * np.arange(333))
    expected = paths.amplitude.T @ (np.exp(-1j * angle) * np.exp(-angle / (2 * 400)))
    found = paths.spectrum(delay, spacing=0.05, count=333, quality=400)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())

import numpy as np
import pytest

import dcoda


def test_the_thesis_values():
    assert dcoda.mechanism_change(strike=20, dip=20, rake=20) == pytest.approx(-0.3655, abs=1e-4)
    assert dcoda.mechanism_change(strike=358) == dcoda.mechanism_change(strike=2)
    limit = dcoda.source_separation(0.99, frequency=25, velocity=3500, dvv=-0.001, lapse_time=10)["limit"]
    assert limit.item() == pytest.approx(0.354, abs=1e-3)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_separation_from_waves_that_leave_in_all_directions(dimensions):
    rng, time = np.random.default_rng(0), np.arange(20_000) / 100
    rays = rng.normal(size=(600, dimensions))
    frequency, phase = rng.uniform(4, 6, (600, 1)), rng.uniform(0, 2 * np.pi, (600, 1))
    lead = rays[:, :1] / np.linalg.norm(rays, axis=1, keepdims=True) / 3500
    first, *others = (np.sin(2 * np.pi * frequency * (time + d * lead) + phase).sum(axis=0) for d in (0, 70, 230))
    cc = [np.corrcoef(first, other)[0, 1] for other in others]
    found = dcoda.source_separation(cc, frequency=5.03, velocity=3500, dimensions=dimensions, dvv=1e-3, lapse_time=20)
    assert found["separation"][0].item() == pytest.approx(70, rel=0.06)
    assert found["over_quarter_wave"].values.tolist() == found["offset_dominates"].values.tolist() == [False, True]


def test_slip_of_a_magnitude_two():
    """By hand: 1.259e19 dyne cm, so 10^(0.17 * 19.1 - 2.36) = 7.71 cm; and a crack of 56.8 m slips 4.14 mm."""
    slip = dcoda.fault_slip(2.0)
    assert [slip[name].item() for name in ("nadeau_johnson_slip", "radius", "crack_slip")] == pytest.approx(
        [0.0771, 56.8, 4.14e-3], rel=2e-3
    )

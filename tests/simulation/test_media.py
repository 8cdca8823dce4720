import numpy as np
import pytest

import dcoda


def test_the_thesis_mean_free_paths():
    for length, expected in ((10, (9840, 10_870)), (10 * np.sqrt(2), (5690, 6850))):
        medium = dcoda.RandomMedium(
            size=(100, 100), spacing=10, velocity=3500, fluctuation=0.1, correlation_length=length
        )
        assert medium.mean_free_paths(15).to_array().values.ravel() == pytest.approx(expected, rel=1e-3)


def test_the_closed_form_for_an_exponential_medium_in_three_dimensions():
    medium = dcoda.RandomMedium(size=(100,) * 3, spacing=10, velocity=3500, fluctuation=0.05, correlation_length=400)
    ka = 2 * np.pi * 6 / 3500 * 400
    assert medium.mean_free_paths(6)["scattering"].item() == pytest.approx(
        400 * (1 + 4 * ka**2) / (8 * 0.05**2 * ka**4), rel=1e-6
    )


@pytest.mark.parametrize(("size", "lengths"), [((8000, 6000), (120, 40)), ((1200,) * 3, (40, 60, 30))])
def test_a_field_has_its_variance_and_its_correlation_along_each_axis(size, lengths):
    medium = dcoda.RandomMedium(size=size, spacing=10, velocity=3000, fluctuation=0.05, correlation_length=lengths)
    field = medium.realise(3)["velocity"].values.T / 3000 - 1
    assert 0.9 < field.std() / 0.05 < 1.02 and abs(field.mean()) < 0.004
    for axis, length in enumerate(lengths):  # an exponent of 0.5 is an exponential correlation
        covariance = np.mean(field * np.roll(field, length // 10, axis)) / 0.05**2
        assert covariance == pytest.approx(np.exp(-1), abs=0.05)
    assert medium.realise(3).equals(medium.realise(3)) and not medium.realise(3).equals(medium.realise(4))


def test_layers_a_users_grid_the_limit_and_topography():
    gradient = np.linspace(2000, 4000, 100)[:, None] * np.ones(3000)
    layers = [
        {"top": 300, "fluctuation": 1.0, "correlation_length": 20},
        {"top": 600, "velocity": 5000, "fluctuation": 0},
    ]
    model = dcoda.RandomMedium(spacing=10, velocity=gradient, layers=layers, topography=(20, 150)).realise()
    ratio = model["velocity"].values / gradient
    assert np.allclose(ratio[:30], 1) and (ratio[30:60].min(), ratio[30:60].max()) == pytest.approx((0.5, 1.5))
    assert (model["velocity"][60:] == 5000).all()
    assert (model["surface"].mean().item(), model["surface"].std().item()) == pytest.approx((60, 20), rel=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fluctuation": 0.1}, "correlation_length"),
        ({"velocity": -1}, "positive"),
        ({"limit": 1.0}, "limit"),
        ({"layers": [{"top": 50, "speed": 1}]}, "each layer"),
        ({"size": (1e8, 1e8)}, "GB"),
    ],
)
def test_bad_media(options, message):
    with pytest.raises(dcoda.DcodaError, match=message):
        dcoda.RandomMedium(**{"size": (100, 100), "spacing": 10, "velocity": 3000} | options)

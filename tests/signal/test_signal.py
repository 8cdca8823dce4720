import numpy as np
import pytest
import scipy.signal
from hypothesis import given, strategies as st
from obspy.geodetics import gps2dist_azimuth

from dcoda.signal import filters, geometry, orientation, quality, resampling
from dcoda.signal.record import Record, Trace
from tests.signals import Medium, filtered_noise

TIME = np.arange(-500, 3000) / 100


@given(st.sampled_from([40, 49.9986, 80, 100, 500]), st.floats(0, 1), st.floats(1, 14))
def test_a_sinusoid_keeps_its_phase_and_gets_the_butterworth_gain(rate, offset, frequency):
    samples = 1e4 + np.cos(2 * np.pi * frequency * np.arange(round(40 * rate)) / rate)
    result = resampling.resample(samples, rate=rate, band=(2, 10), new_rate=40, offset=10 + offset, count=400)
    analogue = scipy.signal.butter(4, (2, 10), "bandpass", analog=True)
    gain = abs(scipy.signal.freqs(*analogue, [frequency])[1][0]) ** 2
    np.testing.assert_allclose(
        result, gain * np.cos(2 * np.pi * frequency * (10 + offset + np.arange(400) / 40)), atol=3e-3
    )


@given(st.integers(1, 30), st.integers(0, 20))
def test_the_moving_mean_is_the_mean_of_what_lies_in_reach(count, half_width):
    values = np.random.default_rng(count).normal(size=count)
    expected = [values[max(0, i - half_width) : i + half_width + 1].mean() for i in range(count)]
    np.testing.assert_allclose(filters.moving_mean(values, half_width), expected, atol=1e-12)


def test_zero_padding_is_masked_before_it_can_ring():
    samples = 5000 + filtered_noise(np.random.default_rng(0), TIME.shape)
    samples[1500:1800] = 0
    result, _ = Record((Trace("XX.A..HHZ", -5, 100, samples),)).filtered("Z", (2, 10), 0, 1000)
    assert np.isnan(result[400:520]).all() and np.nanmax(np.abs(result)) < 5


def test_an_ordinary_record_is_not_flagged_and_a_glitch_is_an_impulse():
    rng = np.random.default_rng(0)
    records = [Medium(seed).record(TIME) + rng.normal(0, 1e-3, len(TIME)) for seed in range(30)]
    assert not any(quality.clean(samples, 100, (2, 10))[1] for samples in records)
    step = (TIME > 4) * 100.0 + records[0]
    windows = [
        resampling.resample(x, rate=100, band=(2, 10), new_rate=40, offset=5, count=320) for x in (step, *records)
    ]
    assert quality.is_impulse(np.array(windows), 40, (2, 10)).tolist() == [True] + [False] * 30


@given(st.floats(0, 360), st.sampled_from([90, -90]), st.sampled_from([90, -90]))
def test_a_turned_sensor_is_rotated_back(azimuth, handedness, dip):
    up, north, east = (Medium(seed).record(TIME) + 1e-3 * np.sin(TIME) for seed in range(3))
    traces = [Trace("XX.A..HHZ", -5, 100, -np.sign(dip) * up, 0, dip)]
    for letter, angle in zip("12", (azimuth, azimuth + handedness), strict=True):
        traces.append(
            Trace(
                f"XX.A..HH{letter}",
                -5,
                100,
                north * np.cos(np.radians(angle)) + east * np.sin(np.radians(angle)),
                angle,
                0,
            )
        )
    for component, truth in zip("ZNE", (up, north, east), strict=True):
        expected = resampling.resample(truth, rate=100, band=(2, 10), new_rate=40, offset=7, count=400)
        np.testing.assert_allclose(Record(tuple(traces)).filtered(component, (2, 10), 2, 400)[0], expected, atol=1e-4)


def test_channels_of_unknown_direction_keep_their_letters():
    traces = tuple(Trace(f"XX.A..HH{letter}", 0, 100, TIME) for letter in "Z12")
    assert set(Record(traces).components) == {"Z", "1", "2"}


AS_CODED = {"Z": {0: 1}, "N": {1: 1}, "E": {2: 1}}


def recipes_of(letters, *angles):
    """With the weights rounded. Channels beyond the angles have none."""
    angles += ((None, None),) * (len(letters) - len(angles))
    found = orientation.recipes(tuple((letter, *own) for letter, own in zip(letters, angles, strict=True)))
    return {name: {index: round(weight, 4) for index, weight in own.items()} for name, own in found.items()}


@pytest.mark.parametrize(
    "angles",
    [
        [(0, -90), (0, -90), (0, -90)],
        [(0, 90), (0, 90), (0, 90)],
        [(0, 0), (0, 0), (0, 0)],
        [(0, -90), (0, 0), (0, 0)],
        [(0, -90), (90, 0), (None, None)],
        [(0, -90), (0, 0), (180, 0)],
        [(0, -90), (20, 0), (30, 0)],
        [(0, 0), (0, 90), (90, 90)],
        [(0, -180), (0, -90), (90, -90)],
        [(0, 0), (0, -90), (90, 0)],
    ],
)
def test_angles_that_cannot_be_right_give_way_to_the_codes(angles):
    assert recipes_of("ZNE", *angles) == AS_CODED


def test_a_reversed_vertical_is_honoured_though_the_horizontals_are_not():
    assert recipes_of("Z12", (0, 90), (0, 0), (0, 0)) == {"Z": {0: -1}, "1": {1: 1}, "2": {2: 1}}


def test_the_default_dip_of_a_vertical_does_not_discredit_the_horizontals():
    assert recipes_of("Z12", (0, 0), (90, 0), (180, 0)) == {"Z": {0: 1}, "N": {2: -1}, "E": {1: 1}}


def test_horizontals_that_are_swapped_are_honoured():
    assert recipes_of("ZNE", (0, -90), (90, 0), (0, 0)) == {"Z": {0: 1}, "N": {2: 1}, "E": {1: 1}}


@pytest.mark.parametrize("letters", ["UVW", "ZNE"])
def test_a_galperin_sensor_is_rotated(letters):
    dip = -np.degrees(np.arctan(2**-0.5))
    found = recipes_of(letters, (270, dip), (30, dip), (150, dip))
    assert found["Z"] == pytest.approx(dict.fromkeys(range(3), 3**-0.5), abs=1e-4)
    assert found["N"] == pytest.approx({1: 2**-0.5, 2: -(2**-0.5)}, abs=1e-4)
    assert found["E"] == pytest.approx({0: -2 * 6**-0.5, 1: 6**-0.5, 2: 6**-0.5}, abs=1e-4)


def test_rotated_copies_beside_the_horizontals_are_not_mixed_in():
    assert recipes_of("ZNERT", (0, -90), (0, 0), (90, 0), (30, 0), (120, 0)) == AS_CODED


@pytest.mark.parametrize(
    ("letters", "components"),
    [("UNE", "ZNE"), ("VNE", "ZNE"), ("UXY", "ZXY"), ("UVW", "UVW"), ("UV", "UV"), ("U", "U")],
)
def test_u_or_v_is_the_vertical_only_beside_horizontals(letters, components):
    assert recipes_of(letters) == {component: {index: 1} for index, component in enumerate(components)}


ANGLE = st.sampled_from([None, 0, 5, 45, 90, -90, 180])


@given(st.lists(st.tuples(st.sampled_from("ZNE12UR"), ANGLE, ANGLE), min_size=1, max_size=5, unique_by=lambda c: c[0]))
def test_no_component_is_an_average_of_channels(channels):
    for weights in orientation.recipes(tuple(channels)).values():
        same_angles = [channels[index][1:] for index in weights if None not in channels[index]]
        assert len(set(same_angles)) == len(same_angles)


def test_distances_agree_with_the_geodesic_across_the_date_line():
    points = geometry.cartesian(np.array([-38.0, -38.2]), np.array([179.9, -179.8]), np.zeros(2))
    assert np.linalg.norm(points[0] - points[1]) == pytest.approx(
        gps2dist_azimuth(-38, 179.9, -38.2, -179.8)[0], rel=3e-3
    )

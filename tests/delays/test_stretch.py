import dask.array
import numpy as np
import obspy
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import dcoda
from dcoda.flags import Flag
from dcoda.simulation.coda import Coda
from tests.signals import Medium, filtered_noise

TIME = np.arange(3000) / 100
SETTINGS = {"sampling_rate": 100, "window": (5, 25)}


def measure(reference, current, **options):
    return dcoda.stretching(reference, current, **SETTINGS | options)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.fixture(scope="module")
def trials():
    """400 different codas, each stretched and shifted."""
    rng = np.random.default_rng(1)
    dvv, shift = rng.uniform(-0.008, 0.008, 400), rng.uniform(-0.3, 0.3, 400)
    media = [Medium(seed) for seed in range(400)]
    reference = np.array([medium.record(TIME) for medium in media])
    current = np.array([m.record(TIME - s, v) for m, s, v in zip(media, shift, dvv, strict=True)])
    return media, reference, current, dvv, shift


def test_a_slower_medium_gives_negative_dvv_and_a_late_clock_a_positive_shift():
    medium = Medium(0)
    result = measure(medium.record(TIME), medium.record(TIME - 0.14, velocity_change=-0.003))
    assert result["dvv"] == pytest.approx(-0.003, abs=1e-7)
    assert result["shift"] == pytest.approx(0.14, abs=1e-5)


def test_the_simulator_has_the_same_sign_as_physics():
    coda = Coda(np.array([5.0]), np.array([1.0 + 0j]), p_time=8.0, s_time=10.0, decay_time=1.0)
    energy = coda.record(rate=100, count=3000, dvv=-0.05) ** 2
    plain = coda.record(rate=100, count=3000) ** 2
    assert (energy @ TIME / energy.sum()) / (plain @ TIME / plain.sum()) == pytest.approx(1 / 0.95, rel=1e-4)


@pytest.mark.parametrize("band", [None, (2, 15), (4, 8)])
def test_without_noise_the_error_is_under_5e_7(trials, band):
    _, reference, current, dvv, shift = trials
    result = measure(reference, 0.03 * current + 7, band=band)
    assert rms(result["dvv"] - dvv) < 5e-7
    assert rms(result["shift"] - shift) < 1e-4
    assert not result["flags"].any()


@pytest.mark.parametrize("free_shift", [True, False])
def test_with_noise_the_error_is_near_the_cramer_rao_bound(trials, free_shift):
    media, reference, current, dvv, shift = trials
    shift = shift * free_shift
    current = np.array([m.record(TIME - s, v) for m, s, v in zip(media, shift, dvv, strict=True)])
    sigma, window = 0.1 * rms(reference[:, 500:2501]), slice(500, 2501)
    bounds = []
    for medium, clean, v, s in zip(media, current, dvv, shift, strict=True):
        columns = [(medium.record(TIME - s, v + 1e-6) - clean) / 1e-6, clean]
        columns += [(medium.record(TIME - s - 1e-5, v) - clean) / 1e-5] * free_shift
        jacobian = np.array(columns)[:, window]
        bounds.append(sigma * np.sqrt(np.linalg.inv(jacobian @ jacobian.T)[0, 0]))
    noisy = current + np.random.default_rng(2).normal(0, sigma, current.shape)
    result = measure(reference, noisy, max_shift=1.0 * free_shift)
    assert 0.9 < rms((result["dvv"] - dvv) / bounds) < 1.15
    assert 0.8 < rms((result["dvv"] - dvv) / result["dvv_error"]) < 1.25


@pytest.mark.parametrize("kind", ["white", "in band", "narrow band", "another coda"])
def test_errors_cover_the_truth_on_decaying_coda(trials, kind):
    _, reference, current, dvv, _ = trials
    rng, level = np.random.default_rng(3), 0.2 * rms(reference[:, 500:2501])
    noise = {
        "white": level * rng.normal(size=(2, *current.shape)),
        "in band": level * filtered_noise(rng, (2, *current.shape)),
        "narrow band": level * filtered_noise(rng, (2, *current.shape), band=(5, 7)),
        "another coda": [0.2 * np.roll(reference, step, axis=0) for step in (1, 2)],
    }[kind]
    result = measure(reference + noise[0], current + noise[1], band=(2, 15))
    assert 0.8 < rms((result["dvv"] - dvv) / result["dvv_error"]) < 1.25


@given(st.integers(0, 99), st.floats(-0.009, 0.009), st.floats(-0.8, 0.8), st.sampled_from([1e-9, 1.0, 1e9]))
def test_swapping_the_records_inverts_the_stretch_at_any_scale(seed, dvv, shift, scale):
    medium = Medium(seed)
    first, second = (np.float32(scale * medium.record(TIME)), np.float32(medium.record(TIME - shift, dvv) / scale))
    assert measure(first, second)["dvv"] == pytest.approx(dvv, abs=2e-7)
    assert measure(second, first)["dvv"] == pytest.approx(1 / (1 + dvv) - 1, abs=2e-7)


def test_identical_records_have_cc_at_most_one_and_an_error_above_zero():
    record = Medium(0).record(TIME)
    result = measure(record, record)
    assert 0.99999 < result["cc"] <= 1
    assert abs(result["dvv"]) < result["dvv_error"] < 1e-6


@pytest.mark.parametrize(("dvv", "shift"), [(0.0108, 0.0), (-0.0108, 0.1), (0.0, 0.215)])
def test_a_fit_beyond_the_search_range_is_flagged_and_left_out(dvv, shift):
    medium = Medium(0)
    result = measure(medium.record(TIME), medium.record(TIME - shift, dvv), max_shift=0.2)
    assert np.isnan(result["dvv"]) and result["flags"] & Flag.AT_LIMIT


def test_a_reversed_record_is_measured_and_flagged():
    medium = Medium(0)
    result = measure(medium.record(TIME), -medium.record(TIME - 0.1, 0.002))
    assert result["dvv"] == pytest.approx(0.002, abs=1e-7)
    assert result["flags"] == Flag.REVERSED


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_a_gap_in_both_records_does_not_pull_the_result_to_zero(filler):
    medium = Medium(0)
    records = np.array([medium.record(TIME), medium.record(TIME, 0.003)]) + 50
    records[:, 1200:1500] = filler
    result = measure(*records, band=(2, 15))
    assert result["dvv"] == pytest.approx(0.003, abs=2e-6)
    assert result["flags"] == Flag.GAP


@pytest.mark.parametrize("value", [0.0, 3.3, np.nan])
def test_a_dead_record_is_nan_with_a_reason(value):
    result = measure(Medium(0).record(TIME), np.full(3000, value))
    assert np.isnan(result["dvv"]) and result["flags"] & Flag.NO_SIGNAL


def test_a_ringing_signal_does_not_skip_a_cycle():
    rng = np.random.default_rng(4)
    codas = [Coda.random(rng, band=(7, 8.5)) for _ in range(50)]
    reference = [coda.record(rate=100, count=3000) for coda in codas]
    result = measure(reference, [coda.record(rate=100, count=3000, dvv=0.006, shift=0.5) for coda in codas])
    assert np.abs(result["shift"] - 0.5).max() < 1e-4


@pytest.mark.parametrize("rate", [80, 49.9986, 250])
def test_one_signal_at_two_rates_measures_below_1e_6(rate):
    medium = Medium(0)
    first = obspy.Trace(medium.record(TIME), {"sampling_rate": 100})
    second = obspy.Trace(medium.record(np.arange(round(30 * rate)) / rate), {"sampling_rate": rate})
    assert abs(dcoda.stretching(first, second, window=(5, 25), band=(2, 10))["dvv"]) < 1e-6


def test_the_result_is_the_same_at_megahertz_rates_and_with_a_late_start():
    medium = Medium(0)
    first, second = medium.record(TIME)[200:], medium.record(TIME, 0.002)[200:]
    result = dcoda.stretching(first, second, sampling_rate=25e6, window=(20e-6, 100e-6), start=8e-6, max_shift=0)
    assert result["dvv"] == pytest.approx(0.002, abs=1e-7) and result["shift"] == 0


def test_arrays_broadcast_and_dask_stays_lazy():
    medium, dvv = Medium(0), np.linspace(-0.004, 0.004, 6).reshape(2, 3)
    current = np.array([[medium.record(TIME, value) for value in row] for row in dvv])
    np.testing.assert_allclose(measure(current[:, :1], current)["dvv"], (1 + dvv) / (1 + dvv[:, :1]) - 1, atol=1e-7)
    lazy = xr.DataArray(
        dask.array.from_array(current, (1, 2, 1000)), {"day": ["a", "b"], "time": TIME}, ("day", "site", "time")
    )
    result = measure(medium.record(TIME), lazy)
    assert result["dvv"].chunks and result["dvv"].dims == ("day", "site")
    np.testing.assert_allclose(result["dvv"].sel(day="b"), dvv[1], atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (5, 40)}, "does not lie within"),
        ({"window": (25, 5)}, "lower to a higher"),
        ({"band": (2, 60)}, "Nyquist"),
        ({"max_dvv": 1}, "fraction"),
        ({"max_shift": -1}, "zero or more"),
        ({"sampling_rate": None}, "sampling_rate is needed"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(dcoda.DcodaError, match=message):
        measure(np.ones(3000), np.ones(3000), **options)


def test_cooling_rock_gets_faster_by_the_known_amounts(real_data):
    shots = np.loadtxt(real_data / "halldale-ultrasound/signals.csv", delimiter=",")
    result = dcoda.stretching(
        shots[0], shots, sampling_rate=25e6, window=(50e-6, 250e-6), band=(50e3, 500e3), start=-8000 / 25e6, max_shift=0
    )
    expected = [0, 0.034, 0.058, 0.090, 0.139, 0.164, 0.194, 0.216, 0.235, 0.267, 0.292]
    np.testing.assert_allclose(100 * result["dvv"], expected, atol=0.01)

"""mwcs, windowed correlation and warping, against stretches that are exact by construction."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import dcoda
from dcoda.flags import Flag
from tests.signals import Medium, filtered_noise

TIME = np.arange(3000) / 100
SETTINGS = {"sampling_rate": 100, "window": (5, 25), "band": (2, 15)}
METHODS = [dcoda.mwcs, dcoda.windowed_correlation, dcoda.warping]

each_method = pytest.mark.parametrize("method", METHODS)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def noisy_pairs(count=200, level=0.03):
    rng, truth = np.random.default_rng(0), np.linspace(-0.008, 0.008, count)
    media = [Medium(seed, frequency=7.0) for seed in range(count)]
    first = np.array([medium.record(TIME) for medium in media])
    second = np.array([medium.record(TIME - 0.14, dvv) for medium, dvv in zip(media, truth, strict=True)])
    noise = level * first[:, 500:2500].std() * filtered_noise(rng, (2, *first.shape))
    return first + noise[0], second + noise[1], truth


def varying(seed=0, level=0.0):
    """Thesis chapter 3: a 30 Hz coda whose dv/v swings along it. Returns the records, the delay and dv/v."""
    rng, time = np.random.default_rng(seed), np.arange(3000) / 250
    frequency, phase = rng.uniform(20, 40, (300, 1)), rng.uniform(0, 2 * np.pi, (300, 1))

    def delay(t):
        return 0.005 * t + 0.004 * 4 / np.pi * np.sin(np.pi * t / 4)

    records = [
        np.sin(2 * np.pi * frequency * t + phase).sum(axis=0) * np.exp(-t / 8) for t in (time, time - delay(time))
    ]
    records += level * np.std(records) * filtered_noise(rng, (2, 3000), (20, 40), 250)
    return records, delay, lambda t: -0.005 - 0.004 * np.cos(np.pi * t / 4)


@pytest.fixture(scope="module")
def pairs():
    return noisy_pairs()


@each_method
def test_gain_precision_and_honest_errors(method, pairs):
    *records, truth = pairs
    result = method(*records, **SETTINGS)
    error = result["dvv"].values - truth
    assert abs(np.polyfit(truth, result["dvv"], 1)[0] - 1) < 0.003 and rms(error) < 5e-5
    assert 0.6 < rms(error) / rms(result["dvv_error"]) < 1.5
    assert result["shift"].values == pytest.approx(0.14, abs=1e-3) and not result["flags"].any()
    miss = result["delay"] - (0.14 - truth[:, None] * (result["lapse_time"] + result["shift"] - 0.14))
    assert 0.6 < np.sqrt(((miss / result["delay_error"]) ** 2).mean()) < 1.5


@each_method
@given(dvv=st.floats(-0.009, 0.009), shift=st.floats(-0.9, 0.9), scale=st.sampled_from([1e-9, -1.0, 1e9]))
def test_any_stretch_shift_scale_and_polarity(method, dvv, shift, scale):
    medium = Medium(1)
    result = method(medium.record(TIME), scale * medium.record(TIME - shift, dvv), sampling_rate=100, window=(5, 25))
    assert result["dvv"].item() == pytest.approx(dvv, abs=1e-6) and result["shift"].item() == pytest.approx(
        shift, abs=2e-5
    )
    assert result["flags"] == Flag.REVERSED * (scale < 0) and result["dvv_error"] > 0 and result["cc"] <= 1


@each_method
def test_what_cannot_be_measured_is_nan_with_a_reason(method):
    medium = Medium(2)
    first, gapped = medium.record(TIME), medium.record(TIME, 0.003)
    gapped[1200:1600] = 0
    others = [gapped, medium.record(TIME, 0.012), medium.record(TIME, 0.05), Medium(3).record(TIME), 0 * TIME]
    result = method(first, np.array(others), **SETTINGS)
    assert result["dvv"][0].item() == pytest.approx(0.003, abs=5e-6) and result["flags"][0] == Flag.GAP
    assert result["dvv"][1:].isnull().all()
    assert (result["flags"][1:3] & (Flag.AT_LIMIT | Flag.DISSIMILAR)).all()
    assert result["flags"][3] & Flag.DISSIMILAR and result["flags"][4] & Flag.NO_SIGNAL


@each_method
def test_lazy_arrays_and_a_trusted_time_base(method):
    medium = Medium(4)
    currents = xr.DataArray([medium.record(TIME, dvv) for dvv in (-0.002, 0.004)], dims=("shot", "time")).chunk(shot=1)
    result = method(medium.record(TIME), currents, max_shift=0, **SETTINGS)
    assert result["delay"].chunks and result["delay"].dims == ("shot", "window")
    assert result["dvv"].values == pytest.approx([-0.002, 0.004], abs=3e-6) and not result["shift"].any()


def test_a_ringing_coda_skips_no_cycle():
    rng, skipped = np.random.default_rng(5), 0
    frequency, phase = rng.uniform(7, 9, (200, 1)), rng.uniform(0, 7, (200, 1))
    records = np.array([np.sin(2 * np.pi * frequency * t + phase).sum(axis=0) for t in (TIME, TIME * 0.992)])
    records += 0.25 * records.std() * filtered_noise(rng, records.shape, (6, 10))
    result = dcoda.windowed_correlation(*records, sampling_rate=100, window=(5, 25), length=1.0)
    assert np.abs(result["delay"] - 0.008 * (result["lapse_time"] + result["shift"])).max() < 1 / 8 / 4
    for first in range(500, 2400, 25):  # the highest peak of each window on its own does skip
        lag = np.correlate(records[1, first - 40 : first + 140], records[0, first : first + 100]).argmax() - 40
        skipped += abs(lag - 0.008 * (first + 50)) > 100 / 8 / 2
    assert skipped > 5


def poupinet_delays(clip=None):
    """The misses, in s, of delays from 1.28 s windows at 100 Hz with a coherence of about 0.98."""
    first, second, truth = noisy_pairs(20, level=0.1)
    if clip:
        first, second = (
            np.clip(rows, -clip * rows[:, 500:1200].std(), clip * rows[:, 500:1200].std()) for rows in (first, second)
        )
    result = dcoda.mwcs(first, second, sampling_rate=100, window=(5, 12), band=(2, 15), length=1.28, step=0.2)
    return (result["delay"] - (0.14 - truth[:, None] * (result["lapse_time"] + result["shift"] - 0.14))).values


def test_poupinets_millisecond_with_and_without_clipping():
    plain = poupinet_delays()
    assert rms(plain) < 1e-3 and rms(poupinet_delays(clip=1.0) - plain) < 5e-4


def test_a_known_drift_and_a_time_signal_are_removed():
    medium, tone = Medium(6), lambda t: np.sin(2 * np.pi * 10 * t)
    first = medium.record(TIME)
    gained = medium.record(TIME / (1 + 3e-4), -0.001)
    assert dcoda.mwcs(first, gained, **SETTINGS)["dvv"].item() == pytest.approx(-0.0013, abs=3e-6)
    assert dcoda.mwcs(first, gained, drift=3e-4, **SETTINGS)["dvv"].item() == pytest.approx(-0.001, abs=3e-6)

    true_time = TIME - 3e-4 * TIME - 2e-3 * np.sin(TIME / 3)  # a tape that drifts and wows
    wowed = np.interp(true_time, np.arange(60_000) / 2000, medium.record(np.arange(60_000) / 2000, -0.001))
    result = dcoda.mwcs(first, wowed, time_signal=(tone(TIME), tone(true_time)), **SETTINGS)
    assert result["dvv"].item() == pytest.approx(-0.001, abs=5e-6)
    assert np.ptp((result["delay"] - 0.001 * result["lapse_time"]).values) < 3e-4


def test_warping_follows_a_change_that_varies_along_the_coda():
    records, delay, dvv = varying(level=0.03)
    result = dcoda.warping(*records, sampling_rate=250, window=(1, 11), spacing=0.5)
    time = result["lapse_time"] + result["shift"]
    assert rms(result["delay"] - delay(time)) < 1 / 30 / 200 and rms(result["instant_dvv"] - dvv(time)) < 0.004 / 10
    bounded = dcoda.warping(*records, sampling_rate=250, window=(1, 11), spacing=0.5, max_dvv=0.007)
    assert result["instant_dvv"].min() < -0.0088 and np.diff(bounded["delay"]).max() / 0.124 < 0.0085


@each_method
def test_cooling_rock_agrees_with_stretching(method, real_data):
    shots = np.loadtxt(real_data / "halldale-ultrasound/signals.csv", delimiter=",")
    settings = {"sampling_rate": 25e6, "window": (50e-6, 250e-6), "band": (50e3, 500e3), "start": -8000 / 25e6}
    plain, found = (measure(shots[0], shots[1:], max_shift=0, **settings) for measure in (dcoda.stretching, method))
    assert (np.abs(found["dvv"] - plain["dvv"]) < 1.5 * np.hypot(found["dvv_error"], plain["dvv_error"])).all()
    assert np.polyfit(plain["dvv"], found["dvv"], 1)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (dcoda.mwcs, {"length": 30}, "fit within"),
        (dcoda.mwcs, {"drift": 0.3}, "seconds per second"),
        (dcoda.windowed_correlation, {"step": 1e-4}, "step"),
        (dcoda.warping, {"spacing": 0.01}, "8 samples"),
    ],
)
def test_bad_arguments(method, options, message):
    with pytest.raises(dcoda.DcodaError, match=message):
        method(TIME, TIME, **SETTINGS, **options)

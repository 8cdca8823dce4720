import numpy as np
import pytest

import dcoda
from dcoda.delays import coda
from dcoda.signal.record import Record, Trace
from tests.signals import Medium, filtered_noise

TIME = np.arange(-1000, 3000) / 100
SETTINGS = {"sampling_rate": 100, "window": (5, 25), "start": -10.0, "length": 4, "band": (2, 15)}


def delay(time):
    """Like that from a slower surface layer."""
    return 0.008 * np.sqrt(np.maximum(time, 0))


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


@pytest.fixture(scope="module")
def pairs():
    media, fine = [Medium(seed, decay=20) for seed in range(150)], np.arange(-10_000, 30_000) / 1000
    reference = np.array([medium.record(TIME) for medium in media])
    return reference, np.array([np.interp(TIME - delay(TIME), fine, medium.record(fine)) for medium in media])


def test_a_delay_that_is_not_a_stretch_is_followed_and_equation_8_4_is_negative(pairs):
    result = dcoda.lapse_windows(*pairs, max_shift=0, **SETTINGS)
    assert result["delay"].shape == (150, 5) and rms(result["delay"] - delay(result["lapse_time"])) < 1e-4
    assert rms(result["local_dvv"] + delay(result["lapse_time"]) / result["lapse_time"]) < 1e-5
    assert (result["late_minus_early"][:, 1:] < 0).all() and result["late_minus_early"][:, 0].isnull().all()


@pytest.mark.parametrize("step", [None, 1])
@pytest.mark.parametrize("max_shift", [0, 0.5])
def test_errors_cover_the_truth(pairs, step, max_shift):
    reference, rng = pairs[0], np.random.default_rng(0)
    current = np.array([Medium(seed, decay=20).record(TIME, -0.002) for seed in range(150)])
    noisy = [records + 0.08 * filtered_noise(rng, records.shape) for records in (reference, current)]
    result = dcoda.lapse_windows(*noisy, max_shift=max_shift, step=step, **SETTINGS)
    truth = {"delay": 0.002 * result["lapse_time"], "local_dvv": -0.002, "late_minus_early": 0}
    for name, expected in truth.items():
        assert 0.8 < rms((result[name] - expected) / result[f"{name}_error"]) < 1.25, name


def test_a_study_takes_noise_out_of_the_decorrelation_and_its_errors_cover():
    rules, rng = coda.CodaSettings((2, 10), 0.01, 0.5, 2.0, 0.75, 0.5, lapse_window=4.0), np.random.default_rng(1)
    pairs, windows = [], {}
    for seed in range(100):
        first, other = Medium(seed, decay=20).record(TIME), Medium(seed + 1000, decay=20).record(TIME)
        records = (
            x + 0.15 * filtered_noise(rng, TIME.shape, (2, 10)) for x in (first, 0.9 * first + np.sqrt(0.19) * other)
        )
        pairs.append(
            tuple(
                coda.Coda.of(Record((Trace("X.A..HHZ", -10, 100, x),)), "Z", rules, 1.5, 3.0, (4, 24)) for x in records
            )
        )
    coda.measure(pairs, rules, windows)
    found, error = (
        np.concatenate([own[name] for own in windows.values()]) for name in ("decorrelation", "decorrelation_error")
    )
    assert len(found) == 500 and np.mean(found) == pytest.approx(0.1, abs=0.012)
    assert 0.75 < rms((found - 0.1) / error) < 1.5

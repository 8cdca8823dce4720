import numpy as np
import pytest

from dcoda.delays import coda
from dcoda.flags import Flag
from dcoda.signal.record import Record, Trace
from tests.signals import Medium, filtered_noise

TIME = np.arange(-1000, 4500) / 100
RULES = coda.CodaSettings(band=(2, 10), max_dvv=0.01, max_shift=1.0, min_snr=2.0, min_cc=0.75, end_cc=0.5)


def measure(first, second, s_time=3.0, window=None):
    records = (Record((Trace("XX.A..HHZ", -10.0, 100.0, samples),)) for samples in (first, second))
    pair = tuple(coda.Coda.of(record, "Z", RULES, 1.5, s_time, window) for record in records)
    return {name: values[0] for name, values in coda.measure([pair], RULES).items()}


def noise(seed, level):
    return level * filtered_noise(np.random.default_rng(seed), TIME.shape, band=(2, 10))


def test_the_window_starts_after_s_and_ends_where_the_coda_meets_the_noise():
    ends = []
    for seed in range(12):
        medium = Medium(seed)
        # The rms is sqrt(4 * 0.299) exp(-t / 8), so with this noise the total is twice the noise at 20 s.
        level = 1.094 * np.exp(-20 / 8) / np.sqrt(3)
        result = measure(medium.record(TIME) + noise(seed, level), medium.record(TIME, 0.002) + noise(seed + 50, level))
        assert 3.0 < result["window_start"] <= 4.0
        ends.append(result["window_end"])
    assert np.median(ends) == pytest.approx(20, abs=2.5)


def test_the_window_ends_where_another_event_arrives():
    medium = Medium(0)
    intruder = Medium(1, first=20).record(TIME) * 30
    result = measure(medium.record(TIME) + noise(0, 1e-3), medium.record(TIME, 0.002) + intruder + noise(1, 1e-3))
    assert 16 < result["window_end"] < 20.5
    assert result["dvv"] == pytest.approx(0.002, abs=2e-5)


def test_unrelated_codas_are_nan_with_a_reason():
    result = measure(Medium(0).record(TIME) + noise(0, 1e-3), Medium(1).record(TIME) + noise(1, 1e-3))
    assert np.isnan(result["dvv"]) and result["flags"] & Flag.DISSIMILAR


def test_noise_alone_is_nan_with_a_reason():
    result = measure(noise(0, 1), noise(1, 1))
    assert np.isnan(result["dvv"]) and result["flags"] == Flag.NO_SIGNAL


def test_a_given_window_is_kept():
    medium = Medium(0)
    result = measure(medium.record(TIME), medium.record(TIME, 0.002), window=(6, 14))
    assert (result["window_start"], result["window_end"]) == (6, 14)


def test_a_clipped_record_is_flagged_and_stays_usable():
    medium = Medium(0)
    result = measure(
        medium.record(TIME) + noise(0, 1e-3), np.clip(medium.record(TIME, 0.002), -0.5, 0.5) + noise(1, 1e-4)
    )
    assert result["flags"] == Flag.CLIPPED
    assert result["dvv"] == pytest.approx(0.002, abs=3e-5)


def test_a_spike_is_flagged_and_bridged():
    medium = Medium(0)
    second = medium.record(TIME, 0.002) + noise(1, 1e-3)
    second[2200] = 500
    result = measure(medium.record(TIME) + noise(0, 1e-3), second)
    assert result["flags"] == Flag.SPIKE and result["cc"] > 0.99
    assert result["dvv"] == pytest.approx(0.002, abs=2e-5)

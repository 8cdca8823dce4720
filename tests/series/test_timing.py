"""Origin times, clocks and offsets, from times that are made by hand."""

import numpy as np
import pandas as pd
import pytest

from dcoda.series.clocks import clock_history
from dcoda.series.timing import RAY, separate_times
from tests.calibration.networks import rms

P_GAIN = 0.58
SHIFT_GAIN = -0.5
SPREAD = 0.008  # s; of the advance
NOISE = 0.0005  # s


def records_of(seed, event_count=12, station_count=6, clocks=0.0, spread=SPREAD):
    """One family, with each record's true `advance`. `clocks` broadcasts over (event, station)."""
    rng = np.random.default_rng(seed)
    azimuth = 2 * np.pi * np.arange(station_count) / station_count
    up = rng.uniform(0.2, 0.8, station_count)
    rays = np.column_stack([np.sin(azimuth) * np.sqrt(1 - up**2), np.cos(azimuth) * np.sqrt(1 - up**2), -up])
    advance = rng.normal(0, spread, (event_count, 3)) @ rays.T
    late = rng.normal(0, 0.2, (event_count, 1)) + clocks
    event, path = np.indices(advance.shape).reshape(2, -1)
    records = pd.DataFrame({"event": event, "path": path, "truth": (advance - advance.mean(axis=0)).ravel()})
    for name, gain in (("p_delay", -P_GAIN), ("s_delay", -1), ("shift", SHIFT_GAIN)):
        times = late + gain * advance + rng.normal(0, NOISE, advance.shape)
        records[name] = (times - times[0]).ravel()
        records[f"{name}_error"] = NOISE
    records[RAY] = rays[path]
    coda = {"dvv": 0.0, "own_noise_error": 2e-5, "dvv_gain": 0.01, "shift_gain": SHIFT_GAIN, "rms_time": 20.0}
    return records.assign(family=0, p_time=2.0, s_time=3.5, advance_variance=2 * spread**2, **coda)


def advance_misses(records, found):
    advance = found["advance"] - found["advance"].groupby(records["path"]).transform("mean")
    return advance - records["truth"]


def test_the_network_resolves_the_advances_and_no_clock_is_blamed():
    records = records_of(0)
    found = separate_times(records, P_GAIN, False)
    assert rms(advance_misses(records, found)) < SPREAD / 6
    assert not found["clock_is_off"].any()


def test_without_direct_waves_or_rays_an_advance_keeps_its_whole_variance():
    records = records_of(0, station_count=1).assign(p_delay=np.nan, s_delay=np.nan, **dict.fromkeys(RAY, np.nan))
    found = separate_times(records, P_GAIN, False)
    np.testing.assert_allclose(found["advance_variance"], found["prior_variance"], rtol=1e-6)
    assert found["clock_error"].isna().all()


@pytest.mark.parametrize("first_wrong", [1, 6, 11])
@pytest.mark.parametrize("wrong_count", [1, 2])
def test_jumps_are_found_and_leave_the_advances_alone(first_wrong, wrong_count):
    clocks = np.zeros((12, 7))
    clocks[first_wrong:, :wrong_count] = [0.15, -0.4][:wrong_count]
    records = records_of(1, station_count=7, clocks=clocks)
    found = separate_times(records, P_GAIN, False)
    applied = found["clock_error"].where(found["clock_is_off"], 0).to_numpy().reshape(clocks.shape)
    np.testing.assert_allclose(applied - applied[0], clocks, atol=0.012)
    assert rms(advance_misses(records, found)) < SPREAD / 5


def test_a_doublet_shows_a_jump_too():
    clocks = np.array([[0, 0, 0, 0, 0], [0.15, 0, 0, 0, 0]])
    found = separate_times(records_of(2, 2, 5, clocks, spread=1e-4), P_GAIN, False)
    applied = found["clock_error"].where(found["clock_is_off"], 0).to_numpy().reshape(clocks.shape)
    np.testing.assert_allclose(applied[1] - applied[0], clocks[1], atol=0.002)


def test_clocks_that_all_scatter_get_that_scatter_as_their_error():
    clocks = np.random.default_rng(3).normal(0, 0.05, (20, 8))
    records = records_of(3, 20, 8, clocks)
    found = separate_times(records, P_GAIN, False)
    assert np.sqrt(found["clock_variance"].median()) == pytest.approx(0.05, rel=0.25)
    assert rms(advance_misses(records, found)) < SPREAD / 4


def test_timed_shots_have_no_wrong_clock():
    clocks = np.outer(np.arange(12) > 5, np.arange(6) == 0) * 0.15
    assert not separate_times(records_of(0, clocks=clocks), P_GAIN, True)["clock_is_off"].any()


def test_a_family_that_begins_after_a_jump_takes_its_level_from_the_others():
    family = np.array([0, 0, 0, 0, 1, 0, 1, 0, 1, 2, 1, 2])
    truth = np.where(np.arange(12) >= 3, 0.15, 0)
    seen = truth - pd.Series(truth).groupby(family).transform("median")
    records = pd.DataFrame({"family": family, "clock_error": seen, "clock_variance": 1e-6})
    np.testing.assert_allclose(clock_history(records.assign(clock_is_off=seen != 0)), truth, atol=1e-4)

"""What a filter between two records, or an offset between their sources, does to a stretch."""

import numpy as np
import pytest

from dcoda.delays import coda, source_offset
from dcoda.doublets.coda_pairs import measure_matched
from dcoda.signal.record import Record, Trace

RATE = 100.0
TIME = np.arange(-1000, 4500) / RATE
SETTINGS = coda.CodaSettings(band=(2, 10), max_dvv=0.01, max_shift=1.0, min_snr=2.0, min_cc=0.75, end_cc=0.5)


def attenuated(seed, dvv=0.0, response=np.ones_like):
    """Sinusoids that each decay at a rate in proportion to their frequency, through a filter."""
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(1, 12, 300)
    amplitude = (rng.normal(size=300) + 1j * rng.normal(size=300)) * response(frequency)
    time = np.maximum(TIME * (1 + dvv), 0)
    waves = np.exp(np.outer(time, np.pi * frequency * (2j - 1 / 300))) @ amplitude
    return waves.real * np.clip(time - 2, 0, 1) + np.random.default_rng([seed, int(dvv > 0)]).normal(0, 0.02, len(TIME))


def geophone(frequency):
    ratio = 1j * frequency / 2.0
    return ratio**2 / (ratio**2 + 1.4 * ratio + 1)


def pair_of(*records):
    return tuple(coda.Coda.of(Record((Trace("X.A..HHZ", -10, RATE, x),)), "Z", SETTINGS, 2, 3, None) for x in records)


def test_a_new_sensor_is_a_false_stretch_until_the_records_are_matched():
    pairs = [pair_of(attenuated(0), attenuated(0, 0.001, geophone))]
    assert abs(coda.measure(pairs, SETTINGS)["dvv"][0] - 0.001) > 2e-4
    matched = measure_matched(pairs, np.array([True]), SETTINGS, None)
    assert matched["dvv"][0] == pytest.approx(0.001, abs=2e-5)


def test_records_that_differ_only_by_a_stretch_and_noise_are_left_alone():
    pairs = [pair_of(attenuated(1), attenuated(1, 0.001))]
    reference = pairs[0][0]
    measure_matched(pairs, np.array([False]), SETTINGS, None)
    assert pairs[0][0] is reference


def test_the_phase_correction_undoes_a_slight_turn_of_phase():
    turned = attenuated(2, 0.001, lambda frequency: np.exp(0.1j) + 0 * frequency)
    found = coda.measure([pair_of(attenuated(2), turned)], SETTINGS)
    false_stretch = found["dvv"][0] - 0.001
    assert abs(false_stretch) > 3e-5
    assert found["phase_correction"][0] == pytest.approx(-false_stretch, rel=0.15)


@pytest.mark.parametrize("free_shift", [True, False])
def test_the_gains_are_those_of_a_line_through_the_modelled_delays(free_shift):
    time = np.linspace(5, 35, 300)
    columns = [time, np.ones(300)][: 1 + free_shift]
    slope, *intercept = np.linalg.lstsq(np.column_stack(columns), -4 / time)[0]
    s_time = np.array([4.0])
    dvv, shift, rms_time = source_offset.gains(np.ones((1, 300)), time[:1], 299 / 30, s_time, s_time, free_shift)
    assert rms_time[0] == pytest.approx(np.sqrt(np.mean(time**2)))
    assert dvv[0] == pytest.approx(-slope)
    assert shift[0] == pytest.approx(sum(intercept))

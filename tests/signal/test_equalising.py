"""Equalised records, against sensors that are simulated in the time domain."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, strategies as st

from dcoda.signal.record import Record, Trace
from dcoda.signal.response import Equaliser, Response, equalising_filter, gentlest_target

BAND = (2.0, 10.0)
RATE = 100.0
OVERSAMPLING = 10


def pendulum(frequency, gain=1.0, zero_count=2):
    """A seismometer. With one more zero it has an accelerometer's slope."""
    return Response((0j,) * zero_count, tuple(2 * np.pi * frequency * np.roots([1, 1.4, 1])), gain)


def recorded_by(response):
    time = np.arange(30 * RATE * OVERSAMPLING) / (RATE * OVERSAMPLING)
    rng = np.random.default_rng(0)
    frequencies = np.r_[0.15, rng.uniform(1, 12, 40)]
    amplitudes = np.r_[30, np.ones(40)]  # the first is a microseism
    ground = amplitudes @ np.sin(2 * np.pi * (np.outer(frequencies, time) + rng.random((41, 1))))
    _, output, _ = scipy.signal.lsim((response.zeros, response.poles, response.gain), ground, time)
    return output[::OVERSAMPLING]


def record(samples, equaliser=None):
    return Record((Trace("XX.A..HHZ", 0.0, RATE, samples, equaliser=equaliser),))


def filtered(samples, equaliser=None):
    return record(samples, equaliser).filtered("Z", BAND, 8.0, 600)[0]


@pytest.mark.parametrize(
    ("own", "target"),
    [
        (pendulum(1 / 30), pendulum(4.5)),
        (pendulum(4.5), pendulum(1.0, gain=-300)),
        (pendulum(25, zero_count=1), pendulum(1.0)),
    ],
    ids=["broadband to geophone", "geophone to reversed", "accelerometer to seismometer"],
)
def test_a_record_becomes_the_one_that_the_target_would_have_made(own, target):
    expected = filtered(recorded_by(target))
    misfit = filtered(recorded_by(own), Equaliser(own, target)) - expected
    assert misfit.std() < 0.003 * expected.std()


def test_a_record_of_the_target_keeps_its_samples_exactly():
    samples = np.random.default_rng(1).normal(size=3000)
    np.testing.assert_array_equal(filtered(samples, Equaliser(pendulum(1), pendulum(1))), filtered(samples))


@given(own=st.floats(0.003, 100), target=st.floats(0.003, 100), zero_count=st.integers(0, 4))
def test_no_frequency_is_raised_far_above_the_band(own, target, zero_count):
    equaliser = Equaliser(pendulum(own, zero_count=zero_count), pendulum(target))
    gain = np.abs(equalising_filter(equaliser, 8000, RATE, BAND))
    frequency = np.fft.rfftfreq(8000, 1 / RATE)
    assert gain.max() <= 100.1 * gain[(frequency >= BAND[0]) & (frequency <= BAND[1])].max()


@pytest.mark.parametrize("band", [(0.5, 2), BAND, (5, 40)])
def test_of_two_sensors_the_target_is_the_one_with_the_narrowest_band(band):
    assert gentlest_target([pendulum(1 / 120), pendulum(4.5)], band) == pendulum(4.5)


def test_of_sensors_that_differ_only_in_gain_the_first_is_the_target():
    assert gentlest_target([pendulum(1, gain=5), pendulum(1, gain=2)], BAND).gain == 5


def test_instruments_differ_by_their_poles_and_not_by_their_gain():
    def instrument(own):
        return record(np.empty(0), Equaliser(own, pendulum(4.5))).instrument("Z")

    assert instrument(pendulum(1)) != instrument(pendulum(2))
    assert instrument(pendulum(1)) == instrument(pendulum(1, gain=2))

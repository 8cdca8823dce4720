"""The bounds and the peak, against the correlation summed from its definition in double precision."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from dcoda.similarity.bounds import Bounds
from dcoda.similarity.channel import Spectra, correlate
from tests.signals import filtered_noise

COUNT = 8
ROWS, COLUMNS = np.triu_indices(COUNT, 1)
POINTS = 64  # to a sample


def mixed_traces(seed, band, length):
    """Shifted, noisy and partly reversed copies of one pattern, with a pulse and a tone among them."""
    rng = np.random.default_rng(seed)
    pattern = filtered_noise(rng, (length,), band) * np.hanning(length)
    traces = np.array([rng.choice([1, 1, -1]) * np.roll(pattern, rng.integers(-20, 20)) for _ in range(COUNT)])
    traces += rng.uniform(0, 0.6, (COUNT, 1)) * filtered_noise(rng, traces.shape, band)
    traces[0, length // 2] += rng.choice([0, 100])
    traces[1] += rng.choice([0, 3]) * np.sin(rng.uniform(0, np.pi) * np.arange(length))
    return traces


def correlations(traces, length, max_lag):
    """The lags, and each pair's correlation at them. `length` is that to which the traces are padded."""
    rows = traces - traces.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(rows / np.linalg.norm(rows, axis=1, keepdims=True), length)
    cross = spectra[ROWS].conj() * spectra[COLUMNS]
    cross[:, -1] /= 2  # the Nyquist bin is shared between both signs of frequency
    points = np.arange(-round(max_lag * POINTS), round(max_lag * POINTS) + 1)
    return points / POINTS, POINTS * np.fft.irfft(cross, POINTS * length)[:, points]


CASES = given(
    seed=st.integers(0, 9999),
    band=st.sampled_from([(5, 25), (7, 9), (1, 49), (0.5, 3), (40, 49)]),
    length=st.sampled_from([64, 200, 333]),
    max_lag=st.sampled_from([0, 0.5, 2, 6.25, 40, 63]),
)


@CASES
def test_the_peak_is_the_highest_correlation_at_any_lag(seed, band, length, max_lag):
    traces = mixed_traces(seed, band, length)
    spectra = Spectra.of(traces, max_lag)
    lags, expected = correlations(traces, spectra.length, max_lag)

    cc, lag = correlate(spectra, spectra, ROWS, COLUMNS)

    rise_between_points = np.pi**2 / 8 / POINTS**2
    np.testing.assert_allclose(cc, expected.max(axis=1), atol=rise_between_points)
    at_lag = [np.interp(own, lags, values) for own, values in zip(lag, expected, strict=True)]
    np.testing.assert_allclose(cc, at_lag, atol=rise_between_points)


@CASES
def test_neither_bound_is_below_the_correlation_of_either_sign(seed, band, length, max_lag):
    traces = mixed_traces(seed, band, length)
    spectra = Spectra.of(traces, max_lag)
    _, expected = correlations(traces, spectra.length, max_lag)

    for pair, highest in enumerate(np.abs(expected).max(axis=1)):
        bounds = Bounds(spectra, spectra, min_cc=highest)
        assert bounds.by_amplitude(slice(None), slice(None))[ROWS[pair], COLUMNS[pair]]
        assert bounds.by_envelope(ROWS, COLUMNS)[pair]


@CASES
def test_the_envelope_leads_to_the_very_peak_that_an_fft_does(seed, band, length, max_lag):
    spectra = Spectra.of(mixed_traces(seed, band, length), max_lag)

    by_envelope = Bounds(spectra, spectra, 0.8).correlate(ROWS, COLUMNS, reversed_from=0.8)

    np.testing.assert_array_equal(by_envelope, correlate(spectra, spectra, ROWS, COLUMNS, reversed_from=0.8))


def test_the_envelope_rejects_unrelated_windows_that_their_amplitudes_do_not():
    spectra = Spectra.of(filtered_noise(np.random.default_rng(0), (COUNT, 320), (5, 25)), 40)
    bounds = Bounds(spectra, spectra, 0.7)

    assert bounds.by_amplitude(slice(None), slice(None)).all()
    assert not bounds.by_envelope(ROWS, COLUMNS).any()


def test_a_reversed_copy_has_a_negative_cc_only_if_the_upright_one_fails():
    pattern = filtered_noise(np.random.default_rng(0), (300,), (5, 25)) * np.hanning(300)
    spectra = Spectra.of(np.array([pattern, -np.roll(pattern, 7)]), 20)
    pair = np.array([0]), np.array([1])

    cc, lag = correlate(spectra, spectra, *pair, reversed_from=0.9)
    upright_cc, _ = correlate(spectra, spectra, *pair, reversed_from=0.1)

    assert cc == pytest.approx(-1, abs=1e-4)
    assert lag == pytest.approx(7, abs=1e-3)
    assert upright_cc > 0.1


@pytest.mark.parametrize("shift", [-2900, 1777])
def test_lags_as_long_as_the_traces(shift):
    traces = np.zeros((2, 4000))
    burst = filtered_noise(np.random.default_rng(0), (500,), (5, 25)) * np.hanning(500)
    start = 3000 if shift < 0 else 100
    traces[0, start : start + 500] = burst
    traces[1, start + shift : start + shift + 500] = burst
    spectra = Spectra.of(traces, 3999)

    cc, lag = Bounds(spectra, spectra, 0.9).correlate(np.array([0]), np.array([1]), reversed_from=0.9)

    assert cc == pytest.approx(1, abs=1e-4)
    assert lag == pytest.approx(shift, abs=1e-3)


def test_a_lag_on_the_border_of_two_cells_is_as_exact_as_any():
    pattern = filtered_noise(np.random.default_rng(0), (400,), (5, 25)) * np.hanning(400)
    shifts = np.linspace(1.95, 1.99, 401)  # the cells meet at 2 - 1/32 samples
    delays = np.exp(-2j * np.pi * np.outer(shifts, np.fft.rfftfreq(400)))
    spectra = Spectra.of(np.vstack([pattern, np.fft.irfft(np.fft.rfft(pattern) * delays)]), 20)

    _, lag = correlate(spectra, spectra, np.zeros(len(shifts), int), 1 + np.arange(len(shifts)))

    np.testing.assert_allclose(lag, shifts, rtol=0, atol=2e-4)


def test_a_stack_of_aligned_copies_is_the_pattern():
    pattern = filtered_noise(np.random.default_rng(0), (300,), (5, 25)) * np.hanning(300)
    spectra = Spectra.of(np.array([pattern, np.roll(pattern, 5), -np.roll(pattern, -3)]), 20)

    stack = spectra.stack(np.array([1, 2]), lags=np.array([5, -3]), weights=np.array([1, -1]))

    cc, lag = correlate(stack, spectra, np.array([0]), np.array([0]))
    assert cc == pytest.approx(1, abs=1e-4)
    assert lag == pytest.approx(0, abs=1e-3)

"""Each quick way gives what the plain one does."""

from dataclasses import replace

import numpy as np
import scipy.fft
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dcoda.delays import fourier, interpolation, stretch_bank
from dcoda.delays.coda_window import Envelope
from dcoda.delays.description import shorten_to_similar
from dcoda.delays.estimator import Search
from dcoda.delays.rows import Rows
from dcoda.delays.stretch import fit_stretch
from dcoda.delays.windows import Layout, find_peaks
from dcoda.signal import filters, onsets, splines
from dcoda.simulation.coda import Coda

RATE = 40.0
BAND = (2, 10)
SEEDS = st.integers(0, 2**32 - 1)
QUICK = settings(max_examples=20, deadline=None, derandomize=True)


def band_passed(rng, shape, band=BAND):
    gain = filters.response(shape[-1], RATE, band, RATE / 2)
    rows = scipy.fft.irfft(scipy.fft.rfft(rng.normal(size=shape)) * gain, shape[-1])
    return (rows / rows.std()).astype(np.float32)


def with_gap(rng, rows):
    for row in rows.reshape(-1, rows.shape[-1])[::3]:
        row[rng.integers(len(row)) :][: rng.integers(30)] = np.nan
    return rows


@QUICK
@given(SEEDS, st.integers(1, 75), st.one_of(st.integers(1, 200), st.sampled_from([640, 896, 1000, 1024, 3 * 512])))
def test_the_transforms_are_those_of_scipy(seed, count, half):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, count, 2 * half)).astype(np.float32)
    response = rng.normal(size=half + 1) + 1j * rng.normal(size=half + 1)
    expected = scipy.fft.rfft(first.astype(float))

    spectra = fourier.spectra_of(first)
    found = fourier.by_row(spectra[..., : fourier.ROWS] + 1j * spectra[..., fourier.ROWS :], count)
    assert_allclose(found, expected, atol=1e-5 * np.sqrt(half))
    filtered = fourier.by_row(fourier.filtered(spectra, response), count)
    assert_allclose(filtered, scipy.fft.irfft(expected * response), atol=1e-5)
    joint_power = np.sum(np.abs(expected * scipy.fft.rfft(second)) ** 2, axis=1)
    assert_allclose(fourier.joint_power(first, second), joint_power, rtol=1e-4)


@QUICK
@given(st.integers(0, 500), st.integers(1, 10_000))
def test_batches_hold_each_row_once(count, length):
    rows = [row for batch in fourier.batches(count, length, 100_000) for row in range(count)[batch]]
    assert rows == list(range(count))


@QUICK
@given(SEEDS, st.floats(-30, 300), st.floats(0.8, 1.2), st.integers(1, 300), st.integers(1, 3))
def test_whole_vectors_give_the_values_of_single_samples(seed, first, step, count, hop):
    spline = np.random.default_rng(seed).normal(size=(splines.UPSAMPLING, 320)).astype(np.float32)
    expected = np.empty((1, count))
    splines.sample(spline[None], np.array([first]), step, expected)
    expected[:, first + step * np.arange(count) >= 320 - 17] = 0  # the padding
    found = interpolation.values_at(spline, np.array([first]), np.array([step]), count, hop)
    assert_allclose(found[0], expected[0, ::hop], atol=1e-5)


@QUICK
@given(SEEDS, st.floats(0.02, 0.5))
def test_stretching_the_reference_once_finds_the_fits_of_the_grid(seed, noise):
    rng = np.random.default_rng(seed)
    coda = Coda.random(rng, band=BAND)
    reference = coda.record(rate=RATE, count=800)[None]
    current = np.array([coda.record(rate=RATE, count=800, dvv=dvv) for dvv in rng.uniform(-0.012, 0.012, 4)])
    current = current * rng.choice([-1, 1], (4, 1)) + noise * current[:, 400:].std() * band_passed(rng, (4, 800))
    search = Search(RATE, (5, 18), None, 0.0, 0.01, 0.0)
    rows = Rows.of(reference, with_gap(rng, current) if seed % 2 else current, search)

    found = fit_stretch(rows, search, stretch_bank.find_starts)
    expected = fit_stretch(rows, search)
    assert_array_equal(found.flags, expected.flags)
    assert_allclose(found.dvv, expected.dvv, atol=3e-8)
    assert_allclose(found.dvv_error, expected.dvv_error, rtol=3e-3, atol=1e-8)


@QUICK
@given(SEEDS, st.integers(16, 80), st.sampled_from([(1, 3), (2, 10)]), st.floats(0.01, 1.5))
def test_one_window_gives_the_peak_that_tracking_finds(seed, size, band, noise):
    rng = np.random.default_rng(seed)
    signal = band_passed(rng, (12, 200), band)
    reference = with_gap(rng, signal + np.float32(noise) * band_passed(rng, (12, 200)))
    current = with_gap(rng, np.roll(signal, rng.integers(-20, 20), axis=1) * rng.choice([-1, 1], (12, 1)))
    current[-1] = 0
    search = Search(RATE, (0, (size - 1) / RATE), None, -60 / RATE, 0.0, 0.5)
    rows = Rows.of(reference, current, search)
    layout = Layout(np.zeros(1, int), np.hanning(size + 2)[1:-1].astype(np.float32))

    found = find_peaks(rows, search, layout)
    expected = find_peaks(rows, replace(search, max_dvv=1e-12), layout)
    assert_allclose(found.delays.delay, expected.delays.delay, atol=1e-6)
    assert_allclose(found.delays.error, expected.delays.error, rtol=1e-3)
    assert_allclose(found.window_cc, expected.window_cc, atol=1e-5)
    assert_allclose(found.cc, expected.cc, atol=1e-5)
    assert_allclose(found.coverage, expected.coverage)


@QUICK
@given(SEEDS, st.integers(1, 400), st.integers(4, 100))
def test_an_envelope_has_the_running_powers(seed, count, half_width):
    rng = np.random.default_rng(seed)
    samples = with_gap(rng, rng.normal(size=count))
    envelope = Envelope.of(samples, BAND, 0, 0.0, half_width)
    assert_allclose(envelope.power, onsets.running_power(samples**2, half_width))
    assert_allclose(envelope.brief, onsets.running_power(samples**2, half_width // 4))
    assert envelope.has_gaps == np.isnan(samples[envelope.recorded]).any()


@QUICK
@given(SEEDS, st.integers(50, 300))
def test_a_pair_is_similar_until_its_running_correlation_falls(seed, length):
    rng = np.random.default_rng(seed)
    current, noise = band_passed(rng, (2, 1, 300))
    warped = with_gap(rng, current + np.linspace(0, 3, 300, dtype=np.float32) * noise)
    is_used = np.isfinite(warped[0, :length])
    x, y = np.where(is_used, [current[0, :length], warped[0, :length]], 0).astype(float)
    xy, xx, yy = (np.convolve(values, np.ones(41), "same") for values in (x * y, x * x, y * y))
    has_reached = np.cumsum(is_used & (xy >= 0.75 * np.sqrt(xx * yy))) > 0
    is_lost = has_reached & is_used & (xy < 0.5 * np.sqrt(xx * yy))

    lengths = np.array([length])
    shorten_to_similar(current, warped, 20, 0.75, 0.5, lengths)
    assert lengths[0] == np.flatnonzero(is_lost).min(initial=length)

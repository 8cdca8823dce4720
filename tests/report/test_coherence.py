"""Coherence and phase over lapse time and frequency."""

import numpy as np
import pytest

import dcoda
from dcoda.delays.spectrogram import cross_spectrogram
from tests.studies import SMALL, table

RATE = 100.0
OPTIONS = {"rate": RATE, "band": (2, 10), "length": 2.0}


def noise(seed, delay=0.0):
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=6000))
    return np.fft.irfft(spectrum * np.exp(-2j * np.pi * np.fft.rfftfreq(6000, 1 / RATE) * delay))


def test_the_slope_of_the_phase_is_the_delay():
    spectra = cross_spectrogram(noise(0), noise(0, delay=0.013), **OPTIONS)
    slope, intercept = np.polyfit(2 * np.pi * spectra.frequency, spectra.phase.mean(axis=0), 1)
    assert slope == pytest.approx(0.013, rel=0.02)
    assert intercept == pytest.approx(0, abs=0.01)


def test_coherence_falls_where_the_records_part_and_is_unknown_in_a_gap():
    current = np.r_[noise(0)[:3000], noise(1)[3000:]]
    current[1000] = np.nan
    spectra = cross_spectrogram(noise(0), current, **OPTIONS)
    is_in_gap = np.abs(spectra.time - 10) < 1
    assert np.isnan(spectra.coherence[is_in_gap]).all()
    assert spectra.coherence[(spectra.time < 29) & ~is_in_gap] == pytest.approx(1)
    assert np.mean(spectra.coherence[spectra.time > 31] > 0.91) < 0.1


@pytest.mark.parametrize("station", ["XX.S01", "XX.S03"], ids=["clock jumps", "polarity reverses"])
def test_the_drawn_phase_follows_the_true_change(finished, station):
    rows = table(finished, "measurements").query("station == @station").dropna(subset="dvv")
    rows = rows[rows["flags"].str.contains("reversed") | (station == "XX.S01")]
    true_dvv = SMALL.events.set_index("event_id")["dvv"]
    rows = rows.assign(true=true_dvv[rows["second_id"]].to_numpy() - true_dvv[rows["first_id"]].to_numpy())
    pair = rows.loc[rows["true"].abs().idxmax()]
    figure = dcoda.plot_coherence(finished, pair["family"], **pair[["first_id", "second_id", "station"]])

    coherence = figure.axes[1].collections[0].get_array()
    mesh = figure.axes[2].collections[0]
    corners = mesh.get_coordinates()
    time, frequency = np.moveaxis((corners[1:, 1:] + corners[:-1, :-1]) / 2, -1, 0)
    phase = mesh.get_array()
    shown = ~phase.mask
    slope, _ = np.polyfit(time[shown], phase[shown] / (360 * frequency[shown]), 1)
    assert slope == pytest.approx(-pair["true"], rel=0.1)
    assert np.ma.median(coherence) > 0.95
    assert (shown == (coherence.filled(0) >= 0.91)).all()


def test_an_unknown_event_is_answered_with_known_ones(finished):
    family = table(finished, "families")["family"][0]
    with pytest.raises(dcoda.DcodaError, match="no second_id 'x'"):
        dcoda.plot_coherence(finished, family, second_id="x")

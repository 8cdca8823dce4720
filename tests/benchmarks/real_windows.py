"""Windows of real records for the pair search: 8 s of 2-10 Hz, at four times the upper corner."""

import warnings

import numpy as np
import obspy
from obspy.signal.trigger import classic_sta_lta, trigger_onset

BAND = (2.0, 10.0)  # Hz
RATE = 4 * BAND[1]
LENGTH = round(8 * RATE)
LEAD = round(1 * RATE)  # samples before the onset

EVENT_FILES = (
    "alpine-fault/WAV/**/*DFDPC*",
    "ncal-repeaters/waveforms/**/*",
    "swiss-microquakes/*/**/*",
    "augustine-multiplet/waveforms/*",
)
CONTINUOUS_FILES = ("redoubt-swarm/*.mseed",)


def earthquakes(data):
    """A window at the strongest onset of each event record, and at each trigger of the continuous ones."""
    windows = []
    for samples in _filtered(data, EVENT_FILES):
        windows += _cut(samples, [np.nanargmax(_sta_lta(samples))])
    for samples in _filtered(data, CONTINUOUS_FILES):
        windows += _cut(samples, [on for on, _ in trigger_onset(_sta_lta(samples), 3.5, 1.5)])
    return np.array(windows, np.float32)


def consecutive(data):
    """The continuous records cut end to end, so that they hold earthquakes, tremor and noise."""
    windows = []
    for samples in _filtered(data, CONTINUOUS_FILES):
        windows += _cut(samples, range(LEAD, len(samples), LENGTH))
    return np.array(windows, np.float32)


def gofar(data):
    """Whole records at 4-12 Hz and 50 Hz."""
    stream = obspy.read(str(data / "gofar-swarm/*.SAC")).detrend()
    stream.filter("bandpass", freqmin=4, freqmax=12, zerophase=True)
    return np.array([trace.data for trace in stream], np.float32)


def _filtered(data, patterns):
    paths = sorted(path for pattern in patterns for path in data.glob(pattern) if path.is_file())
    for path in paths:
        with warnings.catch_warnings(action="ignore"):
            stream = obspy.read(str(path))
        for trace in stream:
            is_long_enough = trace.stats.npts / trace.stats.sampling_rate > 1.5 * LENGTH / RATE
            if is_long_enough and np.ptp(trace.data) > 0:
                trace.detrend().taper(0.05, max_length=1)
                trace.filter("bandpass", freqmin=BAND[0], freqmax=BAND[1], zerophase=True)
                yield trace.interpolate(RATE, "lanczos", a=8).data


def _sta_lta(samples):
    return classic_sta_lta(samples, round(0.3 * RATE), round(3 * RATE))


def _cut(samples, onsets):
    starts = [onset - LEAD for onset in onsets]
    return [samples[start : start + LENGTH] for start in starts if 0 <= start <= len(samples) - LENGTH]

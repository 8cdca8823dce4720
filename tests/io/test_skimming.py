import io
from functools import cache
from unittest import mock

import numpy as np
import obspy
from hypothesis import given, strategies as st

from dcoda.io.waveforms import files, skimming

START = obspy.UTCDateTime("2021-02-28T23:59:00.123456")
SECOND = 10**9


@cache
def records():
    """Forty minutes across midnight, with a jitter that makes the neighbours of a window's records matter."""
    rng = np.random.default_rng(0)
    buffer = io.BytesIO()
    trace = obspy.Trace(rng.integers(-900, 900, 120_000).astype(np.int32), {"starttime": START, "sampling_rate": 50})
    trace.write(buffer, "MSEED", reclen=256)
    table = np.frombuffer(buffer.getvalue(), np.uint8).reshape(-1, 256).copy()
    table[:, 29] ^= rng.integers(0, 4, len(table), np.uint8)
    return table


def described(table, windows, least_records):
    with mock.patch.object(skimming, "LEAST_RECORDS", least_records):
        contents = files.parse(table.ravel(), windows)
    segments = [
        (own.start, own.samples.tolist(), own.stamps and own.stamps.times.tolist()) for own in contents.segments
    ]
    return segments, contents.problem, contents.unused


@given(
    st.lists(st.integers(-100, 2500), min_size=1, max_size=3),
    st.lists(st.tuples(st.integers(0, 1000), st.integers(0, 63), st.integers(0, 255)), max_size=2),
    st.booleans(),
)
def test_a_skimmed_file_gives_what_the_whole_gives(starts, changes, is_shuffled):
    table = np.random.default_rng(0).permutation(records()) if is_shuffled else records().copy()
    for row, position, value in changes:
        table[row, position] = value
    windows = START.ns + SECOND * (np.array(starts)[:, None] + [0, 20])
    assert described(table, windows, least_records=0) == described(table, windows, least_records=np.inf)


def test_little_of_a_regular_file_is_kept(monkeypatch):
    monkeypatch.setattr(skimming, "LEAST_RECORDS", 0)
    near = skimming.near_windows(records().ravel(), START.ns + SECOND * np.array([[1000, 1020]]))
    assert len(near) < records().size / 5

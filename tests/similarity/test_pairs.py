import numpy as np
import obspy
import pytest
import scipy.signal
from hypothesis import given, strategies as st

import dcoda
from dcoda.similarity import candidates
from dcoda.similarity.channel import Spectra
from dcoda.similarity.search import compare, search
from tests.signals import Medium, filtered_noise


def brute_force(traces, lags, factor=16):
    """The highest correlation of every pair: on the samples, and on a grid `factor` times finer."""
    rows = traces - traces.mean(axis=1, keepdims=True)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    middle, result = traces.shape[1] - 1, {}
    for i, j in zip(*np.triu_indices(len(rows), 1), strict=True):
        full = scipy.signal.correlate(rows[j], rows[i])
        fine = scipy.signal.resample(full, factor * len(full))[factor * (middle - lags) : factor * (middle + lags) + 1]
        result[i, j] = (full[middle - lags : middle + lags + 1].max(), fine.max(), fine.argmax() / factor - lags)
    return result


def as_dict(result):
    return {(i, j): (cc, lag) for i, j, cc, lag in result.to_dataframe().itertuples(index=False)}


def related_traces(rng, count, band, length=256):
    """Mixtures of a few shifted patterns, so that correlations fall everywhere between 0 and 1."""
    patterns = filtered_noise(rng, (3, length), band) * np.hanning(length)
    rows = [np.roll(patterns[rng.integers(3)], rng.integers(-14, 14)) for _ in range(count)]
    return rows + rng.uniform(0, 0.5, (count, 1)) * filtered_noise(rng, (count, length), band) * np.hanning(length)


@given(
    st.integers(0, 999),
    st.sampled_from([(2, 15), (7, 9), (1, 45)]),
    st.sampled_from([0.3, 0.7, 0.9]),
    st.integers(0, 25),
)
def test_pruning_loses_no_pair(seed, band, min_cc, lags):
    rng = np.random.default_rng(seed)
    traces = related_traces(rng, 14, band)
    found = as_dict(dcoda.correlate_pairs(traces, sampling_rate=100, max_lag=lags / 100, min_cc=min_cc))
    for pair, (sampled, refined, lag) in brute_force(traces, lags).items():
        if sampled >= min_cc + 1e-5 or refined >= min_cc + 2e-3:
            assert pair in found
        if pair in found:
            assert found[pair][0] == pytest.approx(refined, abs=3e-3)
            assert refined < 0.9 or band == (7, 9) or found[pair][1] == pytest.approx(lag / 100, abs=1e-3)


def test_a_pair_outside_the_band_of_all_the_others_is_found():
    rng = np.random.default_rng(0)
    traces = filtered_noise(rng, (700, 256), (2, 6))
    traces[301] = filtered_noise(rng, (256,), (30, 45))
    traces[603] = np.roll(traces[301], 3)
    assert list(as_dict(dcoda.correlate_pairs(traces, sampling_rate=100, max_lag=0.1, min_cc=0.93))) == [(301, 603)]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_lag_is_positive_for_a_later_second_trace_and_finer_than_a_sample(scale):
    time, medium = np.arange(1200) / 100, Medium(0, duration=10)
    traces = np.float32([scale * medium.record(time), medium.record(time - 0.1234) + 5])
    ((cc, lag),) = as_dict(dcoda.correlate_pairs(traces, sampling_rate=100, max_lag=0.5, min_cc=0.9)).values()
    assert lag == pytest.approx(0.1234, abs=1e-5) and 0.9999 < cc <= 1


def test_flat_and_empty_rows_match_nothing_and_identical_rows_reach_one():
    row = filtered_noise(np.random.default_rng(0), (200,))
    traces = [np.full(200, 0.1), row, np.full(200, 0.1), np.full(200, np.nan), row]
    assert as_dict(dcoda.correlate_pairs(traces, sampling_rate=1, max_lag=5, min_cc=-1)) == {
        (1, 4): pytest.approx((1, 0), abs=1e-5)
    }
    assert dcoda.correlate_pairs(np.empty((0, 50)), sampling_rate=1, max_lag=5, min_cc=0.5).sizes["pair"] == 0


def test_order_and_tiling_change_nothing(monkeypatch):
    rng = np.random.default_rng(1)
    traces, order = related_traces(rng, 60, (2, 15)), rng.permutation(60)
    expected = as_dict(dcoda.correlate_pairs(traces, sampling_rate=100, max_lag=0.2, min_cc=0.8))
    monkeypatch.setattr(candidates, "_ROWS", 7)
    monkeypatch.setattr(candidates, "_COLUMNS", 11)
    monkeypatch.setattr(candidates, "_LEAST_PAIRS", 20)
    shuffled = as_dict(dcoda.correlate_pairs(traces[order], sampling_rate=100, max_lag=0.2, min_cc=0.8))
    found = {
        tuple(sorted(order[[i, j]])): (cc, lag * np.sign(order[j] - order[i])) for (i, j), (cc, lag) in shuffled.items()
    }
    assert len(expected) > 100 and found.keys() == expected.keys()
    np.testing.assert_allclose([found[pair] for pair in expected], list(expected.values()), atol=1e-6)


@given(st.integers(0, 999), st.integers(1, 4), st.booleans(), st.booleans())
def test_skipping_a_bound_changes_no_match(seed, min_stations, skips_stations, skips_envelope):
    rng = np.random.default_rng(seed)
    block = {}
    for station in "ABCD":
        events = np.flatnonzero(rng.random(12) < 0.8)
        traces = related_traces(np.random.default_rng(seed), 12, (2, 15))[events]
        block[station] = Spectra.of(traces + 0.1 * filtered_noise(rng, traces.shape), 20, events)
    first, second = np.triu_indices(12, 1)
    is_allowed = (first + second) % 3 > 0
    station_counts = np.sum(compare(block, block, first, second).cc >= 0.8, axis=1)
    is_match = is_allowed & (station_counts >= min_stations)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(candidates, "_ENVELOPE_COST", 0 if skips_stations else 10**6)
        patch.setattr(candidates, "_SAMPLED_PAIRS", 1)
        patch.setattr(candidates, "_LEAST_TO_SAMPLE", 1)
        patch.setattr(candidates, "_NEARLY_ALL", -1 if skips_envelope else 2)
        matches = list(
            search(block, block, min_cc=0.8, min_stations=min_stations, allowed=lambda i, j: (i + j) % 3 > 0)
        )

    found = [pair for own in matches for pair in zip(own.first, own.second, strict=True)]
    assert sorted(found) == list(zip(first[is_match], second[is_match], strict=True))


@given(st.integers(0, 999), st.integers(1, 4))
def test_dropping_pairs_early_keeps_all_that_reach_min_stations(seed, min_stations):
    rng = np.random.default_rng(seed)
    block, votes = {}, np.zeros((10, 10))
    for station in "ABCD":
        events = np.flatnonzero(rng.random(10) < 0.8)
        traces = related_traces(np.random.default_rng(seed), 10, (2, 15))[events]
        traces += 0.1 * filtered_noise(rng, traces.shape)
        block[station] = Spectra.of(traces, 20, events)
        for i, j in as_dict(dcoda.correlate_pairs(traces, sampling_rate=1, max_lag=20, min_cc=0.8)):
            votes[events[i], events[j]] += 1
    found = {
        p
        for m in search(block, block, min_cc=0.8, min_stations=min_stations)
        for p in zip(m.first, m.second, strict=True)
    }
    assert found == set(map(tuple, np.argwhere(votes >= min_stations)))


def test_a_ringing_swarm_gives_the_pairs_of_brute_force(real_data):
    stream = obspy.read(str(real_data / "gofar-swarm/*.SAC")).detrend()
    stream.filter("bandpass", freqmin=4, freqmax=12, zerophase=True)
    found = as_dict(dcoda.correlate_pairs(stream, max_lag=1, min_cc=0.9))
    expected = brute_force(np.array([trace.data for trace in stream[:50]], float), 50, factor=8)
    assert sum(refined > 0.9 for _, refined, _ in expected.values()) > 10
    assert all(
        (pair in found) == (refined > 0.9) for pair, (_, refined, _) in expected.items() if abs(refined - 0.9) > 3e-3
    )


@pytest.mark.parametrize("container", [list, tuple])
@pytest.mark.parametrize("dtype", [np.float32, np.int32])
def test_masked_samples_are_gaps_in_a_list_of_rows_too(container, dtype):
    noise = (1000 * np.random.default_rng(0).normal(size=(2, 400))).astype(dtype)
    noise[:, 100:110] = 1e6  # what lies under the mask is alike in both
    rows = container(np.ma.masked_equal(row, 1e6) for row in noise)
    gappy = np.where(noise == 1e6, np.nan, noise.astype(float))
    expected = np.nansum(np.prod(gappy - np.nanmean(gappy, axis=1, keepdims=True), axis=0))
    expected /= 390 * np.prod(np.nanstd(gappy, axis=1))

    found = dcoda.correlate_pairs(rows, sampling_rate=100, max_lag=0, min_cc=-1)

    assert found["cc"].item() == pytest.approx(expected, abs=1e-5)

"""`correlate_pairs` against batched SciPy FFTs, which also serve as the brute force."""

import os
import time
from pathlib import Path

import numpy as np
import obspy
import scipy.fft

import dcoda
from tests.benchmarks.harness import report, seconds
from tests.signals import filtered_noise


def brute_force(traces, lags, floor):
    """Every pair's highest sampled correlation; those above `floor` are returned, with the time taken."""
    start = time.perf_counter()
    rows = traces - traces.mean(axis=1, keepdims=True)
    length = scipy.fft.next_fast_len(traces.shape[1] + lags, real=True)
    spectra = scipy.fft.rfft((rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32), length)
    found = {}
    for i in range(len(traces)):
        conjugate = spectra[i].conj()
        for first in range(i + 1, len(traces), 128):
            cc = scipy.fft.irfft(conjugate * spectra[first : first + 128], length)
            best = np.maximum(cc[:, : lags + 1].max(axis=1), cc[:, -lags:].max(axis=1))
            found |= {(i, first + int(j)): best[j] for j in np.flatnonzero(best >= floor)}
    return time.perf_counter() - start, found


def search(traces, rate, max_lag, min_cc, repeats):
    took, result = seconds(
        lambda: dcoda.correlate_pairs(traces, sampling_rate=rate, max_lag=max_lag, min_cc=min_cc), repeats
    )
    return took, set(zip(result["first"].values.tolist(), result["second"].values.tolist(), strict=True))


def synthetic_traces(count):
    rng = np.random.default_rng(0)
    traces = filtered_noise(rng, (count, 1024)) * np.exp(-np.arange(1024) / 500)
    for row in range(0, count // 10, 3):
        traces[row + 1] = np.roll(traces[row], rng.integers(-20, 20)) + 0.2 * traces[row + 1]
    return traces.astype(np.float32)


def main():
    traces = synthetic_traces(6000)
    pairs = len(traces) * (len(traces) - 1) / 2
    slow, expected = brute_force(traces, 50, 0.7)
    report("SciPy", pairs / slow, unit="pairs/s")
    for min_cc, target, repeats in ((0.9, 150, 7), (0.7, 3, 1)):
        took, found = search(traces, 100, 0.5, min_cc, repeats)
        assert found == {pair for pair, cc in expected.items() if cc >= min_cc} and len(found) > 150
        report(f"dcoda at min_cc {min_cc}, the same {len(found)} pairs", pairs / took, unit="pairs/s")
        report("  against SciPy", slow / took, at_least=target)
        if min_cc == 0.9:
            share_of_peak(traces, pairs / took)
    gofar()


def share_of_peak(traces, rate):
    from dcoda.similarity.channel import Bounds, Spectra

    matrix = np.ones((2048, 2048), np.float32)
    other = matrix.copy()
    peak = 2 * 2048**3 / seconds(lambda: matrix @ other)[0]
    spectra = Spectra.of(traces, 50)
    report("  float32 matrix-product peak", peak / 1e9, unit="Gflop/s")
    report(
        "  useful share of it, over the whole call",
        100 * rate * 2 * Bounds(spectra, spectra, 0.9).width / peak,
        unit="%",
    )


def gofar():
    folder = Path(os.environ.get("DCODA_TEST_DATA", "absent"), "gofar-swarm")
    if not folder.is_dir():
        print("gofar-swarm: not run, because DCODA_TEST_DATA is not set")
        return
    stream = obspy.read(str(folder / "*.SAC")).detrend().filter("bandpass", freqmin=4, freqmax=12, zerophase=True)
    traces = np.array([trace.data for trace in stream], np.float32)
    slow, expected = min((brute_force(traces, 50, 0.9) for _ in range(3)), key=lambda result: result[0])
    took, found = search(traces, 50, 1.0, 0.9, 5)
    assert found >= set(expected)  # refining between samples can only add pairs
    report(f"gofar-swarm at 0.9 ({len(expected):,} pairs on the samples, {len(found):,} refined)", slow / took)

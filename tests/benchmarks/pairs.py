"""`correlate_pairs` against batched SciPy FFTs, which also serve as the brute force.

Real windows need DCODA_TEST_DATA. Both programs are timed in turn, the same number of times, and the best times count.
"""

import os
import time
from pathlib import Path

import numpy as np
import scipy.fft

import dcoda
from tests.benchmarks import real_windows
from tests.benchmarks.harness import report
from tests.signals import filtered_noise

WINDOW_COUNT = 3000
REPEATS = 4
FFT_BATCH = 128  # pairs; SciPy is slower with batches that outgrow the cache


def main():
    data = Path(os.environ.get("DCODA_TEST_DATA", "absent"))
    if data.is_dir():
        earthquakes = some(real_windows.earthquakes(data))
        compare("Real earthquakes", earthquakes, real_windows.RATE, 1.0, {0.9: 120, 0.7: 10})
        consecutive = some(real_windows.consecutive(data))
        compare("Continuous records cut end to end", consecutive, real_windows.RATE, 1.0, {0.9: 120, 0.7: 10})
        compare("gofar-swarm", real_windows.gofar(data), 50, 1.0, {0.9: 10})
    else:
        print("Real windows: not run, because DCODA_TEST_DATA is not set")
    compare("Synthetic noise", synthetic_traces(WINDOW_COUNT), 100, 0.5, {0.9: 150, 0.7: 3})


def some(windows):
    chosen = np.random.default_rng(0).choice(len(windows), WINDOW_COUNT, replace=False)
    return windows[np.sort(chosen)]


def synthetic_traces(count):
    rng = np.random.default_rng(0)
    traces = filtered_noise(rng, (count, 1024)) * np.exp(-np.arange(1024) / 500)
    for row in range(0, count // 10, 3):
        traces[row + 1] = np.roll(traces[row], rng.integers(-20, 20)) + 0.2 * traces[row + 1]
    return traces.astype(np.float32)


def compare(title, traces, rate, max_lag, targets):
    """`targets` has the least ratio for each min_cc."""
    scipy_times = []
    times = {min_cc: [] for min_cc in targets}
    found = {}
    for _ in range(REPEATS):
        start = time.perf_counter()
        expected = brute_force(traces, round(max_lag * rate), min(targets))
        scipy_times.append(time.perf_counter() - start)
        for min_cc in targets:
            start = time.perf_counter()
            found[min_cc] = dcoda.correlate_pairs(traces, sampling_rate=rate, max_lag=max_lag, min_cc=min_cc)
            times[min_cc].append(time.perf_counter() - start)

    pair_count = len(traces) * (len(traces) - 1) / 2
    report(f"{title}, {len(traces):,} windows: SciPy", pair_count / min(scipy_times), unit="pairs/s")
    for min_cc, target in targets.items():
        pairs = set(zip(found[min_cc]["first"].values.tolist(), found[min_cc]["second"].values.tolist(), strict=True))
        on_samples = {pair for pair, cc in expected.items() if cc >= min_cc}
        assert on_samples
        assert pairs >= on_samples  # refining between samples can only add pairs
        what = f"  dcoda at {min_cc}, with SciPy's {len(on_samples):,} pairs among its {len(pairs):,}"
        report(what, pair_count / min(times[min_cc]), unit="pairs/s")
        report("    against SciPy", min(scipy_times) / min(times[min_cc]), at_least=target)


def brute_force(traces, lags, floor):
    """Each pair's highest sampled correlation, if it reaches `floor`."""
    rows = traces - traces.mean(axis=1, keepdims=True)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    length = scipy.fft.next_fast_len(traces.shape[1] + lags, real=True)
    spectra = scipy.fft.rfft(rows, length)
    found = {}
    for i in range(len(traces)):
        conjugate = spectra[i].conj()
        for first in range(i + 1, len(traces), FFT_BATCH):
            cc = scipy.fft.irfft(conjugate * spectra[first : first + FFT_BATCH], length)
            best = np.maximum(cc[:, : lags + 1].max(axis=1), cc[:, -lags:].max(axis=1))
            found |= {(i, first + int(j)): best[j] for j in np.flatnonzero(best >= floor)}
    return found

"""Stretching of 5-25 s of coda at 100 Hz and 2-15 Hz, over a range of 1 %."""

from functools import partial

import numpy as np

import dcoda
from dcoda.simulation.coda import Coda
from tests.benchmarks.harness import report, run_peer, seconds

SETTINGS = {"sampling_rate": 100, "window": (5, 25), "max_dvv": 0.01}


def records(codas, dvv):
    return np.array([coda.record(rate=100, count=3000, dvv=value) for coda, value in zip(codas, dvv, strict=True)])


def compare(name, peer, work, truth, target):
    took, result = seconds(work)
    count = len(peer["dvv"])
    report(name, count / peer["seconds"], unit="traces/s")
    report("  its rms error", np.sqrt(np.mean((peer["dvv"] - truth[:count]) ** 2)), unit="")
    report("dcoda", len(truth) / took, unit="traces/s")
    report("  its rms error", np.sqrt(np.mean((result["dvv"].values - truth) ** 2)), unit="")
    report(f"  against {name}", len(truth) / took / (count / peer["seconds"]), at_least=target)


def main():
    rng = np.random.default_rng(0)
    codas, truth = [Coda.random(rng, band=(2, 15)) for _ in range(2000)], rng.uniform(-0.008, 0.008, 2000)
    references, currents = records(codas, 0 * truth), records(codas, truth)
    print("Distinct pairs; only dcoda fits the shift too")
    peer = run_peer("noisepy", "noisepy_stretching", reference=references[:200], current=currents[:200])
    compare("NoisePy", peer, lambda: dcoda.stretching(references, currents, **SETTINGS), truth, 25)

    # SeisMIC stretches the reference once per call, so its rate grows with the number of traces.
    repeats = records(codas[:1] * 2000, truth)
    for count in (300, 2000):
        print(f"One reference, no shift, {count:,} traces")
        peer = run_peer("seismic", "seismic_stretching", reference=references[0], current=repeats[:count])
        work = partial(dcoda.stretching, references[0], repeats[:count], max_shift=0, **SETTINGS)
        compare("SeisMIC", peer, work, truth[:count], 10 if count == 300 else None)

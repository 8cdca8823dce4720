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
    errors = [np.sqrt(np.mean((dvv - truth[: len(dvv)]) ** 2)) for dvv in (peer["dvv"], result["dvv"].values)]
    rates = count / peer["seconds"], len(truth) / took
    for who, rate, error in zip((name, "dcoda"), rates, errors, strict=True):
        report(who, rate, unit="traces/s")
        report("  its rms error", error, unit="")
    report(f"  against {name}", rates[1] / rates[0], at_least=target)
    return errors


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
        compare("SeisMIC", peer, work, truth[:count], 10 if count == 300 else 12)

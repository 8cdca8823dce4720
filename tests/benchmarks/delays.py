"""The other estimators on stretching's benchmark, in windows of 1.28 s every 0.2 s."""

from functools import partial

import numpy as np

import dcoda
from dcoda.simulation.coda import Coda
from tests.benchmarks.harness import report, run_peer
from tests.benchmarks.stretching import SETTINGS, compare, records

WINDOWS = {"length": 1.28, "step": 0.2}


def main():
    rng = np.random.default_rng(0)
    # Larger changes make the peers skip cycles.
    codas, truth = [Coda.random(rng, band=(2, 15)) for _ in range(500)], rng.uniform(-0.001, 0.001, 500)
    references, currents = records(codas, 0 * truth), records(codas, truth)
    for method, options, name, script in (
        (dcoda.mwcs, WINDOWS, "MSNoise", "msnoise_mwcs"),
        (dcoda.windowed_correlation, WINDOWS, "NoisePy", "noisepy_delays"),
        (dcoda.warping, {}, "NoisePy", "noisepy_delays"),
    ):
        print(method.__name__)
        peer = run_peer(name.lower(), script, reference=references[:20], current=currents[:20], warping=not options)
        errors = compare(name, peer, partial(method, references, currents, **SETTINGS, **options), truth, 50)
        report("  its error over dcoda's", errors[0] / errors[1], at_least=1)

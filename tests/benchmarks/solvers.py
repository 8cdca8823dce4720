"""Time steps of eighth order in float32. Devito's have no absorbing layers, so dcoda's are timed without them too."""

import math
from functools import partial

import numpy as np

from dcoda.simulation.acoustic import Acoustic
from dcoda.simulation.elastic import Elastic
from dcoda.simulation.mesh import ABSORBING
from tests.benchmarks.harness import report, run_peer, seconds

# The whole grid, the steps timed, whether it is elastic, and the bytes that a step must read and write per cell.
CASES = (
    ((1000, 1000), 400, False, 16),
    ((4000, 4000), 30, False, 16),
    ((256, 256, 256), 20, False, 16),
    ((1000, 1000), 150, True, 60),
    ((3000, 3000), 15, True, 60),
)


def bandwidth():
    """Bytes a second of one core adding one array to another, far beyond the caches."""
    first, second = np.ones((2, 100_000_000), np.float32)
    return 12 * len(first) / seconds(lambda: np.add(first, second, out=first), 3)[0]


def main():
    peak = bandwidth()
    report("Memory bandwidth of one core", peak / 1e9, unit="GB/s")
    for shape, steps, elastic, traffic in CASES:
        model = np.full(np.subtract(shape, 2 * ABSORBING), 3500, np.float32)
        solver = Elastic(model, 2000, 1.0, 10, 20, 60, False) if elastic else Acoustic(model, 10, 20, 60, False)
        solver.excite([100] * len(shape), "z" if elastic else solver.clock.wavelet())
        solver.mesh.inside(solver.fields[0])[:] = np.random.default_rng(0).normal(size=model.shape)
        work, cells = partial(solver.advance, steps), math.prod(shape) * steps
        whole = cells / seconds(work, 3)[0]
        if elastic:
            solver._layers[2][:] = 0, 10**6, 0, 10**6
        else:
            solver._edges[1][:] = 0
        rate = cells / seconds(work, 3)[0]
        theirs = cells / run_peer("devito", "devito_waves", shape=shape, steps=steps, elastic=elastic)["seconds"]
        title = f"{'Elastic' if elastic else 'Acoustic'}, {' x '.join(map(str, shape))}"
        report(f"{title}: {rate / 1e9:.2f} against {theirs / 1e9:.2f} billion cells/s", rate / theirs, at_least=1)
        report("  with its absorbing layers", whole / theirs)
        report("  a step's arrays over that bandwidth", 100 * rate * traffic / peak, unit="%")

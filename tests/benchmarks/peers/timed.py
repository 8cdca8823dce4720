"""What the peers' scripts share. They run in environments that do not have dcoda."""

import sys
import time

import numpy as np


def run(work, repeats=5):
    """Call `work(arrays)` once to warm up, then save its best time and the dv/v that it returns."""
    arrays = dict(np.load(sys.argv[1]))
    dvv, times = work(arrays), []
    for _ in range(repeats):
        start = time.perf_counter()
        work(arrays)
        times.append(time.perf_counter() - start)
    np.savez(sys.argv[2], dvv=dvv, seconds=min(times))

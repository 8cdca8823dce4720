import numpy as np
import timed
from seismic.monitor.stretch_mod import time_stretch_estimate


def work(arrays):
    result = time_stretch_estimate(
        arrays["current"],
        arrays["reference"],
        [np.arange(500, 2501)],
        stretch_range=0.01,
        stretch_steps=1001,
        sides="single",
    )
    return np.expm1(-np.ravel(result["value"]))


timed.run(work)

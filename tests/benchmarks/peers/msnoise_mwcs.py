import numpy as np
import timed
from msnoise.move2obspy import mwcs


def work(arrays):
    found = []
    for reference, current in zip(arrays["reference"][:, 500:2501], arrays["current"][:, 500:2501], strict=True):
        time, delay, error, _ = mwcs(current, reference, 2, 15, 100, 5, 1.28, 0.2).T
        found.append(-np.polyfit(time, delay, 1, w=1 / np.fmax(error, 1e-9))[0])
    return np.array(found)


timed.run(work)

import numpy as np
import timed
from noisepy.monitoring.monitoring_methods import stretching

SETTINGS = {"t": np.arange(3000) / 100, "twin": [5, 25], "freq": [2, 15], "dt": 0.01}
WINDOW = slice(501, 2501)


def work(arrays):
    pairs = zip(arrays["reference"][:, WINDOW], arrays["current"][:, WINDOW], strict=True)
    # 50 trials, then as many around the best: half of what its documentation allows for.
    return np.array([stretching(reference, current, 0.01, 50, SETTINGS)[0] for reference, current in pairs]) / 100


timed.run(work)

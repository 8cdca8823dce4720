import numpy as np
import timed
from noisepy.monitoring.monitoring_methods import dtw_dvv, wcc_dvv

WINDOW = slice(500, 2500)
SETTINGS = {"t": np.arange(3000) / 100, "twin": [5, 25], "freq": [2, 15], "dt": 0.01}


def work(arrays):
    pairs = zip(arrays["reference"][:, WINDOW], arrays["current"][:, WINDOW], strict=True)
    if arrays["warping"]:  # lags up to 1 % of the last lapse time, and a strain of up to 1 %
        return (
            np.array([dtw_dvv(first.copy(), second.copy(), SETTINGS, 25, 100, 1)[0] for first, second in pairs]) / 100
        )
    return np.array([wcc_dvv(first.copy(), second.copy(), 1.28, 0.2, SETTINGS)[0] for first, second in pairs]) / 100


timed.run(work)

import timed
from seismic.monitor.spatial import sensitivity_kernel


def work(arrays):
    time, velocity, free = arrays["settings"]
    centres = arrays["centres"]
    step = 0.99 * (centres[1] - centres[0]) / (2 * velocity)  # the longest that its documentation allows
    return sensitivity_kernel(arrays["source"], arrays["receiver"], centres, centres, time, step, velocity, free)


timed.run(work, repeats=20)

"""Random walks of scattered energy, written without any of dcoda's formulas, to check them against."""

import numba
import numpy as np


@numba.njit(cache=True)
def _direction(dimensions):
    height = 2 * np.random.random() - 1 if dimensions == 3 else 0.0
    angle, level = 2 * np.pi * np.random.random(), np.sqrt(1 - height * height)
    return level * np.cos(angle), level * np.sin(angle), height


@numba.njit(cache=True)
def _mirror(position, low, high):
    while position < low or position > high:
        position = 2 * low - position if position < low else 2 * high - position
    return position


@numba.njit(cache=True)
def _walk(source, receivers, radius, checks, free, low, high, first, spacing, shape, count, dimensions, seed, direct):
    np.random.seed(seed)
    step = spacing[:dimensions].min() / 3
    time = np.zeros((len(receivers), len(checks), shape[0] * shape[1] * shape[2]), np.float32)
    arrivals, corners = np.zeros((len(receivers), len(checks))), np.empty((100_000, 4))
    for _ in range(count):
        # The corners of the path through unfolded space, and the length travelled up to each.
        corners[0, :3], corners[0, 3], turns = source, 0.0, 0
        for check, length in enumerate(checks):
            while corners[turns, 3] < length:
                flight, (x, y, z) = -free * np.log(1 - np.random.random()), _direction(dimensions)
                corners[turns + 1, 0], corners[turns + 1, 1] = (
                    corners[turns, 0] + flight * x,
                    corners[turns, 1] + flight * y,
                )
                corners[turns + 1, 2], corners[turns + 1, 3] = (
                    corners[turns, 2] + flight * z,
                    corners[turns, 3] + flight,
                )
                turns += 1
            x, y, z = _at(corners, turns, length, low, high)
            for receiver in range(len(receivers)):
                if (direct or turns > 1) and (x - receivers[receiver, 0]) ** 2 + (y - receivers[receiver, 1]) ** 2 + (
                    z - receivers[receiver, 2]
                ) ** 2 < radius**2:
                    arrivals[receiver, check] += 1
                    samples, leg = int(length / step) + 1, 1
                    for sample in range(samples):
                        gone = (sample + 0.5) * length / samples
                        while corners[leg, 3] < gone:
                            leg += 1
                        a, b, c = _at(corners, leg, gone, low, high)
                        i, j, k = (
                            (a - first[0]) // spacing[0],
                            (b - first[1]) // spacing[1],
                            (c - first[2]) // spacing[2],
                        )
                        if 0 <= i < shape[0] and 0 <= j < shape[1] and 0 <= k < shape[2]:
                            time[receiver, check, int((i * shape[1] + j) * shape[2] + k)] += length / samples
    return time, arrivals


@numba.njit(cache=True)
def _at(corners, leg, gone, low, high):
    part = (gone - corners[leg - 1, 3]) / (corners[leg, 3] - corners[leg - 1, 3])
    x = _mirror(corners[leg - 1, 0] + part * (corners[leg, 0] - corners[leg - 1, 0]), low[0], high[0])
    y = _mirror(corners[leg - 1, 1] + part * (corners[leg, 1] - corners[leg - 1, 1]), low[1], high[1])
    return x, y, _mirror(corners[leg - 1, 2] + part * (corners[leg, 2] - corners[leg - 1, 2]), low[2], high[2])


def residence_times(
    source, receivers, lapse_times, edges, *, velocity, free, radius, count, walls=None, seed=0, direct=False
):
    """The mean time that walks which end near each receiver spent in each cell, over (receiver, time, x, y, z),
    and the share of all walks that did. `walls` is a (low, high) pair of mirrors for each axis. Walks that were
    never scattered count only if `direct`."""
    dimensions = len(source)

    def padded(values, filler=0.0):
        return np.pad(
            np.array(values, float), [(0, 0)] * (np.ndim(values) - 1) + [(0, 3 - dimensions)], constant_values=filler
        )

    low, high = np.transpose(walls or [(-np.inf, np.inf)] * dimensions)
    shape = [len(axis) - 1 for axis in edges]
    frame = (
        padded([axis[0] for axis in edges], -0.5),
        padded([axis[1] - axis[0] for axis in edges], 1),
        padded(shape, 1).astype(int),
    )
    paths = velocity * np.array(lapse_times, float)
    time, arrivals = _walk(
        padded(source),
        padded(receivers),
        radius,
        paths,
        free,
        padded(low, -1),
        padded(high, 1),
        *frame,
        count,
        dimensions,
        seed,
        direct,
    )
    time /= velocity * np.maximum(arrivals, 1)[..., None]
    return time.reshape(*arrivals.shape, *shape), arrivals / count

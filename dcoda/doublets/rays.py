"""The first arrival's take-off angle in flat layers."""

import numpy as np


def takeoff_angles(
    tops: np.ndarray, velocities: np.ndarray, depth: float, distance: np.ndarray
) -> tuple[np.ndarray, float]:
    """Degrees from straight down to stations at these epicentral distances, and the velocity at the source.

    The first layer reaches up to the stations, at depth 0. The first arrival is the direct or a head wave.
    """
    depth, tops = max(depth, 1.0), np.r_[0.0, np.maximum(tops[1:], 0)]
    own = int(np.searchsorted(tops, depth)) - 1
    thickness = np.diff(np.r_[tops, np.inf])
    above = np.clip(depth - tops, 0, thickness)
    crossed, speeds = above[above > 0], velocities[above > 0]

    low, high = np.zeros(len(distance)), np.full(len(distance), 1 / speeds.max())
    for _ in range(50):  # bisection for the direct ray's horizontal slowness
        slowness = (low + high) / 2
        vertical = np.sqrt(np.maximum(speeds**-2 - slowness[:, None] ** 2, 1e-300))
        short = slowness * (crossed / vertical).sum(axis=1) < distance
        low, high = np.where(short, slowness, low), np.where(short, high, slowness)
    time, angle = slowness * distance + vertical @ crossed, 180 - np.degrees(np.arcsin(slowness * velocities[own]))

    for layer in range(own + 1, len(tops)):
        if velocities[layer] > velocities[:layer].max():
            path, vertical = (
                (2 * thickness - above)[:layer],
                np.sqrt(velocities[:layer] ** -2 - velocities[layer] ** -2),
            )
            head = distance / velocities[layer] + path @ vertical
            first = (head < time) & (distance >= np.sum(path / vertical) / velocities[layer])
            time[first], angle[first] = head[first], np.degrees(np.arcsin(velocities[own] / velocities[layer]))
    return angle, float(velocities[own])

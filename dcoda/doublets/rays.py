"""The rays from a family to its stations: straight, or the first arrival's in flat layers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dcoda.signal import geometry


def family_rays(
    paths: pd.DataFrame,
    sources: np.ndarray,
    sites: np.ndarray,
    p_velocity: float,
    layers: Sequence[tuple[float, float]],
) -> pd.DataFrame:
    """The paths with their `azimuth` and `takeoff` angle, and P's `velocity` at the source.

    Each path has a `family`, and an Earth-centred point in `sources` and in `sites`. Paths with an unknown end are
    left out. `layers` are (top, P velocity). Without any, rays are straight and have `p_velocity`.
    """
    azimuth, takeoff = geometry.ray_angles(sources, sites)
    rays = paths.assign(
        azimuth=azimuth,
        takeoff=takeoff,
        velocity=p_velocity,
        depth=geometry.EARTH_RADIUS - np.linalg.norm(sources, axis=1),
        across=np.linalg.norm(sites - sources, axis=1) * np.sin(np.radians(takeoff)),
    ).dropna(subset="azimuth")
    if layers:
        tops, velocities = np.array(layers).T
        for _, own in rays.groupby("family"):
            angles, velocity = takeoff_angles(tops, velocities, own["depth"].iloc[0], own["across"].to_numpy())
            rays.loc[own.index, "takeoff"] = angles
            rays.loc[own.index, "velocity"] = velocity
    return rays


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

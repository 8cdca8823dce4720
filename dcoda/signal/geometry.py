"""Positions, distances and arrival times on a spherical Earth."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

EARTH_RADIUS = 6_371_000.0


def cartesian(latitude: np.ndarray, longitude: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Earth-centred (x, y, z) in metres, on the last axis. An unknown depth counts as zero."""
    latitude, longitude = np.radians(latitude), np.radians(longitude)
    direction = [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    return np.stack(direction, axis=-1) * (EARTH_RADIUS - np.nan_to_num(depth))[..., None]


def hypocentres(events: pd.DataFrame) -> np.ndarray:
    """The Earth-centred points of rows with a latitude, a longitude and a depth."""
    return cartesian(events["latitude"].to_numpy(), events["longitude"].to_numpy(), events["depth"].to_numpy())


def site_points(sites: pd.DataFrame) -> np.ndarray:
    """The Earth-centred points of sensors, from a latitude, a longitude, an elevation and any depth below that."""
    below_sea_level = sites.get("depth", 0.0) - sites["elevation"]
    return cartesian(sites["latitude"].to_numpy(), sites["longitude"].to_numpy(), below_sea_level.to_numpy())


def local_axes(point: np.ndarray) -> np.ndarray:
    """The directions east, north and down at Earth-centred points, over (..., axis, xyz)."""
    up = point / np.linalg.norm(point, axis=-1, keepdims=True)
    east = np.cross([0, 0, 1], up)
    east /= np.linalg.norm(east, axis=-1, keepdims=True)
    return np.stack([east, np.cross(up, east), -up], axis=-2)


def ray_directions(source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """Of straight rays between Earth-centred points: unit vectors east, north and down, on the last axis."""
    ray = np.vecdot(local_axes(source), (receiver - source)[..., None, :])
    with np.errstate(invalid="ignore"):  # a source at its receiver has no direction
        return ray / np.linalg.norm(ray, axis=-1, keepdims=True)


def ray_angles(source: np.ndarray, receiver: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of straight rays between Earth-centred points, in degrees: from north, and from straight down."""
    ray = np.vecdot(local_axes(source), (receiver - source)[..., None, :])
    east, north, down = np.moveaxis(ray, -1, 0)
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(np.hypot(east, north), down))


def arrival_times(
    distance: np.ndarray, p_pick: np.ndarray, s_pick: np.ndarray, p_velocity: float, s_velocity: float
) -> tuple[np.ndarray, np.ndarray]:
    """Lapse times of P and S: picked, else from the other pick, else along a straight ray.

    With neither pick nor distance, P is at the catalog time and S is unknown.
    """
    ratio = p_velocity / s_velocity
    modelled = np.where(np.isnan(s_pick), distance / p_velocity, s_pick / ratio)
    p_time = np.where(np.isnan(p_pick), modelled, p_pick)
    s_time = np.where(np.isnan(s_pick), p_time * ratio, s_pick)
    return np.nan_to_num(p_time), np.where(s_time > 0, s_time, np.nan)


def spatial_order(points: np.ndarray) -> np.ndarray:
    """An order in which neighbours tend to be close: the leaves of a k-d tree. Unlocated points come last."""
    located = np.isfinite(points).all(axis=1)
    order = KDTree(points[located]).indices if located.any() else np.empty(0, int)
    return np.r_[np.flatnonzero(located)[order], np.flatnonzero(~located)]

"""Sources and receivers from a user's table, and the map projection for geographic ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.scattering.medium import Medium
from dcoda.signal.geometry import EARTH_RADIUS, cartesian

ENDS = ("source", "receiver")
COLUMNS = tuple(f"{end}_{name}" for end in ENDS for name in ("x", "y", "z", "latitude", "longitude", "depth"))


def endpoints(
    rows: pd.DataFrame, medium: Medium, names: tuple[str, ...] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """From the columns source_x ... receiver_z, or from `distance` where no wall makes position matter."""
    if names is None:
        if "distance" in rows and "source_x" not in rows and medium.boundary in ("none", "free_surface"):
            sources = np.zeros((len(rows), medium.dimensions))
            return sources, sources + np.outer(rows["distance"], np.eye(medium.dimensions)[0])
        names = ("x", "y", "z") if medium.dimensions == 3 else ("x", "y" if "source_y" in rows else "z")
    columns = [[f"{end}_{name}" for name in names] for end in ENDS]
    if missing := [name for side in columns for name in side if name not in rows]:
        raise InputError(f"the table has no column {', '.join(missing)}")
    sources, receivers = (rows[side].to_numpy(float) for side in columns)
    for end, points in zip(ENDS, (sources, receivers), strict=True):
        for point in np.unique(points, axis=0):
            medium.point(point, f"a {end}")
    return sources, receivers


@dataclass(frozen=True)
class Projection:
    """Azimuthal equidistant, on a sphere: x is east and y is north of a centre, in metres."""

    latitude: float
    longitude: float

    @classmethod
    def about(cls, latitude: np.ndarray, longitude: np.ndarray) -> "Projection":
        x, y, z = cartesian(latitude, longitude, 0 * latitude).mean(axis=0)
        return cls(
            round(float(np.degrees(np.arctan2(z, np.hypot(x, y)))), 2), round(float(np.degrees(np.arctan2(y, x))), 2)
        )

    def forward(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        east, north, up = np.moveaxis(cartesian(latitude, longitude, 0 * latitude) @ self._frame().T, -1, 0)
        scale = 1 / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
        return east * scale, north * scale

    def inverse(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes run on past 180 degrees, so that a map across the date line stays in one piece."""
        angle = np.hypot(x, y) / EARTH_RADIUS
        scale = np.sinc(angle / np.pi) / EARTH_RADIUS
        a, b, c = np.moveaxis(np.stack([x * scale, y * scale, np.cos(angle)], axis=-1) @ self._frame(), -1, 0)
        turn = (np.degrees(np.arctan2(b, a)) - self.longitude + 180) % 360 - 180
        return np.degrees(np.arcsin(np.clip(c, -1, 1))), self.longitude + turn

    def attributes(self) -> dict[str, Any]:
        """A CF grid mapping."""
        return {
            "grid_mapping_name": "azimuthal_equidistant",
            "latitude_of_projection_origin": self.latitude,
            "longitude_of_projection_origin": self.longitude,
            "false_easting": 0.0,
            "false_northing": 0.0,
            "earth_radius": EARTH_RADIUS,
        }

    def _frame(self) -> np.ndarray:
        up = cartesian(np.array(self.latitude), np.array(self.longitude), np.array(0.0)) / EARTH_RADIUS
        east = np.array([-np.sin(np.radians(self.longitude)), np.cos(np.radians(self.longitude)), 0])
        return np.array([east, np.cross(up, east), up])


def projected(rows: pd.DataFrame, projection: Projection) -> pd.DataFrame:
    for end in ENDS:
        if f"{end}_latitude" not in rows or f"{end}_longitude" not in rows:
            raise InputError(f"with centre, the table needs {end}_latitude and {end}_longitude")
        x, y = projection.forward(rows[f"{end}_latitude"].to_numpy(), rows[f"{end}_longitude"].to_numpy())
        rows = rows.assign(**{f"{end}_x": x, f"{end}_y": y, f"{end}_z": rows.get(f"{end}_depth", 0.0)})
    return rows

"""From a sensor's channels to up, north and east."""

from functools import lru_cache

import numpy as np

_TOLERANCE = np.radians(3)  # a channel this close to a direction stands for it, if nothing better does
_NOMINAL = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}

Channel = tuple[str, float | None, float | None]  # the code's last letter, azimuth and dip in degrees


@lru_cache(maxsize=1024)
def recipes(channels: tuple[Channel, ...]) -> dict[str, dict[int, float]]:
    """For each component that these channels give, the weight of each channel, by its position.

    Without metadata, Z, N and E mean what they say, and any other channel stays a component of its own.
    """
    result: dict[str, dict[int, float]] = {}
    directions = {}
    for index, (letter, azimuth, dip) in enumerate(channels):
        nominal = _NOMINAL.get(letter, (None, None))
        # A vertical channel with a dip of 0 is a metadata editor's default, not a horizontal sensor.
        dip = nominal[1] if dip is None or (letter == "Z" and dip == 0) else dip
        azimuth = (0.0 if dip in (90, -90) else nominal[0]) if azimuth is None else azimuth
        if azimuth is not None and dip is not None:
            directions[index] = _unit_vector(azimuth, dip)
    if directions:
        matrix = np.array(list(directions.values())).T
        for component, angles in _NOMINAL.items():
            target = _unit_vector(*angles)
            weights = np.linalg.lstsq(matrix, target, rcond=0.1)[0]
            if np.linalg.norm(matrix @ weights - target) < _TOLERANCE:
                result[component] = {i: w for i, w in zip(directions, weights, strict=True) if abs(w) > 1e-6}
    used = {index for weights in result.values() for index in weights}
    for index, (letter, _, _) in enumerate(channels):
        if index not in used:
            result.setdefault(letter, {index: 1.0})
    return result


def _unit_vector(azimuth: float, dip: float) -> np.ndarray:
    """(up, north, east). Dip is positive downward, as in SEED."""
    azimuth, dip = np.radians(azimuth), np.radians(dip)
    return np.array([-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)])

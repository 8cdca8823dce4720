"""Tables of delays that come straight from scattered paths, with no waveform and no kernel."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from dcoda import Medium
from dcoda.simulation.network import S_VELOCITY
from dcoda.simulation.scattering_network import ScatteringNetwork

WINDOW = 4.0  # s, as a study takes at 2-10 Hz
LAST_LAPSE_TIME = 40.0  # s
NOISE = 2e-4  # s, in one window of one component
SAMPLES = 64  # independent ones in a window, over which the paths' own delays average out
ORIGIN_ERROR = 0.1  # s
MEDIUM = Medium(velocity=S_VELOCITY, mean_free_path=ScatteringNetwork.mean_free_path, boundary="free_surface")


@dataclass(frozen=True)
class Cylinder:
    """A region of changed ground, in metres."""

    east: float
    north: float
    radius: float
    top: float
    bottom: float

    def __call__(self, points):
        is_near = np.hypot(points[..., 0] - self.east, points[..., 1] - self.north) < self.radius
        return is_near & (points[..., 2] >= self.top) & (points[..., 2] < self.bottom)

    def miss(self, east, north, depth):
        """How far a point is from the middle. A layer has one only in depth."""
        beside = np.hypot(east - self.east, north - self.north) if np.isfinite(self.radius) else 0.0
        return np.hypot(beside, depth - (self.top + self.bottom) / 2)


def network_of(seed, family_count, kind=ScatteringNetwork, **settings):
    """Eight stations, and families with one event before the velocity drops and one after."""
    days = tuple((100.0 + 10 * family, 900.0 + 10 * family) for family in range(family_count))
    sizes = (2,) * family_count
    return kind(seed=seed, station_count=8, family_sizes=sizes, single_count=0, days=days, heals=False, **settings)


@cache
def _paths(network, family, station):
    return network.paths(family, station)[0]


@cache
def _windows(network, region):
    """Each window, with its paths' mean slowness, and the mean and spread of their time in the region."""
    rows = []
    for family in range(len(network.family_sizes)):
        for station in range(network.station_count):
            paths = _paths(network, family, station)
            inside = paths.time_within(region) if region else 0 * paths.time
            energy = np.sum(paths.amplitude**2, axis=1)
            ends = dict(zip(["source_x", "source_y", "source_z"], paths.corners[0, 0], strict=True))
            ends |= dict(zip(["receiver_x", "receiver_y", "receiver_z"], paths.corners[0, -1], strict=True))
            for start in np.arange(WINDOW * np.ceil(paths.time[0] / WINDOW + 0.1), LAST_LAPSE_TIME, WINDOW):
                weight = energy * (paths.time >= start) * (paths.time < start + WINDOW)
                weight /= weight.sum()
                mean = weight @ inside
                own = {
                    "lapse_time": weight @ paths.time,
                    "slowness": weight @ paths.slowness,
                    "inside": mean,
                    "inside_spread": np.sqrt(weight @ (inside - mean) ** 2),
                }
                rows.append({"family": family, "station": station} | ends | own)
    return pd.DataFrame(rows)


def delays(network, rng, *, region=None, dvv=0.0, source_radius=0.0, false_dvv=0.0, correlation=0.0, clock_error=0.0):
    """One pair of events in each family, on three components.

    `false_dvv` is added at one station. `clock_error` is the standard deviation of every station's clock.
    """
    rows = _windows(network, region)
    family_count = len(network.family_sizes)
    family = rows["family"].to_numpy()
    places = rng.normal(size=(2, family_count, 3))
    places *= source_radius * np.cbrt(rng.random((2, family_count, 1))) / np.linalg.norm(places, axis=2, keepdims=True)
    offset = (places[1] - places[0])[family]
    is_false = rows["station"] == rng.integers(network.station_count)

    delay = rng.normal(0, ORIGIN_ERROR, family_count)[family]
    delay += rng.normal(0, clock_error, network.station_count)[rows["station"]]
    delay -= np.sum(np.stack(rows["slowness"]) * offset, axis=1)
    delay -= dvv * rows["inside"] + false_dvv * is_false * rows["lapse_time"]
    spread = np.hypot(np.linalg.norm(offset, axis=1) / S_VELOCITY / np.sqrt(3), dvv * rows["inside_spread"])
    error = np.hypot(NOISE, spread / np.sqrt(SAMPLES))

    shared_noise = np.sqrt(correlation) * rng.normal(size=len(rows))
    labelled = rows.drop(columns=["slowness", "inside", "inside_spread"])
    labelled = labelled.assign(record=family * network.station_count + rows["station"], delay_error=error)
    components = []
    for component in "ZNE":
        noise = shared_noise + np.sqrt(1 - correlation) * rng.normal(size=len(rows))
        components.append(labelled.assign(component=component, delay=delay + error * noise))
    return pd.concat(components, ignore_index=True)

"""The shaking that a catalog's earthquakes cause, as a driver of dv/v (Kanu 2014, section 8.5.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.inversion.curve import as_seconds, as_times
from dcoda.signal import geometry

STANDARD_GRAVITY = 9.80665  # m/s²

_REFERENCE_MAGNITUDE = 4.5
_REFERENCE_DISTANCE = 1.0  # km
_STRONGEST_CREDIBLE = 1000  # g, which leaves room for a relation that is used beyond its range


@dataclass(frozen=True)
class GroundMotion:
    """Median peak ground acceleration, by Boore, Stewart, Seyhan and Atkinson (2014), Earthquake Spectra 30, 1057.

        ln(PGA / g) = e0 + source + (c1 + c2 (M - 4.5)) ln(R) + c3 (R - 1),  with R = sqrt(distance² + h²) in km

    The source term is e4 (M - mh) + e5 (M - mh)² up to the magnitude mh, and e6 (M - mh) above it. The defaults are
    the paper's for an unspecified mechanism, its global attenuation, and rock with a Vs30 of 760 m/s.
    """

    e0: float = 0.4473
    e4: float = 1.431
    e5: float = 0.05053
    e6: float = -0.1662
    mh: float = 5.5
    c1: float = -1.134
    c2: float = 0.1917
    c3: float = -0.008088
    h: float = 4.5

    @classmethod
    def with_coefficients(cls, coefficients: Mapping[str, float]) -> "GroundMotion":
        """A user's values in the place of the defaults, refused if they cannot be meant."""
        names = [field.name for field in fields(cls)]
        if unknown := sorted(set(coefficients) - set(names)):
            raise InputError(f"there is no coefficient {', '.join(unknown)}. The relation has {', '.join(names)}")
        relation = cls(**coefficients)
        if relation.h <= 0:
            raise InputError(f"h is {relation.h:g}, but it must be a positive depth in km")
        magnitude, distance = np.meshgrid(np.arange(0, 9), [0, 10e3, 100e3, 1000e3])
        with np.errstate(over="ignore"):
            strongest = relation.acceleration(magnitude, distance).max() / STANDARD_GRAVITY
        if not 1 / _STRONGEST_CREDIBLE < strongest < _STRONGEST_CREDIBLE:
            raise InputError(
                f"the strongest shaking up to magnitude 8 would be {strongest:.2g} g. "
                "Give coefficients for the natural logarithm of acceleration in g, with distances in km"
            )
        return relation

    def acceleration(self, magnitude: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """In m/s², at an epicentral distance in m."""
        excess = magnitude - self.mh
        source = self.e0 + np.where(excess <= 0, self.e4 * excess + self.e5 * excess**2, self.e6 * excess)
        radius = np.hypot(distance / 1000, self.h)
        spreading = (self.c1 + self.c2 * (magnitude - _REFERENCE_MAGNITUDE)) * np.log(radius / _REFERENCE_DISTANCE)
        absorption = self.c3 * (radius - _REFERENCE_DISTANCE)
        return STANDARD_GRAVITY * np.exp(source + spreading + absorption)


def peak_accelerations(events: pd.DataFrame, sites: pd.DataFrame, relation: GroundMotion) -> pd.Series:
    """Each event's mean over the sites, by its time. Both have a latitude and a longitude, and events a magnitude."""
    epicentres = _at_the_surface(events)
    magnitude = events["magnitude"].to_numpy()
    total = np.zeros(len(events))
    for site in _at_the_surface(sites):
        total += relation.acceleration(magnitude, np.linalg.norm(epicentres - site, axis=1))
    return pd.Series(total / len(sites), events["time"].to_numpy())


def accumulated(accelerations: pd.Series, times: pd.Series, recovery: float | None) -> pd.Series:
    """The sum over the events before each time. Each one's part fades as exp(-age / recovery), if that is given."""
    moments = as_times(times).unique().sort_values()
    seconds = as_seconds(moments)
    origins = as_seconds(accelerations.index)
    rate = 1 / recovery if recovery else 0.0

    next_moment = np.searchsorted(seconds, origins, "right")
    is_felt = next_moment < len(seconds)
    age = seconds[next_moment[is_felt]] - origins[is_felt]
    parts = accelerations.to_numpy()[is_felt] * np.exp(-rate * age)

    total = np.bincount(next_moment[is_felt], parts, minlength=len(seconds)).astype(float)
    for moment, kept in enumerate(np.exp(-rate * np.diff(seconds)), start=1):
        total[moment] += kept * total[moment - 1]
    return pd.Series(total, moments)


def _at_the_surface(places: pd.DataFrame) -> np.ndarray:
    return geometry.cartesian(places["latitude"].to_numpy(), places["longitude"].to_numpy(), np.zeros(len(places)))

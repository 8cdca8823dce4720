"""A simulated network whose repeats differ as real ones do: in place, in size, and in what recorded them."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.fft

from dcoda.signal import geometry
from dcoda.simulation.network import CENTRE, P_VELOCITY, S_VELOCITY, Network
from dcoda.simulation.paths import Paths, Region, Walks

BROADBAND = 1 / 120  # Hz; the natural frequency of every sensor until it is swapped
DAMPING = 0.707  # of every sensor

_DURATION = 50.0  # s of coda
_WALK_COUNT = 30_000
_S_PATH_COUNT = 4000
_P_PATH_COUNT = 1500
_P_AMPLITUDE = 0.3  # of S's
_TOP_FREQUENCY = 20.0  # Hz; the recorder passes nothing above it
_KAPPA = 0.03  # s; attenuation under the station
_USUAL_MAGNITUDE = 1.8
_CALIBRATION_WINDOW = (10.0, 20.0)  # s; the noise is stated against the coda at these lapse times
_COUNTS = 2000.0  # the rms of that coda
_RECORD_PERIOD = 80.0  # s, after which the synthetic record would begin again


class Incident(NamedTuple):
    """Something that happens to a station for good, after a `share` of the simulated years."""

    station: int
    share: float
    size: float


@dataclass(frozen=True)
class ScatteringNetwork(Network):
    """Each record is a sum over scattered paths, from a source of Brune's (1970) spectrum."""

    source_radius: float = 30.0
    """A family's sources are scattered evenly through a ball of this many metres."""
    corner_frequency: float = 25.0
    """In Hz, at magnitude 1.8. It follows the magnitude as for a constant stress drop."""
    magnitude_spread: float = 0.15
    mean_free_path: float = 10e3
    quality: float = 400.0
    """Of intrinsic attenuation."""
    heals: bool = True
    region: Region | None = None
    """Where the velocity changes, in metres east and north of the network's centre and down. By default everywhere."""
    days: tuple[tuple[float, ...], ...] = ()
    """When each family's events happen, in days from the start. By default they are spread over all the years."""
    clock_jumps: tuple[Incident, ...] = ()
    """Their size is the seconds by which the clock is then ahead."""
    sensor_swaps: tuple[Incident, ...] = ()
    """Their size is the natural frequency of the new sensor, in Hz."""

    def dvv(self, times: np.ndarray) -> np.ndarray:
        if self.heals:
            return super().dvv(times)
        return np.where(np.asarray(times) >= self.drop_time.to_datetime64(), -self.drop, 0.0)

    @cached_property
    def events(self) -> pd.DataFrame:
        """With each source's offset `east`, `north` and `down` from its family's centre."""
        events = self._catalog()
        if self.days:
            events = self._rescheduled(events)
        rng = np.random.default_rng([self.seed, 4])
        direction = rng.standard_normal((len(events), 3))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        east, north, down = direction.T * self.source_radius * np.cbrt(rng.random(len(events)))
        magnitude = rng.normal(_USUAL_MAGNITUDE, self.magnitude_spread, len(events)).round(2)
        return events.assign(east=east, north=north, down=down, magnitude=magnitude)

    def record(self, event: int, station: int, component: int, *, start: float, rate: float, count: int) -> np.ndarray:
        if self.events["source"].iat[event] >= len(self.family_sizes):
            return super().record(event, station, component, start=start, rate=rate, count=count)
        length = round(_RECORD_PERIOD * rate)
        true_start = start - self._latest(self.clock_jumps, event, station, 0.0)
        spectrum = _spectra(self, event, station)[component] * np.exp(2j * np.pi * _frequencies() * true_start)
        signal = scipy.fft.irfft(spectrum, length)[:count] * rate

        level = self.noise * math.sqrt(rate / 2 / (self.band[1] - self.band[0]))
        noise = np.random.default_rng([self.seed, 3, event, station, component]).normal(0, level, count)
        return _COUNTS * (signal + noise)

    def paths(self, family: int, station: int) -> list[Paths]:
        """Those of S and those of P."""
        rng = np.random.default_rng([self.seed, 6, family, station])
        walks = _walks(self, family).turned(rng)  # or the stations would share the chance pattern of so few walks
        receiver = _local(self._sites[station]) * [1, 1, 0]
        s_paths = walks.paths_to(rng, receiver, velocity=S_VELOCITY, duration=_DURATION, count=_S_PATH_COUNT)
        p_duration = _DURATION * S_VELOCITY / P_VELOCITY
        p_paths = walks.paths_to(rng, receiver, velocity=P_VELOCITY, duration=p_duration, count=_P_PATH_COUNT)
        p_paths.amplitude[:] *= _P_AMPLITUDE
        return [s_paths, p_paths]

    def centre_of(self, family: int) -> np.ndarray:
        """In metres east and north of the network's centre, and down."""
        return _local(self.events["point"][self.events["source"] == family].iloc[0])

    def _latest(self, incidents: tuple[Incident, ...], event: int, station: int, otherwise: float) -> float:
        origin = self.events["origin"].iat[event]
        past = [own for own in incidents if own.station == station and self.time_at(own.share) <= origin]
        return max(past, key=lambda own: own.share).size if past else otherwise

    def _rescheduled(self, events: pd.DataFrame) -> pd.DataFrame:
        if tuple(map(len, self.days)) != self.family_sizes:
            raise ValueError("days must have a time for each event of each family")
        events = events.sort_values("source", kind="stable", ignore_index=True)
        days = np.concatenate(self.days)
        origin = events["origin"].copy()
        origin[: len(days)] = pd.Timestamp(self.start) + pd.to_timedelta(np.round(days * 86_400), "s")
        time = (events["time"] + (origin - events["origin"])).astype("datetime64[ms]")
        events = events.assign(origin=origin, time=time).sort_values("origin", ignore_index=True)
        return self._named(events)


class _Route(NamedTuple):
    """What all the events of a family have in common at a station."""

    paths: list[Paths]
    times_in_region: list[np.ndarray]
    gain: float


@lru_cache(maxsize=16)
def _walks(network: ScatteringNetwork, family: int) -> Walks:
    rng = np.random.default_rng([network.seed, 5, family])
    source = network.centre_of(family)
    length = _DURATION * S_VELOCITY
    return Walks.random(rng, source, mean_free_path=network.mean_free_path, length=length, count=_WALK_COUNT)


@lru_cache(maxsize=16)
def _route(network: ScatteringNetwork, family: int, station: int) -> _Route:
    paths = network.paths(family, station)
    times_in_region = [own.time_within(network.region) if network.region else own.time for own in paths]
    spectra = _summed(paths, [0 * own.time for own in paths], network.quality)
    spectra *= _source(network.corner_frequency) * _sensor(BROADBAND)
    rate = 2 * _TOP_FREQUENCY
    first, last = (round(time * rate) for time in _CALIBRATION_WINDOW)
    coda = scipy.fft.irfft(spectra, round(_RECORD_PERIOD * rate))[:, first:last] * rate
    return _Route(paths, times_in_region, 1 / coda.std())


@lru_cache(maxsize=1)
def _spectra(network: ScatteringNetwork, event: int, station: int) -> np.ndarray:
    """Over (component, frequency)."""
    row = network.events.iloc[event]
    route = _route(network, row["source"], station)
    offset = row[["east", "north", "down"]].to_numpy(float)
    added_slowness = 1 / (1 + row["dvv"]) - 1
    delays = [
        added_slowness * time_in_region - paths.slowness @ offset
        for paths, time_in_region in zip(route.paths, route.times_in_region, strict=True)
    ]
    size = 10 ** (row["magnitude"] - _USUAL_MAGNITUDE)
    source = size * _source(network.corner_frequency / math.sqrt(size))
    sensor = _sensor(network._latest(network.sensor_swaps, event, station, BROADBAND))
    return route.gain * source * sensor * _summed(route.paths, delays, network.quality)


def _summed(paths: list[Paths], delays: list[np.ndarray], quality: float) -> np.ndarray:
    count = len(_frequencies())
    spectra = [
        own.spectrum(delay, spacing=1 / _RECORD_PERIOD, count=count, quality=quality)
        for own, delay in zip(paths, delays, strict=True)
    ]
    return np.sum(spectra, axis=0, dtype=complex)


def _frequencies() -> np.ndarray:
    return np.arange(round(_TOP_FREQUENCY * _RECORD_PERIOD)) / _RECORD_PERIOD


def _source(corner_frequency: float) -> np.ndarray:
    """Ground velocity at the surface."""
    frequency = _frequencies()
    return 1j * frequency / (1 + 1j * frequency / corner_frequency) ** 2 * np.exp(-np.pi * _KAPPA * frequency)


def _sensor(natural_frequency: float) -> np.ndarray:
    """A damped pendulum, and the recorder's filter."""
    frequency = _frequencies()
    ratio = 1j * frequency / natural_frequency
    anti_alias = np.cos(np.pi / 2 * np.clip(4 * frequency / _TOP_FREQUENCY - 3, 0, 1)) ** 2
    return ratio**2 / (ratio**2 + 2 * DAMPING * ratio + 1) * anti_alias


def _local(point: np.ndarray) -> np.ndarray:
    """An Earth-centred point, as metres east and north of the network's centre, and down."""
    centre = geometry.cartesian(np.array(CENTRE[0]), np.array(CENTRE[1]), np.array(0.0))
    return geometry.local_axes(centre) @ (point - centre)

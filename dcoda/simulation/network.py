"""A simulated network that records ideal repeats, each the same waveform stretched, through a known history."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dcoda.signal import geometry
from dcoda.simulation.coda import Coda, envelope

YEAR = 365.25 * 86_400
CENTRE = (36.0, -120.5)  # latitude and longitude
P_VELOCITY = 5800.0  # on purpose not quite what a study assumes
S_VELOCITY = 3350.0

_DEGREE = np.radians(geometry.EARTH_RADIUS)
_DECAY_TIME = 9.0


@dataclass(frozen=True)
class Network:
    """Stations within 20 km of a fault. The velocity drops at once, and heals with the logarithm of time."""

    seed: int = 0
    station_count: int = 6
    family_sizes: tuple[int, ...] = (14, 14, 12, 12, 10, 10, 8, 8)
    single_count: int = 30
    """Events that repeat no other."""
    start: str = "2018-01-01"
    years: float = 4.0
    drop: float = 0.003
    band: tuple[float, float] = (1.5, 12.0)
    noise: float = 0.02
    """Of the S wave's rms, for an event of average size."""
    origin_error: float = 0.1
    """The standard deviation of the catalog's origin times, in s."""

    @property
    def drop_time(self) -> pd.Timestamp:
        return self.time_at(0.35)

    def time_at(self, share: float) -> pd.Timestamp:
        """The midnight nearest to this share of the simulated years."""
        return (pd.Timestamp(self.start) + pd.Timedelta(seconds=share * self.years * YEAR)).round("D")

    def dvv(self, times: np.ndarray) -> np.ndarray:
        """The true change, at datetime64 times."""
        years = (np.asarray(times) - self.drop_time.to_datetime64()) / np.timedelta64(1, "s") / YEAR
        healed = np.log1p(np.maximum(years, 0) / 0.05) / np.log1p(self.years / 0.05)
        return np.where(years >= 0, -self.drop * (1 - healed), 0.0)

    @cached_property
    def stations(self) -> pd.DataFrame:
        rng = np.random.default_rng([self.seed, 0])
        angle = (
            2 * np.pi * (np.arange(self.station_count) + rng.uniform(0, 0.5, self.station_count)) / self.station_count
        )
        radius = rng.uniform(5e3, 20e3, self.station_count)
        names = [f"XX.S{number + 1:02d}" for number in range(self.station_count)]
        return pd.DataFrame({"station": names, **_geographic(radius * np.sin(angle), radius * np.cos(angle))})

    @cached_property
    def events(self) -> pd.DataFrame:
        """In order of time. `time` and the location are the catalog's; `origin` and `source` are true."""
        return self._catalog()

    def _catalog(self) -> pd.DataFrame:
        rng = np.random.default_rng([self.seed, 1])
        sizes = [*self.family_sizes, *[1] * self.single_count]
        source = np.repeat(np.arange(len(sizes)), sizes)
        rank = np.concatenate([np.arange(size) for size in sizes])
        share = (rank + rng.uniform(0.05, 0.95, len(source))) / np.array(sizes)[source]
        # Each event has two minutes to itself, so that records do not overlap.
        slot = np.floor(np.sort(share) * (self.years * YEAR / 120 - len(source))) + np.arange(len(source))
        source = source[np.argsort(share)]
        origin = np.datetime64(self.start, "ns") + _nanoseconds(120 * slot + rng.uniform(15, 25, len(source)))
        if self.family_sizes:  # one event's coda runs across midnight
            repeat = np.flatnonzero(source == 0)[self.family_sizes[0] // 2]
            origin[repeat] = origin[repeat].astype("datetime64[D]") + np.timedelta64(86_388_123, "ms")
        east, north, depth = rng.uniform([-4e3, -1e3, 4e3], [4e3, 1e3, 9e3], (len(sizes), 3))[source].T
        wrong = rng.normal(0, 200, (3, len(source)))
        true = _geographic(east, north)
        events = pd.DataFrame(
            {
                "time": (origin + _nanoseconds(rng.normal(0, self.origin_error, len(source)))).astype("datetime64[ms]"),
                **_geographic(east + wrong[0], north + wrong[1]),
                "depth": depth + wrong[2],
                "magnitude": rng.normal(1.8, 0.15, len(source)).round(2),
                "origin": origin,
                "source": source,
                "point": list(geometry.cartesian(true["latitude"], true["longitude"], depth)),
            }
        ).sort_values("origin", ignore_index=True)
        return self._named(events)

    def _named(self, events: pd.DataFrame) -> pd.DataFrame:
        """Events in order of time, with their ids and the true change at each."""
        ids = [f"ev{row + 1:05d}" for row in range(len(events))]
        return events.assign(event_id=ids, dvv=self.dvv(events["origin"]))

    def record(self, event: int, station: int, component: int, *, start: float, rate: float, count: int) -> np.ndarray:
        """Ground motion in counts, from the true lapse time `start`."""
        source, point, magnitude, dvv = (column[event] for column in self._sources)
        distance = float(np.linalg.norm(point - self._sites[station]))
        p_time, s_time = distance / P_VELOCITY, distance / S_VELOCITY
        path = np.random.default_rng([self.seed, 2, source, station, component])
        if source < len(self.family_sizes):
            coda = Coda.random(path, band=self.band, p_time=p_time, s_time=s_time, decay_time=_DECAY_TIME)
            signal = coda.record(rate=rate, count=count, start=start, dvv=dvv)
        else:  # nothing is compared with it, so quick filtered noise will do
            frequency = np.fft.rfftfreq(count, 1 / rate)
            spectrum = np.fft.rfft(path.normal(size=count)) * (frequency > self.band[0]) * (frequency < self.band[1])
            signal = np.fft.irfft(spectrum, count)
            signal *= (
                envelope(start + np.arange(count) / rate, p_time, s_time, self.band[1], _DECAY_TIME) / signal.std()
            )
        # White, with the stated rms within the band whatever the rate.
        level = self.noise * np.sqrt(rate / 2 / (self.band[1] - self.band[0]))
        noise = np.random.default_rng([self.seed, 3, event, station, component]).normal(0, level, count)
        return 2000 * (10 ** (magnitude - 1.8) * signal + noise)

    @cached_property
    def _sources(self) -> list[np.ndarray]:
        return [self.events[name].to_numpy() for name in ("source", "point", "magnitude", "dvv")]

    @cached_property
    def _sites(self) -> np.ndarray:
        latitude, longitude = self.stations[["latitude", "longitude"]].to_numpy().T
        return geometry.cartesian(latitude, longitude, 0 * latitude)


def _geographic(east: np.ndarray, north: np.ndarray) -> dict[str, np.ndarray]:
    latitude, longitude = CENTRE
    parallel = np.cos(np.radians(latitude))
    return {"latitude": latitude + north / _DEGREE, "longitude": longitude + east / _DEGREE / parallel}


def _nanoseconds(seconds: np.ndarray) -> np.ndarray:
    return np.rint(seconds * 1e9).astype("timedelta64[ns]")

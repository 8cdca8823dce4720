"""Coda as a sum over scattered paths (Snieder 2006), each of which is a random walk.

Nothing here knows of a stretch. A path is delayed by the time that it spends in changed ground, and by the source's
offset along the direction in which that path left. That early coda leaves toward the station follows from the walks.
Points are (east, north, depth) in metres, or (east, north) in two dimensions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import special_ortho_group

Region = Callable[[np.ndarray], np.ndarray]
"""Takes points on the last axis, and gives the share of a change that each one undergoes."""

_NEAR_FIELD = 0.2  # mean free paths; the energy of a last leg grows no further within this distance
_TIME_BINS = 60  # in each of which about as many paths are kept
_POINTS_PER_LEG = 24  # at which a region is sampled
_FINE_STEPS = 32  # see `Paths.spectrum`


@dataclass(frozen=True)
class Walks:
    """Walks from one source through isotropic scatterers. In three dimensions the surface at depth 0 reflects them."""

    corners: np.ndarray
    """Over (walk, corner, axis). The first is the source. Corners above the surface are mirror images."""
    travelled: np.ndarray
    """The length of each walk up to each corner."""
    mean_free_path: float

    @classmethod
    def random(
        cls, rng: np.random.Generator, source: np.ndarray, *, mean_free_path: float, length: float, count: int
    ) -> "Walks":
        usual_legs = length / mean_free_path
        leg_count = math.ceil(usual_legs + 3 * math.sqrt(usual_legs))
        legs = rng.exponential(mean_free_path, (count, leg_count + 1))
        legs[:, 0] = 0
        directions = _unit(rng.standard_normal((count, leg_count + 1, len(source)), np.float32))
        corners = source + np.cumsum(legs[..., None] * directions, axis=1)
        return cls(corners, np.cumsum(legs, axis=1), mean_free_path)

    def turned(self, rng: np.random.Generator) -> "Walks":
        """The same walks, turned about the source at random. That is as good as new ones, and far quicker."""
        source = self.corners[0, 0]
        rotation = special_ortho_group.rvs(len(source), random_state=rng)
        return replace(self, corners=source + (self.corners - source) @ rotation)

    def paths_to(
        self, rng: np.random.Generator, receiver: np.ndarray, *, velocity: float, duration: float, count: int
    ) -> "Paths":
        """The direct path, and about `count` scattered ones. Each ends with a straight leg from a walk's corner."""
        walk, corner = np.nonzero((self.travelled > 0) & (self.travelled < velocity * duration))
        ends = np.tile(receiver.astype(float), (len(walk), 1))
        if len(receiver) == 3:
            ends[:, 2] *= rng.choice([-1, 1], len(walk))  # the receiver, or its mirror image
        last_leg = np.linalg.norm(ends - self.corners[walk, corner], axis=1)
        time = (self.travelled[walk, corner] + last_leg) / velocity
        energy = self._arriving(last_leg) / len(self.corners) * (time < duration)
        kept, energy = _thinned(rng, time / duration, energy, count)

        source = self.corners[0, 0]
        is_walked = np.arange(corner[kept].max() + 2) <= corner[kept, None]
        columns = np.minimum(np.arange(is_walked.shape[1]), self.corners.shape[1] - 1)
        scattered = np.where(is_walked[..., None], self.corners[walk[kept]][:, columns], ends[kept, None])
        direct = np.vstack([source, np.tile(receiver, (is_walked.shape[1] - 1, 1))])
        corners = np.concatenate([direct[None], scattered])

        distance = np.linalg.norm(receiver - source)
        energy = np.r_[self._arriving(distance), energy]
        polarisation = _unit(rng.standard_normal((len(energy), 3)))
        polarisation[0] = rng.choice([-1, 1], 3) / math.sqrt(3)  # so that each component has a direct wave
        return Paths(
            time=np.r_[distance / velocity, time[kept]],
            slowness=_unit(corners[:, 1] - source) / velocity,
            amplitude=np.sqrt(energy)[:, None] * polarisation,
            corners=corners,
        )

    def _arriving(self, distance: np.ndarray | np.floating) -> np.ndarray:
        """The energy that spreads this far without being scattered again."""
        dimensions = self.corners.shape[-1]
        spreading = np.hypot(distance / self.mean_free_path, _NEAR_FIELD) ** (dimensions - 1)
        return np.exp(-distance / self.mean_free_path) / spreading


@dataclass(frozen=True)
class Paths:
    """From one source to one receiver. The first is the direct one."""

    time: np.ndarray
    slowness: np.ndarray
    """The direction in which each leaves the source, over the velocity there."""
    amplitude: np.ndarray
    """Over (path, component)."""
    corners: np.ndarray
    """Over (path, corner, axis). A path with fewer corners repeats its last."""

    def time_within(self, region: Region) -> np.ndarray:
        legs = np.diff(self.corners, axis=1)
        lengths = np.linalg.norm(legs, axis=2)
        path, leg = np.nonzero(lengths)
        along = (np.arange(_POINTS_PER_LEG) + 0.5) / _POINTS_PER_LEG
        points = self.corners[path, leg, None] + along[:, None] * legs[path, leg, None]
        points[..., 2:] = np.abs(points[..., 2:])
        inside = np.bincount(path, lengths[path, leg] * np.mean(region(points), axis=1), len(self.time))
        return self.time * inside / lengths.sum(axis=1)

    def spectrum(self, delay: np.ndarray, *, spacing: float, count: int, quality: float) -> np.ndarray:
        """Over (component, frequency), at `count` multiples of `spacing`, with each path delayed and attenuated."""
        time = self.time + delay
        exponent = -2 * np.pi * spacing * time * (1j + 0.5 / quality)
        # Frequency number a * _FINE_STEPS + b has the factor coarse[a] * fine[b], so the sum is a matrix product.
        fine = _powers(np.exp(exponent), _FINE_STEPS)
        coarse = _powers(np.exp(_FINE_STEPS * exponent), math.ceil(count / _FINE_STEPS))
        weighted = self.amplitude.T[:, None].astype(np.float32) * coarse
        return (weighted @ fine.T).reshape(len(weighted), -1)[:, :count]


def _powers(base: np.ndarray, count: int) -> np.ndarray:
    """Over (power, path), from the power zero."""
    powers = np.ones((count, len(base)), complex)
    for power in range(1, count):
        powers[power] = powers[power - 1] * base
    return powers.astype(np.complex64)


def _thinned(
    rng: np.random.Generator, share_of_duration: np.ndarray, energy: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """About `count` paths, spread evenly in time, and the energy that each must carry to stand for the rest."""
    time_bin = np.minimum(share_of_duration * _TIME_BINS, _TIME_BINS).astype(int)
    energy_of_bin = np.bincount(time_bin, energy)[time_bin]
    share_of_bin = np.divide(energy, energy_of_bin, out=np.zeros(len(energy)), where=energy > 0)
    chance = np.minimum(1, count / _TIME_BINS * share_of_bin)
    kept = np.flatnonzero(rng.random(len(chance)) < chance)
    return kept, energy[kept] / chance[kept]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

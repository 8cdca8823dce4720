"""What the data hold besides a change of the ground: shifts, source offsets, and each station's site."""

from dataclasses import dataclass

import numpy as np

from dcoda.inversion.observations import Observations

CLOCK_TERMS = ("clock", "site_delay")
"""Those that are zero if the clocks agree."""

_MEMORY = 1 / 3  # of the median lapse time


@dataclass(frozen=True)
class Term:
    """Each group of data has an unknown multiple of each shape. The multiples share a variance, which is estimated."""

    name: str
    """Terms of one name have one variance, whose least value is the first term's."""
    shapes: np.ndarray
    """Over (datum, shape). A group in which they are zero has no multiple."""
    group: np.ndarray
    is_within_pair: bool = False
    """Whether each group lies within one pair of events."""
    is_free: bool = False
    """Whether the multiples may be of any size."""
    least_variance: float = 0.0

    @classmethod
    def common(cls, name: str, shapes: np.ndarray) -> "Term":
        """One that all the data share."""
        return cls(name, shapes.reshape(len(shapes), -1), np.zeros(len(shapes), int))


def delay_terms(data: Observations, velocity: float | None) -> list[Term]:
    """`velocity` is that of S waves at the sources."""
    constant = np.ones((len(data), 1))
    stretch = -data.lapse_time[:, None]
    terms = _shift_terms(data) + _offset_terms(data, velocity)
    if data.station is not None:
        terms.append(Term("site_dvv", stretch, data.station))
        terms.append(Term("site_delay", constant, data.station))
    if _has_paths_apart_from_stations(data):
        terms.append(Term("path_dvv", stretch, data.path, is_within_pair=True))
    return terms


def decorrelation_terms(data: Observations) -> list[Term]:
    """Sources that differ decorrelate all of their coda alike, and so does a changed sensor."""
    assert data.station is not None
    constant = np.ones((len(data), 1))
    terms = [
        Term.common("all_sources", constant),
        Term("source", constant, data.pair, is_within_pair=True),
        Term("site_decorrelation", constant, data.station),
    ]
    if _has_paths_apart_from_stations(data):
        terms.append(Term("path", constant, data.path, is_within_pair=True))
    return terms


def _has_paths_apart_from_stations(data: Observations) -> bool:
    return data.path.max() > (0 if data.station is None else data.station.max())


def _shift_terms(data: Observations) -> list[Term]:
    """A pair's stations share the error of its origin times. The data show how well their clocks agree.

    A clock that is off gets a variance of its own, and not a free shift, since slower ground under a station delays
    all its waves just as a clock would.
    """
    if data.record is None:
        return []
    constant = np.ones((len(data), 1))
    terms = [
        Term("shift", constant, data.pair, is_within_pair=True, is_free=True),
        Term("clock", constant, data.record, is_within_pair=True),
    ]
    if "clock_is_off" in data.rows:
        is_off = data.rows["clock_is_off"].fillna(False).to_numpy(bool)
        clock = data.record if data.station is None else data.station
        for number in np.unique(clock[is_off]):
            is_own = is_off & (clock == number)
            terms.append(Term(f"clock {number}", constant * is_own[:, None], data.record, is_within_pair=True))
    return terms


def _offset_terms(data: Observations, velocity: float | None) -> list[Term]:
    """A source that moves toward a station advances the early coda, which left in that direction.

    The advance fades about as the direct wave's time over the lapse time. That depends on the medium, so there are
    also a steeper shape and an exponential one. Rays bend, so each path may depart from what a straight one gives.
    """
    ray = data.ray
    if ray is None and data.record is None:
        return []
    if ray is None:
        ray = np.ones((len(data), 1))
        velocity = None
    distance = np.linalg.norm(ray, axis=1, keepdims=True)
    if not distance.any():
        return []
    direction = np.divide(ray, distance, out=np.zeros(ray.shape), where=distance > 0)
    speed = distance / data.lapse_time[:, None]
    fading = np.minimum(1, speed / (velocity or speed.max()))
    since_arrival = data.lapse_time[:, None] * (1 - fading)
    forgetting = np.exp(-since_arrival / (_MEMORY * np.median(data.lapse_time)))

    separation = _separation(data)
    size = 1.0 if separation is None else separation[:, None]
    decays = (fading, fading**3, forgetting)
    shapes = size * np.hstack([direction * decay for decay in decays]) / np.sqrt(len(decays))
    # The variance of an offset along one direction is a third of its squared length.
    least_variance = 1 / (3 * velocity**2) if velocity and separation is not None else 0.0
    # Without directions, what the stations share is taken to be as large as that by which they differ.
    path_name = "path_offset" if ray.shape[1] > 1 else "offset"
    return [
        Term("offset", shapes, data.pair, is_within_pair=True, least_variance=least_variance),
        Term(path_name, size * fading, data.path, is_within_pair=True),
    ]


def _separation(data: Observations) -> np.ndarray | None:
    """Of each datum's two sources: the median of what their records give."""
    if "separation" not in data.rows or not (data.rows["separation"] > 0).any():
        return None
    separation = data.rows["separation"].groupby(data.pair).transform("median")
    return separation.fillna(separation.max()).to_numpy(float)

"""The change of shear-wave splitting between repeats (Bokelmann, equations 3-5 and the appendix)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dcoda import arguments
from dcoda.delays.estimator import Search
from dcoda.doublets import splitting
from dcoda.doublets.times import LEAD, P_SHARE, match
from dcoda.errors import InputError
from dcoda.flags import Flag
from dcoda.inversion.results import announced, labelled, with_errors

UNITS = splitting.UNITS | with_errors(splitting="1")
CHANGE = {
    **dict.fromkeys(("p_delay", "fast_delay", "slow_delay"), "s"),
    **with_errors(change="1"),
    **dict.fromkeys(("matching_error", "reference_error", "cc"), "1"),
}

_PICK_ERROR = 0.05  # of the reference's S-P time
_MOST_SPLITTING = 0.05


def splitting_change(
    vertical: Any,
    north: Any,
    east: Any,
    *,
    sampling_rate: float | None = None,
    p_time: float,
    s_time: float,
    length: float,
    band: tuple[float, float] | None = None,
    start: float = 0.0,
    max_shift: float | None = None,
    fast_direction: float | None = None,
    delay: float | None = None,
    max_delay: float | None = None,
    velocity_ratio: float = math.sqrt(3),
) -> xr.Dataset:
    """Follow the relative difference of the two shear velocities through repeats at one station.

    It comes from a ratio of time differences, so neither the offset of a clock nor its drift affects it.

    Parameters
    ----------
    vertical, north, east
        A row per event, the first being the reference.
    p_time, s_time
        The arrivals of P and of the fast S on the reference, in s. `start` is the time of sample 0.
    length
        Of the window around each arrival, in s.
    max_shift
        How far an event's arrivals may be from the reference's, in s. By default the length.
    fast_direction, delay
        In degrees east of north, and s. What is not given is found on the reference, up to `max_delay`.
    velocity_ratio
        Of P to the fast S.

    Returns
    -------
    The reference's `fast_direction`, `delay` and `splitting`, with errors; and over `event` the columns of the
    table `splitting_change`. For a null all are NaN, and `note` says so.
    """
    rate = arguments.sampling_rate_of(vertical, sampling_rate, "vertical")
    motion = splitting.filtered_components({"vertical": vertical, "north": north, "east": east}, rate, band)
    length = arguments.require_positive(length, "length")
    max_shift = length if max_shift is None else arguments.require_positive(max_shift, "max_shift")
    if motion.ndim != 3:
        raise InputError("vertical, north and east must each have a row per event")
    if not start <= p_time - LEAD * length < s_time + length <= start + motion.shape[-1] / rate or s_time <= p_time:
        raise InputError("S must follow P, and the windows of both must lie within the records: check start and length")
    if (
        length * rate < 16
        or not velocity_ratio > 1
        or (delay is not None and (fast_direction is None or not delay > 0))
    ):
        raise InputError(
            "length must hold 16 samples, velocity_ratio exceed 1, and a delay be positive and have its fast_direction"
        )
    reference = Reference(motion[0], rate, p_time - start, s_time - start, length, velocity_ratio)
    found, note = reference.splitting(fast_direction, delay, max_delay)
    changes = (
        reference.changes(found, motion, max_shift) if found else dict.fromkeys(CHANGE, np.full(len(motion), np.nan))
    )
    share_reference_error(changes)
    columns = {name: ("event", changes[name], {"units": units}) for name, units in CHANGE.items()}
    return announced(labelled(UNITS, found, note).assign(columns))


@dataclass(frozen=True)
class Reference:
    """The filtered up, north and east of the event that the others are matched to. Times count from sample 0."""

    motion: np.ndarray
    rate: float
    p_time: float
    s_time: float
    length: float
    velocity_ratio: float

    @property
    def _factor(self) -> float:
        """The relative difference of shear velocities per second of delay (equation 3)."""
        return (self.velocity_ratio - 1) / self.velocity_ratio / (self.s_time - self.p_time)

    def _window(self, arrival: float) -> tuple[float, float]:
        return arrival - LEAD * self.length, arrival + (1 - LEAD) * self.length

    def splitting(
        self, direction: float | None, delay: float | None, max_delay: float | None
    ) -> tuple[dict[str, float], str]:
        if direction is not None and delay is not None:
            found, note = {"fast_direction": direction, "delay": delay, "delay_error": np.nan}, ""
        else:
            max_delay = max_delay or min(self.length / 2, _MOST_SPLITTING / self._factor)
            first, last = self._window(self.s_time)
            found, note = splitting.search(
                self.motion[1:], self.rate, (first, last + max_delay / 2), max_delay, direction
            )
        if found:
            error = math.hypot(np.nan_to_num(found["delay_error"]), _PICK_ERROR * found["delay"])
            found |= {"splitting": found["delay"] * self._factor, "splitting_error": error * self._factor}
        return found, note

    def changes(self, found: dict[str, float], motion: np.ndarray, max_shift: float) -> dict[str, np.ndarray]:
        """The columns in CHANGE, for motion over (event, component, sample)."""
        cosine, sine = math.cos(math.radians(found["fast_direction"])), math.sin(math.radians(found["fast_direction"]))
        axes = [1, 0, 0], [0, cosine, sine], [0, -sine, cosine]
        arrivals = self.p_time, self.s_time, self.s_time + found["delay"]
        matches = []
        for axis, arrival in zip(map(np.array, axes), arrivals, strict=True):
            fixed, moving = (axis[axis != 0] @ rows[..., axis != 0, :] for rows in (self.motion, motion))
            first, last = self._window(arrival)
            window = first, min(last, arrival + P_SHARE * (self.s_time - arrival)) if arrival == self.p_time else last
            # The window stays on the reference, so the roles are swapped.
            matches.append(
                match(moving, np.tile(fixed, (len(moving), 1)), Search(self.rate, window, None, 0.0, 0.0, max_shift))
            )
        (p, fast, slow), errors = (
            -np.array([m["delay"] for m in matches]),
            np.array([m["delay_error"] for m in matches]),
        )
        turned = np.array([m["flags"] & Flag.REVERSED.value for m in matches])
        # A skipped cycle is no change of splitting.
        skipped = (
            (np.abs(slow - fast) > found["delay"] / 2) | (np.abs(fast - p) > self.length / 4) | (turned[1] != turned[2])
        )
        a1, a2, b1, b2 = found["delay"], self.s_time - self.p_time, np.where(skipped, np.nan, slow - fast), fast - p

        scale = self._factor * a2
        by_b1, by_b2 = scale / (a2 + b2), -scale * (a1 + b1) / (a2 + b2) ** 2
        by_a1, by_a2 = by_b1 - scale / a2, by_b2 + scale * a1 / a2**2
        matching = np.linalg.norm(errors * [by_b2, by_b2 - by_b1, by_b1], axis=0)
        picking = np.hypot(by_a1 * np.nan_to_num(found["delay_error"]), by_a2 * _PICK_ERROR * a2)
        return {
            "p_delay": p,
            "fast_delay": fast,
            "slow_delay": slow,
            "change": scale * ((a1 + b1) / (a2 + b2) - a1 / a2),
            "change_error": np.hypot(matching, picking),
            "matching_error": matching,
            "reference_error": picking,
            "cc": np.min([m["cc"] for m in matches], axis=0),
        }


def share_reference_error(changes: dict[str, np.ndarray]) -> None:
    """The reference matches itself perfectly. As in a series, its error becomes the part that all rows share."""
    for name in ("change_error", "matching_error"):
        if np.isfinite(changes[name][0]):
            changes[name][0] = np.fmin.reduce(changes["matching_error"][1:], initial=np.nan) / math.sqrt(2)

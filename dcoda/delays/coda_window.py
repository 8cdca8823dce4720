"""Where one record's coda begins and ends. Positions are indices of its filtered samples."""

import math
from dataclasses import dataclass

import numpy as np

from dcoda.compiled import kernel
from dcoda.signal import filters, onsets

_BRIEF = 4  # the brief running mean is this many times shorter than the long one
_LATEST_ARRIVAL = 2  # times the expected time of S
_SLOWEST_S = 1.3  # times the expected time of S; the crustal wave Lg follows Sn by up to that
_NEW_EVENT = 10.0  # times the least power that a coda has had so far
_SLOWNESS_RANGE = (2 / 3, 4 / 3)  # of the true S-P time, to the expected one


@dataclass(slots=True)
class Envelope:
    band: filters.Band
    origin: int
    """The index that the origin time has."""
    p_index: int
    guard: int
    """The samples for which the filter rings, either side of an arrival."""
    squares: np.ndarray
    brief: np.ndarray
    power: np.ndarray
    noise: float
    recorded: range
    """From the first usable sample to the last."""
    has_gaps: bool
    """Between those."""

    @classmethod
    def of(cls, samples: np.ndarray, band: filters.Band, origin: int, p_time: float, half_width: int) -> "Envelope":
        rate = filters.working_rate(band)
        guard = round(2 * filters.ringing_time(band) * rate)
        p_index = max(0, origin + round(p_time * rate))
        squares = np.square(samples, dtype=float)
        power = np.empty(len(samples))
        brief = np.empty(len(samples))
        first, stop, count = _running_powers(squares, half_width, power, brief)
        noise = onsets.noise_power(squares, brief, power, p_index, guard, band)
        return cls(band, origin, p_index, guard, squares, brief, power, noise, range(first, stop), count < stop - first)

    def coda(self, s_time: float, min_snr: float, least: int, latest_onset: float = 0.0) -> range:
        """From just after S until the amplitude falls to `min_snr` times the noise's, or another event arrives.

        If S is not known, the strongest arrival stands for it. If fewer than `least` samples follow the expected
        time of S, it may be wrong, and the record's own onset is tried. That is looked for until twice the time of S,
        or until `latest_onset` seconds after P.
        """
        if math.isnan(s_time):
            peak = self.strongest(self.p_index, len(self.brief))
            return self._until_next_event(self._after(peak, peak, min_snr), peak)
        rate = filters.working_rate(self.band)
        s_lapse = round(s_time * rate)
        expected = self._after_s(self.origin + s_lapse, s_lapse, min_snr)
        if len(expected) >= least:
            return expected

        latest = max(self.origin + _LATEST_ARRIVAL * s_lapse, self.p_index + round(latest_onset * rate))
        onset = self.onset(0, latest + least)
        if onset is None or abs(onset - self.p_index) <= self.guard:
            return expected
        slowness = np.clip((onset - self.origin) / max(1, self.p_index - self.origin), *_SLOWNESS_RANGE)
        s_minus_p = round((self.origin + s_lapse - self.p_index) * slowness)
        observed = self._after_s(onset + s_minus_p, s_lapse, min_snr)
        return observed if len(observed) >= least else expected

    def strongest(self, first: int, stop: int) -> int:
        return first + _highest(self.brief[first : max(0, stop)])

    def onset(self, first: int, stop: int) -> int | None:
        """Where the strongest arrival between two samples rises out of what came before, if it clearly does."""
        peak = self.strongest(first, stop)
        found = onsets.find_onset(self.squares[first : peak + self.guard], self.band)
        return None if found is None else first + found

    def _after_s(self, s_index: int, travel_time: int, min_snr: float) -> range:
        """`travel_time` is that of S, in samples. Shear waves that come later by a share of it are still direct."""
        s_index = max(0, s_index)
        peak = self.strongest(s_index, s_index + round((_SLOWEST_S - 1) * travel_time))
        coda = self._after(s_index, peak, min_snr)
        return self._until_next_event(coda, s_index + (_LATEST_ARRIVAL - 1) * travel_time)

    def _until_next_event(self, coda: range, settled: int) -> range:
        """A coda only fades once its direct waves have `settled`. It ends at its low point before any new rise."""
        power = self.power[coda.start : coda.stop]
        unsettled = max(0, settled - coda.start)
        peak = _highest(power[: max(1, unsettled)])
        low_point = _low_before_rise(power, peak, unsettled)
        return coda if low_point < 0 else range(coda.start, coda.start + low_point)

    def _after(self, arrival: int, peak: int, min_snr: float) -> range:
        """The unbroken signal that follows an arrival. If that fades before a later `peak`, the peak's counts."""
        first = max(arrival + self.guard, self.recorded.start)
        first, stop = _strong_stretch(self.power, float(min_snr**2 * self.noise), first, peak, self.recorded.stop)
        if not self.has_gaps:
            return range(first, max(first, stop))

        usable = first + np.flatnonzero(np.isfinite(self.power[first:stop]))
        if len(usable) == 0:
            return range(first, first)
        # After a gap that is longer than the coda so far, the data are more likely those of another event's file.
        long_gaps = np.flatnonzero(np.diff(usable) > np.maximum(usable[:-1] - first, 2 * self.guard))
        return range(first, usable[long_gaps[0] if len(long_gaps) else -1] + 1)


@kernel
def _highest(powers: np.ndarray) -> int:
    """Its index, or 0 if there is none. Gaps have no power."""
    index = 0
    highest = 0.0
    for i in range(len(powers)):
        if powers[i] > highest:
            index = i
            highest = powers[i]
    return index


@kernel
def _low_before_rise(power: np.ndarray, peak: int, unsettled: int) -> int:
    """Where the power after a peak is least, before it rises as a new event would make it. -1 if it never does so."""
    low_point = peak
    least = np.inf
    for i in range(peak, len(power)):
        here = power[np.uint64(i)]
        if here < least:
            low_point = i
            least = here
        if i >= unsettled and here > _NEW_EVENT * least:
            return low_point
    return -1


@kernel
def _strong_stretch(power: np.ndarray, least: float, first: int, peak: int, end: int) -> tuple[int, int]:
    """From `first` until the power falls below `least`, or else until `end`. It starts later to hold a strong peak."""
    if not (peak < len(power) and power[peak] < least):
        for i in range(first, min(peak, len(power))):
            if power[np.uint64(i)] < least:
                first = i + 1
    for i in range(first, len(power)):
        if power[np.uint64(i)] < least:
            return first, i
    return first, end


@kernel
def _running_powers(squares: np.ndarray, half_width: int, power: np.ndarray, brief: np.ndarray) -> tuple[int, int, int]:
    """Fill in `onsets.running_power`, long and brief. Returns where the usable samples begin and end, and how many."""
    n = len(squares)
    # The sums of all the samples so far, which run on for a half-width beyond either end.
    energy = np.empty(n + 2 * half_width + 1)
    present = np.empty(len(energy))
    total = 0.0
    first = stop = count = 0
    for place in range(len(energy)):
        i = place - half_width - 1
        if 0 <= i < n and squares[i] < np.inf:
            first = first if count else i
            stop = i + 1
            count += 1
            total += squares[i]
        energy[place] = total
        present[place] = count

    for reach, means in ((half_width, power), (half_width // _BRIEF, brief)):
        for i in range(n):
            before = np.uint64(half_width - reach + i)
            after = np.uint64(half_width + reach + 1 + i)
            mean = (energy[after] - energy[before]) / (present[after] - present[before] + 1e-300)
            means[i] = mean if squares[i] < np.inf else np.nan
    return first, stop, count

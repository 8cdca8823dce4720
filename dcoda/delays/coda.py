"""Stretching over as much of the coda as is usable (Kanu 2014, section 8.3).

The window starts after the S wave. It ends where either record sinks toward its noise, or where the two
stop resembling each other.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dcoda.delays import coda_kernels, fourier, lapse, matching
from dcoda.delays.coda_window import Envelope
from dcoda.delays.description import NUMBERS, Batch, describe, shorten_to_similar
from dcoda.delays.estimator import Search
from dcoda.delays.rows import Rows
from dcoda.delays.stretch import Stretch, fit_stretch
from dcoda.flags import Flag
from dcoda.signal import filters
from dcoda.signal.filters import cut
from dcoda.signal.record import Record, filtered_with_flags

RESULT = ("dvv", "dvv_error", "shift", "cc", "window_start", "window_end", "flags")

_SMOOTHING = 24  # reciprocal bandwidths over which power and similarity are averaged; also the least window
_LEAST_GIVEN_WINDOW = 16  # samples
_PADDED_TO = 256  # a window is padded to a multiple of this many samples
_SAMPLES_PER_BATCH = 100_000
_RECORDS_AT_ONCE = 32


@dataclass(frozen=True)
class CodaSettings:
    band: filters.Band
    max_dvv: float
    max_shift: float
    min_snr: float
    min_cc: float
    end_cc: float
    lapse_window: float | None = None
    lapse_step: float | None = None
    latest_onset: float = 0.0
    """In s after the expected P: the end of the window in which the search found the events alike."""

    @property
    def rate(self) -> float:
        return filters.working_rate(self.band)

    @property
    def half_width(self) -> int:
        return round(_SMOOTHING / 2 * self.rate / (self.band[1] - self.band[0]))

    def search(self, width: int = 0, margin: int = 0) -> Search:
        """For filtered rows that hold a window of `width` samples, with `margin` more either side."""
        window = (0.0, (width - 1) / self.rate)
        return Search(self.rate, window, None, -margin / self.rate, self.max_dvv, self.max_shift)


@dataclass(slots=True)
class Coda:
    """A filtered record, never changed. Positions are samples since the origin time, the first one being `offset`."""

    samples: np.ndarray
    variance: np.ndarray  # that it is expected to add to the difference from a repeat
    offset: int
    first: int
    stop: int
    given: bool  # the window is the user's
    flags: int
    noise: float  # its power, on the scale of the samples
    s_time: float  # NaN if it is not known
    recorded: range  # from the first usable sample to the last

    @classmethod
    def of(
        cls,
        record: Record,
        component: str,
        settings: CodaSettings,
        p_time: float,
        s_time: float,
        window: tuple[float, float] | None,
    ) -> "Coda":
        """`s_time` is NaN if unknown; the strongest part of the record then stands for S."""
        (filtered,) = filtered_records([record], component, settings)
        return cls.of_filtered(filtered, settings, p_time, s_time, window)

    @classmethod
    def of_filtered(
        cls,
        filtered: "FilteredRecord",
        settings: CodaSettings,
        p_time: float,
        s_time: float,
        window: tuple[float, float] | None,
    ) -> "Coda":
        samples, offset, flags = filtered
        envelope = Envelope.of(samples, settings.band, -offset, p_time, settings.half_width)
        recorded = _moved(envelope.recorded, offset)
        if window is None:
            found = envelope.coda(s_time, settings.min_snr, 2 * settings.half_width, settings.latest_onset)
            coda = _moved(found, offset)
        else:
            coda = range(math.ceil(window[0] * settings.rate), math.floor(window[1] * settings.rate) + 1)

        scale = coda_kernels.mean_power(envelope.power[max(0, coda.start - offset) : max(0, coda.stop - offset)])
        scaled = np.empty(len(samples), np.float32)
        variance = np.empty(len(samples), np.float32)
        coda_kernels.normalise(samples, envelope.power, envelope.noise, scale, scaled, variance)
        return cls(
            samples=scaled,
            variance=variance,
            offset=offset,
            first=coda.start,
            stop=coda.stop,
            given=window is not None,
            flags=flags,
            noise=envelope.noise / scale,
            s_time=s_time,
            recorded=recorded,
        )

    def in_step_with(self, reference: "Coda", lag: int) -> "Coda":
        """The same record, `lag` samples earlier. A given window is the reference's."""
        moved = replace(self, offset=self.offset - lag, recorded=_moved(self.recorded, -lag))
        if self.given:
            return replace(moved, first=reference.first, stop=reference.stop, s_time=reference.s_time)
        return replace(moved, first=self.first - lag, stop=self.stop - lag, s_time=reference.s_time)

    def has_gap(self, first: int, stop: int) -> bool:
        return bool(np.isnan(cut(self.samples, first - self.offset, stop - first)).any())

    def through(self, terms: np.ndarray, settings: CodaSettings) -> "Coda":
        """The same record through one of `matching`'s filters, with the same power in its window."""
        samples = matching.apply_filter(self.samples, terms, settings.rate, settings.band)
        window = slice(max(0, self.first - self.offset), self.stop - self.offset)
        gain = math.sqrt(np.nansum(self.samples[window] ** 2) / np.nansum(samples[window] ** 2))
        return replace(self, samples=samples * np.float32(gain))


Pair = tuple[Coda, Coda]


class FilteredRecord(NamedTuple):
    samples: np.ndarray
    offset: int
    """The first sample's position, counted from the origin time."""
    flags: int


def filtered_records(records: Sequence[Record], component: str, settings: CodaSettings) -> Iterator[FilteredRecord]:
    """Each record as a whole."""
    rate = settings.rate
    for first in range(0, len(records), _RECORDS_AT_ONCE):
        some = records[first : first + _RECORDS_AT_ONCE]
        spans = [record.span(component) for record in some]
        offsets = [math.ceil(start * rate) for start, _ in spans]
        counts = [max(1, math.floor(end * rate) - offset) for (_, end), offset in zip(spans, offsets, strict=True)]
        filtered = filtered_with_flags(some, component, settings.band, [offset / rate for offset in offsets], counts)
        for (samples, flags), offset in zip(filtered, offsets, strict=True):
            yield FilteredRecord(samples, offset, flags)


@dataclass(frozen=True)
class _Sides:
    """What the codas of some pairs say of themselves, over (reference or current, pair)."""

    first: np.ndarray
    stop: np.ndarray
    recorded_first: np.ndarray
    recorded_stop: np.ndarray
    given: np.ndarray
    flags: np.ndarray
    noise: np.ndarray
    s_time: np.ndarray

    @classmethod
    def of(cls, pairs: Sequence[Pair]) -> "_Sides":
        def column(name: str, kind: type) -> np.ndarray:
            return np.fromiter(map(attrgetter(name), chain.from_iterable(pairs)), kind).reshape(-1, 2).T

        return cls(
            first=column("first", int),
            stop=column("stop", int),
            recorded_first=column("recorded.start", int),
            recorded_stop=column("recorded.stop", int),
            given=column("given", bool),
            flags=column("flags", np.uint16),
            noise=column("noise", float),
            s_time=column("s_time", float),
        )

    def shared_window(self, half_width: int) -> tuple[np.ndarray, np.ndarray]:
        """The first sample of both codas, and the one after their last."""
        earlier, later = np.sort(self.first, axis=0)
        # Where the strongest arrival stands for S, a much later one in only one record is that of another event.
        is_guessed = np.all(np.isnan(self.s_time) & ~self.given, axis=0)
        first = np.where(is_guessed & (later - earlier > 2 * half_width), earlier, later)
        return np.maximum(first, self.recorded_first.max(axis=0)), np.minimum(self.stop, self.recorded_stop).min(axis=0)

    def least_length(self, half_width: int) -> np.ndarray:
        """In samples. A given window may be shorter than an automatic one, if at least half of it was recorded."""
        automatic = 2 * half_width
        half_given = (self.stop[1] - self.first[1]) // 2
        return np.where(self.given[1], np.maximum(_LEAST_GIVEN_WINDOW, np.minimum(automatic, half_given)), automatic)


def measure(
    pairs: Sequence[Pair], settings: CodaSettings, windows: dict[int, dict[str, np.ndarray]] | None = None
) -> dict[str, np.ndarray]:
    """The columns in `RESULT`, and those of `describe`, with a row for each pair. `dvv_error` is that of noise.

    If the settings have lapse windows, `windows` gets their columns for each pair that was accepted.
    """
    sides = _Sides.of(pairs)
    first, stop = sides.shared_window(settings.half_width)
    length = stop - first
    given = sides.given[0]
    least = sides.least_length(settings.half_width)
    result = _unmeasured(len(pairs))

    def fit(chosen: np.ndarray, last: bool) -> np.ndarray:
        """Fit these pairs, and return for how many samples each stays similar."""
        similar = length.copy()
        for batch in batches(pairs, chosen, first, length, settings):
            own = batch.pairs
            fitted = fit_stretch(batch.rows, batch.search)
            duration = length[own] / settings.rate
            description = describe(batch, fitted, settings.band, sides.noise[:, own], sides.s_time[1, own], duration)
            for name, values in (fitted.values() | description).items():
                result[name][own] = values
            similar[own] = _similar_for(fitted, length[own], settings)
            if windows is not None:
                for index in np.flatnonzero(last | given[own] | (similar[own] == length[own])).tolist():
                    row = own[index]
                    windows[row] = _lapse_windows(fitted, index, pairs[row], first[row], length[row], settings)
        return similar

    similar = fit(np.flatnonzero(length >= least), last=False)
    shortened = ~given & (similar < length) & (similar >= least)
    too_short = ~given & (similar < length) & (similar < least)
    length[shortened] = similar[shortened]
    fit(np.flatnonzero(shortened), last=True)

    flags = result["flags"]
    dissimilar = (too_short | (result["cc"] < settings.min_cc)) & (flags & Flag.NO_SIGNAL == 0)
    flags[dissimilar] = flags[dissimilar] & ~np.uint16(Flag.REVERSED) | np.uint16(Flag.DISSIMILAR)
    flags |= sides.flags[0] | sides.flags[1]
    is_live = np.all(sides.recorded_stop > sides.recorded_first, axis=0)
    recorded_length = np.where(given, length, sides.recorded_stop.min(axis=0) - first)
    flags[is_live & (recorded_length < least)] |= np.uint16(Flag.SHORT_RECORD)
    for row in np.flatnonzero(flags & Flag.GAP).tolist():
        if not any(coda.has_gap(first[row], first[row] + length[row]) for coda in pairs[row]):
            flags[row] &= ~np.uint16(Flag.GAP)  # the window merely reaches the end of a record
    for name in ("dvv", "dvv_error", "shift"):
        result[name][dissimilar] = np.nan
    if windows:
        for row in np.flatnonzero(np.isnan(result["dvv"])).tolist():
            windows.pop(row, None)
    end = first + np.maximum(length - 1, 0)
    return result | {"window_start": first / settings.rate, "window_end": end / settings.rate}


def _moved(positions: range, by: int) -> range:
    return range(positions.start + by, positions.stop + by)


def _unmeasured(count: int) -> dict[str, np.ndarray]:
    return {name: np.full(count, np.nan) for name in ("dvv", "dvv_error", "shift", "cc", *NUMBERS)} | {
        "flags": np.full(count, Flag.NO_SIGNAL, np.uint16),
        "filter": np.zeros((count, matching.TERMS), complex),
        "differs_by_filter": np.zeros(count, bool),
    }


def batches(
    pairs: Sequence[Pair], chosen: np.ndarray, first: np.ndarray, length: np.ndarray, settings: CodaSettings
) -> Iterator[Batch]:
    """The chosen pairs in groups of one shape, cut to their windows and weighted."""
    # A pair's padding depends on that pair alone, so its result does not depend on the rest of its batch.
    widths = -(-length[chosen] // _PADDED_TO) * _PADDED_TO
    margins = settings.search().margin(first[chosen], widths)
    for width, margin in sorted(set(zip(widths.tolist(), margins.tolist(), strict=True))):
        alike = chosen[(widths == width) & (margins == margin)]
        search = settings.search(width, margin)
        for some in fourier.batches(len(alike), width, _SAMPLES_PER_BATCH):
            own = alike[some]
            samples, weights = _cut_pairs([pairs[row] for row in own], first[own], length[own], width, margin)
            rows = Rows.of(samples[0], samples[1], search, weights, later=first[own] / settings.rate)
            yield Batch(own, samples, rows, search)


def _cut_pairs(
    pairs: list[Pair], first: np.ndarray, length: np.ndarray, width: int, margin: int
) -> tuple[np.ndarray, np.ndarray]:
    """The samples as a `Batch` has them, and the weights over (pair, sample of the padded window)."""
    samples = np.empty((2, len(pairs), width + 2 * margin), np.float32)
    weights = np.zeros((len(pairs), width), np.float32)
    for row, ((a, b), start, count) in enumerate(zip(pairs, first.tolist(), length.tolist(), strict=True)):
        coda_kernels.copy_from(a.samples, start - margin - a.offset, samples[0, row])
        coda_kernels.copy_from(b.samples, start - margin - b.offset, samples[1, row])
        coda_kernels.weigh(a.variance, start - a.offset, b.variance, start - b.offset, weights[row, :count])
    return samples, weights


def _lapse_windows(
    fit: Stretch, row: int, pair: Pair, first: int, length: int, settings: CodaSettings
) -> dict[str, np.ndarray]:
    """Windows lie on a grid counted from the origin time, so that all pairs of a station share them."""
    assert settings.lapse_window
    size, step = (
        round(settings.lapse_window * settings.rate),
        max(1.0, (settings.lapse_step or settings.lapse_window) * settings.rate),
    )
    starts = np.round(step * np.arange(math.ceil(first / step), math.floor((first + length - size) / step) + 1)).astype(
        int
    )
    if len(starts) == 0:
        return {}
    late = round(np.nan_to_num(fit.shift[row]) * settings.rate)
    noise = np.ones((2, len(starts)))
    for share, coda, earlier in zip(noise, pair, (late, 0), strict=True):
        squares = np.array([cut(coda.samples, start - earlier - coda.offset, size) for start in starts]) ** 2
        share[:] = coda.noise * np.isfinite(squares).sum(axis=1) / (np.nansum(squares, axis=1) + 1e-30)
    found = lapse.in_windows(
        fit, row, first / settings.rate, settings.rate, starts - first, size, settings.max_shift > 0, noise
    )
    return found | {"window_start": starts / settings.rate, "window_end": (starts + size) / settings.rate}


def _similar_for(fit: Stretch, lengths: np.ndarray, settings: CodaSettings) -> np.ndarray:
    """For how many of these samples each pair stays similar."""
    similar = lengths.copy()
    limits = float(settings.min_cc), float(settings.end_cc)
    shorten_to_similar(fit.current, fit.warped, settings.half_width, *limits, similar)
    return similar

"""Stretching over as much of the coda as is usable (Kanu 2014, section 8.3).

The window starts after the S wave. It ends where either record sinks toward its noise, or where the two
stop resembling each other.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcoda.delays import lapse, matching, source_offset
from dcoda.delays.coda_window import Envelope
from dcoda.delays.estimator import Search
from dcoda.delays.rows import Rows
from dcoda.delays.stretch import Stretch, fit_stretch
from dcoda.delays.stretch_grid import moments
from dcoda.flags import Flag
from dcoda.signal import filters
from dcoda.signal.filters import cut
from dcoda.signal.record import Record

RESULT = ("dvv", "dvv_error", "shift", "cc", "window_start", "window_end", "flags")

_SMOOTHING = 24  # reciprocal bandwidths over which power and similarity are averaged; also the least window
_MISMATCH = 0.1  # the share of its power by which a repeat's coda is expected to differ, beyond noise
_LEAST_GIVEN_WINDOW = 16  # samples
_LEAST_SIGNAL = 0.1  # of the power in a window, that is taken not to be noise
_USUAL_DECAY = 1 / 3  # of the window; see `_describe`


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
        return Search(self.rate, window, None, -margin / self.rate, self.max_dvv, self.max_shift, is_oversampled=True)


@dataclass(frozen=True)
class Coda:
    """A filtered record. Positions are samples since the origin time, the first one being `offset`."""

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
        start, end = record.span(component)
        offset = math.ceil(start * settings.rate)
        count = max(1, math.floor(end * settings.rate) - offset)
        samples, flags = record.filtered(component, settings.band, offset / settings.rate, count)
        envelope = Envelope.of(samples, settings.band, -offset, p_time, settings.half_width)
        recorded = _moved(envelope.recorded, offset)
        if window is None:
            found = envelope.coda(s_time, settings.min_snr, 2 * settings.half_width, settings.latest_onset)
            coda = _moved(found, offset)
        else:
            coda = range(math.ceil(window[0] * settings.rate), math.floor(window[1] * settings.rate) + 1)

        level = cut(envelope.power, coda.start - offset, len(coda))
        level = level[level > 0]
        scale = float(level.mean()) if len(level) else math.nan
        variance = np.nan_to_num((envelope.noise + _MISMATCH / 2 * envelope.power) / scale, nan=_MISMATCH)
        return cls(
            samples=(samples / math.sqrt(scale)).astype(np.float32),
            variance=variance.astype(np.float32),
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


def measure(
    pairs: Sequence[Pair], settings: CodaSettings, windows: dict[int, dict[str, np.ndarray]] | None = None
) -> dict[str, np.ndarray]:
    """The columns in `RESULT`, and those of `_describe`, with a row for each pair. `dvv_error` is that of noise.

    If the settings have lapse windows, `windows` gets their columns for each pair that was accepted.
    """
    first, stop, recorded_stop = np.array([_shared_window(pair, settings) for pair in pairs], int).reshape(-1, 3).T
    length = stop - first
    given = np.array([a.given for a, _ in pairs], bool)
    least = np.array([_least_length(current, settings) for _, current in pairs], int)
    result = _unmeasured(len(pairs))

    def fit(chosen: np.ndarray, last: bool) -> np.ndarray:
        """Fit these pairs, and return for how many samples each stays similar."""
        similar = length.copy()
        for batch, rows, search in batches(pairs, chosen, first, length, settings):
            fitted = fit_stretch(rows, search)
            description = _describe(fitted, rows, [pairs[row] for row in batch], first[batch], length[batch], settings)
            for name, values in (fitted.values() | description).items():
                result[name][batch] = values
            for index, row in enumerate(batch):
                window = np.s_[index, : length[row]]
                similar[row] = _similar_for(fitted.current[window], fitted.warped[window], settings)
                if windows is not None and (last or given[row] or similar[row] == length[row]):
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
    flags |= np.array([a.flags | b.flags for a, b in pairs], np.uint16)
    is_live = np.array([bool(a.recorded and b.recorded) for a, b in pairs], bool)
    flags[is_live & (np.where(given, length, recorded_stop - first) < least)] |= np.uint16(Flag.SHORT_RECORD)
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


def _shared_window(pair: Pair, settings: CodaSettings) -> tuple[int, int, int]:
    """The first sample of both codas and the one after their last; and where the shorter record ends."""
    earlier, later = sorted(coda.first for coda in pair)
    # Where the strongest arrival stands for S, a much later one in only one record is that of another event.
    is_guessed = all(math.isnan(coda.s_time) and not coda.given for coda in pair)
    first = earlier if is_guessed and later - earlier > 2 * settings.half_width else later
    first = max(first, *(coda.recorded.start for coda in pair))
    recorded_stop = min(coda.recorded.stop for coda in pair)
    return first, min(recorded_stop, *(coda.stop for coda in pair)), recorded_stop


def _least_length(coda: Coda, settings: CodaSettings) -> int:
    """In samples. A given window may be shorter than an automatic one, if at least half of it was recorded."""
    automatic = 2 * settings.half_width
    return max(_LEAST_GIVEN_WINDOW, min(automatic, (coda.stop - coda.first) // 2)) if coda.given else automatic


def _moved(positions: range, by: int) -> range:
    return range(positions.start + by, positions.stop + by)


def _unmeasured(count: int) -> dict[str, np.ndarray]:
    numbers = ["dvv", "dvv_error", "shift", "cc", "frequency", "noise_cc", "rms_time"]
    numbers += ["dvv_gain", "shift_gain", "advance_variance", "apparent_variance", "phase_correction"]
    return {name: np.full(count, np.nan) for name in numbers} | {
        "flags": np.full(count, Flag.NO_SIGNAL, np.uint16),
        "filter": np.zeros((count, matching.TERMS), complex),
        "differs_by_filter": np.zeros(count, bool),
    }


def _describe(
    fit: Stretch, rows: Rows, pairs: list[Pair], first: np.ndarray, length: np.ndarray, settings: CodaSettings
) -> dict[str, np.ndarray]:
    """What a fitted window holds besides its stretch.

    That is its dominant `frequency`; the correlation that noise alone would leave, `noise_cc`; the `rms_time` of its
    weighted energy; the gains and the variances of `source_offset`; and what `matching` finds of a filter.
    """
    used = (rows.weights > 0).astype(np.float32)
    radians_per_sample = moments(fit.current, used)[0]
    spectra = matching.Spectra(fit.current, fit.warped, rows.weights, settings.rate)

    time = (first[:, None] + np.arange(fit.current.shape[1])) / settings.rate
    energy = rows.weights * fit.current.astype(float) ** 2
    # Without an S time the origin is not known either. The decay that does most harm is then assumed.
    s_time = np.array([second.s_time for _, second in pairs])
    decay_time = np.where(np.isnan(s_time), _USUAL_DECAY * length / settings.rate, s_time)
    s_time = np.where(np.isnan(s_time), time[:, 0], s_time)
    with np.errstate(invalid="ignore", divide="ignore"):
        terms, is_clear = spectra.filters(settings.band)
        phase_correction = spectra.phase_corrections() * (settings.max_shift > 0)
        dvv_gain, shift_gain = source_offset.gains(time, energy, s_time, decay_time, settings.max_shift > 0)
        rms_time = np.sqrt(np.vecdot(energy, time**2) / energy.sum(axis=1))
        noise_cc, weighted_noise_cc = _noise_cc(pairs, first, np.array([used, rows.weights]))
        noise_share = 1 - weighted_noise_cc
        variance, apparent = source_offset.advance_variances(
            fit.current, fit.warped, rows.weights, noise_share, settings.rate
        )
    return {
        "frequency": radians_per_sample * settings.rate / (2 * np.pi),
        "noise_cc": noise_cc,
        "rms_time": rms_time,
        "advance_variance": variance,
        "apparent_variance": apparent,
        "dvv_gain": dvv_gain,
        "shift_gain": shift_gain,
        "phase_correction": phase_correction,
        "filter": terms,
        "differs_by_filter": is_clear,
    }


def _noise_cc(pairs: list[Pair], first: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted correlation that noise alone would leave each pair. `weights` are over (kind, pair, sample)."""
    correlation = np.ones(weights.shape[:2])
    for codas in zip(*pairs, strict=True):
        windows = [
            cut(coda.samples, start - coda.offset, weights.shape[2]) for coda, start in zip(codas, first, strict=True)
        ]
        squares = np.square(windows)
        exists = np.isfinite(squares)
        energy = np.vecdot(weights, np.where(exists, squares, 0)).astype(float)
        noise_energy = np.vecdot(weights, exists) * np.array([coda.noise for coda in codas])
        correlation *= np.sqrt(np.fmax(_LEAST_SIGNAL, 1 - noise_energy / energy))
    return correlation


def batches(
    pairs: Sequence[Pair], chosen: np.ndarray, first: np.ndarray, length: np.ndarray, settings: CodaSettings
) -> Iterator[tuple[np.ndarray, Rows, Search]]:
    """The chosen pairs in groups of one shape, cut to their windows and weighted."""
    # A pair's padding depends on that pair alone, so its result does not depend on the rest of its batch.
    widths = -(-length[chosen] // 256) * 256
    shapes = np.column_stack([widths, settings.search().margin(first[chosen], widths)])
    for width, margin in np.unique(shapes, axis=0):
        alike, search = chosen[(shapes == (width, margin)).all(axis=1)], settings.search(width, margin)
        for batch in np.array_split(alike, math.ceil(len(alike) / 64)):
            reference, current = np.empty((2, len(batch), width + 2 * margin), np.float32)
            weights = np.zeros((len(batch), width), np.float32)
            for index, row in enumerate(batch):
                (a, b), start, count = pairs[row], first[row], length[row]
                reference[index] = cut(a.samples, start - margin - a.offset, width + 2 * margin)
                current[index] = cut(b.samples, start - margin - b.offset, width + 2 * margin)
                variance = cut(a.variance, start - a.offset, count) + cut(b.variance, start - b.offset, count)
                weights[index, :count] = 1 / np.fmax(variance, 1e-9)
            yield batch, Rows.of(reference, current, search, weights, later=first[batch] / settings.rate), search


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


def _similar_for(current: np.ndarray, warped: np.ndarray, settings: CodaSettings) -> int:
    """The number of samples until the running correlation, having reached min_cc, falls below end_cc."""
    used = np.isfinite(warped)
    x, y = np.where(used, current, 0), np.where(used, warped, 0)
    xy, xx, yy = (filters.moving_mean(values, settings.half_width) for values in (x * y, x * x, y * y))
    norm = np.sqrt(np.abs(xx * yy))
    reached = np.logical_or.accumulate(used & (xy >= settings.min_cc * norm))
    lost = np.flatnonzero(reached & used & (xy < settings.end_cc * norm))
    return int(lost[0]) if len(lost) else len(current)

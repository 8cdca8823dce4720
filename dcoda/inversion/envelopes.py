"""Diffusivity or mean free path, and intrinsic absorption, from the shape of coda envelopes."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.arguments import as_table, require_choice
from dcoda.errors import InputError
from dcoda.inversion.geometry import COLUMNS, endpoints
from dcoda.inversion.results import announced, labelled, with_errors
from dcoda.scattering import transfer
from dcoda.scattering.medium import Medium
from dcoda.scattering.sensitivity import diffuse_intensity

Method = Literal["envelope", "peak"]

UNITS = with_errors(diffusivity="m2 s-1", mean_free_path="m", absorption="s-1") | {"record_count": "1"}

_DECADES, _PER_DECADE = 6, 12
_MIN_WINDOWS = 4
_MAX_ERROR = 0.5  # in the logarithm; a value known less well than that is not given


def fit_envelopes(table: Any, medium: Medium, *, method: Method = "envelope") -> xr.Dataset:
    """Fit the medium's scattering to coda envelopes.

    Parameters
    ----------
    table
        A row per time window: `record` (any label), `start` and `end` (lapse times), and `energy`, the mean
        squared amplitude less the noise's. Also `distance`, or `source_x` ... `receiver_z` in a bounded medium.
        With `group`, such as the station, errors allow for differences between groups.
    medium
        The model, velocity and boundaries. Its own diffusivity is ignored.
    method
        "envelope" fits the model times exp(-absorption * t), with a free amplitude for each record.
        "peak" takes diffusivity = distance² / (2 * dimensions * t) at the peak (Kanu 2014, appendix E).

    Returns
    -------
    `diffusivity`, `mean_free_path` and `absorption`, with errors, or NaN and a `note`.
    """
    require_choice(method, "method", Method)
    if medium.velocity is None:
        raise InputError("fitting envelopes needs the medium's velocity")
    rows = as_table(table, ["record", "start", "end", "energy"], ["group", *COLUMNS, "distance"])
    rows = rows[rows["energy"] > 0].reset_index(drop=True)
    if not (rows["end"] > rows["start"]).all():
        raise InputError("every window's end must be after its start")
    sources, receivers = endpoints(rows, medium)
    trials = trial_paths(medium.velocity * rows["end"].max() if len(rows) else 1.0)
    records = list(rows.groupby("record").indices.values())
    summaries = []
    for own in records:
        start, end, energy = rows.iloc[own].sort_values("start")[["start", "end", "energy"]].to_numpy(float).T
        summaries.append(summarise(medium, sources[own[0]], receivers[own[0]], start, end, energy, trials))
    groups = np.array([rows.get("group", rows["record"])[own[0]] for own in records])
    return announced(combine(summaries, groups, medium, trials, method))


def trial_paths(typical_path: float) -> np.ndarray:
    """The mean free paths that are tried."""
    return typical_path * np.logspace(-_DECADES + 2.5, 2.5, _DECADES * _PER_DECADE + 1)


@dataclass(frozen=True)
class Summary:
    """All that a joint fit needs of one record. Sums are weighted, and about the record's own means."""

    peak_diffusivity: float
    peaks_at_once: bool
    windows: int
    time_time: float
    time_misfit: np.ndarray  # per trial
    misfit_misfit: np.ndarray


def summarise(
    medium: Medium,
    source: np.ndarray,
    receiver: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    energy: np.ndarray,
    trials: np.ndarray,
) -> Summary:
    assert medium.velocity
    distance, time, observed = float(np.linalg.norm(receiver - source)), (start + end) / 2, np.log(energy)
    peak = distance**2 / (2 * medium.dimensions * _peak_time(time, observed))
    at_once = bool(observed.argmax() == 0)
    # Diffusion knows no direct wave, and no model has energy before it.
    keep = (start if medium.model == "diffusion" else end) * medium.velocity > distance
    if keep.sum() < _MIN_WINDOWS:
        return Summary(peak, at_once, 0, 0.0, 0 * trials, 0 * trials)
    start, end, time, observed = start[keep], end[keep], time[keep], observed[keep]
    if medium.model == "diffusion":
        times = start + np.outer([0.1127, 0.5, 0.8873], end - start)  # Gauss's rule of three points
        spread = (trials * medium.velocity / medium.dimensions)[:, None, None] * times
        model = np.array([5, 8, 5]) / 18 @ diffuse_intensity(medium, source, receiver, spread)
    else:
        first, last = medium.velocity * start, medium.velocity * end
        distances = np.linalg.norm(medium.images(source, receiver, last.max()) - source, axis=1)
        single = medium.model == "single_scattering"
        model = transfer.window_means(distances, first, last, trials, medium.dimensions, single)
    weight = (end - start) / np.median(end - start)
    misfit = observed - np.log(np.maximum(model, 1e-300))
    misfit[(model < 1e-300).any(axis=1)] = 1e3 * np.cos(np.arange(len(time)) * np.pi)  # an underflow is no fit
    time, misfit = time - np.average(time, weights=weight), misfit - np.average(misfit, 1, weight, keepdims=True)
    return Summary(peak, at_once, len(time), weight @ time**2, misfit @ (weight * time), misfit**2 @ weight)


def _peak_time(time: np.ndarray, values: np.ndarray) -> float:
    top = int(values.argmax())
    if not 0 < top < len(time) - 1:
        return time[top] if top == 0 else np.nan  # still rising at its end
    bend, slope, _ = np.polyfit(time[top - 1 : top + 2] - time[top], values[top - 1 : top + 2], 2)
    return time[top] - slope / (2 * bend) if bend < 0 else time[top]


def combine(
    summaries: list[Summary],
    groups: np.ndarray,
    medium: Medium,
    trials: np.ndarray,
    method: Method,
    region: xr.Dataset | None = None,
) -> xr.Dataset:
    """One fit to many records. Errors are the larger of the formal one and a jackknife's over groups.

    One or two envelopes cannot tell absorption from scattering, so they take the absorption of the `region`.
    """
    assert medium.velocity
    per_path = medium.velocity / medium.dimensions
    borrowed = method == "envelope" and region is not None and len(summaries) < 3 and not region["note"].item()
    held = (region["absorption"].item(), region["absorption_error"].item()) if borrowed and region else None
    fit = _by_peak(summaries, groups, per_path) if method == "peak" else _by_envelope(summaries, groups, trials, held)
    if isinstance(fit, str):
        return labelled(UNITS, {"record_count": len(summaries)}, fit)
    (path, absorption), (spread, absorption_error) = fit
    values = {"mean_free_path": path, "mean_free_path_error": path * spread, "record_count": len(summaries)}
    values |= {"diffusivity": path * per_path, "diffusivity_error": path * spread * per_path}
    if method == "peak" and np.mean([summary.peaks_at_once for summary in summaries]) > 0.5:
        return labelled(UNITS, values, "most envelopes peak in their first window, so this is only a lower bound")
    if held:
        return labelled(UNITS, values, "too few records to fit the absorption, so the region's was used")
    return labelled(UNITS, values | {"absorption": absorption, "absorption_error": absorption_error})


def _by_peak(summaries: list[Summary], groups: np.ndarray, per_path: float) -> tuple[Any, Any] | str:
    values = pd.Series([summary.peak_diffusivity for summary in summaries], dtype=float)
    values = np.log(values[values > 0])
    if len(np.unique(groups[values.index])) > 2:
        values = values.groupby(groups[values.index]).mean()
    if len(values) < 2:
        return "fewer than two records have a peak, so it has no error"
    return (np.exp(values.mean()) / per_path, np.nan), (values.sem(), np.nan)


def _by_envelope(
    summaries: list[Summary], groups: np.ndarray, trials: np.ndarray, held: tuple[float, float] | None
) -> tuple[Any, Any] | str:
    usable = np.array([summary.windows > 0 for summary in summaries], bool)
    if not usable.any():
        return f"no record has {_MIN_WINDOWS} windows of coda above the noise"
    sums = np.array([np.broadcast_arrays(s.time_time, s.time_misfit, s.misfit_misfit) for s in summaries])
    freedom = sum(summary.windows - 1 for summary in summaries if summary.windows) - 2
    step = np.log(trials[1] / trials[0])

    def solve(
        time_time: np.ndarray, time_misfit: np.ndarray, squares: np.ndarray, nudge: float = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        absorption = np.full(len(trials), held[0] + nudge) if held else np.maximum(0, -time_misfit / time_time)
        misfit = squares + absorption * (2 * time_misfit + absorption * time_time)
        best = int(np.clip(misfit.argmin(), 1, len(trials) - 2))
        before, here, after = misfit[best - 1 : best + 2]
        bend, variance = max(before - 2 * here + after, 1e-300), max(here, 0) / freedom
        offset = float(np.clip((before - after) / (2 * bend), -1, 1))
        spread = step * np.sqrt(2 * variance / bend)
        if min(misfit[0], misfit[-1]) < here + 4 * variance:
            spread = np.inf
        slope = (absorption[best + 1] - absorption[best - 1]) / 2
        errors = spread, np.hypot(np.sqrt(variance / time_time[0]), slope * min(spread, 1e9) / step)
        return np.array([np.log(trials[best]) + offset * step, absorption[best] + offset * slope]), np.array(errors)

    values, errors = solve(*sums.sum(axis=0))
    if held:
        errors = np.hypot(errors, solve(*sums.sum(axis=0), nudge=held[1])[0] - values)  # type: ignore[misc]
    labels = np.unique(groups[usable])
    if len(labels) >= 3:
        others = np.array([solve(*(sums.sum(axis=0) - sums[groups == label].sum(axis=0)))[0] for label in labels])
        errors = np.maximum(errors, others.std(axis=0) * np.sqrt(len(labels) - 1))
    if not errors[0] < _MAX_ERROR:
        return "the envelopes do not resolve the scattering: it needs more distances, or longer codas"
    return (np.exp(values[0]), max(0.0, values[1])), errors

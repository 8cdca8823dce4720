"""Relative location from differential times (Poupinet, Ellsworth and Frechet 1984).

Pairs are first reduced to a time per event on each path, which allows for the noise that pairs share. That time
is the path's own constant, plus the event's origin time, less its offset along the ray over the velocity.
"""

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from dcoda import arguments
from dcoda.doublets.location_fit import MIN_STATIONS, Fit, locatable
from dcoda.errors import InputError
from dcoda.inversion.results import announced
from dcoda.series.inversion import event_values

Times = Literal["p_and_s", "s_minus_p"]

AXES = ("east", "north", "down")

_ROUNDS = 8  # of leaving out outliers
_MIN_FOR_PATTERN = 8  # stations with P, for two more unknowns
_OPTIONAL = ("p_delay", "p_delay_error", "s_delay", "s_delay_error", "p_time", "s_time")


def relocate(
    table: Any, *, p_velocity: float, s_velocity: float | None = None, times: Times = "p_and_s", fit_dvv: bool = False
) -> xr.Dataset:
    """Locate a family's events against the first in the table, and fit a two-theta pattern to the P residuals.

    Parameters
    ----------
    table
        A row per pair and station: `first_id`, `second_id`, `station`; the ray's `azimuth` and its `takeoff`
        from straight down, in degrees; and `p_delay`, `s_delay` or both, which are the second event's travel
        time minus the first's in s. `p_delay_error` and `s_delay_error` are optional.
    p_velocity, s_velocity
        At the source, in m/s.
    times
        "s_minus_p" uses only the difference of the two delays, which no error of a clock touches.
    fit_dvv
        Also fit a uniform velocity change per event. It needs the travel times `p_time` and `s_time`.

    Returns
    -------
    The columns of the table `locations` over `event`, and those of `residuals` over `residual`, each
    named `residual_` and the column. Units are m, s and degrees.
    """
    arguments.require_choice(times, "times", Times)
    rows = arguments.as_table(table, ["first_id", "second_id", "station", "azimuth", "takeoff"], _OPTIONAL)
    ids = pd.unique(rows[["first_id", "second_id"]].to_numpy(object).ravel())
    events, residuals, note = locate(rows, ids, p_velocity, s_velocity, times, fit_dvv)
    variables = {name: ("event", values.to_numpy()) for name, values in events.items()}
    variables |= {f"residual_{name}": ("residual", values.to_numpy()) for name, values in residuals.items()}
    return announced(xr.Dataset(variables).assign(note=note))


def locate(
    rows: pd.DataFrame, ids: np.ndarray, p_velocity: float, s_velocity: float | None, times: Times, fit_dvv: bool
) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """The events in the order of `ids`, their residuals, and why any is not located."""
    paths, design, time, variance = _by_event(_observations(rows, p_velocity, s_velocity, times, fit_dvv), ids)
    station = pd.factorize(paths["station"])[0]
    used, names = np.isfinite(time), list(design.columns)
    for attempt in range(_ROUNDS):
        used = locatable(used, design.to_numpy(), station)
        fit = Fit.of(design.to_numpy(), time, variance, used) if used.any() else None
        if fit is None or not fit.outliers.any() or attempt == _ROUNDS - 1:
            break
        used = used & ~fit.outliers
    values, covariance = np.full((len(ids), len(names)), np.nan), np.full((len(ids), len(names), len(names)), np.nan)
    if fit is not None:
        values, covariance = fit.against_first()
    located = np.isfinite(values[:, 0])

    events = pd.DataFrame({"event_id": ids, "reference": located & (np.cumsum(located) == 1)})
    for name in (*AXES, "origin_shift", "dvv"):
        at = names.index(name) if name in names else None
        events[name] = np.nan if at is None else values[:, at]
        events[f"{name}_error"] = np.nan if at is None else np.sqrt(covariance[:, at, at])
    for a, b in ((0, 1), (0, 2), (1, 2)):
        events[f"{AXES[a]}_{AXES[b]}_covariance"] = covariance[:, a, b]
    events["station_count"] = [len(set(station[own])) for own in used]
    weight = np.where(used, 1 / (variance + (fit.excess if fit else 1)), 0)
    residuals, statistics = _residuals(paths, design, np.where(located[:, None], time, np.nan), weight, values)
    residuals.insert(0, "event_id", ids[residuals.pop("event")])
    lost = len(ids) - located.sum()
    note = f"{lost} of {len(ids)} events share fewer than {MIN_STATIONS} well-spread stations with the others" * bool(
        lost
    )
    return events.join(statistics), residuals, note


def _observations(
    rows: pd.DataFrame, p_velocity: float, s_velocity: float | None, times: Times, fit_dvv: bool
) -> pd.DataFrame:
    """A row per pair, station and phase, with the delay's derivative by each unknown."""
    given = [phase for phase in "ps" if f"{phase}_delay" in rows]
    if not given or (times == "s_minus_p" and len(given) < 2):
        raise InputError(f"the table needs the column p_delay {'and' if times == 's_minus_p' else 'or'} s_delay")
    if "s" in given and not 0 < (s_velocity or 0) < p_velocity:
        raise InputError("s_delay needs an s_velocity, lower than p_velocity")
    if fit_dvv and any(f"{phase}_time" not in rows for phase in given):
        raise InputError("fit_dvv needs the travel times, in the columns p_time and s_time")
    slowness = {"p": 1 / arguments.require_positive(p_velocity, "p_velocity"), "s": 1 / (s_velocity or np.inf)}
    mixtures = {"S-P": {"s": 1, "p": -1}} if times == "s_minus_p" else {phase.upper(): {phase: 1} for phase in given}
    azimuth, takeoff = np.radians(rows["azimuth"]), np.radians(rows["takeoff"])
    ray = np.sin(takeoff) * np.sin(azimuth), np.sin(takeoff) * np.cos(azimuth), np.cos(takeoff)
    frames = []
    for name, signs in mixtures.items():
        frame = rows[["first_id", "second_id", "station", "azimuth"]].assign(
            phase=name,
            delay=sum(sign * rows[f"{phase}_delay"] for phase, sign in signs.items()),
            variance=sum(rows.get(f"{phase}_delay_error", 0.0) ** 2 for phase in signs),
        )
        for axis, along in zip(AXES, ray, strict=True):
            frame[axis] = -along * sum(sign * slowness[phase] for phase, sign in signs.items())
        if times == "p_and_s":
            frame["origin_shift"] = 1.0
        if fit_dvv:
            frame["dvv"] = -sum(sign * rows[f"{phase}_time"] for phase, sign in signs.items())
        frames.append(frame.dropna())
    return pd.concat(frames, ignore_index=True)


def _by_event(rows: pd.DataFrame, ids: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray, np.ndarray]:
    """The paths, their derivatives, and over (event, path) the times and their variances."""
    groups, index = rows.groupby(["station", "phase"]), pd.Index(ids)
    paths = groups.first().reset_index()
    first, second = (index.get_indexer(rows[name]) for name in ("first_id", "second_id"))
    if (first == second).any():
        raise InputError(f"event {ids[first[first == second][0]]} is paired with itself")
    stated = (rows["variance"] > 0).all()
    error = np.sqrt(rows["variance"].to_numpy()) if stated else np.ones(len(rows))
    path, event, value, own = event_values(groups.ngroup().to_numpy(), first, second, rows["delay"].to_numpy(), error)
    time, variance = np.full((len(ids), len(paths)), np.nan), np.zeros((len(ids), len(paths)))
    time[event, path], variance[event, path] = value, np.nan_to_num(own) ** 2 * stated
    unknowns = [name for name in (*AXES, "origin_shift", "dvv") if name in paths]
    return paths[["station", "phase", "azimuth"]], paths[unknowns], time, variance


def _residuals(
    paths: pd.DataFrame, design: pd.DataFrame, time: np.ndarray, weight: np.ndarray, values: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each event's times against the reference's, before and after relocation; and per event their pattern."""
    predicted, column = values @ design.to_numpy().T, np.arange(len(paths))
    anchor = (np.isfinite(time) * (1 + (weight > 0))).argmax(
        axis=0
    )  # where the reference has no time, the next event stands in
    before = time - (time - predicted)[anchor, column]
    before[anchor, column] = np.nan
    after = before - predicted
    twice = np.radians(2 * paths["azimuth"].to_numpy(float))
    is_p = (paths["phase"] == "P").to_numpy()
    extended = np.column_stack([design / design.abs().max(), np.cos(twice) * is_p, np.sin(twice) * is_p])
    names = ["rms_before", "rms_after", "anisotropy", "anisotropy_error", "slow_azimuth", "slow_azimuth_error"]
    statistics = np.full((len(time), len(names)), np.nan)
    for event, own in enumerate(np.isfinite(after) & (weight > 0)):
        if own.any():
            before[event] -= np.average(before[event, own], weights=weight[event, own]) * ("origin_shift" in design)
            statistics[event, :2] = [np.sqrt(np.mean(rows[event, own] ** 2)) for rows in (before, after)]
        if (own & is_p).sum() >= _MIN_FOR_PATTERN:
            statistics[event, 2:] = _two_theta(extended[own], after[event, own], np.sqrt(weight[event, own]))
    row, path = np.nonzero(np.isfinite(after))
    columns = {"before": before[row, path], "after": after[row, path], "outlier": weight[row, path] == 0}
    return paths.iloc[path].reset_index(drop=True).assign(event=row, **columns), pd.DataFrame(statistics, columns=names)


def _two_theta(design: np.ndarray, residual: np.ndarray, root: np.ndarray) -> list[float]:
    """The last two columns' amplitude and azimuth. The location is fitted again, as it can mimic part of them."""
    design, residual = design * root[:, None], residual * root
    if np.linalg.matrix_rank(design) < design.shape[1] or len(residual) <= design.shape[1]:
        return [np.nan] * 4
    solver = np.linalg.pinv(design)
    fitted = solver @ residual
    covariance = (
        (solver @ solver.T)[-2:, -2:] * np.sum((residual - design @ fitted) ** 2) / (len(residual) - len(fitted))
    )
    amplitude, angle = np.hypot(*fitted[-2:]), np.arctan2(fitted[-1], fitted[-2])
    along, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
    turn = np.degrees(np.sqrt(across @ covariance @ across) / (amplitude + 1e-300) / 2)
    return [amplitude, np.sqrt(along @ covariance @ along), np.degrees(angle) / 2 % 180, min(turn, 90.0)]

"""A velocity change confined to a surface layer of thickness h (Kanu 2014, section 8.4.3 and appendix E)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline

from dcoda.arguments import as_table, require_positive
from dcoda.errors import InputError
from dcoda.inversion.results import MIN_STATIONS, announced, labelled, r_squared, with_errors, without_offsets
from dcoda.scattering.medium import Medium
from dcoda.scattering.sensitivity import layer_shares

SIGMA = np.sqrt(6 * np.pi)  # equation E.11 in closed form; the thesis integrated it to 4.32

DISTANCE_UNITS = with_errors(h_dvv="m", a="m") | {"r_squared": "1"}
LAYER_UNITS = with_errors(h_dvv="m", thin_h_dvv="m", thickness="m", layer_dvv="1") | {"r_squared": "1"}

_TRIALS, _CLOSER = 61, 240


def fit_inverse_distance(table: Any) -> xr.Dataset:
    """The thesis's fit of dvv = a / distance (equation 8.8), and h_dvv = a / sqrt(6 pi).

    It assumes a thin layer, surface sources, and measurements at the peak of diffuse energy.
    `table` has a row per station, with `distance`, `dvv` and `dvv_error`.
    """
    return announced(inverse_distance(as_table(table, ["distance", "dvv", "dvv_error"], ["station"])))


def inverse_distance(rows: pd.DataFrame) -> xr.Dataset:
    if not (rows["distance"] > 0).all():
        raise InputError("distance must be positive")
    if note := _too_few(rows):
        return labelled(DISTANCE_UNITS, {}, note)
    shape, dvv, weight = 1 / rows["distance"].to_numpy(), rows["dvv"].to_numpy(), rows["dvv_error"].to_numpy() ** -2.0
    a = np.sum(weight * shape * dvv) / np.sum(weight * shape**2)
    excess = max(1.0, np.sum(weight * (dvv - a * shape) ** 2) / (len(rows) - 1))
    error = np.sqrt(excess / np.sum(weight * shape**2))
    values = {"a": a, "a_error": error, "h_dvv": a / SIGMA, "h_dvv_error": error / SIGMA}
    return labelled(DISTANCE_UNITS, values | {"r_squared": r_squared(dvv, a * shape, weight)})


def fit_layer(table: Any, medium: Medium, *, diffusivity_error: float = 0.0) -> xr.Dataset:
    """Fit a layer's thickness and its dv/v with the exact diffusion model.

    Parameters
    ----------
    table
        A row per measurement: `lapse_time`, and `dvv` and `dvv_error` or else `delay` and `delay_error`.
        Optionally `source_depth`, and `station`. Rows with the same `record` share an unknown time shift.
    medium
        Its diffusivity, and its Moho if it has one. There is always a free surface.
    diffusivity_error
        Carried into every error.

    Returns
    -------
    `h_dvv`, the product; `thin_h_dvv`, the same if the layer is known to be thin; and `thickness` and
    `layer_dvv`, which are NaN, with a `note`, unless the lapse times resolve them. All have errors.
    Over `trial_thickness`, `trial_dvv` and `trial_misfit` (chi-square above its least) show the trade-off.
    """
    optional = ["source_depth", "station", "record"]
    if "delay" in table:
        rows = as_table(table, ["lapse_time", "delay", "delay_error"], optional)
    else:
        rows = as_table(table, ["lapse_time", "dvv", "dvv_error"], optional)
        rows = rows.assign(delay=-rows["dvv"] * rows["lapse_time"], delay_error=rows["dvv_error"] * rows["lapse_time"])
    return announced(layer(rows, medium, require_positive(diffusivity_error, "diffusivity_error", zero=True)))


def layer(rows: pd.DataFrame, medium: Medium, diffusivity_error: float) -> xr.Dataset:
    if not (rows["lapse_time"] > 0).all():
        raise InputError("lapse_time must be positive")
    if medium.boundary == "block":
        raise InputError("a layer lies under a free surface, not in a block")
    medium = replace(medium, model="diffusion", boundary="crust" if medium.moho_depth else "free_surface")
    group = pd.factorize(rows["record"])[0] if "record" in rows else None
    freedom = len(rows) - 2 - (0 if group is None else len(np.unique(group)))
    if note := _too_few(rows) or "there are too few lapse times to fit" * (freedom < 1):
        return labelled(LAYER_UNITS, {}, note)
    diffusivity = medium.scattering()
    reach = np.sqrt(diffusivity * rows["lapse_time"].max())
    thickness = np.geomspace(1e-4 * reach, min(3 * reach, medium.moho_depth or np.inf), _TRIALS)
    delay, weight = rows["delay"].to_numpy(), rows["delay_error"].to_numpy() ** -2.0
    delay = without_offsets(delay, weight, group)

    def scan(thickness: np.ndarray) -> tuple[np.ndarray, ...]:
        shape = without_offsets(_delays(rows, medium, diffusivity, thickness), weight, group)
        stiffness = weight @ shape**2
        dvv = (weight * delay) @ shape / stiffness
        return shape, stiffness, dvv, weight @ (delay[:, None] - dvv * shape) ** 2

    # Precise data pin the thickness far more closely than the first trials lie.
    nearest = int(scan(thickness)[3].argmin())
    closer = np.linspace(thickness[max(0, nearest - 1)], thickness[min(_TRIALS - 1, nearest + 1)], _CLOSER + 2)
    thickness = np.union1d(thickness, closer[1:-1])
    shape, stiffness, dvv, misfit = scan(thickness)
    best, excess = int(misfit.argmin()), max(1.0, misfit.min() / freedom)
    misfit = (misfit - misfit[best]) / excess
    # Lengths enter only as multiples of sqrt(diffusivity * time).
    scale_error = diffusivity_error / diffusivity / 2

    def spread(values: np.ndarray, errors: np.ndarray | float) -> float:
        """Half of how far a quantity strays among the layers that fit within two standard errors."""
        between = np.abs(np.gradient(values)) / 2  # the best layer may lie between two trials
        room = between + np.sqrt(np.maximum(4 - misfit, 0)) * errors
        return max(np.max((np.abs(values - values[best]) + room)[misfit <= 4]) / 2, 0.0)

    error, product = np.sqrt(excess / stiffness), thickness * dvv
    values = {"thin_h_dvv": product[0], "thin_h_dvv_error": np.hypot(thickness[0] * error[0], scale_error * product[0])}
    values["r_squared"] = r_squared(delay, dvv[best] * shape[:, best], weight)
    thin_fits, thick_fits = misfit[0] <= 4, misfit[-1] <= 4 and not medium.moho_depth
    if not thick_fits:
        values |= {
            "h_dvv": product[best],
            "h_dvv_error": np.hypot(spread(product, thickness * error), scale_error * product[best]),
        }
    if not thin_fits:
        values |= {"layer_dvv": dvv[best], "layer_dvv_error": spread(dvv, error)}
    allowed = thickness[misfit <= 4]
    if thin_fits or thick_fits or allowed[-1] > 4 * allowed[0]:
        note = "the lapse times do not resolve the thickness" + (
            ", nor whether the layer is thin: thin_h_dvv holds only if it is" if thin_fits and thick_fits else ""
        )
        values |= {} if thick_fits else {"layer_dvv": np.nan, "layer_dvv_error": np.nan}
    else:
        values |= {
            "thickness": thickness[best],
            "thickness_error": np.hypot(spread(thickness, 0), scale_error * thickness[best]),
        }
    trials = {
        "trial_dvv": ("trial_thickness", dvv, {"units": "1"}),
        "trial_misfit": ("trial_thickness", misfit, {"units": "1"}),
    }
    return (
        labelled(LAYER_UNITS, values, note)
        .assign(trials)
        .assign_coords(trial_thickness=("trial_thickness", thickness, {"units": "m"}))
    )


def _delays(rows: pd.DataFrame, medium: Medium, diffusivity: float, thickness: np.ndarray) -> np.ndarray:
    """The delay (row, thickness) per unit dv/v of the layer."""
    time, shares = rows["lapse_time"].to_numpy(), np.empty((len(rows), len(thickness)))
    depths = rows["source_depth"].fillna(0) if "source_depth" in rows else 0 * rows["lapse_time"]
    for depth, own in rows.groupby(depths).indices.items():
        nodes = np.geomspace(0.99 * time[own].min(), 1.01 * time[own].max(), 12)
        table = [layer_shares(medium, thickness, diffusivity * node, depth) for node in nodes]
        shares[own] = CubicSpline(np.log(nodes), table)(np.log(time[own]))
    return -time[:, None] * shares


def _too_few(rows: pd.DataFrame) -> str:
    count = rows["station"].nunique() if "station" in rows else len(rows)
    return f"only {count} stations have a measurement, and a fit needs {MIN_STATIONS}" if count < MIN_STATIONS else ""

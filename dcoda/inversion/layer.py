"""A velocity change confined to a surface layer of thickness h (Kanu 2014, section 8.4.3 and appendix E)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline

from dcoda.arguments import as_table, require_positive
from dcoda.errors import InputError
from dcoda.inversion.geometry import COLUMNS, ENDS, Projection, projected
from dcoda.inversion.mixed_model import MixedModel, Terms
from dcoda.inversion.observations import LABELS, Observations
from dcoda.inversion.results import MIN_STATIONS, announced, labelled, r_squared, with_errors, without_offsets
from dcoda.inversion.terms import delay_terms
from dcoda.scattering.medium import Medium
from dcoda.scattering.sensitivity import layer_shares

SIGMA = np.sqrt(6 * np.pi)  # equation E.11 in closed form; the thesis integrated it to 4.32

DISTANCE_UNITS = with_errors(h_dvv="m", a="m") | {"r_squared": "1"}
LAYER_UNITS = with_errors(h_dvv="m", thin_h_dvv="m", thickness="m", layer_dvv="1") | {"r_squared": "1"}

_TRIALS = 61
_CLOSER_TRIALS = 240
_THINNEST = 1e-4  # times sqrt(diffusivity * lapse time)
_THICKEST = 3.0
_FITS = 4.0  # of chi-square above its least: two standard errors
_RESOLVED_RATIO = 4.0  # of the thickest layer that fits to the thinnest
_WEAKEST_PATTERN = 1e-9  # of the strongest
_TIME_NODES = 12


def fit_inverse_distance(table: Any) -> xr.Dataset:
    """The thesis's fit of dvv = a / distance (equation 8.8), and h_dvv = a / sqrt(6 pi).

    It assumes a thin layer, surface sources, and measurements at the peak of diffuse energy, distance² / 6D.
    Later ones make it too small. `table` has a row per station, with `distance`, `dvv` and `dvv_error`.
    """
    return announced(inverse_distance(as_table(table, ["distance", "dvv", "dvv_error"], ["station"])))


def inverse_distance(rows: pd.DataFrame) -> xr.Dataset:
    if not (rows["distance"] > 0).all():
        raise InputError("distance must be positive")
    if note := _too_few(rows):
        return labelled(DISTANCE_UNITS, {}, note)
    shape = 1 / rows["distance"].to_numpy()
    dvv = rows["dvv"].to_numpy()
    weight = rows["dvv_error"].to_numpy() ** -2.0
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
        Optionally `source_depth`, `receiver_depth` and `station`. Rows with the same `record` share an unknown time
        shift. The other columns of `image_change` let it allow for offsets of the sources too.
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
    optional = [*COLUMNS, *LABELS, "distance"]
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
    if note := _too_few(rows):
        return labelled(LAYER_UNITS, {}, note)
    data = Observations.of(_placed(rows), "delay")
    if data.independent_count < 3:  # the thickness, its dv/v, and one to judge them by
        return labelled(LAYER_UNITS, {}, "there are too few lapse times to fit")

    medium = replace(medium, model="diffusion", boundary="crust" if medium.moho_depth else "free_surface")
    trials = _scan(data, medium)
    # Lengths enter only as multiples of sqrt(diffusivity * time).
    values, note = _findings(trials, diffusivity_error / medium.scattering() / 2, has_bottom=bool(medium.moho_depth))
    best = trials.best
    fitted = trials.dvv[best] * _delays(data, medium, trials.thickness[[best]])[:, 0]
    weight = data.error**-2.0
    measured = without_offsets(data.value, weight, data.record)
    values["r_squared"] = r_squared(measured, without_offsets(fitted, weight, data.record), weight)
    return (
        labelled(LAYER_UNITS, values, note)
        .assign(trial_dvv=("trial_thickness", trials.dvv, {"units": "1"}))
        .assign(trial_misfit=("trial_thickness", trials.misfit, {"units": "1"}))
        .assign_coords(trial_thickness=("trial_thickness", trials.thickness, {"units": "m"}))
    )


@dataclass(frozen=True)
class _Trials:
    """The best dv/v for each thickness."""

    thickness: np.ndarray
    dvv: np.ndarray
    error: np.ndarray
    misfit: np.ndarray
    """Chi-square above its least."""

    @property
    def best(self) -> int:
        return int(self.misfit.argmin())

    def spread(self, values: np.ndarray, errors: np.ndarray | float) -> float:
        """Half of how far a quantity strays among the layers that fit within two standard errors."""
        between = np.abs(np.gradient(values)) / 2  # the best layer may lie between two trials
        room = between + np.sqrt(np.maximum(_FITS - self.misfit, 0)) * errors
        return float(np.max((np.abs(values - values[self.best]) + room)[self.misfit <= _FITS]) / 2)


def _scan(data: Observations, medium: Medium) -> _Trials:
    """Each thickness is fitted together with the shifts, the sources' offsets and the sites."""
    reach = np.sqrt(medium.scattering() * data.lapse_time.max())
    thickness = np.geomspace(_THINNEST * reach, min(_THICKEST * reach, medium.moho_depth or np.inf), _TRIALS)
    weighted = _delays(data, medium, thickness) / data.error[:, None]
    shapes = weighted / np.linalg.norm(weighted, axis=0)
    basis, strength, _ = np.linalg.svd(shapes, full_matrices=False)
    basis = basis[:, strength > _WEAKEST_PATTERN * strength[0]]
    model = MixedModel(Terms(data, delay_terms(data, medium.velocity)), basis)
    products = model.products(model.estimate({"layer": basis.T @ shapes}))

    def fit(thickness: np.ndarray, weighted: np.ndarray) -> _Trials:
        patterns = basis.T @ weighted
        stiffness = np.maximum(np.sum(patterns * (products[:-1, :-1] @ patterns), axis=0), 1e-200)
        dvv = products[-1, :-1] @ patterns / stiffness
        misfit = products[-1, -1] - stiffness * dvv**2
        excess = max(1.0, misfit.min() / (len(data) - model.terms.free_count - 2))
        return _Trials(thickness, dvv, np.sqrt(excess / stiffness), (misfit - misfit.min()) / excess)

    # Precise data pin the thickness far more closely than the first trials lie.
    nearest = fit(thickness, weighted).best
    closer = np.linspace(thickness[max(0, nearest - 1)], thickness[min(_TRIALS - 1, nearest + 1)], _CLOSER_TRIALS + 2)
    thickness = np.union1d(thickness, closer[1:-1])
    return fit(thickness, _delays(data, medium, thickness) / data.error[:, None])


def _findings(trials: _Trials, scale_error: float, has_bottom: bool) -> tuple[dict[str, float], str]:
    """The values that the trials resolve, and a note on the rest. `scale_error` is relative, and of every length."""
    thickness = trials.thickness
    product = thickness * trials.dvv
    product_error = thickness * trials.error
    best = trials.best
    allowed = thickness[trials.misfit <= _FITS]
    thin_fits = trials.misfit[0] <= _FITS
    thick_fits = trials.misfit[-1] <= _FITS and not has_bottom
    is_resolved = not (thin_fits or thick_fits or allowed[-1] > _RESOLVED_RATIO * allowed[0])

    values = {"thin_h_dvv": product[0], "thin_h_dvv_error": np.hypot(product_error[0], scale_error * product[0])}
    if not thick_fits:
        values["h_dvv"] = product[best]
        values["h_dvv_error"] = np.hypot(trials.spread(product, product_error), scale_error * product[best])
    if is_resolved or (thick_fits and not thin_fits):
        values["layer_dvv"] = trials.dvv[best]
        values["layer_dvv_error"] = trials.spread(trials.dvv, trials.error)
    if is_resolved:
        values["thickness"] = thickness[best]
        values["thickness_error"] = np.hypot(trials.spread(thickness, 0), scale_error * thickness[best])
        return values, ""
    note = "the lapse times do not resolve the thickness"
    if thin_fits and thick_fits:
        note += ", nor whether the layer is thin: thin_h_dvv holds only if it is"
    return values, note


def _placed(rows: pd.DataFrame) -> pd.DataFrame:
    """With both ends' depths, and with their x, y and z if they are given by latitude and longitude."""
    for end in ENDS:
        depth = rows.get(f"{end}_depth", rows.get(f"{end}_z", 0.0))
        rows = rows.assign(**{f"{end}_depth": np.nan_to_num(depth)})
    places = [f"{end}_{name}" for end in ENDS for name in ("latitude", "longitude")]
    if "source_x" in rows or not set(places) <= set(rows):
        return rows
    return projected(rows, Projection.about(rows["source_latitude"].to_numpy(), rows["source_longitude"].to_numpy()))


def _delays(data: Observations, medium: Medium, thickness: np.ndarray) -> np.ndarray:
    """The delay (datum, thickness) per unit dv/v of the layer."""
    time = data.lapse_time
    shares = np.empty((len(time), len(thickness)))
    for depths, own in data.rows.groupby(["source_depth", "receiver_depth"]).indices.items():
        nodes = np.geomspace(0.99 * time[own].min(), 1.01 * time[own].max(), _TIME_NODES)
        table = [layer_shares(medium, thickness, medium.scattering() * node, *depths) for node in nodes]
        shares[own] = CubicSpline(np.log(nodes), table)(np.log(time[own]))
    return -time[:, None] * shares


def _too_few(rows: pd.DataFrame) -> str:
    count = rows["station"].nunique() if "station" in rows else len(rows)
    return f"only {count} stations have a measurement, and a fit needs {MIN_STATIONS}" if count < MIN_STATIONS else ""

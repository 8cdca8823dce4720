"""A changed surface layer for one period, by the exact model and by that of Kanu (2014), equation 8.8."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dcoda.inversion import layer
from dcoda.inversion.results import labelled
from dcoda.scattering.medium import Medium, MediumEstimate

_NAMES_OF_THE_PAPERS_FIT = {"h_dvv": "a_h_dvv", "h_dvv_error": "a_h_dvv_error", "r_squared": "a_r_squared"}
_TRADE_OFF = {"thickness": "trial_thickness", "layer_dvv": "trial_dvv", "misfit": "trial_misfit"}
_NEAR_THE_PEAK = 1.5  # a ratio of lapse times; a thin layer's share changes as its square root


def fit_period(
    measurements: pd.DataFrame, windows: pd.DataFrame, estimate: MediumEstimate, free_shift: bool
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The fitted values, and the best dv/v for each trial thickness. Without a free shift, all clocks are exact."""
    if estimate.medium is None:
        exact = labelled(layer.LAYER_UNITS, {}, estimate.why_unknown)
    elif len(windows) == 0:
        exact = labelled(layer.LAYER_UNITS, {}, "no lapse window could be measured")
    else:
        rows = windows if free_shift else windows.drop(columns="record")
        exact = layer.layer(rows, estimate.medium, estimate.diffusivity_error)
    inverse_distance = layer.inverse_distance(measurements).drop_vars("note").rename(_NAMES_OF_THE_PAPERS_FIT)

    both = exact.merge(inverse_distance)
    values = {str(name): variable.item() for name, variable in both.items() if variable.ndim == 0}
    if estimate.medium is not None and np.isfinite(values["a_h_dvv"]):
        values["note"] = "; ".join(filter(None, [values["note"], _note_on_lapse_times(measurements, estimate.medium)]))
    trade_off = pd.DataFrame({name: exact[trial].to_numpy() for name, trial in _TRADE_OFF.items() if trial in exact})
    return values | {"station_count": measurements["station"].nunique()}, trade_off


def _note_on_lapse_times(measurements: pd.DataFrame, medium: Medium) -> str:
    """Equation 8.8 holds at the peak of diffuse energy. Each window counts as much as it does in that fit."""
    diffusivity = replace(medium, model="diffusion").scattering()
    peak_time = measurements["distance"] ** 2 / (6 * diffusivity)
    centre = (measurements["window_start"] + measurements["window_end"]) / 2
    weight = (measurements["distance"] * measurements["dvv_error"]) ** -2.0
    ratio = np.exp(np.average(np.log(centre / peak_time), weights=weight))
    if 1 / _NEAR_THE_PEAK < ratio < _NEAR_THE_PEAK:
        return ""
    return f"a_h_dvv is biased: it assumes windows at R²/6D, and these lie at {ratio:.3g} times that"

"""A changed surface layer for one period, by the exact model and by that of Kanu (2014), equation 8.8."""

from typing import Any

import pandas as pd

from dcoda.inversion import layer
from dcoda.inversion.results import labelled
from dcoda.scattering.medium import MediumEstimate

_NAMES_OF_THE_PAPERS_FIT = {"h_dvv": "a_h_dvv", "h_dvv_error": "a_h_dvv_error", "r_squared": "a_r_squared"}
_TRADE_OFF = {"thickness": "trial_thickness", "layer_dvv": "trial_dvv", "misfit": "trial_misfit"}


def fit_period(
    measurements: pd.DataFrame, windows: pd.DataFrame, estimate: MediumEstimate, free_shift: bool
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The fitted values, and the best dv/v for each trial thickness. With a free shift, each record has an offset."""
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
    trade_off = pd.DataFrame({name: exact[trial].to_numpy() for name, trial in _TRADE_OFF.items() if trial in exact})
    return values | {"station_count": measurements["station"].nunique()}, trade_off

"""The station and network curves against the study's outside series. It is light work, and needs no tasks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.inversion.curve_fits import CurveFits, fit_curve
from dcoda.stages.coda_settings import BAND
from dcoda.stages.inputs import DriverSeries
from dcoda.stages.settings.drivers import DriverSettings
from dcoda.stages.velocity.series import History
from dcoda.store.schema import TABLES

_NETWORK = ""  # in the place of a station


def fit_drivers(curves: History, series: DriverSeries, settings: DriverSettings, output: Output) -> None:
    rows = CurveFits()
    for label, curve in _each_curve(curves):
        fits = fit_curve(curve, series.by_name, settings.max_lag or 0.0, settings.steps, settings.seasonal)
        rows.regressions += [label | row for row in fits.regressions]
        rows.healing += [label | row for row in fits.healing]
        rows.predictions += [label | row for row in fits.predictions]
    for name, own in (("drivers", rows.regressions), ("healing", rows.healing), ("driver_series", rows.predictions)):
        output.add_frame(name, pd.DataFrame(own, columns=list(TABLES[name].columns)))

    for row in rows.regressions:
        if row["station"] == _NETWORK:
            fit = f"R² {row['r_squared']:.2f}, slope {row['slope']:.3g} ± {row['slope_error']:.2g}"
            output.note(f"Network against {row['driver']}: {row['note'] if np.isnan(row['slope']) else fit}")
    for row in rows.healing:
        if row["station"] == _NETWORK and row["note"]:
            output.note(f"Network, steps and season: {row['note']}")


def _each_curve(curves: History) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The network's curves, and then each station's."""
    if len(curves.stations) == 0:
        return
    everything = pd.concat([curves.network.assign(station=_NETWORK), curves.stations]).dropna(subset="dvv")
    for (station, low, high), rows in everything.groupby(["station", *BAND]):
        yield {"station": station, "band_low": low, "band_high": high}, rows

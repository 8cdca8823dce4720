"""The station and network curves against the study's outside series. It is light work, done in the client."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dcoda.inversion import drivers
from dcoda.pipeline.periods import BAND
from dcoda.pipeline.run import Run
from dcoda.store.schema import TABLES


def fit_drivers(run: Run) -> None:
    settings, series = run.study.drivers, run.inputs.drivers
    assert settings is not None
    regressions, healing, curves = [], [], []
    for label, rows in _curves(run):
        fits = {name: drivers.regression(rows, values, settings.max_lag or 0.0) for name, values in series.items()}
        regressions += [
            label | {"driver": name} | {k: v.item() for k, v in fit.items() if v.ndim == 0}
            for name, fit in fits.items()
        ]
        if settings.steps or settings.seasonal:
            fits["steps and season"] = fit = drivers.healing(rows, settings.steps, settings.seasonal)
            steps = fit.drop_dims("time", errors="ignore")
            steps = steps if settings.steps else steps.reindex(step_time=[np.datetime64("NaT", "ns")])
            healing += steps.to_dataframe().reset_index().assign(**label).to_dict("records")
        for name, fit in fits.items():
            if "fitted" in fit:
                curves += fit[["fitted"]].to_dataframe().reset_index().assign(**label, driver=name).to_dict("records")
    for name, records in (("drivers", regressions), ("healing", healing), ("driver_series", curves)):
        run.publish_frame(name, pd.DataFrame(records, columns=list(TABLES[name].columns)))
    for row in regressions:
        if not row["station"]:
            found = f"R² {row['r_squared']:.2f}, slope {row['slope']:.3g} ± {row['slope_error']:.2g}"
            run.note(f"Network against {row['driver']}: {row['note'] if np.isnan(row['slope']) else found}")
    for row in healing:
        if not row["station"] and row["note"]:
            run.note(f"Network, steps and season: {row['note']}")


def _curves(run: Run) -> Iterator[tuple[dict, pd.DataFrame]]:
    """The network's curve, whose station is empty, and then each station's."""
    stations, network = run.products["series"]
    if len(stations):
        everything = pd.concat([network.assign(station=""), stations]).dropna(subset="dvv")
        for label, rows in everything.groupby(["station", *BAND]):
            yield dict(zip(["station", *BAND], label, strict=True)), rows

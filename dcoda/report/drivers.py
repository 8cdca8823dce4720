"""The figure of a curve against what may drive it."""

import pandas as pd
from matplotlib.figure import Figure

from dcoda.report import style
from dcoda.report.results import Results
from dcoda.study.study import Study

Band = tuple[float, float]

_SHOWN = 6


def plot_drivers(study: Study | Results, *, station: str | None = None, band: Band | None = None) -> Figure:
    """Draw the network's curve, or a station's, with each fitted driver and the model of steps and season."""
    results = Results.of(study)
    fitted = results.in_band("driver_series", band, station=station or "")
    band = tuple(fitted[["band_low", "band_high"]].iloc[0])
    curve = results.in_band("station_series" if station else "network_series", band, station=station)
    scores = pd.concat([results.table("drivers"), results.table("healing").assign(driver="steps and season")])
    scores = (
        scores[(scores["station"] == (station or "")) & (scores["band_low"] == band[0])]
        .groupby("driver")["r_squared"]
        .first()
    )
    figure = style.new_figure(8, 3.8)
    axes = style.tidy(figure.subplots(), dates=True)
    axes.errorbar(
        curve["time"], 100 * curve["dvv"], 100 * curve["dvv_error"], fmt="o", ms=3.5, color="k", label="measured"
    )
    for colour, name in zip(style.CYCLE, scores.dropna().sort_values(ascending=False).index, strict=False):
        own = fitted[fitted["driver"] == name]
        axes.plot(
            own["time"], 100 * own["fitted"], color=colour, lw=1.2, label=f"{style.plain(name)} (R² {scores[name]:.2f})"
        )
    axes.set(ylabel="dv/v (%)", title=f"{style.plain(station or 'Network')}, {band[0]:g}-{band[1]:g} Hz")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure

"""The figure of dv/v against time."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcoda.report import style
from dcoda.report.results import Results
from dcoda.study.study import Study

_NAMED_LINES = 6


def plot_dvv(
    study: Study | Results,
    *,
    station: str | None = None,
    family: str | None = None,
    band: tuple[float, float] | None = None,
) -> Figure:
    """Draw dv/v against time, with standard errors.

    By default this is the network average over each station's curve. With `station` it is that station's
    curve over its families' values, and with `family` that family's series at each station. Triangles mark
    changes of instrument or polarity. `band` picks one of several measured bands.
    """
    results = Results.of(study)
    figure = style.new_figure(8, 3.8)
    axes = style.tidy(figure.subplots(), dates=True)
    series = results.in_band("series", band, station=station, family=None if family is None else str(family))
    band = tuple(series[["band_low", "band_high"]].iloc[0])
    if family is not None:
        _lines(axes, series, "station", errors=True)
        title, zero = f"Family {style.plain(family)}", "since the reference event"
    elif station is not None:
        curve = results.in_band("station_series", band, station=station)
        _lines(axes, _offset_onto(series, curve, "family"), "family", errors=False)
        _curve(axes, curve, "all families")
        title, zero = f"Station {style.plain(station)}", "about its mean"
    else:
        curve = results.in_band("network_series", band)
        _lines(axes, _offset_onto(results.in_band("station_series", band), curve, "station"), "station", errors=False)
        _curve(axes, curve, "network")
        title, zero = "Network average", "about its mean"
    changes = series[series["flags"].str.contains("instrument_change|reversed")]
    if len(changes) and (station or family):
        # The first event of each family after a change is flagged, and the earliest of them dates it best.
        axes.plot(
            changes["time"],
            [0.02] * len(changes),
            "^",
            color=style.RED,
            transform=axes.get_xaxis_transform(),
            label="instrument change",
        )
    axes.set(title=f"{title}, {band[0]:g}-{band[1]:g} Hz", ylabel=f"dv/v {zero} (%)")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def _curve(axes: Axes, rows: pd.DataFrame, label: str) -> None:
    axes.errorbar(
        rows["time"],
        100 * rows["dvv"],
        100 * rows["dvv_error"],
        fmt="o",
        ms=3.5,
        lw=1.2,
        color="k",
        label=label,
        zorder=3,
    )


def _lines(axes: Axes, rows: pd.DataFrame, by: str, *, errors: bool) -> None:
    groups = rows.dropna(subset="dvv").groupby(by, sort=False)
    named = groups.ngroups <= _NAMED_LINES
    if not named and not errors:
        axes.plot(rows["time"], 100 * rows["dvv"], ".", color=style.SKY, alpha=0.6, ms=4, label=f"each {by}")
        return
    for number, (name, line) in enumerate(groups):
        axes.errorbar(
            line["time"],
            100 * line["dvv"],
            100 * line["dvv_error"] if errors else None,
            fmt=".-",
            lw=0.7,
            ms=4,
            alpha=0.9 if errors and named else 0.55,
            color=style.CYCLE[number] if named else style.BLUE,
            label=style.plain(name) if named else f"each {by}" if number == 0 else None,
        )


def _offset_onto(series: pd.DataFrame, curve: pd.DataFrame, by: str) -> pd.DataFrame:
    """Each line's values, moved by its median difference from the curve."""
    epoch = curve["start"].searchsorted(series["time"], side="right") - 1
    difference = series["dvv"] - curve["dvv"].to_numpy()[epoch]
    return series.assign(dvv=series["dvv"] - difference.groupby(series[by]).transform("median"))

"""The figure of a curve against what may drive it."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcoda.inversion.curve_fits import STEPS_AND_SEASON
from dcoda.inversion.regression import SIGNIFICANT
from dcoda.report import style
from dcoda.report.results import Results
from dcoda.study.study import Study

Band = tuple[float, float]

_SEGMENT_MARKERS = "os^Dv"


def plot_drivers(study: Study | Results, *, station: str | None = None, band: Band | None = None) -> Figure:
    """Draw the network's curve, or a station's, with each fitted driver and the model of steps and season.

    The six that fit best are drawn. A driver whose slope is within three errors of zero is dashed. Each segment of
    the curve has its own zero and its own marker, and no line joins two segments or crosses one of `drivers.steps`.
    """
    results = Results.of(study)
    fitted = results.in_band("driver_series", band, station=station or "")
    low, high = fitted[["band_low", "band_high"]].iloc[0]
    curve = results.in_band("station_series" if station else "network_series", (low, high), station=station)
    steps = pd.DatetimeIndex(results.study.drivers.steps if results.study.drivers else []).as_unit("ns").sort_values()

    figure = style.new_figure(9, 3.8)
    axes = style.tidy(figure.subplots(), dates=True)
    _draw_curve(axes, curve.dropna(subset="dvv"))
    for colour, fit in zip(style.CYCLE, _fits(results, station or "", (low, high)).itertuples(), strict=False):
        label = f"{style.plain(fit.driver)} (R² {fit.r_squared:.2f})"
        if fit.is_doubtful:
            label += "\nno relation shown"
        dashes = "--" if fit.is_doubtful else "-"
        own = fitted[fitted["driver"] == fit.driver]
        for _, piece in own.groupby([_segments(own), steps.searchsorted(own["time"], "right")]):
            axes.plot(piece["time"], 100 * piece["fitted"], dashes, color=colour, lw=1.2, zorder=3, label=label)
            label = ""
    axes.set(ylabel="dv/v (%)", title=f"{style.plain(station or 'Network')}, {low:g}-{high:g} Hz")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure


def _draw_curve(axes: Axes, curve: pd.DataFrame) -> None:
    segments = curve.groupby(_segments(curve))
    label = "measured" if segments.ngroups == 1 else f"measured, in {segments.ngroups} segments\nwith their own zeros"
    for number, (_, rows) in enumerate(segments):
        look = style.look("k", _SEGMENT_MARKERS[number % len(_SEGMENT_MARKERS)])
        axes.errorbar(rows["time"], 100 * rows["dvv"], 100 * rows["dvv_error"], label=label, **look)
        label = ""


def _segments(rows: pd.DataFrame) -> pd.Series:
    """Older stores have no such column."""
    return rows["segment"] if "segment" in rows else pd.Series(0, rows.index)


def _fits(results: Results, station: str, band: Band) -> pd.DataFrame:
    """The `driver`, `r_squared` and `is_doubtful` of each fit to one curve, the best first."""
    regressions = results.table("drivers")
    regressions = regressions.assign(is_doubtful=regressions["slope"].abs() <= SIGNIFICANT * regressions["slope_error"])
    healing = results.table("healing").assign(driver=STEPS_AND_SEASON, is_doubtful=False)
    fits = pd.concat([regressions, healing])
    is_own = (fits["station"] == station) & (fits["band_low"] == band[0]) & (fits["band_high"] == band[1])
    return fits[is_own].dropna(subset="r_squared").drop_duplicates("driver").sort_values("r_squared", ascending=False)

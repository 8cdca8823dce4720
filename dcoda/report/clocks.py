"""The figure of the stations' clock errors."""

from matplotlib.figure import Figure

from dcoda.report import style
from dcoda.report.results import Results
from dcoda.study.study import Study

_CLEAR = 5  # standard errors at which a station is named


def plot_clocks(study: Study | Results, *, station: str | None = None) -> Figure:
    """Draw how far each station's clock was ahead, against time. Those whose clocks moved most are named."""
    rows = Results.of(study).rows("clock_errors", station=station)
    size = rows["clock_error"].abs()
    is_clear = (size > _CLEAR * rows["clock_error_error"]) | (station is not None)
    named = size[is_clear].groupby(rows["station"]).max().nlargest(len(style.CYCLE)).index

    figure = style.new_figure(8, 3.2)
    axes = style.tidy(figure.subplots(), dates=True)
    others = rows[~rows["station"].isin(named)]
    if len(others):
        label = "other stations" if len(named) else "all stations"
        axes.plot(others["time"], 1e3 * others["clock_error"], ".", ms=3, color=style.GREY, alpha=0.5, label=label)
    for name, colour in zip(named, style.CYCLE, strict=False):
        own = rows[rows["station"] == name]
        error = 1e3 * own["clock_error_error"]
        axes.errorbar(own["time"], 1e3 * own["clock_error"], error, label=style.plain(name), **style.look(colour, "o"))
    axes.set(title="Clock errors", ylabel="clock ahead by (ms)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure

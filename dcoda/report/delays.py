"""The estimators side by side: each one's delay along the coda, and its dv/v."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure, FigureBase

from dcoda.pipeline.study import Study
from dcoda.report import style
from dcoda.report.results import Results

_LOOKS = {"stretching": "k", "mwcs": style.BLUE, "windowed_correlation": style.ORANGE, "warping": style.GREEN}
_PAIR = ["first_id", "second_id", "station", "component", "band_low", "band_high"]


def plot_delays(
    study: Study | Results,
    family: str,
    *,
    first_id: str | None = None,
    second_id: str | None = None,
    station: str | None = None,
    band: tuple[float, float] | None = None,
) -> Figure:
    """Draw one pair's delays by each of measure.methods. By default it is the family's clearest change."""
    results = Results.of(study)
    wanted = {"family": str(family), "first_id": first_id, "second_id": second_id, "station": station}
    curves = results.in_band("delays", band, **wanted)
    rows = results.of_family("measurements", str(family)).merge(curves[_PAIR].drop_duplicates())
    chosen = rows.loc[[(rows["dvv"] / rows["dvv_error"]).abs().idxmax()], _PAIR]
    figure = style.new_figure(10, 4.4)
    draw_delays(figure, rows.merge(chosen), curves.merge(chosen))
    first, second, station, component, *_ = map(style.plain, chosen.iloc[0])
    figure.suptitle(f"{second} against {first}, at {station} {component}")
    return figure


def draw_delays(figure: FigureBase, rows: pd.DataFrame, curves: pd.DataFrame) -> None:
    """`rows` has one pair's measurement by each method."""
    panels = figure.subplot_mosaic("dv;cv", width_ratios=(3, 1), height_ratios=(2, 1))
    delays, coherence, values = (style.tidy(panels[name]) for name in "dcv")
    delays.sharex(coherence)
    shift, span = rows["shift"].median(), rows[["window_start", "window_end"]].iloc[0].to_numpy(float)
    for place, row in enumerate(rows.to_dict("records")):
        method, colour = row["method"], _LOOKS[row["method"]]
        own = curves[curves["method"] == method]
        time, delay, error = own["lapse_time"] + row["shift"], 1e3 * (own["delay"] - shift), 1e3 * own["delay_error"]
        if method == "stretching":
            delays.plot(span, 1e3 * (row["shift"] - shift - row["dvv"] * (span - row["shift"])), color=colour, lw=1)
        elif method == "warping":
            delays.plot(time, delay, color=colour, lw=1.2)
            delays.fill_between(time, delay - error, delay + error, color=colour, alpha=0.2, lw=0)
        else:
            delays.errorbar(time, delay, error, **style.look(colour, "." if method == "mwcs" else "+"))
            label, name = ("coherence", "coherence") if method == "mwcs" else ("correlation", "window_cc")
            coherence.plot(time, own[name], color=colour, lw=1, label=label)
        values.errorbar(place, 100 * row["dvv"], 100 * row["dvv_error"], **style.look(colour, "o"))
    delays.set_ylabel("delay, less the shift (ms)")
    delays.tick_params(labelbottom=False)
    coherence.set(xlabel="lapse time (s)", ylim=(min(0.9, coherence.get_ylim()[0]) if coherence.lines else 0, 1.005))
    if coherence.lines:
        coherence.legend(frameon=False, fontsize="small", ncols=2, loc="lower left")
    values.set(ylabel="dv/v (%)", xlim=(-0.5, len(rows) - 0.5))
    values.set_xticks(np.arange(len(rows)), rows["method"].str.replace("_", "\n"), rotation=90, fontsize="small")
    for tick, method in zip(values.get_xticklabels(), rows["method"], strict=True):
        tick.set_color(_LOOKS[method])

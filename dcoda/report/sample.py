"""The figure of `dcoda check`: a study's windows on some of its records, and their signal against frequency."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from dcoda.delays import survey
from dcoda.report import style
from dcoda.signal import filters, resampling
from dcoda.signal.record import Record
from dcoda.stages.coda_settings import coda_record, coda_settings
from dcoda.study.advice import Advice
from dcoda.study.sample import Sample
from dcoda.study.settings import Settings

_MOST_RECORDS = 8
_DETAIL = 3  # drawn samples per working sample


def plot_sample(settings: Settings, sample: Sample, advice: Advice) -> Figure:
    """The records are spread from the clearest to the faintest, and are filtered as the study now has it."""
    by_clarity = advice.signals.sort_values("snr", ascending=False).index
    count = min(_MOST_RECORDS, len(by_clarity))
    shown = by_clarity[np.linspace(0, len(by_clarity) - 1, count).round().astype(int)]
    can_filter = not any(sample.records[row].lacks(advice.component, settings.signal.band) for row in shown)
    band = settings.signal.band if can_filter else advice.band

    figure = style.new_figure(11, 1.6 + 0.85 * max(count, 3))
    left, right = figure.subfigures(1, 2, width_ratios=(3, 1), squeeze=False)[0]
    left.suptitle(f"Component {advice.component}, {band[0]:g}-{band[1]:g} Hz")
    panels = left.subplots(max(count, 1), squeeze=False)[:, 0]
    for axes, row in zip(panels, sample.table.loc[shown].itertuples(), strict=False):
        _draw_record(axes, sample.records[row.Index], row, settings, advice, band)
    panels[-1].set_xlabel("time since the origin (s)")
    marks = {label: mark for axes in panels for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(marks.values(), marks.keys(), loc="outside lower center", ncols=7, frameon=False, fontsize="small")
    _draw_spectrum(right.subplots(), advice.spectrum, settings.signal.band, advice.band)
    return figure


def _draw_record(axes: Axes, record: Record, row: Any, settings: Settings, advice: Advice, band: filters.Band) -> None:
    distance = "" if math.isnan(row.distance) else f"\n{row.distance / 1e3:.3g} km"
    label = f"{style.plain(row.event_id)}\n{style.plain(row.station)}{distance}"
    axes.set_ylabel(label, rotation=0, ha="right", va="center", fontsize="x-small")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_yticks([])
    axes.tick_params(labelsize="x-small")
    if record.lacks(advice.component, band):
        return

    start, end = record.span(advice.component)
    rate = filters.working_rate(band)
    samples, _ = record.filtered(advice.component, band, start, max(1, round((end - start) * rate)))
    smooth = resampling.interpolate(samples, rate=rate, new_rate=_DETAIL * rate, offset=0, count=_DETAIL * len(samples))
    axes.plot(start + np.arange(len(smooth)) / (_DETAIL * rate), smooth, color="k", lw=0.4)

    shade = {"alpha": 0.25, "lw": 0}
    axes.axvspan(*np.add(settings.similarity.window, row.p_time), color=style.SKY, label="compared", **shade)
    if advice.window != settings.similarity.window:
        first, last = np.add(advice.window, row.p_time)
        axes.axvspan(first, last, ymax=0.06, color=style.BLUE, lw=0, label="recommended to compare")
    own = record.of_event(row.p_time, row.next_arrival)
    measured = coda_record(
        own, settings.measure, station=row.station, origin=row.origin, p_time=row.p_time, s_time=row.s_time
    )
    coda = measured.coda(advice.component, coda_settings(settings.measure, settings.similarity, band))
    if coda.stop > coda.first:
        axes.axvspan(coda.first / rate, coda.stop / rate, color=style.ORANGE, label="coda", **shade)

    times = {"P": (row.p_time, style.BLUE), "S": (row.s_time, style.GREEN), "next event": (row.next_arrival, style.RED)}
    for name, (time, colour) in times.items():
        if not math.isnan(time):
            axes.axvline(time, color=colour, lw=1, label=name)


def _draw_spectrum(axes: Axes, spectrum: pd.DataFrame, own: filters.Band, recommended: filters.Band) -> None:
    style.tidy(axes)
    axes.set(xscale="log", yscale="log", xlabel="frequency (Hz)", ylabel="signal over noise, of the better records")
    axes.axvspan(*own, color=style.SKY, alpha=0.25, lw=0, label="signal.band")
    if recommended != own:
        axes.axvspan(*recommended, ymax=0.015, color=style.BLUE, lw=0, label="recommended")
    axes.axhline(survey.CLEAR, color=style.GREY, ls=":", label="clear")
    if not spectrum.empty:
        centres = math.sqrt(2) * spectrum.columns.to_numpy(float)
        lower, median, upper = spectrum.quantile([0.25, 0.5, 0.75]).to_numpy()
        axes.fill_between(centres, lower, upper, color=style.GREY, alpha=0.25, lw=0, label="middle half")
        axes.plot(centres, median, color="k", marker=".", label="median")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    axes.legend(frameon=False, fontsize="small")

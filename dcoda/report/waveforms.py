"""Figures of waveforms: a family's records, and a pair's fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcoda.delays.coda import Coda
from dcoda.report import kinds, style
from dcoda.report.aligned import DETAIL, AlignedRecords, aligned_records
from dcoda.report.delays import draw_delays
from dcoda.report.results import Results
from dcoda.signal import filters, resampling
from dcoda.similarity.channel import Spectra, correlate
from dcoda.study.study import Study

MAX_TRACES = 25

_MAX_ROWS = 500  # of an image, so that each has a pixel
_MAX_COMPARED = 100
_TIME_TICKS = 8
_FULL_COLOUR = 3.0  # times a record's rms amplitude


def plot_family(
    study: Study | Results,
    family: str,
    *,
    station: str | None = None,
    component: str | None = None,
    image: bool | None = None,
) -> Figure:
    """Draw a family's filtered records at one station, aligned, and each to its own scale.

    Up to 25 events are drawn as traces, with a stretch of late coda enlarged. More are drawn as an image, with
    events down and lapse time across. `image` chooses between the two whatever the family's size. At most 25 traces
    or 500 rows are shown, spread over the family's life. Detected and weak events are marked.

    By default the station is the nearest of those where the most was measured, and the component is the
    one that was compared.
    """
    results = Results.of(study)
    family = str(family)
    component = component or results.study.similarity.component
    size = len(results.rows("families", family=family))
    if image is None:
        image = size > MAX_TRACES
    records = aligned_records(results, family, station, component, _MAX_ROWS if image else MAX_TRACES)

    low, high = results.study.signal.band
    title = f"Family {style.plain(family)} at {style.plain(records.station)}, {component}, {low:g}-{high:g} Hz"
    if len(records.events) < size:
        title += f", {len(records.events):,} of {size:,} events"
    return _as_image(records, title) if image else _as_traces(records, title, high)


def _as_traces(records: AlignedRecords, title: str, highest_frequency: float) -> Figure:
    time, count = records.lapse_time, len(records.events)
    figure = style.new_figure(10, 1.6 + 0.32 * max(count, 5))
    whole, detail = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    late = np.abs(time - (0.35 * records.coda[0] + 0.65 * records.coda[1])) < 6 / highest_frequency
    for axes, shown in ((whole, np.ones(len(time), bool)), (detail, late)):
        samples = records.samples[:, shown]
        peaks = np.fmax.reduce(np.abs(samples), axis=1, keepdims=True)
        axes.plot(time[shown], (np.arange(count)[:, None] - 0.6 * samples / peaks).T, color="k", lw=0.5)
        axes.set(xlabel="time since the origin (s)", xlim=time[shown][[0, -1]])
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(left=False)
    whole.axvspan(*records.compared, color=style.SKY, alpha=0.2, lw=0, label="compared")
    whole.axvspan(*time[late][[0, -1]], color=style.ORANGE, alpha=0.25, lw=0, label="enlarged")
    detail.set_facecolor((style.ORANGE, 0.1))
    detail.grid(axis="x", color="0.75", lw=0.5)
    whole.set_yticks(range(count), _trace_labels(records), fontsize="small")
    whole.set_ylim(count - 0.2, -0.8)
    whole.set_title(title, loc="left")
    figure.legend(loc="outside upper right", ncols=2, frameon=False, fontsize="small")
    return figure


def _trace_labels(records: AlignedRecords) -> list[str]:
    times = style.time_labels(records.events["time"])
    labels = []
    for time, kind, sign in zip(times, kinds.of(records.events), records.polarity, strict=True):
        remarks = [kind] * (kind != kinds.CATALOG) + ["flipped"] * int(sign < 0)
        labels.append(f"{time} ({', '.join(remarks)})" if remarks else time)
    return labels


def _as_image(records: AlignedRecords, title: str) -> Figure:
    time, count = records.lapse_time, len(records.events)
    figure = style.new_figure(9, float(np.clip(2.5 + 0.02 * count, 4, 7)))
    axes = figure.subplots()
    half_sample = (time[1] - time[0]) / 2
    picture = axes.imshow(
        records.normalised(),
        cmap=colormaps["RdBu_r"].with_extremes(bad="0.75"),
        vmin=-_FULL_COLOUR,
        vmax=_FULL_COLOUR,
        extent=(time[0] - half_sample, time[-1] + half_sample, count - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    figure.colorbar(picture, label="amplitude / rms (grey: no data)", pad=0.045, aspect=35)
    ticks, labels = _time_ticks(records.events["time"])
    axes.set_yticks(ticks, labels, fontsize="small")
    axes.set(xlabel="time since the origin (s)", ylabel="events, in order of time")
    axes.set_title(title, loc="left", pad=10)
    _mark_edges(axes, records)
    kinds.add_legend(figure, kinds.of(records.events), *axes.get_legend_handles_labels()[0])
    return figure


def _mark_edges(axes: Axes, records: AlignedRecords) -> None:
    """Above the image, the window that was compared. Beside it, each kind of event has a column of marks."""
    outside: dict[str, Any] = {"clip_on": False, "scalex": False, "scaley": False}
    above: dict[str, Any] = outside | {"transform": axes.get_xaxis_transform(), "solid_capstyle": "butt"}
    axes.plot(records.compared, [1.01, 1.01], color=style.SKY, lw=3, label="compared", **above)

    beside: dict[str, Any] = outside | {"transform": axes.get_yaxis_transform(), "ms": 3}
    kind = kinds.of(records.events)
    if kinds.any_detected(kind):
        column = pd.Index(kinds.ALL).get_indexer(kind)
        kinds.mark(axes, 1.012 + 0.014 * column, np.arange(len(kind)), kind, **beside)
    flipped = np.flatnonzero(records.polarity < 0)
    if len(flipped):
        axes.plot(np.full(len(flipped), 0.008), flipped, ">", color="k", label="flipped", **beside)


def _time_ticks(times: pd.Series) -> tuple[np.ndarray, list[str]]:
    ticks = np.unique(np.linspace(0, len(times) - 1, _TIME_TICKS).round().astype(int))
    return ticks, style.time_labels(times.iloc[ticks])


def plot_similarity(
    study: Study | Results, family: str, *, station: str | None = None, component: str | None = None
) -> Figure:
    """Draw the correlation between every two of a family's events at one station, chosen as by `plot_family`.

    Of a large family, 100 events spread over its life are shown. Weak events are marked on the diagonal.
    """
    results = Results.of(study)
    settings, band = results.study.similarity, results.study.signal.band
    name, found = results.family_records(str(family), station, component or settings.component, _MAX_COMPARED)
    rate, (first, last) = filters.working_rate(band), settings.window
    count = round((last - first) * rate)
    windows = [
        record.filtered(component or settings.component, band, row.p_time + first, count)[0] for row, record in found
    ]
    spectra, matrix = Spectra.of(np.array(windows), settings.max_lag * rate), np.full((len(found),) * 2, np.nan)
    a, b = np.triu_indices(len(spectra.events), 1)
    rows, columns = spectra.events[a], spectra.events[b]
    matrix[rows, columns] = matrix[columns, rows] = np.abs(correlate(spectra, spectra, a, b, reversed_from=0.85)[0])
    figure = style.new_figure(5.6, 4.4)
    axes, lowest = figure.subplots(), np.fmin.reduce(matrix, axis=None, initial=settings.min_cc)
    bar = figure.colorbar(
        axes.imshow(matrix, cmap="viridis", vmin=min(lowest, 0.98) - 0.01, vmax=1), label="correlation"
    )
    bar.ax.axhline(settings.min_cc, color=style.RED, lw=3)
    events = pd.DataFrame([row for row, _ in found])
    weak = np.flatnonzero(kinds.of(events) == kinds.WEAK)
    if len(weak):
        kinds.mark(axes, weak, weak, np.full(len(weak), kinds.WEAK), ms=3)
        kinds.add_legend(figure, np.array([kinds.WEAK]))
    ticks, dates = _time_ticks(events["time"])
    axes.set_xticks(ticks, dates, rotation=90, fontsize="small")
    axes.set_yticks(ticks, dates, fontsize="small")
    axes.set_title(f"Family {style.plain(family)} at {style.plain(name)}", fontsize="medium")
    return figure


def plot_pair(reference: Coda, current: Coda, rate: float, rows: pd.DataFrame, curves: pd.DataFrame) -> Figure:
    """Two records with only their shift removed, and with the stretch removed too; then each method's delays."""
    fit = rows.iloc[0]
    fine = np.arange(fit["window_start"], fit["window_end"], 1 / (rate * DETAIL))
    sign = -1 if "reversed" in fit["flags"] else 1

    def at(coda: Coda, first: float, factor: float = 1.0) -> np.ndarray:
        values = resampling.resample(
            coda.samples,
            rate=rate,
            band=None,
            new_rate=rate * DETAIL / factor,
            offset=first - coda.offset / rate,
            count=len(fine),
        )
        return values / np.sqrt(np.nanmean(values**2))

    later = at(current, fine[0])
    first = (fine[0] - fit["shift"]) * (1 + fit["dvv"])
    versions = {
        "aligned at the window's start": at(reference, first),
        "stretched": at(reference, first, 1 + fit["dvv"]),
    }
    late = np.abs(fine - fine[int(0.65 * len(fine))]) < 30 / rate
    figure = style.new_figure(10, 8.6)
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    draw_delays(bottom, rows, curves)
    grid = top.subplots(2, 2, sharex="col", width_ratios=(3, 1))
    for row, (label, earlier) in zip(grid, versions.items(), strict=True):
        for axes, shown in zip(row, (slice(None), late), strict=True):
            axes.plot(fine[shown], sign * earlier[shown], color=style.BLUE, lw=0.8, label="reference")
            axes.plot(fine[shown], later[shown], color=style.RED, lw=0.8, alpha=0.8, label="current")
            axes.spines[["top", "right"]].set_visible(False)
            axes.set_yticks([])
        row[0].set_title(f"Reference {label}", loc="left", fontsize="medium")
        row[1].set_title("Late coda", loc="left", fontsize="medium")
    grid[0, 0].legend(frameon=False, ncols=2, loc="upper right")
    for axes in grid[1]:
        axes.set_xlabel("lapse time (s)")
    figure.suptitle(
        f"{style.plain(fit['station'])} {style.plain(fit['component'])}: "
        f"dv/v = {100 * fit['dvv']:+.4f} ± {100 * fit['dvv_error']:.4f} %, "
        f"shift {fit['shift']:+.4g} s, cc {fit['cc']:.3f}"
    )
    return figure

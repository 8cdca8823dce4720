"""The coherence and the phase of one pair of records, over lapse time and frequency."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcoda.delays.spectrogram import CrossSpectrogram, cross_spectrogram
from dcoda.errors import InputError
from dcoda.report import style
from dcoda.report.results import Results
from dcoda.signal import filters, resampling
from dcoda.signal.record import Record
from dcoda.stages.coda_settings import coda_record
from dcoda.study.study import Study

_WINDOW = 16  # reciprocal bandwidths
_COHERENT = 0.91  # Poupinet and others hatch what is lower
_LOWEST_SHOWN = 0.5  # coherence; unrelated records reach about this much
_DETAIL = 4  # samples per working sample, for smooth curves
_SCALE_PERCENTILE = 98  # of the coherent phases, at which the colours end


def plot_coherence(
    study: Study | Results,
    family: str,
    *,
    first_id: str | None = None,
    second_id: str | None = None,
    station: str | None = None,
    component: str | None = None,
    band: tuple[float, float] | None = None,
) -> Figure:
    """Draw the coherence and the phase of one pair's cross-spectrum, against lapse time and frequency.

    This is figure 5 of Poupinet, Ellsworth and Frechet (1984). By default the pair is the family's clearest change.
    Its fitted shift is taken out, so the phase is 360° times the frequency times the remaining delay of the second
    record: after a uniform slowing it is positive, and grows with both time and frequency. Where the coherence is
    below 0.91 it is hatched, and the phase is left out.
    """
    results = Results.of(study)
    wanted = {"family": family, "first_id": first_id, "second_id": second_id}
    names = {column: None if name is None else str(name) for column, name in wanted.items()}
    rows = results.in_band("measurements", band, **names, station=station, component=component).dropna(subset="dvv")
    if len(rows) == 0:
        raise InputError(f"family {family} has no accepted measurement here. The table skipped says why")
    pair = rows.loc[(rows["dvv"] / rows["dvv_error"]).abs().idxmax()]
    time, traces, spectra = _compared(results, pair)

    figure = style.new_figure(9, 6.6)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(1, 2, 2))
    _draw_records(top, time, traces, pair)
    _draw_coherence(middle, spectra)
    _draw_phase(bottom, spectra)
    bottom.set(xlabel="lapse time (s)", xlim=spectra.time[[0, -1]])
    first, second, place = map(style.plain, pair[["first_id", "second_id", "station"]])
    figure.suptitle(f"{second} against {first}, at {place} {style.plain(pair['component'])}")
    return figure


def _compared(results: Results, pair: pd.Series) -> tuple[np.ndarray, list[np.ndarray], CrossSpectrogram]:
    """Lapse times from before P to the end of the measured coda, both records at those, and their spectrogram."""
    band = (float(pair["band_low"]), float(pair["band_high"]))
    rate = _DETAIL * filters.working_rate(band)
    length = _WINDOW / (band[1] - band[0])
    reference, p_time = _record(results, pair["first_id"], pair["station"])
    current, _ = _record(results, pair["second_id"], pair["station"])
    start = min(p_time, pair["window_start"]) - length
    time = np.arange(start, pair["window_end"] + length / 2, 1 / rate)

    def sampled(record: Record, first: float, stretch: float = 0.0) -> np.ndarray:
        begin, end = record.span(pair["component"])
        working_rate = filters.working_rate(band)
        samples, _ = record.filtered(pair["component"], band, begin, round((end - begin) * working_rate))
        new_rate = rate / (1 + stretch)
        return resampling.interpolate(
            samples, rate=working_rate, new_rate=new_rate, offset=first - begin, count=len(time)
        )

    polarity = -1 if "reversed" in pair["flags"] else 1
    later = polarity * sampled(current, start + pair["shift"])
    # Windows that are out of step lose coherence. So the fitted stretch is taken out, and its phase is put back.
    stretched = sampled(reference, start * (1 + pair["dvv"]), pair["dvv"])
    spectra = cross_spectrogram(stretched, later, rate=rate, band=band, length=length)
    lapse_time = start + spectra.time
    fitted_phase = 2 * np.pi * np.outer(-pair["dvv"] * lapse_time, spectra.frequency)
    spectra = replace(spectra, time=lapse_time, phase=spectra.phase + fitted_phase)
    return time, [sampled(reference, start), later], spectra


def _record(results: Results, event_id: str, station: str) -> tuple[Record, float]:
    """As it was measured, and with its P time."""
    rows = results.rows("records", event_id=event_id, station=station)
    rows = rows.merge(results.table("events")[["event_id", "time"]])
    (record,) = results.records(rows)
    row = rows.iloc[0]
    times = {"origin": row["time"].value, "p_time": row["p_time"], "s_time": row["s_time"]}
    return coda_record(record, results.study.measure, station=station, **times).record, row["p_time"]


def _draw_records(axes: Axes, time: np.ndarray, traces: list[np.ndarray], pair: pd.Series) -> None:
    for trace, label, colour in zip(traces, ("first", "second"), (style.BLUE, style.RED), strict=True):
        axes.plot(time, trace / np.sqrt(np.nanmean(trace**2)), color=colour, lw=0.5, alpha=0.8, label=label)
    window = pair[["window_start", "window_end"]] - pair["shift"]
    axes.axvspan(*window, color=style.SKY, alpha=0.15, lw=0, label="measured")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.95), frameon=False, ncols=3, fontsize="small")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_yticks([])


def _draw_coherence(axes: Axes, spectra: CrossSpectrogram) -> None:
    coherence = np.ma.masked_invalid(spectra.coherence.T)
    mesh = axes.pcolormesh(spectra.time, spectra.frequency, coherence, cmap="cividis", vmin=_LOWEST_SHOWN, vmax=1)
    axes.figure.colorbar(mesh, ax=axes, label="coherence", extend="min", pad=0.02)
    axes.contourf(spectra.time, spectra.frequency, coherence, [0, _COHERENT], colors="none", hatches=["///"])
    axes.set_ylabel("frequency (Hz)")


def _draw_phase(axes: Axes, spectra: CrossSpectrogram) -> None:
    phase = np.ma.masked_where(~(spectra.coherence >= _COHERENT), np.degrees(spectra.phase)).T
    limit = np.percentile(np.abs(phase.compressed()), _SCALE_PERCENTILE) if phase.count() else 180.0
    mesh = axes.pcolormesh(spectra.time, spectra.frequency, phase, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.figure.colorbar(mesh, ax=axes, label="phase lag of the second (°)", extend="both", pad=0.02)
    axes.set(ylabel="frequency (Hz)", facecolor="0.75")

"""Figures of what the coda says about the ground: scattering, a layer, and drivers."""

import numpy as np
from matplotlib.figure import Figure

from dcoda.report import style
from dcoda.report.results import Results
from dcoda.scattering.sensitivity import intensity
from dcoda.stages.imaging.periods import medium_of
from dcoda.study.study import Study

Band = tuple[float, float]

_SHOWN = 6


def plot_scattering(study: Study | Results, *, band: Band | None = None) -> Figure:
    """Draw some envelopes under the region's model, and the diffusivity at each station."""
    results = Results.of(study)
    fits = results.in_band("scattering", band)
    band = tuple(fits[["band_low", "band_high"]].iloc[0])
    region, windows = (
        fits[(fits["station"] == "") & (fits["method"] == "envelope")].iloc[0],
        results.in_band("envelopes", band),
    )
    figure = style.new_figure(10, 4.2)
    left, right = map(style.tidy, figure.subplots(1, 2))
    records = sorted(
        (rows for _, rows in windows.groupby(["event_id", "station"])), key=lambda rows: rows["distance"].iloc[0]
    )
    for number, index in enumerate(np.unique(np.linspace(0, len(records) - 1, _SHOWN).astype(int))):
        rows, colour = records[index], style.CYCLE[number]
        time, distance = ((rows["window_start"] + rows["window_end"]) / 2).to_numpy(), rows["distance"].iloc[0]
        energy = rows["energy"].to_numpy() / rows["energy"].max() / 10**number
        left.semilogy(time, energy, "o", ms=3, color=colour, label=f"{distance / 1e3:.3g} km")
        if not region["note"]:
            medium = medium_of(results.study.medium, results.study.windows, fitted=region["diffusivity"])
            ends = np.zeros((2, medium.dimensions))
            ends[1, 0] = distance
            model = intensity(medium, source=ends[0], receiver=ends[1], lapse_time=time[1:]) * np.exp(
                -region["absorption"] * time[1:]
            )
            left.plot(time[1:], model * np.exp(np.mean(np.log(energy[1:] / model))), color=colour, lw=1)
    left.set(
        xlabel="lapse time (s)", ylabel="energy, each record to its own scale", title="Envelopes and the region's model"
    )
    left.legend(frameon=False, fontsize="small", ncols=2, loc="lower left")
    distances = windows.groupby("station")["distance"].median() / 1e3
    for method, marker, colour in (("envelope", "o", style.BLUE), ("peak", "s", style.ORANGE)):
        own = fits[(fits["method"] == method) & fits["diffusivity"].notna()]
        sites, whole = own[own["station"] != ""], own[own["station"] == ""]
        right.errorbar(
            distances[sites["station"]],
            sites["diffusivity"] / 1e6,
            sites["diffusivity_error"] / 1e6,
            fmt=marker,
            ms=3.5,
            lw=0.8,
            color=colour,
        )
        for value, error in whole[["diffusivity", "diffusivity_error"]].to_numpy() / 1e6:
            right.axhspan(
                value - error,
                value + error,
                color=colour,
                alpha=0.25,
                lw=0,
                label=f"{method}: {value:.3g} ± {error:.2g}",
            )
    right.set(
        xlabel="median distance of the station (km)",
        ylabel="diffusivity (km²/s)",
        title=f"Stations and region, {band[0]:g}-{band[1]:g} Hz",
    )
    right.set_xlim(0, 1.05 * distances.max())
    if right.get_legend_handles_labels()[0]:
        right.legend(frameon=False, fontsize="small")
    return figure


def plot_layers(study: Study | Results, *, period: str | None = None, band: Band | None = None) -> Figure:
    """Draw h * dv/v for each period, and for one period the trade-off between the two.

    By default that is the period with the clearest change.
    """
    results = Results.of(study)
    rows = results.in_band("layers", band)
    figure = style.new_figure(10, 4)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    style.tidy(left, dates=True)
    components = list(rows.groupby("component"))
    for number, (component, own) in enumerate(components):
        time = own["start"] + (own["end"] - own["start"]) * (number + 1) / (len(components) + 1)
        colour = style.CYCLE[number % len(style.CYCLE)]
        left.errorbar(
            time,
            own["thin_h_dvv"] / 10,
            own["thin_h_dvv_error"] / 10,
            label=f"{component}, thin layer",
            **style.look(colour, "o"),
        )
        left.plot(
            time, own["a_h_dvv"] / 10, "x", label="a / R" if number == len(components) - 1 else None, color=colour, ms=4
        )
    left.axhline(0, color=style.GREY, lw=0.6)
    left.set(ylabel="h · dv/v (% km)", title="Change in each period")
    left.legend(frameon=False, fontsize="small", ncols=2)

    clearest = (rows["thin_h_dvv"] / rows["thin_h_dvv_error"]).abs().fillna(0).idxmax()
    period = period or rows["period"][clearest]
    trials = results.table("layer_trade_off").merge(
        rows[rows["period"] == period][["period", "band_low", "band_high", "component"]]
    )
    for number, (component, own) in enumerate(trials.groupby("component")):
        colour, fits = style.CYCLE[number % len(style.CYCLE)], own["misfit"] <= max(4, own["misfit"].min())
        right.loglog(own["thickness"] / 1e3, 100 * own["layer_dvv"].abs(), color=colour, lw=0.6)
        right.loglog(
            own["thickness"][fits] / 1e3,
            100 * own["layer_dvv"][fits].abs(),
            "o",
            ms=4,
            color=colour,
            label=f"{component} fits",
        )
    style.tidy(right).set(
        xlabel="thickness h (km)", ylabel="|dv/v| in the layer (%)", title=f"Trade-off, {style.plain(period)}"
    )
    if len(trials):
        right.legend(frameon=False, fontsize="small")
    return figure

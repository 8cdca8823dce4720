"""Every result table and column: its type, units and meaning. The store, exports and docs all follow this."""

from dataclasses import dataclass

TEXT, TIME = "str", "datetime64[ns]"


@dataclass(frozen=True)
class Column:
    dtype: str
    meaning: str
    units: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        return {"long_name": self.meaning} | ({"units": self.units} if self.units else {})


@dataclass(frozen=True)
class Table:
    dimension: str
    meaning: str
    columns: dict[str, Column]
    needs: str = ""  # what a study must have for the table to be made


def _number(meaning: str, units: str = "1") -> Column:
    return Column("float64", meaning, units)


def _count(meaning: str) -> Column:
    return Column("int64", meaning, "1")


_EVENT = {"event_id": Column(TEXT, "the catalog's id"), "time": Column(TIME, "origin time, UTC")}
_PAIR = {"first_id": Column(TEXT, "the earlier event"), "second_id": Column(TEXT, "the later event")}
_FAMILY = {"family": Column(TEXT, "the family, named after its earliest event when it was first found")}
_STATION = {"station": Column(TEXT, "NET.STA")}
_PLACE = {"latitude": _number("latitude", "degrees_north"), "longitude": _number("longitude", "degrees_east")}
_BAND = {"band_low": _number("lower corner of the band", "Hz"), "band_high": _number("upper corner", "Hz")}
_FLAGS = {"flags": Column(TEXT, "quality flags, separated by spaces")}
_CURVE = {
    "time": Column(TIME, "mean time of the events in the epoch"),
    "dvv": _number("relative velocity change against the curve's weighted mean"),
    "dvv_error": _number("standard error of dvv"),
    "start": Column(TIME, "start of the epoch"),
    "end": Column(TIME, "end of the epoch"),
    **_BAND,
}


def _measured(name: str, meaning: str, units: str = "1") -> dict[str, Column]:
    return {name: _number(meaning, units), f"{name}_error": _number(f"standard error of {name}", units)}


_COMPONENT = {"component": Column(TEXT, "Z, N or E, or the channel's own letter if its direction is unknown")}
_WINDOW = {"window_start": _number("first lapse time used", "s"), "window_end": _number("last lapse time used", "s")}
_NOTE = {"note": Column(TEXT, "why anything is NaN, or to be taken with care")}
_SITE = {"station": Column(TEXT, "NET.STA, or empty for the whole network"), **_BAND}
_PERIOD = {
    "period": Column(TEXT, "the two events, or the date, that the change is across"),
    "start": Column(TIME, "the earliest event before it"),
    "end": Column(TIME, "the latest event after it"),
    **_COMPONENT,
    **_BAND,
}
_R_SQUARED = {"r_squared": _number("weighted R², negative if a constant fits better")}

IMAGES = ("dvv_images", "scattering_images")  # gridded results, beside the tables

TABLES = {
    "events": Table(
        "event",
        "The catalog as understood, in order of time and without duplicates",
        {
            **_EVENT,
            **_PLACE,
            "depth": _number("depth", "m"),
            "magnitude": _number("magnitude"),
            "station_count": _count("stations with a stored record"),
        },
    ),
    "stations": Table(
        "site",
        "The stations that the archive has data for",
        {**_STATION, **_PLACE, "elevation": _number("elevation", "m"), "event_count": _count("stored records")},
    ),
    "records": Table(
        "record",
        "The stored waveforms: a record is what one station has of one event",
        {
            "event_id": _EVENT["event_id"],
            **_STATION,
            "distance": _number("from the hypocentre", "m"),
            "p_time": _number("lapse time of P; 0 without pick or location", "s"),
            "s_time": _number("lapse time of S; NaN without pick or location", "s"),
            "part": Column(TEXT, "the folder in the store that holds its traces"),
            "item": Column("uint64", "its key in that folder's table of traces"),
        },
    ),
    "pairs": Table(
        "pair",
        "Pairs of events that reach min_cc at min_stations",
        {
            **_PAIR,
            "cc": _number("mean correlation at the stations that reach min_cc"),
            "station_count": _count("stations that reach min_cc"),
        },
    ),
    "correlations": Table(
        "correlation",
        "Each of those pairs at every station that recorded both events",
        {
            **_PAIR,
            **_STATION,
            "cc": _number("correlation; negative where only the reversed polarity reaches min_cc"),
            "lag": _number("travel time of the second event minus the first's", "s"),
        },
    ),
    "screened_pairs": Table(
        "pair",
        "The pairs that do not link their events, because their S-P times differ",
        {
            **_PAIR,
            "s_minus_p": _number("size of the difference at the median station", "s"),
            "station_count": _count("stations with an S-P time for both"),
        },
        "phases.max_s_minus_p",
    ),
    "families": Table("member", "The events of each family", {**_FAMILY, **_EVENT}),
    "recurrence": Table(
        "member",
        "How often each family repeats, and how far its patch has slipped",
        {
            **_FAMILY,
            **_EVENT,
            "magnitude": _number("the catalog's, taken as moment magnitude"),
            "interval": _number("since the family's previous event", "s"),
            "moment": _number("seismic moment", "N m"),
            "radius": _number("of a crack with slip.stress_drop", "m"),
            "nadeau_johnson_slip": _number("total up to and with this event; NaN once a magnitude is missing", "m"),
            "crack_slip": _number("the same for that crack", "m"),
            "mechanism_change": _number("equation 2.15 against the previous event, from strike, dip and rake"),
        },
    ),
    "measurements": Table(
        "measurement",
        "dv/v between two events, per station, component and band",
        {
            **_FAMILY,
            **_STATION,
            **_COMPONENT,
            **_PAIR,
            "method": Column(TEXT, "the estimator"),
            "dvv": _number("relative velocity change from the first event to the second; NaN if rejected"),
            "dvv_error": _number("standard error of dvv"),
            "shift": _number("delay of the second record at lapse time zero", "s"),
            "cc": _number("correlation in the window after the fit"),
            **_BAND,
            **_WINDOW,
            "separation": _number("of the sources, if that caused all the decorrelation beyond noise (2.8)", "m"),
            **_FLAGS,
        },
    ),
    "delays": Table(
        "point",
        "Delay against lapse time, by each method other than stretching",
        {
            **_FAMILY,
            **_STATION,
            **_COMPONENT,
            **_PAIR,
            **_BAND,
            "method": Column(TEXT, "the estimator"),
            "lapse_time": _number("in the second record, less the pair's shift", "s"),
            **_measured("delay", "delay of the second record, the pair's shift included", "s"),
            "coherence": _number("of mwcs: the mean over the band"),
            "window_cc": _number("of windowed_correlation: the correlation in the window"),
            **_measured("instant_dvv", "of warping: minus the slope of the delay"),
        },
        "measure.methods",
    ),
    "series": Table(
        "point",
        "dv/v at each event, per family, station and band",
        {
            **_FAMILY,
            **_STATION,
            **_EVENT,
            "dvv": _number("relative velocity change since the reference event; NaN if no pair connects them"),
            "dvv_error": _number("standard error of dvv; at the reference event, the part that all rows share"),
            "reference": Column("bool", "whether this is the reference event"),
            **_BAND,
            **_FLAGS,
        },
    ),
    "station_series": Table(
        "epoch",
        "One curve per station and band, from all its families",
        {**_STATION, **_CURVE, "event_count": _count("events in the epoch")},
    ),
    "network_series": Table(
        "epoch",
        "The average of the stations' curves, per band",
        {**_CURVE, "station_count": _count("stations in the epoch")},
    ),
    "lapse_windows": Table(
        "window",
        "Each accepted measurement again, in moving windows",
        {
            **_FAMILY,
            **_STATION,
            **_COMPONENT,
            **_PAIR,
            **_BAND,
            **_WINDOW,
            "lapse_time": _number("centre of the window's energy", "s"),
            **_measured("delay", "delay of the second record, the pair's shift included", "s"),
            **_measured("local_dvv", "(shift - delay) / lapse_time"),
            **_measured("decorrelation", "one minus the correlation, less what noise accounts for"),
            **_measured("late_minus_early", "size of local_dvv minus that in the first window (equation 8.4)"),
        },
        "measure.lapse_window",
    ),
    "differential_times": Table(
        "pair",
        "Travel times of the second event minus the first's, by the catalog's origin times",
        {
            **_FAMILY,
            **_STATION,
            **_PAIR,
            **_measured("p_delay", "of P; NaN below phases.min_cc", "s"),
            "p_cc": _number("correlation of P"),
            **_measured("s_delay", "of S, on the component that times it best", "s"),
            "s_cc": _number("correlation of S"),
            **_measured("s_minus_p", "s_delay - p_delay", "s"),
        },
        "[relocate]",
    ),
    "locations": Table(
        "member",
        "Each event against its family's reference, whose own errors are the part that all share",
        {
            **_FAMILY,
            **_EVENT,
            "reference": Column("bool", "whether this is the reference event"),
            **_measured("east", "offset to the east", "m"),
            **_measured("north", "offset to the north", "m"),
            **_measured("down", "offset downward", "m"),
            **{
                f"{a}_{b}_covariance": _number(f"of the errors of {a} and {b}", "m2")
                for a, b in (("east", "north"), ("east", "down"), ("north", "down"))
            },
            **_measured("origin_shift", "to add to the catalog's origin time; NaN from S-P", "s"),
            **_measured("dvv", "with relocate.fit_dvv: the change along the direct waves"),
            "station_count": _count("stations used"),
            "rms_before": _number("of its residuals without an offset", "s"),
            "rms_after": _number("of its residuals", "s"),
            **_measured("anisotropy", "amplitude of a two-theta pattern in P; it needs 8 stations", "s"),
            **_measured("slow_azimuth", "where that pattern is latest", "degree"),
        },
        "[relocate]",
    ),
    "residuals": Table(
        "residual",
        "Each located event's times against the reference event's",
        {
            **_FAMILY,
            "event_id": _EVENT["event_id"],
            **_STATION,
            "phase": Column(TEXT, "P, S or S-P"),
            "azimuth": _number("from the family to the station", "degree"),
            "before": _number("with only the origin time fitted", "s"),
            "after": _number("with the location fitted too", "s"),
            "outlier": Column("bool", "whether it was left out of the fit"),
        },
        "[relocate]",
    ),
    "splitting": Table(
        "path",
        "Shear-wave splitting on each family's reference event at each station",
        {
            **_FAMILY,
            **_STATION,
            **_EVENT,
            **_measured("fast_direction", "east of north; its error is NaN if it was given", "degree"),
            **_measured("delay", "of the slow wave", "s"),
            **_measured("splitting", "relative difference of the shear velocities (Bokelmann's equation 3)"),
            **_NOTE,
        },
        "[splitting]",
    ),
    "splitting_change": Table(
        "point",
        "That difference at each event, minus the reference's",
        {
            **_FAMILY,
            **_STATION,
            **_EVENT,
            "p_delay": _number("of P against the reference", "s"),
            "fast_delay": _number("of the fast S", "s"),
            "slow_delay": _number("of the slow S", "s"),
            **_measured("change", "of splitting, in absolute terms (Bokelmann's equation A1)"),
            "matching_error": _number("the part of that error from the three delays"),
            "reference_error": _number("the part from the reference's own delay and S-P time"),
            "cc": _number("the least of the three correlations"),
        },
        "[splitting]",
    ),
    "envelopes": Table(
        "window",
        "The energy in the S wave and the coda of the records whose envelopes were fitted",
        {
            "event_id": _EVENT["event_id"],
            **_STATION,
            "distance": _number("from the hypocentre", "m"),
            **_BAND,
            **_WINDOW,
            "energy": _number("mean squared counts, summed over components, less the noise's"),
        },
        "[fit]",
    ),
    "scattering": Table(
        "fit",
        "Scattering and absorption, per station and for the region",
        {
            **_SITE,
            "method": Column(TEXT, "envelope, or peak (appendix E)"),
            **_measured("diffusivity", "velocity * mean_free_path / dimensions", "m2 s-1"),
            **_measured("mean_free_path", "transport mean free path", "m"),
            **_measured("absorption", "rate at which energy is absorbed, 2 pi f / Qi", "s-1"),
            "record_count": _count("records"),
            **_NOTE,
        },
        "[fit]",
    ),
    "layers": Table(
        "fit",
        "A changed surface layer of thickness h, per period, component and band",
        {
            **_PERIOD,
            **_measured("h_dvv", "h times the layer's dv/v, whatever h is", "m"),
            **_measured("thin_h_dvv", "the same, if the layer is thin", "m"),
            **_measured("thickness", "h, where the lapse times resolve it", "m"),
            **_measured("layer_dvv", "the layer's dv/v, where they resolve it"),
            **_R_SQUARED,
            **_measured("a", "the thesis's fit of dvv = a / distance", "m"),
            **_measured("a_h_dvv", "a / sqrt(6 pi)", "m"),
            "a_r_squared": _number("weighted R² of that fit"),
            "station_count": _count("stations"),
            **_NOTE,
        },
        "[fit]",
    ),
    "layer_trade_off": Table(
        "trial",
        "The best dv/v for each trial thickness",
        {
            **_PERIOD,
            "thickness": _number("h", "m"),
            "layer_dvv": _number("the layer's dv/v"),
            "misfit": _number("chi-square above its least; up to 4 fits within two standard errors"),
        },
        "[fit]",
    ),
    "drivers": Table(
        "fit",
        "dv/v regressed on each outside series",
        {
            **_SITE,
            "driver": Column(TEXT, "its heading"),
            **_measured("slope", "dv/v per unit of the driver"),
            **_measured("intercept", "dv/v where the driver is zero"),
            **_measured("lag", "by which dv/v follows the driver", "s"),
            **_R_SQUARED,
            "point_count": _count("epochs used"),
            **_NOTE,
        },
        "[drivers]",
    ),
    "healing": Table(
        "fit",
        "Steps, each followed by healing * log10(1 + time since / healing_time), and a yearly sinusoid",
        {
            **_SITE,
            "step_time": Column(TIME, "of the step"),
            **_measured("step", "the sudden change of dv/v"),
            **_measured("healing", "recovery of dv/v per tenfold time"),
            **_measured("healing_time", "after which healing is logarithmic", "s"),
            **_measured("seasonal_amplitude", "half the yearly range of dv/v"),
            **_measured("seasonal_peak", "time from 1 January to its maximum", "s"),
            **_R_SQUARED,
            **_NOTE,
        },
        "[drivers]",
    ),
    "driver_series": Table(
        "epoch",
        "What each of those fits predicts",
        {
            **_SITE,
            "driver": Column(TEXT, "its heading, or: steps and season"),
            "time": _CURVE["time"],
            "fitted": _number("dv/v"),
        },
        "[drivers]",
    ),
    "skipped": Table(
        "omission",
        "All that was left out, and why",
        {
            "event_id": Column(TEXT, "the event; empty for all events"),
            "station": Column(TEXT, "the station; empty for all stations"),
            "stage": Column(TEXT, "the stage that left it out"),
            "reason": Column(TEXT, "why; any detail follows a colon"),
        },
    ),
}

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
    "families": Table("member", "The events of each family", {**_FAMILY, **_EVENT}),
    "measurements": Table(
        "measurement",
        "dv/v between two events, per station, component and band",
        {
            **_FAMILY,
            **_STATION,
            "component": Column(TEXT, "Z, N or E, or the channel's own letter if its direction is unknown"),
            **_PAIR,
            "method": Column(TEXT, "the estimator"),
            "dvv": _number("relative velocity change from the first event to the second; NaN if rejected"),
            "dvv_error": _number("standard error of dvv"),
            "shift": _number("delay of the second record at lapse time zero", "s"),
            "cc": _number("correlation in the window after the fit"),
            **_BAND,
            "window_start": _number("first lapse time used", "s"),
            "window_end": _number("last lapse time used", "s"),
            **_FLAGS,
        },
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

"""The catalog and the stations that a folder of SAC files holds in its headers."""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from dcoda.io import urls
from dcoda.io.archive.folder import Folder
from dcoda.io.catalog.events import build_events, build_picks
from dcoda.io.catalog.model import Catalog
from dcoda.io.stations.epochs import build_channels, build_depths, build_stations
from dcoda.io.stations.model import Inventory
from dcoda.io.table import Table
from dcoda.io.waveforms import packing
from dcoda.signal.geometry import cartesian

_HEADER = 632  # bytes
_PROBED = 50  # files, among which a folder of SAC files has one
_MARKS = ("a", *(f"t{number}" for number in range(10)))
_NUMBERS = ("o", "e", "evla", "evlo", "evdp", "mag", "stla", "stlo", "stel", "stdp", "cmpaz", "cmpinc", *_MARKS)
_TEXTS = ("knetwk", "kstnm", "khole", "kcmpnm", "kevnm", *(f"k{mark}" for mark in _MARKS))
_SAME_EVENT = np.timedelta64(1, "s")
_FASTEST, _SLACK = 20e3, 5.0  # no wave crosses the Earth faster, in m/s; and seconds for the origin time's error


def read_headers(archive: Folder, paths: list[str]) -> pd.DataFrame:
    """A row per SAC file, with its `path`, and `zero` as the time that its marks count from. Others have none."""
    system, root = archive.open()

    def read(path: str) -> list[dict[str, Any]]:
        place = f"{root}/{path}".rstrip("/")
        try:
            head = system.cat_file(place, start=0, end=_HEADER)
            members = (
                packing.unpack(np.frombuffer(system.cat_file(place), np.uint8)) if packing.is_packed(head) else None
            )
        except Exception:  # the index stage says what is wrong with it
            return []
        heads = [head] if members is None else [member[:_HEADER].tobytes() for member in members]
        return [row | {"path": path} for row in map(_parse, heads) if row]

    is_sac = any(map(read, paths[:: len(paths) // _PROBED + 1]))
    return pd.DataFrame([row for rows in urls.read_ahead(read, paths * is_sac, archive.readers) for row in rows])


def _parse(head: bytes) -> dict[str, Any] | None:
    if len(head) < _HEADER or not {int.from_bytes(head[304:308], order) for order in ("little", "big")} & {6, 7}:
        return None
    from obspy.io.sac import SACTrace

    try:
        with warnings.catch_warnings(action="ignore"):
            sac = SACTrace.read(io.BytesIO(head), headonly=True)
            # The shortest decimal that gives each float32 is what was meant.
            row: dict[str, Any] = {name: float(str(np.float32(getattr(sac, name)))) for name in _NUMBERS}
            row |= {name: (getattr(sac, name) or "").strip().replace(".", "_") for name in _TEXTS}
            return row | {"zero": np.datetime64(sac.reftime.ns, "ns")}
    except Exception:  # foreign readers fail in every way
        return None


def catalog_of(headers: pd.DataFrame, name: str) -> Catalog:
    """Files whose origin times lie within a second are of one event."""
    rows = headers.assign(time=_at(headers, "o")).sort_values(["time", "knetwk", "kstnm", "kcmpnm"], ignore_index=True)
    rows["event"] = (rows["time"].diff() > _SAME_EVENT).cumsum()
    notes = []
    if untimed := rows["o"].isna().sum():
        notes.append(f"{untimed:,} SAC files have no origin time (o), so their reference time stands for it")
    events = rows.groupby("event").first()
    wrong = _misplaced(rows).groupby(rows["event"]).any()
    if wrong.any():
        wrong |= wrong.sum() > events["evla"].count() / 2  # then the rest only happen to look right
        notes.append(
            f"The event coordinates (evla, evlo) in the SAC headers of {wrong.sum():,} of {len(events):,} events are "
            "unusable, as no wave could come from there in time. Those events count as unlocated"
        )
        events.loc[wrong, ["evla", "evlo", "evdp"]] = np.nan
    names = {"evla": "latitude", "evlo": "longitude", "evdp": "depth", "mag": "magnitude"}
    table = _table(
        name,
        events[list(names)]
        .rename(columns=names)
        .assign(event_id=events["kevnm"].mask(events["kevnm"].duplicated(keep=False), "")),
    )
    found = build_events(table, events["time"].to_numpy(), "m" if events["evdp"].max() > 800 else "km")

    labels = {mark: rows[f"k{mark}"].str.replace(r"^([IE]?[PS])[UDC+-]?\d?$", r"\1", regex=True) for mark in _MARKS}
    labels["a"] = labels["a"].replace("", "P")
    codes = pd.DataFrame(
        {"event_id": found["event_id"].to_numpy()[rows["event"]], "network": rows["knetwk"], "station": rows["kstnm"]}
    )
    picks = pd.concat(
        codes.assign(phase=labels[mark], time=_at(rows, mark))[rows[mark].notna() & (rows["kstnm"] != "")]
        for mark in _MARKS
    )
    return Catalog(
        found,
        build_picks(_table(name, picks.drop(columns="time")), picks["time"].to_numpy()),
        "SAC headers",
        tuple(notes),
    )


def inventory_of(headers: pd.DataFrame, name: str) -> Inventory | None:
    """None unless every station has a position. Each position and orientation holds from its first record on."""
    names = {
        "knetwk": "network",
        "kstnm": "station",
        "khole": "location",
        "kcmpnm": "channel",
        "stla": "latitude",
        "stlo": "longitude",
        "cmpaz": "azimuth",
        "stdp": "depth",
    }
    rows = headers.sort_values("zero").rename(columns=names)
    rows = rows.assign(elevation=rows["stel"].fillna(0) - rows["depth"].fillna(0), dip=rows["cmpinc"] - 90)
    placed = rows[(rows["latitude"].abs() <= 90) & rows["longitude"].between(-180, 360) & (rows["station"] != "")]
    if len(placed.groupby(["network", "station"])) < len(rows.groupby(["network", "station"])):
        return None
    stations = _epochs(placed, ["network", "station"], ["latitude", "longitude", "elevation"])
    # Some programs write zeros for an orientation that they do not know.
    oriented = rows[(rows["channel"] != "") & ((rows["cmpinc"] != 0) | rows["channel"].str.endswith("Z"))]
    channels = _epochs(oriented, ["network", "station", "location", "channel"], ["azimuth", "dip"])
    sensors = _epochs(placed, ["network", "station", "location", "channel"], ["elevation", "depth"])
    depths = build_depths(_table(name, sensors), elevation_is_the_sensors=True)
    return Inventory(
        build_stations(_table(name, stations)), build_channels(_table(name, channels)), "SAC headers", depths
    )


def _at(rows: pd.DataFrame, mark: str) -> pd.Series:
    return rows["zero"] + pd.to_timedelta(np.rint(rows[mark].fillna(0).clip(-1e9, 1e9) * 1e6), "us")


def _misplaced(rows: pd.DataFrame) -> pd.Series:
    """Whether the first pick, or else the record's end, comes too early for the distance."""
    source, site = (
        cartesian(rows[f"{end}la"].to_numpy(), rows[f"{end}lo"].to_numpy(), np.zeros(len(rows))) for end in ("ev", "st")
    )
    travel = rows["a"].fillna(rows["e"]) - rows["o"]
    return (
        (np.linalg.norm(source - site, axis=1) > _FASTEST * (travel + _SLACK))
        | (rows["evla"].abs() > 90)
        | (rows["evlo"].abs() > 360)
    )


def _epochs(rows: pd.DataFrame, codes: list[str], values: list[str]) -> pd.DataFrame:
    state = rows[values].fillna(np.inf)
    before = state.groupby([rows[code] for code in codes]).shift()
    changes = rows[(state != before).any(axis=1)]
    start = (changes["zero"] - pd.Timedelta(hours=1)).dt.strftime("%Y-%m-%dT%H:%M:%S")
    return changes[codes + values].assign(start=start.where(changes.duplicated(codes), ""))


def _table(name: str, rows: pd.DataFrame) -> Table:
    """So that headers are checked like any other file's cells."""
    return Table(f"{name} (SAC headers)", rows.reset_index(drop=True).astype("str").fillna(""))

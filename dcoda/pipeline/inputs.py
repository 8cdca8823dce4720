"""A study's catalog, stations and archive, read and made consistent before the store is touched."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.inversion.drivers import gps_strain
from dcoda.io import sac_headers, urls
from dcoda.io.archive import open_archive
from dcoda.io.archive.base import ANY, Archive, Wanted
from dcoda.io.archive.folder import Folder
from dcoda.io.archive.template import DAY, OVERRUN
from dcoda.io.archive.windows import priority
from dcoda.io.catalog import Catalog
from dcoda.io.catalog.formats import open_catalog
from dcoda.io.drivers import parse_drivers, parse_gps
from dcoda.io.fdsn.client import Service, is_service
from dcoda.io.fdsn.metadata import fetch_catalog, fetch_stations
from dcoda.io.stations import Inventory, parse_stations
from dcoda.io.stations.names import as_archived
from dcoda.io.waveforms.segment import station_of
from dcoda.signal import geometry
from dcoda.store import keys

if TYPE_CHECKING:
    from dcoda.pipeline.study import Study

DUPLICATE_DISTANCE = 50e3  # m; two locations of one event do not differ by more

_NO_NETWORKS = "inputs.stations must give each station's network, since this archive cannot be searched for it"
_LONGEST_TRAVEL = 3600 * 10**9


@dataclass(frozen=True)
class Inputs:
    """Events are in order of time, and everywhere else an event is its row number here."""

    catalog: Catalog
    events: pd.DataFrame
    duplicates: pd.DataFrame  # event_id, and the id it is `same_as`
    inventory: Inventory | None
    archive: Archive
    files: pd.DataFrame
    drivers: dict[str, pd.Series]
    fingerprint: int  # changes with any event, pick, station epoch or listed file

    @cached_property
    def ids(self) -> np.ndarray:
        return self.events["event_id"].to_numpy(object)

    @cached_property
    def times(self) -> np.ndarray:
        """Origin times in nanoseconds."""
        return self.events["time"].to_numpy().astype(np.int64)

    @cached_property
    def points(self) -> np.ndarray:
        return _points(self.events)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """The latest latitude, longitude and elevation of each station in the station file, by its name."""
        columns = ["latitude", "longitude", "elevation"]
        if self.inventory is None:
            return pd.DataFrame(columns=columns, dtype=float).rename_axis("station")
        latest = self.inventory.stations.sort_values("start").drop_duplicates("station", keep="last")
        return latest.set_index("station")[columns]

    @cached_property
    def place_rank(self) -> np.ndarray:
        """Events of similar rank are close in space."""
        return np.argsort(geometry.spatial_order(self.points))

    @cached_property
    def keys(self) -> np.ndarray:
        return keys.of_rows(self.ids, self.times)

    @cached_property
    def id_type(self) -> pd.CategoricalDtype:
        """Its codes are the events."""
        return pd.CategoricalDtype(self.events["event_id"])

    def rows_of(self, ids: pd.Series) -> np.ndarray:
        """Each id's event, or -1."""
        return self.id_type.categories.get_indexer(ids)

    def as_archived(self, files: pd.DataFrame, excluded: Collection[str]) -> "Inputs":
        """With the station file's names matched to those that the archive turned out to have."""
        archived = set(files["station"].unique()) - {ANY, *excluded}
        return replace(self, inventory=as_archived(self.inventory, archived)) if self.inventory else self


def load(study: "Study") -> Inputs:
    given = study.inputs
    with _reading(given.waveforms, "inputs.waveforms"):
        archive = open_archive(given.waveforms, anonymous=given.anonymous, connections=given.connections)
        headers = pd.DataFrame()
        if type(archive) is Folder and not (given.catalog and given.stations):
            headers = sac_headers.read_headers(
                archive, archive.list_files(Wanted({}, frozenset(), None))["path"].tolist()
            )
    catalog, inventory = _catalog(study, headers), _inventory(study, headers)
    if study.similarity.families == "catalog" and "family" not in catalog.events:
        raise InputError(
            f"{given.catalog} has no column family, which similarity.families asks for. inputs.columns can name it"
        )
    if unknown := set(study.exclude.events) - set(catalog.events["event_id"]):
        raise InputError(
            f"exclude.events has {min(unknown)!r}, but ids are like {catalog.events['event_id'].iloc[0]!r}"
        )
    events, duplicates = _without_duplicates(catalog.events, given.duplicate_time)
    named = frozenset(inventory.stations["station"]) if inventory else None
    unnetworked = any(name.startswith(".") for name in named or ())

    times = events["time"].to_numpy().astype(np.int64)
    first = (times - round(study.windows.before * 1e9) - OVERRUN) // DAY
    last = (times + round(study.windows.after * 1e9) + _LONGEST_TRAVEL) // DAY
    wanted = Wanted(
        dict(zip(events["event_id"].tolist(), times.tolist(), strict=True)),
        frozenset(np.unique([first, times // DAY, last]).tolist()),
        None if unnetworked else named,
        _channel_codes(inventory, given.channels) if inventory else {},
        given.channels,
    )
    if unnetworked and is_service(given.waveforms):
        raise InputError(_NO_NETWORKS)
    with _reading(given.waveforms, "inputs.waveforms"):
        files = archive.list_files(wanted)
    if unnetworked and (files["station"] == ANY).any():
        raise InputError(_NO_NETWORKS)
    if len(files) == 0:
        first, last = events["time"].iloc[[0, -1]]
        raise InputError(
            f"inputs.waveforms: {given.waveforms} ({archive.layout}) has no file for these stations on the "
            f"days of the events, from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        )
    drivers = _drivers(study)
    tables = [catalog.events, catalog.picks, files, *([inventory.stations, inventory.channels] if inventory else [])]
    tables += [values.rename(name).reset_index() for name, values in drivers.items()]
    fingerprint = keys.of_settings([keys.of_set(keys.of_rows(*(t[name] for name in t))) for t in tables])
    return Inputs(catalog, events, duplicates, inventory, archive, files, drivers, fingerprint)


def _catalog(study: "Study", headers: pd.DataFrame) -> Catalog:
    given = study.inputs
    if given.catalog is None:
        if headers.empty:
            raise InputError("inputs.catalog is needed to say when the events were, as the waveforms are not SAC files")
        return sac_headers.catalog_of(headers, given.waveforms)
    options = given.model_dump(include={"encoding", "day_first", "depth_unit", "columns"})
    with _reading(given.catalog, "inputs.catalog"):
        if is_service(given.catalog):
            return fetch_catalog(Service(given.catalog, "event", 1), **options)
        return open_catalog(*urls.filesystem(given.catalog, given.anonymous), given.catalog, **options)


def _inventory(study: "Study", headers: pd.DataFrame) -> Inventory | None:
    given = study.inputs
    if given.stations is None:
        return None if headers.empty else sac_headers.inventory_of(headers, given.waveforms)
    with _reading(given.stations, "inputs.stations"):
        if is_service(given.stations):
            return fetch_stations(Service(given.stations, "station", 1))
        system, path = urls.filesystem(given.stations, given.anonymous)
        with system.open(path, "rb") as file:
            return parse_stations(file, given.stations, encoding=given.encoding)


def _drivers(study: "Study") -> dict[str, pd.Series]:
    given, found = study.drivers, {}
    options = study.inputs.model_dump(include={"encoding", "day_first"})
    for location in filter(None, (*given.files, given.gps) if given else ()):
        system, path = urls.filesystem(location, study.inputs.anonymous)
        with _reading(location, "drivers"), system.open(path, "rb") as file:
            if given and location == given.gps:
                table = gps_strain(parse_gps(file, location, **options)).add_suffix(" strain")
            else:
                table = parse_drivers(file, location, **options)
        for name, values in table.items():
            found[f"{name} ({PurePosixPath(path).name})" if name in found else name] = values
    return found


def _channel_codes(inventory: Inventory, patterns: tuple[str, ...]) -> dict[str, frozenset[str]]:
    codes: dict[str, set[str]] = {}
    for channel in inventory.channels["channel"].unique():
        if priority(channel, patterns) is not None:
            codes.setdefault(station_of(channel), set()).add(channel.rpartition(".")[2])
    return {station: frozenset(found) for station, found in codes.items()}


@contextmanager
def _reading(location: str, key: str) -> Iterator[None]:
    try:
        with urls.storage_errors():
            yield
    except OSError as error:
        cause = "does not exist" if isinstance(error, FileNotFoundError) else f"cannot be read ({urls.cause(error)})"
        raise InputError(f"{key}: {location} {cause}") from None


def _points(events: pd.DataFrame) -> np.ndarray:
    return geometry.cartesian(*(events[name].to_numpy() for name in ("latitude", "longitude", "depth")))


def _without_duplicates(events: pd.DataFrame, seconds: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of the entries for one event, the earliest is kept."""
    events = events.sort_values(["time", "event_id"], ignore_index=True)
    times, points = events["time"].to_numpy().astype(np.int64), _points(events)
    since = np.searchsorted(times, times - round(seconds * 1e9))
    same_as = np.arange(len(events))
    for row in np.flatnonzero(since < same_as):
        for earlier in range(since[row], row):
            if same_as[earlier] == earlier and not np.linalg.norm(points[row] - points[earlier]) > DUPLICATE_DISTANCE:
                same_as[row] = earlier
                break
    kept, ids = same_as == np.arange(len(events)), events["event_id"].to_numpy(object)
    duplicates = pd.DataFrame({"event_id": ids[~kept], "same_as": ids[same_as[~kept]]})
    return events[kept].reset_index(drop=True), duplicates

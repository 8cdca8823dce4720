"""Digests of what a study's inputs hold, by which a store tells a moved file from an edited or another one."""

import pandas as pd

from dcoda.errors import InputError
from dcoda.io.catalog import Catalog
from dcoda.io.catalog.duplicates import without_duplicates
from dcoda.io.stations import Inventory
from dcoda.stages.inputs import DriverSeries
from dcoda.store import keys
from dcoda.store.tables import Snapshot
from dcoda.study import readers
from dcoda.study.input_files import CATALOG, DRIVERS, STATIONS, WAVEFORMS
from dcoda.study.inputs import Inputs, load
from dcoda.study.settings import Settings, stored_settings


def fingerprint(inputs: Inputs) -> str:
    """It changes with any event, pick, station epoch, listed file or driver."""
    tables = [*_tables(inputs.catalog), inputs.listing.files, *_tables(inputs.inventory), *_tables(inputs.drivers)]
    return _digest(tables)


def digests_of(inputs: Inputs) -> dict[str, str]:
    return {
        CATALOG: _digest(_tables(inputs.catalog)),
        STATIONS: _digest(_tables(inputs.inventory)),
        WAVEFORMS: _digest([inputs.listing.files[["path", "version"]]]),
        DRIVERS: _digest(_tables(inputs.drivers)),
    }


def read_digest(settings: Settings, key: str) -> str:
    """Of one input, reading no more than it takes. Raises an InputError if it cannot be read."""
    given = settings.inputs
    if key == DRIVERS:
        return _digest(_tables(DriverSeries(readers.read_drivers(settings))))
    if key == CATALOG and given.catalog:
        return _digest(_tables(readers.read_catalog(given.catalog, given)))
    if key == STATIONS and given.stations:
        return _digest(_tables(readers.read_stations(given.stations, given)))
    inputs = load(settings)
    if key == WAVEFORMS and len(inputs.listing.files) == 0:
        raise InputError(f"inputs.waveforms: {given.waveforms} has no files")
    return digests_of(inputs)[key]


def has_other_events(settings: Settings, snapshot: Snapshot) -> bool:
    """For a store of format 1. It has no digests, but its table `events` is the catalog as it was understood."""
    given = settings.inputs
    catalog = readers.read_catalog(given.catalog, given) if given.catalog else load(settings).catalog
    events, _ = without_duplicates(catalog.events, stored_settings(snapshot.attributes).inputs.duplicate_time)
    stored = snapshot.frame("events").drop(columns="station_count")
    return _digest([events[stored.columns]]) != _digest([stored])


def _tables(content: Catalog | Inventory | DriverSeries | None) -> list[pd.DataFrame]:
    if isinstance(content, Catalog):
        return [content.events, content.picks]
    if isinstance(content, Inventory):
        return [content.stations, content.channels]
    if isinstance(content, DriverSeries):
        return [values.rename(name).reset_index() for name, values in content.by_name.items()]
    return []


def _digest(tables: list[pd.DataFrame]) -> str:
    """Of the tables' rows, in any order."""
    row_keys = (keys.of_rows(*(table[name] for name in table)) for table in tables)
    return f"{keys.of_settings([keys.of_set(own) for own in row_keys]):016x}"

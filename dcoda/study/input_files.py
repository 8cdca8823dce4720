"""Where a study's inputs are, and what tells whether one has been saved again."""

import os

from dcoda.io import urls
from dcoda.io.fdsn.client import is_service
from dcoda.io.file_lists import version_of_file, version_of_stations
from dcoda.io.in_memory import names_an_object
from dcoda.study.settings import Settings

CATALOG = "inputs.catalog"
PICKS = "inputs.picks"
STATIONS = "inputs.stations"
WAVEFORMS = "inputs.waveforms"
DRIVERS = "drivers.files"


def locations_of(settings: Settings) -> dict[str, list[str]]:
    given = settings.inputs
    drivers = (*settings.drivers.files, settings.drivers.gps) if settings.drivers else ()
    return {
        CATALOG: [given.catalog] if given.catalog else [],
        PICKS: [given.picks] if given.picks else [],
        STATIONS: [given.stations] if given.stations else [],
        WAVEFORMS: [given.waveforms],
        DRIVERS: [location for location in drivers if location],
    }


def relative_to_store(location: str, store: str) -> str:
    """It stays the same when a whole project is moved."""
    return location if urls.is_url(location) or urls.is_url(store) else os.path.relpath(location, store)


def versions_of(settings: Settings) -> dict[str, list[str | None]]:
    """The size and time of each input's files, but for the waveforms'. None where there is no telling."""

    def version(key: str, location: str) -> str | None:
        if names_an_object(location):
            return str(location)  # the name holds a digest
        if is_service(location):
            return None
        system, path = urls.filesystem(location, settings.inputs.anonymous)
        return version_of_stations(system, path) if key == STATIONS else version_of_file(system, path.rstrip("/"))

    locations = locations_of(settings)
    return {key: [version(key, own) for own in locations[key]] for key in (CATALOG, PICKS, STATIONS, DRIVERS)}

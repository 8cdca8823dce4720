"""What a store remembers of its inputs, so that it can tell a moved file from an edited or another one."""

from dataclasses import dataclass

from dcoda.io.archive.folder import Folder
from dcoda.io.fdsn.client import is_service
from dcoda.study.inputs import Inputs, digest, tables_of
from dcoda.study.readers import driver_files
from dcoda.study.settings import Settings

CATALOG = "inputs.catalog"
STATIONS = "inputs.stations"
WAVEFORMS = "inputs.waveforms"
DRIVERS = "drivers.files"


@dataclass(frozen=True)
class Marks:
    versions: dict[str, list[str]]
    """For the catalog, the stations and the drivers, the size and time of each file."""

    def with_digests(self, inputs: Inputs) -> dict[str, dict[str, object]]:
        """For the store's root."""
        digests = {
            CATALOG: digest(tables_of(inputs.catalog)),
            STATIONS: digest(tables_of(inputs.inventory)),
            DRIVERS: digest(tables_of(inputs.drivers)),
            WAVEFORMS: archive_digest(inputs),
        }
        return {key: {"digest": value, "versions": self.versions.get(key)} for key, value in digests.items()}


def locations_of(settings: Settings) -> dict[str, list[str]]:
    given = settings.inputs
    return {
        CATALOG: [given.catalog] if given.catalog else [],
        STATIONS: [given.stations] if given.stations else [],
        DRIVERS: driver_files(settings),
        WAVEFORMS: [given.waveforms],
    }


def marks_of(settings: Settings) -> Marks:
    locations = locations_of(settings)
    anonymous = settings.inputs.anonymous
    return Marks({key: [_version(own, anonymous) for own in locations[key]] for key in (CATALOG, STATIONS, DRIVERS)})


def archive_digest(inputs: Inputs) -> str:
    """Of the files' paths and sizes, which a copy keeps."""
    files = inputs.listing.files
    sizes = files["version"].str.replace(r" .*", "", regex=True)
    return digest([files[["path"]].assign(size=sizes)])


def _version(location: str, anonymous: bool) -> str:
    """Empty if there is no telling."""
    if is_service(location):
        return ""
    return Folder(location, anonymous).version_of("") or ""

"""Waveform archives, recognised by their layout."""

from typing import Any

import fsspec

from dcoda.errors import InputError
from dcoda.io.archive.base import Archive
from dcoda.io.archive.folder import Folder, entries_of
from dcoda.io.archive.template import Templated, pattern

LAYOUTS = {
    "an SDS archive": "{year}/{network}/{station}/{channel}.D/"
    "{network}.{station}.{location}.{channel}.D.{year}.{julday}"
}


def open_archive(location: str) -> Archive:
    folder = Folder(location)
    system, root = folder.open()
    try:
        if system.isfile(root):
            return folder
        if not system.isdir(root):
            raise InputError(f"inputs.waveforms: {location} does not exist")
        for name, template in LAYOUTS.items():
            if _follows(system, root, template.split("/")):
                return Templated(location, template=template, name=name)
    except OSError as error:
        raise InputError(f"inputs.waveforms: {location} cannot be listed ({error})") from None
    return folder


def _follows(system: fsspec.AbstractFileSystem, folder: str, levels: list[str]) -> bool:
    """Whether some path below the folder fits the template."""

    def fits(entry: dict[str, Any]) -> bool:
        path = entry["name"].rstrip("/")
        if not pattern(levels[0]).fullmatch(path.rpartition("/")[2]):
            return False
        if len(levels) == 1:
            return entry["type"] == "file"
        return entry["type"] == "directory" and _follows(system, path, levels[1:])

    return any(map(fits, entries_of(system, folder)))

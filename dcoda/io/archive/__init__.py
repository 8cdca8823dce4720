"""Waveform archives, recognised by their layout."""

from itertools import islice

import fsspec

from dcoda.io import urls
from dcoda.io.archive.base import Archive
from dcoda.io.archive.dataselect import Dataselect
from dcoda.io.archive.folder import Folder, entries_of
from dcoda.io.archive.template import Templated, pattern
from dcoda.io.fdsn.client import Service, is_service

_SDS = "{year}/{network}/{station}/{channel}.D/{network}.{station}.{location}.{channel}.D.{year}.{julday}"
_SCEDC = "{year}/{year}_{julday}/{network:_<2}{station:_<5}{channel:_<3}{location:_<2}_{year}{julday}.ms"
_NCEDC = "{network}/{year}/{year}.{julday}/{station}.{network}.{channel}.{location}.D.{year}.{julday}"

# Each is a name, the folder that holds it in its bucket, and its template.
LAYOUTS = (
    ("an SDS archive", "", _SDS),
    ("SCEDC's day files", "continuous_waveforms", _SCEDC),
    ("NCEDC's day files", "continuous_waveforms", _NCEDC),
    ("SCEDC's event files", "event_waveforms", "{year}/{year}_{julday}/{event_id}*.ms*"),
)

_TRIED = 4  # folders at each level in which a layout is looked for


def open_archive(location: str, *, anonymous: bool = False, connections: int = 1) -> Archive:
    """Raises FileNotFoundError if there is nothing at the location."""
    if is_service(location):
        return Dataselect(Service(location, "dataselect", connections))
    folder, template = Folder(location, anonymous), ""
    if "{" in location and (urls.is_url(location) or not folder.open()[0].exists(location)):
        base = location[: location.index("{")].rpartition("/")[0]
        folder, template = Folder(base, anonymous), location[len(base) + 1 :]
        for level in template.split("/"):
            pattern(level)
    system, root = folder.open()
    if system.info(root)["type"] == "file":
        return folder
    if template:
        return Templated(folder.location, anonymous, template=template)
    for name, top, layout in LAYOUTS:
        for candidate in dict.fromkeys([layout, f"{top}/{layout}".lstrip("/")]):
            if _follows(system, root, candidate.split("/")):
                return Templated(location, anonymous, template=candidate, name=name)
    return folder


def _follows(system: fsspec.AbstractFileSystem, folder: str, levels: list[str]) -> bool:
    """Whether one of the first paths below the folder fits the template."""
    kind = "file" if len(levels) == 1 else "directory"
    paths = sorted(
        (entry["name"].rstrip("/") for entry in entries_of(system, folder) if entry["type"] == kind), reverse=True
    )
    fitting = (path for path in paths if pattern(levels[0]).fullmatch(path.rpartition("/")[2]))
    return any(kind == "file" or _follows(system, path, levels[1:]) for path in islice(fitting, _TRIED))

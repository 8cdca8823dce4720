"""The files that a folder or a pattern names, and what tells whether one of them has changed."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import fsspec

from dcoda.errors import InputError
from dcoda.io import urls

MAX_FILES = 20_000

Entry = dict[str, Any]

_WILDCARD = re.compile(r"[*?\[]")


def list_files(system: fsspec.AbstractFileSystem, path: str, name: str) -> dict[str, Entry] | None:
    """The files in order, by their paths below the folder or the pattern's start. None if `path` is one file."""
    is_on_the_web = path.startswith(("http://", "https://"))
    if is_on_the_web and "?" in path:
        return None
    if _WILDCARD.search(path) and (is_on_the_web or not system.exists(path)):
        root = _WILDCARD.split(path)[0].rpartition("/")[0]
        entries = list(system.glob(path, detail=True).values())
    elif system.isdir(path):
        root = path.rstrip("/")
        entries = system.ls(path, detail=True)
    else:
        return None

    files = {}
    for entry in _files_among(system, entries, {_real(system, root)}):
        files[entry["name"].removeprefix(root + "/")] = entry
        if len(files) > MAX_FILES:
            raise InputError(f"{name}: has more than the limit of {MAX_FILES:,} files. Give a narrower pattern.")
    return dict(sorted(files.items()))


def version_of_file(system: fsspec.AbstractFileSystem, path: str) -> str | None:
    """What changes when it is saved again. None if it cannot be reached."""
    try:
        with urls.storage_errors():
            return urls.version(system.info(_real(system, path)))
    except OSError:
        return None


def version_of_stations(system: fsspec.AbstractFileSystem, path: str) -> str | None:
    """What changes when the file, or any file of the folder or pattern, is saved, added, renamed or removed.

    It is None if there is no file to be reached.
    """
    try:
        with urls.storage_errors():
            files = list_files(system, path, path)
            if files is None:
                return urls.version(system.info(_real(system, path)))
            versions = [(name, _version(system, entry)) for name, entry in files.items()]
    except (OSError, InputError):
        return None
    return hashlib.sha256(repr(versions).encode()).hexdigest() if versions else None


def _version(system: fsspec.AbstractFileSystem, entry: Entry) -> str:
    """A web server's index has no sizes, so there each file is asked about."""
    return urls.version(system.info(entry["name"]) if entry["size"] is None else entry)


def _files_among(system: fsspec.AbstractFileSystem, entries: list[Entry], seen: set[str]) -> Iterator[Entry]:
    """With links followed and folders entered, less hidden files and Zarr stores. `seen` has the folders so far."""
    for entry in entries:
        path = entry["name"].rstrip("/")
        real = _real(system, path)
        if path.rpartition("/")[2].startswith((".", "?")) or real in seen:
            continue
        if entry.get("islink") and system.exists(real):
            entry = system.info(real) | {"name": path}
        if entry["type"] != "directory":
            yield entry
            continue
        seen.add(real)
        inner = system.ls(entry["name"], detail=True)
        if not any(own["name"].endswith("/zarr.json") for own in inner):
            yield from _files_among(system, inner, seen)


def _real(system: fsspec.AbstractFileSystem, path: str) -> str:
    return urls.resolve(path) if urls.is_local(system) else path

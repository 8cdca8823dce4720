"""A folder of waveform files with any names, at any depth, or a single file."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import pandas as pd

from dcoda.io import urls
from dcoda.io.archive.base import UNKNOWN, Wanted, file_table
from dcoda.io.file_lists import version_of_file
from dcoda.io.waveforms import files
from dcoda.io.waveforms.segment import Contents, Problem, Span

_LONG_FILE = 1 << 21  # bytes


@dataclass(frozen=True)
class Folder:
    location: str
    anonymous: bool = False

    @property
    def layout(self) -> str:
        return "waveform files, matched to events by time"

    @property
    def readers(self) -> int:
        return urls.readers(self.location)

    def open(self) -> tuple[fsspec.AbstractFileSystem, str]:
        """Opened where it is used, so that each worker finds credentials in its own environment."""
        return urls.filesystem(self.location, self.anonymous)

    def list_files(self, wanted: Wanted) -> pd.DataFrame:
        system, root = self.open()
        entries = [system.info(root)] if system.isfile(root) else _walk(system, root, set())
        return file_table(
            (entry["name"].removeprefix(root).lstrip("/"), urls.version(entry), UNKNOWN, "", 0, 0) for entry in entries
        )

    def read(self, path: str, stations: list[str], spans: np.ndarray) -> Contents:
        system, root = self.open()
        return files.read(system, f"{root}/{path}".rstrip("/"), spans, stations)

    def expect(self, path: str) -> None:
        """Say that a file is about to be read. In a long one the system reads ahead by itself, and does so better."""
        if urls.is_url(self.location):
            return
        file = f"{self.location}/{path}".rstrip("/")
        with suppress(OSError):
            size = os.stat(file).st_size  # noqa: PTH116
            if size < _LONG_FILE:
                urls.prefetch(file, [(0, size)])

    def version_of(self, path: str) -> str | None:
        """As `list_files` gives it. None if the file cannot be reached."""
        system, root = self.open()
        return version_of_file(system, f"{root}/{path}".rstrip("/"))

    def describe(self, path: str) -> tuple[list[Span], Problem | None]:
        system, root = self.open()
        return files.describe(system, f"{root}/{path}".rstrip("/"))


def entries_of(system: fsspec.AbstractFileSystem, folder: str) -> list[dict[str, Any]]:
    """A folder's entries with links followed, less hidden ones. A link that leads nowhere counts as a file."""
    entries = []
    listed = _local_entries(system, folder) if urls.is_local(system) else system.ls(folder, detail=True)
    for entry in listed:
        path = entry["name"].rstrip("/")
        if path == folder or path.rpartition("/")[2].startswith("."):
            continue
        if entry.get("islink"):
            target = urls.resolve(entry["name"])
            found = system.info(target) if system.exists(target) else {"type": "file"}
            entry = entry | found | {"name": entry["name"]}
        entries.append(entry)
    return entries


def _local_entries(system: fsspec.AbstractFileSystem, folder: str) -> list[dict[str, Any]]:
    """What `system.ls` gives, but of a plain file only what is needed, which takes far less time."""
    if not (Path(folder).is_absolute() and Path(folder).is_dir()):
        return system.ls(folder, detail=True)
    entries = []
    with os.scandir(folder) as found:
        for entry in found:
            with suppress(FileNotFoundError):
                if entry.is_file(follow_symlinks=False):
                    status = entry.stat()
                    entries.append(
                        {"name": entry.path, "type": "file", "size": status.st_size, "mtime": status.st_mtime}
                    )
                else:
                    entries.append(system.info(entry))
    return entries


def _walk(system: fsspec.AbstractFileSystem, folder: str, seen: set[str]) -> Iterator[dict[str, Any]]:
    real = urls.resolve(folder) if urls.is_local(system) else folder
    if real in seen:
        return
    seen.add(real)
    entries = entries_of(system, folder)
    if any(entry["name"].endswith("/zarr.json") for entry in entries):
        return  # a store kept beside the waveforms
    for entry in sorted(entries, key=lambda entry: entry["name"]):
        if entry["type"] == "directory":
            yield from _walk(system, entry["name"].rstrip("/"), seen)
        elif entry["type"] == "file":
            yield entry

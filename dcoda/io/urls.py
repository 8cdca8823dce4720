"""Paths and fsspec URLs, handled alike."""

import os
import re
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dcoda.errors import InputError

_SCHEME = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)


def is_url(location: str) -> bool:
    return bool(_SCHEME.match(location))


def absolute(location: str | os.PathLike[str], base: str | Path) -> str:
    """A URL as it is, and a path as seen from `base`. Whatever is returned may be stored and logged."""
    location = os.fspath(location)
    if location.startswith("file://"):
        location = location.removeprefix("file://")
    if not is_url(location):
        return os.path.normpath(Path(base).absolute() / Path(location).expanduser())
    if re.search(r"://[^/]*@|[?&][^=&]*(token|key|secret|sig|password|credential)[^=&]*=", location, re.I):
        raise ValueError("a URL must not hold a credential, since studies are stored: use the environment")
    return location.rstrip("/")


def filesystem(location: str, **options: Any) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system that holds a location, and the path within it. Listings are never cached."""
    if not is_url(location):
        return LocalFileSystem(auto_mkdir=True), location
    try:
        return fsspec.url_to_fs(location, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        hint = "install dcoda with its s3 extra" if location.startswith("s3:") else str(error)
        raise InputError(f"{location} cannot be opened: {hint}") from None


def is_local(system: fsspec.AbstractFileSystem) -> bool:
    return isinstance(system, LocalFileSystem)


def version(entry: dict[str, Any]) -> str:
    """What changes when a listed file does."""
    return f"{entry['size']} {entry.get('ETag') or entry.get('mtime') or entry.get('updated') or ''}"


def resolve(path: str) -> str:
    """A local path with its links followed."""
    return os.path.realpath(path)

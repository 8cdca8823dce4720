"""Paths and fsspec URLs, handled alike."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from dcoda.errors import InputError

Result = TypeVar("Result")

_CLOUD_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "s3fs", "gcsfs")
_LOCAL = LocalFileSystem(auto_mkdir=True)
_MIRROR_VARIABLE = "DCODA_PUBLIC_ENDPOINT_URL"
_PUBLIC_REGIONS = {"scedc-pds": "us-west-2", "ncedc-pds": "us-east-2"}
_S3_SCHEMES = ("s3://", "s3a://")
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


def filesystem(location: str, anonymous: bool = False) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system that holds a location, and the path within it. Listings are never cached."""
    if not is_url(location):
        return _LOCAL, location
    in_s3 = location.startswith(_S3_SCHEMES)
    options = _s3_options(location, anonymous) if in_s3 else {}
    try:
        return fsspec.url_to_fs(location, use_listings_cache=False, **options)
    except (ImportError, ValueError) as error:
        hint = "install dcoda with its s3 extra" if in_s3 else str(error)
        raise InputError(f"{location} cannot be opened: {hint}") from None


def public_bucket(location: str) -> str | None:
    """The name of SCEDC's or NCEDC's bucket, if the location is within one."""
    if not location.startswith(_S3_SCHEMES):
        return None
    bucket = location.split("/")[2]
    return bucket if bucket in _PUBLIC_REGIONS else None


def _s3_options(location: str, anonymous: bool) -> dict[str, Any]:
    """The public buckets are at Amazon, even if the environment names another service for the user's own."""
    bucket = public_bucket(location)
    if bucket is None:
        return {"anon": True} if anonymous else {}
    region = _PUBLIC_REGIONS[bucket]
    endpoint = os.environ.get(_MIRROR_VARIABLE) or f"https://s3.{region}.amazonaws.com"
    return {"anon": True, "endpoint_url": endpoint, "client_kwargs": {"region_name": region}}


def is_local(system: fsspec.AbstractFileSystem) -> bool:
    return isinstance(system, LocalFileSystem)


def version(entry: dict[str, Any]) -> str:
    """What changes when a listed file does."""
    return f"{entry['size']} {entry.get('ETag') or entry.get('mtime') or entry.get('updated') or ''}"


def resolve(path: str) -> str:
    """A local path with its links followed."""
    return os.path.realpath(path)


def readers(location: str) -> int:
    """A remote read mostly waits, so several are kept under way."""
    return 8 if is_url(location) else 1


def prefetch(path: str, ranges: Iterable[tuple[int, int]]) -> None:
    """Have the system fetch these ranges of a local file from its disk, without waiting for them."""
    _advise(path, ranges, "POSIX_FADV_WILLNEED")


def start_writing(path: Path) -> None:
    """Have the system write a new file to its disk. It would save up gigabytes, and then hold up every read."""
    _advise(path, [(0, 0)], "POSIX_FADV_DONTNEED")  # all of it; what is not yet written stays in memory


def _advise(path: str | Path, ranges: Iterable[tuple[int, int]], advice: str) -> None:
    """The system may decline, or have no such thing."""
    if not hasattr(os, advice):
        return
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            for start, end in ranges:
                os.posix_fadvise(descriptor, start, end - start, getattr(os, advice))
        finally:
            os.close(descriptor)


def read_ahead(function: Callable[[Any], Result], items: Iterable[Any], count: int) -> Iterator[Result]:
    """`map`, with up to `count` calls under way."""
    if count == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(count) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) >= count:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


@contextmanager
def storage_errors() -> Iterator[None]:
    """Cloud libraries have errors of their own for what is plainly an OSError."""
    try:
        yield
    except Exception as error:
        if type(error).__module__.partition(".")[0] in _CLOUD_LIBRARIES or type(error).__name__ == "FSTimeoutError":
            raise OSError(f"{type(error).__name__}: {error}") from None
        raise


def cause(error: OSError) -> str:
    """In a few words, and without a URL's query, which may hold a signature."""
    return re.sub(r"\?\S+", "", " ".join(str(error.strerror or error or "no answer").split()))[:200]

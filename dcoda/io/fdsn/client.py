"""Requests to an FDSN service, within its limits. Absent and failed are never confused."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import requests

from dcoda.version import __version__

ATTEMPTS = 6
FIRST_DELAY = 1.0  # s; it doubles with each attempt
TIMEOUT = 120.0  # s of silence
MAX_BYTES = 1 << 30  # of one answer

_CONNECTIONS_PER_SECOND = 9  # EarthScope allows 10
_TRANSIENT = {408, 429, 500, 502, 503, 504}


class TooMuch(OSError):
    """The service wants the request split."""


def is_service(location: str) -> bool:
    """Whether this is a data centre's address, or a URL within its FDSN services."""
    parts = urlsplit(location)
    return parts.scheme in ("http", "https") and (parts.path in ("", "/") or "/fdsnws" in parts.path)


@dataclass(frozen=True)
class Service:
    location: str
    name: str  # event, station or dataselect
    connections: int

    @property
    def query(self) -> dict[str, str]:
        """What the user's URL asks for."""
        return dict(parse_qsl(urlsplit(self.location).query))

    def fetch(self, *, query: dict[str, Any] | None = None, body: str | None = None) -> bytes:
        """The answer, which is empty for "no data". OSError if it could not be had after waiting and retrying."""
        for attempt in range(ATTEMPTS):
            delay = FIRST_DELAY * 2**attempt
            with self._slot():
                try:
                    status, content, wait = self._send(query, body)
                except requests.RequestException as error:
                    status, problem = 408, f"no answer: {type(error).__name__}"
                else:
                    text = " ".join(content[:200].decode(errors="replace").split())
                    problem, delay = f"HTTP {status}: {text}", max(delay, wait)
                    if status in (200, 204):
                        return content
                    # The USGS says 400 where the standard says 413.
                    if status == 413 or (status == 400 and b"exceed" in content.lower()):
                        raise TooMuch(problem)
                if status not in _TRANSIENT or attempt == ATTEMPTS - 1:
                    break
                time.sleep(delay)  # with the slot held, so that no other worker presses the service instead
        raise OSError(problem)

    def _send(self, query: dict[str, Any] | None, body: str | None) -> tuple[int, bytes, float]:
        """The status, the content, and how long the service asks to be left alone."""
        parts = urlsplit(self.location)
        url = f"{parts.scheme}://{parts.netloc}{parts.path.partition('/fdsnws')[0].rstrip('/')}/fdsnws/{self.name}/1/query"
        login = requests.utils.get_netrc_auth(url) if self.name == "dataselect" else None
        with requests.request(
            "GET" if body is None else "POST",
            url + "auth" * bool(login),
            params=query,
            data=body,
            auth=requests.auth.HTTPDigestAuth(*login) if login else None,
            headers={"User-Agent": f"dcoda/{__version__}"},
            timeout=TIMEOUT,
            stream=True,
        ) as answer:
            content = bytearray()
            for block in answer.iter_content(1 << 20):
                content += block
                if len(content) > MAX_BYTES:
                    return 413, b"the answer is too large", 0.0
            wait = answer.headers.get("Retry-After", "")
            return answer.status_code, bytes(content), min(float(wait), 120.0) if wait.isdigit() else 0.0

    @contextmanager
    def _slot(self) -> Iterator[None]:
        """One of the connections that the whole cluster may hold. Keeping it for a while also limits their rate."""
        with _semaphore(f"fdsn {urlsplit(self.location).netloc} {self.connections}", self.connections):
            free = time.monotonic() + self.connections / _CONNECTIONS_PER_SECOND
            try:
                yield
            finally:
                time.sleep(max(0.0, free - time.monotonic()))


def _semaphore(name: str, count: int) -> Any:
    from distributed import Semaphore, get_worker

    try:
        get_worker()
    except ValueError:
        return _local_semaphore(name, count)
    return Semaphore(count, name)  # the scheduler frees the lease of a worker that dies


@cache
def _local_semaphore(name: str, count: int) -> threading.Semaphore:
    return threading.Semaphore(count)

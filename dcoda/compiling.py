"""What the rest of dcoda may know of compiling, without importing numba: that it has begun, and how long it took."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

NOTICE = "Compiling dcoda's kernels for this processor. They are kept, so later runs will start sooner"


@dataclass
class _State:
    is_announced: bool = False
    seconds: float = 0.0
    since: float | None = None


_state = _State()
listeners: list[Callable[[], None]] = []


@contextlib.contextmanager
def announced_by(listener: Callable[[], None]) -> Iterator[None]:
    """The innermost listener is called when a kernel is missing from the cache. That happens once in a process."""
    listeners.append(listener)
    try:
        yield
    finally:
        listeners.remove(listener)


def announce() -> None:
    if listeners and not _state.is_announced:
        _state.is_announced = True
        listeners[-1]()


@contextlib.contextmanager
def timed() -> Iterator[None]:
    """For the holder of numba's lock. A kernel's helpers are compiled within its own time."""
    if _state.since is not None:
        yield
        return
    start = _state.since = time.monotonic()
    try:
        yield
    finally:
        _state.seconds += time.monotonic() - start
        _state.since = None


def seconds() -> float:
    """How long this process has spent on compiling kernels, waiting for them and loading them, up to this moment."""
    since = _state.since
    return _state.seconds + (0.0 if since is None else time.monotonic() - since)

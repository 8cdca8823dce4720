"""Python's garbage collector.

The libraries' million objects are no garbage, and going through them takes a fifth of a short run's time.
"""

import atexit
import contextlib
import gc
from collections.abc import Iterator

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's own is 700


def collect_seldom() -> None:
    """For good, in a process that is dcoda's own."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


@contextlib.contextmanager
def collecting_seldom() -> Iterator[None]:
    """For a while, in a user's process. Of runs that overlap, the first puts the setting back."""
    before = gc.get_threshold()
    if not 0 < before[0] < _OBJECTS_BETWEEN_COLLECTIONS:
        yield
        return
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*before)

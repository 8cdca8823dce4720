"""Python's garbage collector, in the processes that are dcoda's own."""

import atexit
import gc

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's own is 700


def collect_seldom() -> None:
    """The libraries' million objects are no garbage, and going through them takes a fifth of a short run's time."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)

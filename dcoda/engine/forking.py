"""Local workers as copies of one process that has already imported the libraries, which takes seconds.

That process lasts as long as its parent, so only the command line uses it. Only Linux copies a process safely.
"""

import contextlib
import multiprocessing.forkserver
import multiprocessing.resource_tracker
import os
import signal
import sys
from collections.abc import Iterator

# For any local worker. Dask has malloc return freed memory at once, so every large array must fault its pages in anew.
MALLOC = {
    "MALLOC_TRIM_THRESHOLD_": str(1 << 27),
    "MALLOC_MMAP_THRESHOLD_": str(1 << 25),
    "MALLOC_TOP_PAD_": str(1 << 26),
}
# Dask sets these for a new worker, which is too late for one that is a copy.
_AS_DASK_SETS = {"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "6640"}

_is_allowed = False


def allow() -> None:
    """Say that this process is dcoda's own."""
    global _is_allowed
    _is_allowed = sys.platform == "linux"


def prepare(module: str) -> bool:
    """Begin to import a module for the workers, in the background, if they can be copies. Returns whether they can."""
    if not _is_allowed:
        return False
    # The server would look for modules in the current folder, and not where this process does.
    search_path = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    multiprocessing.set_forkserver_preload(["distributed", module])
    try:
        with _environment(MALLOC | _AS_DASK_SETS | search_path), interrupts_blocked():
            multiprocessing.forkserver.ensure_running()
    except OSError:  # its socket lies in the temporary folder, whose path may be too long for one
        return False
    return True


@contextlib.contextmanager
def interrupts_blocked() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too, and each would print a traceback. They inherit this thread's mask."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)

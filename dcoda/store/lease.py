"""One run at a time may publish to a store. A lease lapses by itself when its run dies.

A run writes a file of its own and then looks for others, which needs no atomic operation from the storage.
It rewrites the file as it goes, so the file is also where `dcoda status` reads its progress.
"""

import contextlib
import os
import random
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from dcoda.errors import StoreBusy
from dcoda.io import urls
from dcoda.store import keys
from dcoda.store.root import Store

HEARTBEAT = 2.0  # s
LAPSE = 30.0  # s without a heartbeat, on the watcher's own clock

_ATTEMPTS = 8


class Lease:
    def __init__(self, store: Store, *, brief: bool = False) -> None:
        """A `brief` lease is held only to publish a graph's results. Those that hold one wait for each other."""
        self.file = f"locks/{uuid.uuid4().hex}.json"
        self.progress: dict[str, Any] = {}
        self._store = store
        self._brief = brief
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._keep, daemon=True)

    def __enter__(self) -> "Lease":
        self._store.claim()
        for attempt in range(_ATTEMPTS):
            self._wait_for_lapse()
            self._beat()
            if not self._others():
                self._heart.start()
                return self
            self._store.remove_file(self.file)  # two began at once: both step back, and one returns first
            time.sleep(random.uniform(0, 0.5 * (attempt + 1)))
        raise self._busy()

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError), urls.storage_errors():
            self._store.remove_file(self.file)

    def confirm(self) -> None:
        """Raise if this run stalled for so long that another took over."""
        if self._store.get_json(self.file) is None:
            raise self._busy()

    def _keep(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with (
                contextlib.suppress(OSError),
                urls.storage_errors(),
            ):  # the work itself will report a store that stays away
                if self._store.get_json(self.file) is None:
                    return
                self._beat()

    def _beat(self) -> None:
        holder = {"beat": time.time(), "process": _process(os.getpid()), "brief": self._brief}
        self._store.put_json(self.file, holder | self.progress)

    def _others(self) -> dict[str, Any]:
        return {name: lease for name, lease in _leases(self._store).items() if name != self.file}

    def _wait_for_lapse(self) -> None:
        first, deadline = self._others(), time.monotonic() + LAPSE
        while others := self._others():
            for name, lease in others.items():
                alive = _is_alive(lease)
                if alive or (alive is None and lease != first.get(name)):
                    if not (self._brief and lease.get("brief")):
                        raise self._busy()
                    first[name] = lease
                    deadline = time.monotonic() + LAPSE
                elif alive is False or time.monotonic() > deadline:
                    self._store.remove_file(name)
            time.sleep(0.2)

    def _busy(self) -> StoreBusy:
        return StoreBusy(f"another run is using {self._store.url}: try again when it has finished")


def running(store: Store) -> dict[str, Any] | None:
    """The progress of the run that holds the store, if one seems to."""
    for lease in _leases(store).values():
        alive = _is_alive(lease)
        if alive or (alive is None and time.time() - lease.get("beat", 0) < LAPSE):
            return {name: lease[name] for name in ("stage", "done", "total") if name in lease}
    return None


def _leases(store: Store) -> dict[str, Any]:
    names = (f"locks/{name}" for name in store.sizes("locks") if name.endswith(".json"))
    return {name: store.get_json(name) or {} for name in names}


def _process(pid: int) -> list[Any]:
    """Tells this process from any other, on any machine or in any container, without naming the machine."""
    namespace = Path("/proc/self/ns/pid")
    machine = keys.of_settings(socket.gethostname(), psutil.boot_time(), namespace.exists() and namespace.stat().st_ino)
    return [machine, pid, psutil.Process(pid).create_time()]


def _is_alive(lease: dict[str, Any]) -> bool | None:
    """None if its process is on another machine."""
    if lease.get("process", [None])[0] != _process(os.getpid())[0]:
        return None
    pid = lease["process"][1]
    try:
        return _process(pid) == lease["process"] and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False

"""Where tasks run: on the user's Dask cluster, on a local one started at need, or in this process."""

import contextlib
import logging
import sys
import threading
import types
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

from dcoda.errors import ClusterError, InputError

if TYPE_CHECKING:
    from distributed import Client

_RETRIES = 2


class Executor(contextlib.ExitStack):
    def __init__(self, client: "Client | None", workers: int | None) -> None:
        super().__init__()
        if workers is not None and (workers < 0 or client is not None):
            raise InputError("workers is the size of a local cluster: 0 or more, and not with a scheduler")
        self._client, self._workers = client, workers
        self.cancelled = threading.Event()

    def map(self, stage: str, tasks: Iterable[Callable[[], Any]]) -> Iterator[Any]:
        """Each task's result, as it finishes. Tasks are made only shortly before they are needed."""
        if self._workers == 0:
            yield from (task() for task in tasks)
            return
        from distributed import KilledWorker, as_completed

        client, numbered = self._connect(), enumerate(tasks)
        running = as_completed(loop=client.loop)
        try:
            while True:
                room = 8 + 4 * sum(client.nthreads().values()) - running.count()
                for number, task in islice(numbered, max(0, room)):
                    key = f"{stage}-{number}-{id(running):x}"
                    running.add(client.submit(task, key=key, pure=False, retries=_RETRIES))
                if running.is_empty():
                    return
                yield from (future.result() for future in running.next_batch())
        except KilledWorker:
            raise ClusterError(f"workers keep dying in the {stage} stage: give each more memory") from None
        finally:
            running.clear()

    def _connect(self) -> "Client":
        if self._client is None:
            from dask.system import CPU_COUNT
            from distributed import Client, LocalCluster

            self.enter_context(_main_module_hidden())
            cluster = LocalCluster(
                n_workers=self._workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            self._client = self.enter_context(Client(self.enter_context(cluster), set_as_default=False))
        return self._client


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A new process runs its parent's script again. Workers need none of it, and it may lack a main guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main

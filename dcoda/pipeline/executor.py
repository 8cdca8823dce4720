"""Where tasks run: on the user's Dask cluster, on a local one started at need, or in this process."""

import contextlib
import logging
import pkgutil
import queue
import sys
import threading
import time
import types
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import islice
from typing import TYPE_CHECKING, Any

from dcoda.errors import ClusterError, InputError
from dcoda.version import __version__, build

if TYPE_CHECKING:
    from distributed import Client, Future

_RETRIES = 2
_POLL = 0.5  # s


class Executor(contextlib.ExitStack):
    def __init__(self, client: "Client | None" = None, workers: int | None = None) -> None:
        super().__init__()
        if workers is not None and (workers < 0 or client is not None):
            raise InputError("workers is the size of a local cluster: 0 or more, and not with a scheduler")
        self._client, self._workers = client, workers
        self._starting: Any = None
        self.cancelled = threading.Event()

    def check_workers(self) -> None:
        """Refuse a cluster whose workers run other code, before any work is sent to them."""
        if self._client is None:
            return
        with _cluster_errors():
            # The first question uses the standard library alone, since a worker may have no dcoda at all.
            for question, expected in (((pkgutil.resolve_name, "dcoda:__version__"), __version__), ((build,), build())):
                for address, answer in self._client.run(*question, on_error="return").items():
                    if answer != expected and not isinstance(answer, OSError):  # one that just died is no matter
                        workers = self._client.scheduler_info(n_workers=-1)["workers"]
                        raise mismatch(workers.get(address, {}).get("name", ""), address, answer, expected)

    def map(self, stage: str, tasks: Iterable[Callable[[], Any]], log: Callable[[str], None]) -> Iterator[Any]:
        """Each task's result, as it finishes. Tasks are made only shortly before they are needed."""
        if self._workers == 0:
            for task in tasks:
                self.stop_if_cancelled()
                yield task()
            return
        client, tasks = self._connect(), iter(tasks)
        running: set[Future] = set()
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        threads, counted = -1, 0.0
        try:
            while True:
                self.stop_if_cancelled()
                if time.monotonic() > counted + 2:
                    with _cluster_errors():
                        before, threads, counted = threads, sum(client.nthreads().values()), time.monotonic()
                    if threads == 0 != before:
                        log(f"{stage}: waiting for workers")
                # More than can run at once, so that an adaptive cluster sees a reason to grow.
                for task in islice(tasks, max(0, 8 + 4 * threads - len(running))):
                    with _cluster_errors():
                        future = client.submit(task, key=f"{stage}-{uuid.uuid4().hex}", retries=_RETRIES)
                    running.add(future)
                    future.add_done_callback(finished.put)
                if not running:
                    return
                with contextlib.suppress(queue.Empty):
                    future = finished.get(timeout=_POLL)
                    running.discard(future)
                    yield _result(future, stage)
        finally:
            for future in running:
                future.release()

    def stop_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError

    def expect_work(self) -> None:
        """Start the local cluster now, so that it is ready by the time the work has been planned."""
        if self._client is None and self._workers != 0 and self._starting is None:
            cluster = self.enter_context(contextlib.ExitStack())
            cluster.enter_context(_main_module_hidden())
            self._starting = self.enter_context(ThreadPoolExecutor(1)).submit(_local_cluster, self._workers, cluster)

    def _connect(self) -> "Client":
        self.expect_work()
        return self._client or self._starting.result()


def _local_cluster(workers: int | None, stack: contextlib.ExitStack) -> "Client":
    import dask
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    # Dask has malloc return freed memory at once, so that every large array must fault its pages in anew.
    malloc = {"MALLOC_TRIM_THRESHOLD_": 1 << 27, "MALLOC_MMAP_THRESHOLD_": 1 << 25}
    stack.enter_context(dask.config.set({f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in malloc.items()}))
    cluster = LocalCluster(
        n_workers=workers or CPU_COUNT,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        preload=["dcoda.pipeline.stages.measure"],
    )
    return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))


def mismatch(name: object, address: str, theirs: object, ours: str) -> ClusterError:
    has = "cannot import dcoda" if isinstance(theirs, Exception) else f"has dcoda {theirs}"
    who = address if name in ("", address) else f"{name} at {address}"
    return ClusterError(f"worker {who} {has}, but the client has dcoda {ours}: install the same on both")


def _result(future: "Future", stage: str) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise ClusterError(f"workers keep dying in the {stage} stage: give each more memory") from None
    except CancelledError:
        raise ClusterError("the scheduler was lost. Finished work is kept: run again to go on") from None


@contextlib.contextmanager
def _cluster_errors() -> Iterator[None]:
    from distributed.client import ClosedClientError

    try:
        yield
    except (OSError, CancelledError, ClosedClientError, RuntimeError, AttributeError) as error:
        # A client whose scheduler has gone fails in all these ways, depending on the moment.
        raise ClusterError(f"the scheduler was lost ({type(error).__name__}). Finished work is kept") from error


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A new process runs its parent's script again. Workers need none of it, and it may lack a main guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main

"""Where tasks run: on the user's Dask cluster, in this process, or on a local cluster once they prove to be many."""

import contextlib
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dcoda.engine.clients import as_client
from dcoda.engine.local_cluster import LocalCluster, core_count
from dcoda.engine.workers import WorkerWatch, check_workers, no_workers
from dcoda.engine.workload import Workload
from dcoda.errors import ClusterError, InputError

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")
Call = Callable[[], Result]
Log = Callable[[str], None]

_RETRIES = 2
_POLL = 0.5  # s
_RECOUNT = 2.0  # s between counts of the cluster's threads
# More tasks are sent than can run at once, so that an adaptive cluster sees a reason to grow.
_TASKS_PER_THREAD = 4
_SPARE_TASKS = 8


class Executor(contextlib.ExitStack):
    def __init__(
        self, client: Any = None, workers: int | None = None, *, log_file: Path | None = None, preload: str = ""
    ) -> None:
        """`client` is a Dask client, a cluster or a scheduler's address. The other arguments are a local cluster's.

        With neither `client` nor `workers`, tasks run in this process for as long as the work seems small.
        """
        super().__init__()
        if workers is not None and (workers < 0 or client is not None):
            raise InputError("workers is the size of a local cluster: 0 or more, and not with a scheduler")
        self.cancelled = threading.Event()
        self._client: Client | None = None
        self._local: LocalCluster | None = None
        self._watch = WorkerWatch()
        self._workload = Workload()
        self.uses_cluster = client is not None or bool(workers)
        if client is not None:
            self._client = self.enter_context(as_client(client))
        elif workers != 0:
            self._local = self.enter_context(LocalCluster(workers, log_file, preload))

    def check_workers(self) -> None:
        if self._client is not None:
            with _cluster_errors():
                self._watch.count_threads(self._client)
                check_workers(self._client)

    @property
    def may_start_processes(self) -> bool:
        return self._local is not None

    def expect_work(self, is_large: bool) -> None:
        """Start the local cluster now if it will be needed, so that it is ready by the time the work is planned."""
        if is_large:
            self._want_cluster()
        if self._local is not None and self.uses_cluster:
            self._local.start()

    def stop_if_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError

    def map(
        self,
        stage: str,
        tasks: Iterable[Call[Result]],
        log: Log,
        share_done: Callable[[], float] = lambda: 0.0,
        meanwhile: Call[None] | None = None,
    ) -> Iterator[Result]:
        """Each task's result, as it finishes. Tasks are made only shortly before they are needed.

        `share_done` tells how much of the stage's work the results so far cover. `meanwhile` is called first, in this
        thread, while a cluster gets on with the tasks.
        """
        tasks = iter(tasks)
        rounds = self._on_cluster(stage, tasks, log)
        if meanwhile is not None:
            with self._feeding_any_cluster(rounds) as results:
                meanwhile()
            yield from results

        self._workload.begin_stage(share_done)
        while not self.uses_cluster and (task := next(tasks, None)):
            self.stop_if_cancelled()
            with self._feeding_any_cluster(rounds) as results, self._workload.timing_a_task():
                result = task()
            yield result
            yield from results
            if self._workload.is_large():
                self._want_cluster()
        yield from chain.from_iterable(rounds)

    def _want_cluster(self) -> None:
        if self._local is not None and core_count() > 1:
            self.uses_cluster = True

    @contextlib.contextmanager
    def _feeding_any_cluster(self, rounds: Iterator[list[Result]]) -> Iterator[list[Result]]:
        """While this thread is busy, another hands out tasks, and starts the cluster if a task here takes long.

        The list gets their results.
        """
        results: list[Result] = []
        has_ended = threading.Event()

        def feed() -> None:
            while not self.uses_cluster and not has_ended.wait(_POLL):
                if self._workload.task_is_long():
                    self._want_cluster()
            while not has_ended.is_set() and (more := next(rounds, None)) is not None:
                results.extend(more)

        with ThreadPoolExecutor(1) as thread:
            try:
                feeding = thread.submit(feed)
                yield results
            finally:
                has_ended.set()
        feeding.result()

    def _on_cluster(self, stage: str, tasks: Iterator[Call[Result]], log: Log) -> Iterator[list[Result]]:
        """The results of each short wait, which may be none. No cluster is started without a task for it."""
        first = next(tasks, None)
        if first is None:
            return
        tasks = chain([first], tasks)
        client = self._client if self._local is None else self._local.client(log)
        assert client is not None
        running: set[Future] = set()
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        capacities = _capacities(client, self._watch, lambda: log(f"{stage}: waiting for workers"))
        try:
            for capacity in capacities:
                self.stop_if_cancelled()
                for task in islice(tasks, max(0, capacity - len(running))):
                    with _cluster_errors():
                        future = client.submit(task, key=f"{stage}-{uuid.uuid4().hex}", retries=_RETRIES)
                    running.add(future)
                    future.add_done_callback(finished.put)
                if not running:
                    return
                try:
                    future = finished.get(timeout=_POLL)
                except queue.Empty:
                    yield []
                else:
                    running.discard(future)
                    yield [_result(future, stage)]
        finally:
            for future in running:
                future.release()


def _capacities(client: "Client", watch: WorkerWatch, on_no_workers: Callable[[], None]) -> Iterator[int]:
    """How many tasks to have under way, each time that it is asked."""
    threads = None
    while True:
        before = threads
        with _cluster_errors():
            threads = watch.count_threads(client)
        if threads == 0 and before != 0:
            on_no_workers()
        if threads == 0:
            watch.give_up_in_time(client)
        recount_at = time.monotonic() + _RECOUNT
        while time.monotonic() < recount_at:
            yield _SPARE_TASKS + _TASKS_PER_THREAD * threads


def _result(future: "Future", stage: str) -> Any:
    from distributed import KilledWorker
    from distributed.scheduler import NoValidWorkerError, NoWorkerError

    try:
        return future.result()
    except KilledWorker:
        raise ClusterError(
            f"workers keep dying in the {stage} stage: give each more memory, or more time if a batch system ended "
            "them. Finished work is kept"
        ) from None
    except (NoWorkerError, NoValidWorkerError) as error:  # the scheduler has a time-out of its own
        raise no_workers(error.timeout) from None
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

"""A Dask cluster on this machine, with a dashboard on loopback and a log of its workers' warnings."""

import contextlib
import logging
import os
import sys
import tempfile
import time
import types
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcoda import compiling
from dcoda.engine import forking
from dcoda.engine.memory import collect_seldom

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
_LOG_VARIABLE = "DCODA_WORKER_LOG"
# These look at every process up to a hundred times a second, on cores that the tasks need.
_LESS_WATCHING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
}
_COMPILING_TOPIC = "dcoda-compiling"


def core_count() -> int:
    """Those that this process may use, within its container or batch job."""
    from dask.system import CPU_COUNT

    return CPU_COUNT


class LocalCluster(contextlib.ExitStack):
    """It starts when it is first needed, or earlier in the background."""

    def __init__(self, workers: int | None, log_file: Path | None, preload: str) -> None:
        """`preload` is a module that each worker imports while it waits for its first task."""
        super().__init__()
        self._workers = workers
        self._log_file = log_file
        self._preload = preload or __name__
        self._starting: Future[Client] | None = None
        self._is_announced = False

    def start(self) -> "Future[Client]":
        if self._starting is None:
            self._log_file = self._log_file or self.enter_context(_temporary_log())
            resources = self.enter_context(contextlib.ExitStack())
            resources.enter_context(_main_module_hidden())
            are_copies = forking.prepare(self._preload)
            self._starting = self.enter_context(ThreadPoolExecutor(1)).submit(self._launch, resources, are_copies)
        return self._starting

    def client(self, log: Callable[[str], None]) -> "Client":
        client = self.start().result()
        if not self._is_announced:
            self._is_announced = True
            assert self._log_file
            with contextlib.suppress(OSError):
                self._log_file.parent.mkdir(exist_ok=True)
                self._log_file.touch()
            log(f"The dashboard is at {client.dashboard_link} and the workers' warnings go to {self._log_file}")
        return client

    def _launch(self, resources: contextlib.ExitStack, are_copies: bool) -> "Client":
        import dask
        import distributed

        assert self._log_file
        malloc = {f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in forking.MALLOC.items()}
        starting = {"distributed.worker.multiprocessing-method": "forkserver"} if are_copies else {}
        resources.enter_context(dask.config.set(malloc | starting | _LESS_WATCHING))
        with forking.interrupts_blocked():
            cluster = distributed.LocalCluster(
                n_workers=self._workers or core_count(),
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                silence_logs=logging.CRITICAL,
                preload=list(dict.fromkeys([__name__, self._preload])),
                env={_LOG_VARIABLE: str(self._log_file)},
            )
        resources.enter_context(cluster)
        client = resources.enter_context(distributed.Client(cluster, set_as_default=False))
        client.subscribe_topic(_COMPILING_TOPIC, lambda _: compiling.announce())
        resources.enter_context(_logging_to(self._log_file))  # it is this process that sees a worker die
        return client


def dask_setup(worker: Any) -> None:
    """Dask calls this in each worker, because this module is preloaded."""
    collect_seldom()
    compiling.listeners.append(lambda: worker.log_event(_COMPILING_TOPIC, None))
    handler = _handler(Path(os.environ[_LOG_VARIABLE]))
    logging.captureWarnings(True)
    logging.getLogger().addHandler(handler)
    dask_logger = logging.getLogger("distributed")
    dask_logger.handlers = [handler]
    dask_logger.setLevel(logging.WARNING)
    dask_logger.propagate = False


class _LogFile(logging.FileHandler):
    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # its folder is made only once there is work
            super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is for the work itself to report."""


def _handler(file: Path) -> logging.Handler:
    formatter = logging.Formatter("%(asctime)s %(process)d %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = _LogFile(file, encoding="utf-8", delay=True)
    handler.setFormatter(formatter)
    handler.setLevel(logging.WARNING)
    return handler


@contextlib.contextmanager
def _logging_to(file: Path) -> Iterator[None]:
    logger = logging.getLogger("distributed")
    before = logger.handlers, logger.level
    with contextlib.closing(_handler(file)) as handler:
        logger.handlers = [handler]
        logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            logger.handlers, level = before
            logger.setLevel(level)


@contextlib.contextmanager
def _temporary_log() -> Iterator[Path]:
    """It is kept only if there were warnings."""
    descriptor, name = tempfile.mkstemp(prefix="dcoda-workers-", suffix=".log")
    os.close(descriptor)
    file = Path(name)
    try:
        yield file
    finally:
        if file.exists() and file.stat().st_size == 0:
            file.unlink()


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A new process runs its parent's script again. Workers need none of it, and it may lack a main guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main

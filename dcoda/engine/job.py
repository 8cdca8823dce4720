"""A run in the background."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import TYPE_CHECKING, Any

from dcoda.engine.executor import Executor
from dcoda.engine.progress import Progress

if TYPE_CHECKING:
    import xarray as xr

Runner = Callable[[Executor, Progress], "xr.DataTree"]


class Job:
    """What `Study.submit` returns. A thread of this process plans the stages, so the process must stay alive."""

    def __init__(self, run: Runner, executor: Executor) -> None:
        self._executor = executor
        self._progress = Progress(show=False)
        self._outcome: Future[xr.DataTree] = Future()
        threading.Thread(target=self._run, args=(run,), name="dcoda-job", daemon=True).start()

    def progress(self) -> dict[str, Any]:
        """`state` (running, finished, failed or cancelled), the `stage`, and its items `done` of a `total`."""
        return {"state": self._state(), "stage": None, "done": 0, "total": 0} | self._progress.state

    def result(self, timeout: float | None = None) -> "xr.DataTree":
        """Wait for the result tables. Raises what the run raised, or concurrent.futures.CancelledError."""
        return self._outcome.result(timeout)

    def cancel(self) -> None:
        """Stop, and wait until the store is free. Finished work is kept for the next run."""
        self._executor.cancelled.set()
        self._outcome.exception()

    def _state(self) -> str:
        if not self._outcome.done():
            return "running"
        error = self._outcome.exception()
        if error is None:
            return "finished"
        return "cancelled" if isinstance(error, CancelledError) else "failed"

    def _run(self, run: Runner) -> None:
        try:
            with self._executor:
                results = run(self._executor, self._progress)
            self._outcome.set_result(results)
        except BaseException as error:
            self._outcome.set_exception(error)

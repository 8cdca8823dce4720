"""A study running in the background."""

import threading
from concurrent.futures import CancelledError, Future
from typing import TYPE_CHECKING, Any

from dcoda.pipeline.executor import Executor
from dcoda.pipeline.progress import Progress
from dcoda.pipeline.runner import drive, stages_until

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from dcoda.pipeline.study import Study


class Job:
    """What `Study.submit` returns. A thread of this process plans the stages, so the process must stay alive."""

    def __init__(self, study: "Study", client: "Client", until: str | None) -> None:
        self._executor, self._progress = Executor(client), Progress(show=False)
        self._outcome: Future[xr.DataTree] = Future()
        threading.Thread(target=self._run, args=(study, stages_until(until)), name="dcoda-job", daemon=True).start()

    def progress(self) -> dict[str, Any]:
        """`state` (running, finished, failed or cancelled), the `stage`, and its items `done` of a `total`."""
        state = "running"
        if self._outcome.done():
            error = self._outcome.exception()
            state = "finished" if error is None else "cancelled" if isinstance(error, CancelledError) else "failed"
        return {"state": state, "stage": None, "done": 0, "total": 0} | self._progress.state

    def result(self, timeout: float | None = None) -> "xr.DataTree":
        """Wait for the result tables. Raises what the run raised, or concurrent.futures.CancelledError."""
        return self._outcome.result(timeout)

    def cancel(self) -> None:
        """Stop, and wait until the store is free. Finished work is kept for the next run."""
        self._executor.cancelled.set()
        self._outcome.exception()

    def _run(self, study: "Study", stages: tuple[str, ...]) -> None:
        try:
            drive(study, stages, self._executor, self._progress)
            self._outcome.set_result(study.results())
        except BaseException as error:
            self._outcome.set_exception(error)

"""Whether a run has enough work to repay starting a cluster, judged by the tasks that it has done itself."""

import contextlib
import time
from collections.abc import Callable, Iterator

from dcoda import compiling

# A cluster takes about 5 s to start and stop, which two cores regain over 10 s of tasks.
_WORTH_A_CLUSTER = 10.0  # s of tasks, done and foreseen
_WORTH_SHARING = 2.0  # s that the stage must still take
_LONG_TASK = 5.0  # s
_LEAST_SAMPLE = 0.5  # s of tasks from which the rest of a stage is foreseen


def _working_time() -> float:
    """A clock that stands still while kernels are compiled, which a cluster would not hasten."""
    return time.monotonic() - compiling.seconds()


class Workload:
    def __init__(self, clock: Callable[[], float] = _working_time) -> None:
        self._clock = clock
        self._spent = 0.0
        self._task_start: float | None = None
        self.begin_stage(lambda: 0.0)

    def begin_stage(self, share_done: Callable[[], float]) -> None:
        self._share_done = share_done
        # A stage's first task also pays for imports, so its pace is measured from the start of the second.
        self._task_count = 0
        self._spent_by_second_task = 0.0
        self._share_by_second_task = 0.0

    @contextlib.contextmanager
    def timing_a_task(self) -> Iterator[None]:
        self._task_count += 1
        if self._task_count == 2:
            self._spent_by_second_task = self._spent
            self._share_by_second_task = self._share_done()
        start = self._task_start = self._clock()
        try:
            yield
        finally:
            self._task_start = None
            self._spent += self._clock() - start

    def task_is_long(self) -> bool:
        """Of the one that is under way. Another thread may ask."""
        start = self._task_start
        return start is not None and self._clock() - start > _LONG_TASK

    def is_large(self) -> bool:
        """Asked between tasks."""
        sample = self._spent - self._spent_by_second_task
        if self._task_count < 2 or sample < _LEAST_SAMPLE:
            return False
        share = self._share_done()
        sampled_share = share - self._share_by_second_task
        if sampled_share <= 0:
            return self._spent > _WORTH_A_CLUSTER
        to_come = sample * (1 - share) / sampled_share
        return to_come > _WORTH_SHARING and self._spent + to_come > _WORTH_A_CLUSTER

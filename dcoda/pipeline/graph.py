"""A stage as a lazy Dask collection."""

import contextlib
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from dcoda.pipeline import inputs as study_inputs
from dcoda.pipeline.executor import Executor
from dcoda.pipeline.progress import Progress
from dcoda.pipeline.run import Planner, Run
from dcoda.pipeline.runner import drive, run_stage, stages_until
from dcoda.pipeline.study import Study
from dcoda.pipeline.task import Order, Task
from dcoda.store.lease import Lease
from dcoda.store.root import Store, store_errors
from dcoda.version import build


class _Pending(Exception):
    def __init__(self, tasks: list[Task]) -> None:
        self.tasks = tasks


class _Rehearsal(Run):
    """Follows the stages without writing anything, and stops at the first that has work to do."""

    def _work(self, missing: np.ndarray, plan: Planner) -> None:
        raise _Pending(list(plan(missing)))

    def _publish(self, name: str, key: int, write: Callable[[], dict[str, Any]]) -> int:
        self._keys[name] = key
        return -1

    def remember(self, name: str, value: Any) -> None:
        pass


def stage_graph(study: Study, stage: str) -> Delayed:
    """A node per task of the first unfinished stage, and one after them that does the rest.

    Later stages cannot be laid out yet, because their tasks depend on what this one finds.
    """
    stages, store, name = stages_until(stage), Store(study.store), uuid.uuid4().hex
    with store_errors(store):
        store.attributes()
        inputs = study_inputs.load(study)
        rehearsal, tasks = _Rehearsal(study, inputs, Executor(), Lease(store), Progress(show=False)), []
        try:
            for earlier in stages:
                run_stage(rehearsal, earlier)
        except _Pending as pending:
            tasks = pending.tasks
    order = Order(store, rehearsal.stage, name, "work/graph.json", build())
    opened = dask.delayed(partial(_open, order))(dask_key_name=f"open-{name}")
    nodes = [
        dask.delayed(partial(_execute, order, task), name=f"task-{number}")(
            opened, dask_key_name=f"{order.stage}-{name}{number:x}"
        )
        for number, task in enumerate(tasks)
    ]
    return dask.delayed(partial(_finish, study, stages, inputs))(nodes, dask_key_name=f"publish-{name}")


def _open(order: Order) -> None:
    order.store.put_json(order.witness, {})


def _execute(order: Order, task: Task, _: None) -> None:
    order.execute(task)


def _finish(study: Study, stages: tuple[str, ...], inputs: study_inputs.Inputs, _: list[None]) -> xr.DataTree:
    from distributed import get_worker, worker_client

    with contextlib.ExitStack() as stack:
        try:
            get_worker()
            executor = Executor(stack.enter_context(worker_client()))
        except ValueError:  # one of Dask's single-machine schedulers
            executor = Executor(workers=0)
        drive(study, stages, executor, Progress(show=False), inputs)
    return study.results()

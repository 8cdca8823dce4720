"""A task as a worker sees it, and how items are cut into tasks."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from dcoda.engine.workers import require_build, this_worker
from dcoda.errors import ClusterError
from dcoda.io import urls
from dcoda.store.parts import Commit, PartWriter, Provenance
from dcoda.store.root import Store

Task = Callable[[PartWriter], pd.DataFrame]
"""Writes one part, and returns a row for each item that it covers."""


@dataclass(frozen=True)
class Finished:
    commit: Commit
    seconds: float


@dataclass(frozen=True)
class TaskContext:
    """What every task of one stage of one run has in common."""

    store: Store
    stage: str
    provenance: Provenance
    token_file: str
    """A file that is in the store for as long as the work is wanted."""

    def execute(self, task: Task) -> Finished:
        start = time.perf_counter()
        require_build(self.provenance.builds[0])  # a worker may have joined since the run began
        with urls.storage_errors(), one_thread():
            if self.store.get_json(self.token_file) is None:
                raise ClusterError(
                    f"worker {this_worker().address} does not find this run in {self.store.url}. Workers must see the "
                    "same store as the client: use a URL, or a path on a shared file system"
                )
            part = PartWriter(self.store, self.stage)
            commit = part.commit(task(part), self.provenance)
        return Finished(commit, time.perf_counter() - start)


def one_thread() -> AbstractContextManager:
    """Dask supplies the parallelism, and the matrices here are too small for BLAS to gain from threads of its own."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def batches(group: np.ndarray, size: int, cost: np.ndarray | None = None) -> Iterator[slice]:
    """Cut a sequence into slices that cost up to `size`, where the group changes if that wastes little."""
    cost_before = None if cost is None else np.r_[0, np.cumsum(cost)]
    changes = np.flatnonzero(group[1:] != group[:-1]) + 1
    first = 0
    while first < len(group):
        if cost_before is None:
            affordable = min(first + size, len(group))
        else:
            affordable = int(np.searchsorted(cost_before, cost_before[first] + size, "right")) - 1
        stop = max(first + 1, affordable)
        earlier_changes = changes[: np.searchsorted(changes, stop, "right")]
        if stop < len(group) and len(earlier_changes) and earlier_changes[-1] > (first + stop) // 2:
            stop = int(earlier_changes[-1])
        yield slice(first, stop)
        first = stop


def equal_shares(group: np.ndarray, count: int) -> np.ndarray:
    """Cut a sequence into `count` shares of about equal length, never within a run of one group. Gives each's share."""
    starts_group = np.r_[True, group[1:] != group[:-1]]
    group_start = np.maximum.accumulate(np.where(starts_group, np.arange(len(group)), 0))
    return group_start * count // len(group)

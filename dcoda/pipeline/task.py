"""A task as a worker sees it, and how work is cut into tasks."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from dcoda.errors import ClusterError
from dcoda.io import urls
from dcoda.pipeline.executor import mismatch
from dcoda.store.parts import PartWriter
from dcoda.store.root import Store
from dcoda.version import build

Task = Callable[[PartWriter], pd.DataFrame]
"""Writes one part, and returns a row for each item that it covers."""


@dataclass(frozen=True)
class Order:
    """What every task of one stage of one run has in common."""

    store: Store
    stage: str
    run: str
    witness: str  # a file that is in the store for as long as the work is wanted
    build: str

    def execute(self, task: Task) -> tuple[int, float]:
        """Returns the number of items done, and the seconds that it took."""
        start = time.perf_counter()
        if build() != self.build:  # a worker may have joined since the run began
            raise mismatch(*_worker(), build(), self.build)
        with urls.storage_errors(), _libraries().limit(limits=1):
            if self.store.get_json(self.witness) is None:
                raise ClusterError(
                    f"worker {_worker()[1]} does not find this run in {self.store.url}. Workers must see the same "
                    "store as the client: use a URL, or a path on a shared file system"
                )
            part = PartWriter(self.store, self.stage)
            items = task(part)
            part.commit(items, self.run)
        return len(items), time.perf_counter() - start


def _worker() -> tuple[object, str]:
    from distributed import get_worker

    try:
        return get_worker().name, get_worker().address
    except ValueError:
        return "", "in this process"


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def batches(group: np.ndarray, size: int, cost: np.ndarray | None = None) -> Iterator[slice]:
    """Cut a sequence into slices that cost up to `size`, where the group changes if that wastes little."""
    total = np.r_[0, np.cumsum(np.ones(len(group), int) if cost is None else cost)]
    changes = np.flatnonzero(group[1:] != group[:-1]) + 1
    first = 0
    while first < len(group):
        stop = max(first + 1, int(np.searchsorted(total, total[first] + size, "right")) - 1)
        last_change = np.searchsorted(changes, stop, "right") - 1
        if stop < len(group) and last_change >= 0 and changes[last_change] > (first + stop) // 2:
            stop = int(changes[last_change])
        yield slice(first, stop)
        first = stop

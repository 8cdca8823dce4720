"""What a stage works with. Resuming, progress and publishing are written here, once."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from dcoda.errors import StoreError
from dcoda.pipeline.executor import Executor
from dcoda.pipeline.progress import Progress
from dcoda.store import keys, tables
from dcoda.store.lease import Lease
from dcoda.store.ledger import Done, Ledger
from dcoda.store.parts import PartWriter
from dcoda.store.root import Store
from dcoda.store.schema import TABLES
from dcoda.version import __version__

if TYPE_CHECKING:
    from dcoda.pipeline.inputs import Inputs
    from dcoda.pipeline.study import Study

Task = Callable[[PartWriter], pd.DataFrame]
"""Writes one part, and returns a row for each item that it covers."""

Planner = Callable[[np.ndarray], Iterable[Task]]
"""Makes tasks for the items at these positions."""


@dataclass
class Run:
    study: "Study"
    inputs: "Inputs"
    executor: Executor
    lease: Lease
    progress: Progress

    def __post_init__(self) -> None:
        self.store = Store(self.study.store)
        self.stage = ""
        self.products: dict[str, Any] = {}
        """What each finished stage returned."""
        self.skipped: list[pd.DataFrame] = []
        self.notes: dict[str, list[str]] = {}
        self.parts: set[str] = set()
        self._members: dict[str, Any] = {}
        self.failures = 0
        """Items that could not be fetched, and that the next run will try again."""
        self._keys: dict[str, int] = {}
        self._rows: dict[str, int] = {}
        self._changed = False

    def complete(self, keys: np.ndarray, plan: Planner) -> Done:
        """Do those of the stage's items that are not done yet."""
        ledger = Ledger(self.store, self.stage, self.lease.name)
        done = ledger.look_up(keys)
        missing = np.flatnonzero(done.items["part"] < 0)
        if len(missing):
            self._work(missing, plan)
            done = ledger.look_up(keys)
            if (done.items["part"] < 0).any():
                raise StoreError(
                    f"the workers' results are not in {self.store.url}. Workers must see the same store as "
                    "the client: use a URL, or a path on a shared file system"
                )
        done = done[np.arange(len(keys))]
        self.parts.update(part.folder for part in done.parts)
        return done

    def _work(self, missing: np.ndarray, plan: Planner) -> None:
        if self.stage != "index":  # it is too early to know whether the inputs are any good
            self.announce(complete=False)
        tasks = (partial(execute, self.store, self.stage, self.lease.name, task) for task in plan(missing))
        finished = 0
        self._report(finished, len(missing))
        for count in self.executor.map(self.stage, tasks):
            finished += count
            self._report(finished, len(missing))

    def _report(self, done: int, total: int) -> None:
        self.lease.progress = {"stage": self.stage, "done": done, "total": total}
        self.progress.update(self.stage, done, total)

    def publish(self, name: str, key: int, frames: Callable[[], Iterable[pd.DataFrame]]) -> int:
        """Make a result table unless the store has it for this key. Returns its number of rows."""
        receipt = tables.receipt(self.store, name, key)
        if receipt is None:
            self.announce(complete=False)
            receipt = tables.write(self.store, name, key, self._while_leased(frames()))
        self._members |= receipt["members"]
        self._keys[name], self._rows[name] = key, receipt["rows"]
        return receipt["rows"]

    def publish_frame(self, name: str, frame: pd.DataFrame) -> None:
        """Publish a table that is at hand, keyed by its content."""
        rows = keys.of_rows(np.arange(len(frame)), *(frame[column] for column in TABLES[name].columns))
        self.publish(name, keys.of_set(rows), lambda: [frame])

    def key_of(self, table: str) -> int:
        return self._keys[table]

    def is_unchanged_prefix(self) -> bool:
        """Whether the store already holds this study's results, and these stages have only confirmed them."""
        stored = self.store.attributes() or {}
        same = all(stored.get(name) == value for name, value in self._identity().items())
        return same and not self._changed and len(stored["stages"]) > len(self.products)

    def _identity(self) -> dict[str, str]:
        return {
            "study": self.study.model_dump_json(exclude_none=True),
            "fingerprint": f"{self.inputs.fingerprint:016x}",
        }

    def _while_leased(self, frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for frame in frames:
            self.lease.confirm()
            yield frame

    def skip(self, reason: Any, *, event: Any = -1, station: Any = "", event_id: Any = None) -> None:
        """Record what was left out. Each argument is a column or one value for all; events are row numbers."""
        event = np.atleast_1d(np.asarray(event, int))
        event_id = np.append(self.inputs.ids, "")[event] if event_id is None else event_id
        texts = (np.asarray(column, object) for column in (event_id, station, reason))
        columns = dict(zip(("order", "event_id", "station", "reason"), np.broadcast_arrays(event, *texts), strict=True))
        if len(columns["order"]):
            self.skipped.append(pd.DataFrame(columns).assign(stage=self.stage))

    def note(self, line: str) -> None:
        """Add a line to the closing summary."""
        self.notes.setdefault(self.stage, []).append(line)

    def announce(self, *, complete: bool) -> None:
        """Show readers the tables that this run has confirmed so far, and hide those that may be outdated."""
        self.lease.confirm()
        self._changed = True
        attributes = {
            "dcoda_version": __version__,
            **self._identity(),
            "stages": list(self.products),
            "rows": self._rows,
            "summary": self.notes,
            "complete": complete,
            "updated": f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ}",
        }
        self.store.write_root(attributes, self._members)


def execute(store: Store, stage: str, run: str, task: Task) -> int:
    """What a worker does with a task. Returns the number of items done."""
    part = PartWriter(store, stage)
    with _libraries().limit(limits=1):
        items = task(part)
    part.commit(items, run)
    return len(items)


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

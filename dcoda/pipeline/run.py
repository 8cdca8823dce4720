"""What a stage works with. Resuming, progress and publishing are written here, once."""

import datetime
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.errors import StoreError
from dcoda.pipeline.executor import Executor
from dcoda.pipeline.progress import Progress
from dcoda.pipeline.task import Order, Task
from dcoda.store import keys, tables
from dcoda.store.cleaning import IN_USE
from dcoda.store.lease import Lease
from dcoda.store.ledger import Done, Ledger
from dcoda.store.root import Store
from dcoda.store.schema import TABLES
from dcoda.version import __version__, build

if TYPE_CHECKING:
    from dcoda.pipeline.inputs import Inputs
    from dcoda.pipeline.study import Study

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
        self.parts: dict[str, list[str]] = {}
        self.seconds: dict[str, tuple[float, float]] = {}
        """For each stage that had tasks, the time from first to last, and the time spent within them."""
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
                raise StoreError(f"work that was just committed is missing from {self.store.url}: check the storage")
        done = done[np.arange(len(keys))]
        self.parts[self.stage] = [part.folder for part in done.parts]
        return done

    def _work(self, missing: np.ndarray, plan: Planner) -> None:
        if self.stage != "index":  # it is too early to know whether the inputs are any good
            self.announce(complete=False)
        order = Order(self.store, self.stage, self.lease.name, self.lease.file, build())
        finished, start, busy = 0, time.perf_counter(), 0.0
        self.report(finished, len(missing))
        tasks = (partial(order.execute, task) for task in plan(missing))
        for count, seconds in self.executor.map(self.stage, tasks, self.progress.log):
            finished, busy = finished + count, busy + seconds
            self.report(finished, len(missing))
        self.seconds[self.stage] = (time.perf_counter() - start, busy)

    def report(self, done: int, total: int) -> None:
        self.lease.progress = {"stage": self.stage, "done": done, "total": total}
        self.progress.update(self.stage, done, total)

    def publish(self, name: str, key: int, frames: Callable[[], Iterable[pd.DataFrame]]) -> int:
        """Make a result table unless the store has it for this key. Returns its number of rows."""
        return self._publish(name, key, lambda: tables.write(self.store, name, key, self._while_leased(frames())))

    def publish_dataset(self, name: str, key: int, dataset: Callable[[], xr.Dataset]) -> None:
        self._publish(name, key, lambda: tables.write_dataset(self.store, name, key, dataset()))

    def _publish(self, name: str, key: int, write: Callable[[], dict[str, Any]]) -> int:
        receipt = tables.receipt(self.store, name, key)
        if receipt is None:
            self.announce(complete=False)
            receipt = write()
        self._members |= receipt["members"]
        self._keys[name], self._rows[name] = key, receipt["rows"]
        return receipt["rows"]

    def publish_frame(self, name: str, frame: pd.DataFrame) -> None:
        """Publish a table that is at hand, keyed by its content."""
        rows = keys.of_rows(np.arange(len(frame)), *(frame[column] for column in TABLES[name].columns))
        self.publish(name, keys.of_set(rows), lambda: [frame])

    def remember(self, name: str, value: Any) -> None:
        """Keep a little JSON in the store for later runs."""
        self.lease.confirm()
        self.store.put_json(name, value)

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
            self.executor.stop_if_cancelled()
            self.lease.confirm()
            yield frame

    def skip(self, reason: Any, *, event: Any = -1, station: Any = "", event_id: Any = None) -> None:
        """Record what was left out. Each argument is a column or one value for all; events are row numbers."""
        event = np.atleast_1d(np.asarray(event, int))
        event_id = np.where(event < 0, "", self.inputs.ids[event]) if event_id is None else event_id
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
        if not self._changed:
            self.store.remove_file(IN_USE)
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

"""One stage at work: look up what is done, make tasks for the rest, and finish. Runs and graphs both use this."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dcoda.engine.output import Output
from dcoda.engine.plan import Step
from dcoda.engine.stage import needs_of
from dcoda.engine.task import Finished, TaskContext, one_thread
from dcoda.store.ledger import Completed, Ledger
from dcoda.store.merging import merge_small_runs
from dcoda.store.parts import Provenance
from dcoda.store.root import Store
from dcoda.version import build

BoundTask = Callable[[], Finished]


@dataclass(frozen=True)
class Outcome:
    """A finished stage."""

    product: Any = None
    output: Output = field(default_factory=Output)
    parts: list[str] = field(default_factory=list)
    """The folders of the parts that it rests on."""
    builds: list[str] = field(default_factory=list)
    """Those that made them."""
    replaced_parts: list[str] = field(default_factory=list)
    """To be removed once the results are published."""


def has_its_needs(step: Step, products: Mapping[str, Any]) -> bool:
    """An earlier stage may have found nothing to give."""
    needs = needs_of(step.stage)
    return all(products[source] is not None or needs[name].is_optional for name, source in step.sources.items())


class Work:
    def __init__(self, step: Step, products: Mapping[str, Any], store: Store, token_file: str) -> None:
        """This only reads the store. `products` are by the names of their stages."""
        self.step = step
        self._ledger = Ledger(store, step.name, step.revisions)
        fields = step.given | {name: products[source] for name, source in step.sources.items()}
        fields |= {name: self._ledger for name, need in needs_of(step.stage).items() if need.kind is Ledger}
        self.stage = step.stage(**fields)
        self.keys = self.stage.keys()
        self.missing = self._ledger.missing(self.keys)
        provenance = Provenance(uuid.uuid4().hex, [build()], step.revisions, step.settings)
        self._context = TaskContext(store, step.name, provenance, token_file)

    def make_room(self) -> None:
        """Ready the stage's folder for new parts."""
        # On NFS, whoever has found a folder missing may not see it for a minute, unless they make it themselves.
        self._context.store.make_folder(f"work/{self.step.name}")
        wanted = None if self.stage.keeps_unused_items else self.keys
        merge_small_runs(self._ledger, wanted, self._context.provenance, self.stage.merge, self.stage.small_run)

    def tasks(self, rows: np.ndarray) -> Iterator[BoundTask]:
        """Each is made as it is asked for."""
        return (partial(self._context.execute, task) for task in self.stage.tasks(rows))

    def partitioned_tasks(self) -> list[list[BoundTask]]:
        """The tasks for all that is missing, for each of the step's partitions."""
        count = len(self.step.partitions)
        if len(self.missing) == 0:
            return [[] for _ in range(count)]
        partition = self.stage.partition_of(self.missing, self.step.partitions)
        if partition is None:
            tasks = list(self.tasks(self.missing))
            return [tasks[number::count] for number in range(count)]
        shares = (self.missing[partition == number] for number in range(count))
        return [list(self.tasks(rows)) if len(rows) else [] for rows in shares]

    def done_already(self) -> Completed:
        """The items that are done by now."""
        found = self._ledger.look_up(self.keys)
        is_done = found.items["part"].to_numpy() >= 0
        return found.without_unused_parts() if is_done.all() else found[np.flatnonzero(is_done)]

    def take_in(self, finished: Iterable[Finished]) -> None:
        for task in finished:
            self._ledger.add(task.commit)

    def still_missing(self) -> np.ndarray:
        return self._ledger.missing(self.keys)

    def finish(self) -> Outcome:
        self.stage.end_tasks()
        done = self.done_already()
        if len(done) < len(self.keys):
            raise RuntimeError(f"the tasks of the stage {self.step.name} left some of its items undone")
        builds_of = {folder: commit.provenance.builds for folder, commit in self._ledger.commits.items()}
        output = Output()
        with one_thread():
            product = self.stage.finish(done, output)

        parts = sorted({part.folder for part in done.parts} | output.borrowed_parts)
        builds = {name for folder in parts for name in builds_of[folder]}
        return Outcome(product, output, parts, sorted(builds), sorted(self._ledger.replaced))

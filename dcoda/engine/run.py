"""Run a plan from this process: stage after stage, with each one's tasks sent out a few at a time."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from dcoda.engine.executor import Executor
from dcoda.engine.plan import Plan, Step
from dcoda.engine.progress import Progress
from dcoda.engine.publishing import Publisher
from dcoda.engine.work import Outcome, Work, has_its_needs
from dcoda.errors import InputError, StoreError
from dcoda.store import layout
from dcoda.store.lease import Lease
from dcoda.store.parts import DamagedPart, set_aside
from dcoda.store.root import store_errors
from dcoda.store.tables import Snapshot

_REPAIRS = 20  # damaged parts that one run will redo before it gives up on the storage


class Timing(NamedTuple):
    elapsed: float
    """Seconds from a stage's first task to its last."""
    busy: float
    """Seconds spent within them."""


@dataclass
class Summary:
    notes: dict[str, list[str]] = field(default_factory=dict)
    failures: int = 0
    """How much could not be fetched, and is to be tried again by the next run."""
    timings: dict[str, Timing] = field(default_factory=dict)


def run_plan(
    plan: Plan, executor: Executor, progress: Progress, on_published: Callable[[Snapshot], None] | None = None
) -> Summary:
    """`on_published` sees the results before any other run can replace them."""
    store = plan.store
    with store_errors(store), Lease(store) as lease:
        was_unfinished = store.get_json(layout.UNFINISHED) is not None
        for _ in range(_REPAIRS):
            try:
                summary = _Run(plan, executor, progress, lease).through_all_stages()
            except DamagedPart as damage:
                progress.log(f"{damage.folder} in the store is damaged, and is being redone")
                set_aside(store, damage.folder)
            except InputError:
                if not was_unfinished:  # the results are as they were, and there is no run to go on with
                    store.remove_file(layout.UNFINISHED)
                raise
            else:
                if on_published:
                    on_published(Snapshot.of(store))
                return summary
    raise StoreError(f"{store.url} keeps returning damaged data: check the storage")


def do_missing(
    work: Work,
    executor: Executor,
    progress: Progress,
    report: Callable[[int, int], None],
    meanwhile: Callable[[], None] | None = None,
) -> Timing:
    """Have the executor do a stage's missing items. `report` is told how many are done, and of how many."""
    work.make_room()
    for line in work.stage.forewarning():
        progress.log(line)
    start = time.perf_counter()
    busy = 0.0
    done = 0
    report(done, len(work.missing))

    def share_done() -> float:
        return done / len(work.missing)

    for finished in executor.map(work.step.name, work.tasks(work.missing), progress.log, share_done, meanwhile):
        work.take_in([finished])
        busy += finished.seconds
        done += len(finished.commit.items)
        report(done, len(work.missing))
    return Timing(time.perf_counter() - start, busy)


class _Run:
    def __init__(self, plan: Plan, executor: Executor, progress: Progress, lease: Lease) -> None:
        self._plan = plan
        self._executor = executor
        self._progress = progress
        self._lease = lease
        self._summary = Summary()
        self._outcomes: dict[str, Outcome] = {}
        self._publisher = Publisher(plan, self._confirm)
        self._to_publish: dict[str, Outcome] = {}

    def through_all_stages(self) -> Summary:
        for step in self._plan.steps:
            try:
                self._outcomes[step.name] = self._through(step)
            except InputError:
                self._publish_so_far()
                raise
            if self._outcomes[step.name].output.results:
                self._to_publish = dict(self._outcomes)
            if not self._executor.uses_cluster:  # else the tables are written once the workers have tasks again
                self._publish_so_far()
        outputs = self._publisher.publish_all(self._outcomes)
        self._summary.notes = {name: output.notes for name, output in outputs.items() if output.notes}
        self._summary.failures = sum(output.failures for output in outputs.values())
        return self._summary

    def _through(self, step: Step) -> Outcome:
        def report(done: int, total: int) -> None:
            self._lease.progress = {"stage": step.name, "done": done, "total": total}
            self._progress.update(step.name, done, total)

        self._executor.stop_if_cancelled()
        report(0, 0)
        products = {name: outcome.product for name, outcome in self._outcomes.items()}
        if not has_its_needs(step, products):
            return Outcome()
        work = Work(step, products, self._plan.store, self._lease.file)
        if len(work.missing):
            self._confirm()
            self._plan.store.put_json(layout.UNFINISHED, {})
            meanwhile = self._publish_so_far if self._to_publish else None
            self._summary.timings[step.name] = do_missing(work, self._executor, self._progress, report, meanwhile)
        return work.finish()

    def _publish_so_far(self) -> None:
        outcomes, self._to_publish = self._to_publish, {}
        if outcomes:
            self._publisher.publish_so_far(outcomes)

    def _confirm(self) -> None:
        self._executor.stop_if_cancelled()
        self._lease.confirm()

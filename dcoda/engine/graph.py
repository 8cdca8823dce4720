"""A plan as a Dask graph, for any scheduler.

A stage has a node that looks up what is missing and divides it, a node for each partition, and a node that finishes
it. The number of partitions is fixed when the graph is made, from what is known then, so some may turn out to have
nothing to do. Until the last node publishes the tables, the nodes only add parts, and so they need no lease.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import xarray as xr
from dask.delayed import Delayed

from dcoda.engine.plan import Plan, Step
from dcoda.engine.publishing import Publisher
from dcoda.engine.task import Finished
from dcoda.engine.work import BoundTask, Outcome, Work, has_its_needs
from dcoda.engine.workers import require_build
from dcoda.store import layout
from dcoda.store.lease import Lease
from dcoda.store.parts import DamagedPart, set_aside
from dcoda.store.root import Store, store_errors
from dcoda.store.tables import Snapshot
from dcoda.version import build


def plan_graph(plan: Plan) -> Delayed:
    """Each key begins with the name of its stage. The last node gives the result tables."""
    token = uuid.uuid4().hex
    node = _Node(plan.store, build())
    graph: dict[str, tuple[Any, ...]] = {}
    last_key: dict[str, str] = {}
    for step in plan.steps:
        earlier = sorted(set(step.sources.values()))
        earlier_keys = [last_key[name] for name in earlier]
        last_key[step.name] = f"{step.name}-finish-{token}"
        if not step.partitions:
            graph[last_key[step.name]] = (partial(node.begin_and_finish, step, earlier), earlier_keys)
            continue
        plan_key = f"{step.name}-plan-{token}"
        graph[plan_key] = (partial(node.begin, step, earlier), earlier_keys)
        partition_keys = [f"{step.name}-{label}-{token}" for label in step.partitions]
        for number, key in enumerate(partition_keys):
            graph[key] = (partial(node.do_partition, number), plan_key)
        graph[last_key[step.name]] = (node.finish, plan_key, partition_keys)

    without_inputs = replace(plan, steps=tuple(replace(step, given={}) for step in plan.steps))
    publish_key = f"{plan.stage_names[-1]}-publish-{token}"
    graph[publish_key] = (partial(node.publish, without_inputs), list(last_key.values()))
    return Delayed(publish_key, graph)


@dataclass(frozen=True)
class _Divided:
    work: Work
    tasks: list[list[BoundTask]]
    """For each partition."""


@dataclass(frozen=True)
class _Node:
    """What the nodes do."""

    store: Store
    build: str

    def begin(self, step: Step, names: list[str], earlier: list[Outcome]) -> _Divided | None:
        products = {name: outcome.product for name, outcome in zip(names, earlier, strict=True)}
        if not has_its_needs(step, products):
            return None
        with self._on_a_worker():
            self.store.claim()
            work = Work(step, products, self.store, layout.ROOT)
            if len(work.missing):
                self.store.put_json(layout.UNFINISHED, {})
                work.make_room()
            return _Divided(work, work.partitioned_tasks())

    def do_partition(self, number: int, divided: _Divided | None) -> list[Finished]:
        with self._on_a_worker():
            return [task() for task in divided.tasks[number]] if divided else []

    def finish(self, divided: _Divided | None, partitions: list[list[Finished]]) -> Outcome:
        if divided is None:
            return Outcome()
        work = divided.work
        with self._on_a_worker():
            work.take_in(finished for partition in partitions for finished in partition)
            # When a worker dies, Dask may run `begin` again, which then divides what is left in another way.
            if len(missed := work.still_missing()):
                work.take_in(task() for task in work.tasks(missed))
            return work.finish()

    def begin_and_finish(self, step: Step, names: list[str], earlier: list[Outcome]) -> Outcome:
        return self.finish(self.begin(step, names, earlier), [])

    def publish(self, plan: Plan, outcomes: list[Outcome]) -> xr.DataTree:
        by_stage = {step.name: outcome for step, outcome in zip(plan.steps, outcomes, strict=True)}
        with self._on_a_worker(), Lease(self.store, brief=True) as lease:
            Publisher(plan, lease.confirm).publish_all(by_stage)
            return Snapshot.of(self.store).tree()

    @contextmanager
    def _on_a_worker(self) -> Iterator[None]:
        require_build(self.build)
        with store_errors(self.store):
            try:
                yield
            except DamagedPart as damage:
                set_aside(self.store, damage.folder)
                raise

"""Take a study through its stages."""

from importlib import import_module
from typing import TYPE_CHECKING

import pandas as pd

from dcoda.errors import InputError, StoreError
from dcoda.pipeline import inputs as study_inputs
from dcoda.pipeline.executor import Executor
from dcoda.pipeline.progress import Progress
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages import STAGES
from dcoda.pipeline.study import Study
from dcoda.store.cleaning import IN_USE
from dcoda.store.lease import Lease
from dcoda.store.parts import COMMIT, DamagedPart
from dcoda.store.root import Store, store_errors

if TYPE_CHECKING:
    from distributed import Client

_REPAIRS = 20  # damaged parts that one run will redo before it gives up on the storage


def stages_until(last: str | None) -> tuple[str, ...]:
    if last is not None and last not in STAGES:
        raise InputError(f"{last!r} is not a stage. The stages are {', '.join(STAGES)}")
    return STAGES if last is None else STAGES[: STAGES.index(last) + 1]


def run_study(study: Study, *, client: "Client | None", until: str | None, workers: int | None, progress: bool) -> Run:
    with Executor(client, workers) as executor, Progress(progress) as display:
        return drive(study, stages_until(until), executor, display)


def drive(
    study: Study,
    stages: tuple[str, ...],
    executor: Executor,
    progress: Progress,
    inputs: study_inputs.Inputs | None = None,
) -> Run:
    store = Store(study.store)
    executor.check_workers()
    with store_errors(store):
        stored = store.attributes() or {}
        inputs = inputs or study_inputs.load(study)
        if stored.get("fingerprint") != f"{inputs.fingerprint:016x}":
            executor.expect_work()
        with Lease(store) as lease:
            for _ in range(_REPAIRS):
                run = Run(study, inputs, executor, lease, progress)
                try:
                    _run_stages(run, stages)
                    return run
                except DamagedPart as damage:
                    progress.log(f"{damage.folder} in the store is damaged, and is being redone")
                    store.remove_file(f"{damage.folder}/{COMMIT}")
        raise StoreError(f"{store.url} keeps returning damaged data: check the storage")


def run_stage(run: Run, stage: str) -> None:
    run.executor.stop_if_cancelled()
    run.stage, run.parts[stage] = stage, []
    run.report(0, 0)
    run.products[stage] = import_module(f"dcoda.pipeline.stages.{stage}").run(run)


def _run_stages(run: Run, stages: tuple[str, ...]) -> None:
    for stage in stages:
        run_stage(run, stage)
    if run.is_unchanged_prefix() and stages != STAGES:
        return
    skipped = _skipped(run)
    run.publish_frame("skipped", skipped)
    run.stage = "skipped"
    causes = skipped.groupby([skipped["reason"].str.partition(":").get(0, "")])["reason"].size() if len(skipped) else {}
    for cause, count in sorted(dict(causes).items(), key=lambda item: -item[1]):
        run.note(f"{count:,} left out: {cause}")
    run.announce(complete=stages == STAGES and not run.failures)
    run.remember(IN_USE, run.parts)


def _skipped(run: Run) -> pd.DataFrame:
    columns = ["event_id", "station", "stage", "reason"]
    if not run.skipped:
        return pd.DataFrame(columns=columns)
    rows = pd.concat(run.skipped, ignore_index=True)
    twice = rows["reason"].str.startswith("listed twice")  # each entry counts, even with one id
    rows = rows[twice | ~rows.duplicated(columns)].assign(step=rows["stage"].map(STAGES.index))
    return rows.sort_values(["step", "order", "event_id", "station", "reason"])[columns]

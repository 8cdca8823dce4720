"""The stages of a study, and the ways of running them."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcoda.engine.executor import Executor
from dcoda.engine.job import Job
from dcoda.engine.memory import collecting_seldom
from dcoda.engine.plan import Plan, StageType, in_order, steps_of, up_to, wanted
from dcoda.engine.progress import Progress
from dcoda.engine.run import Summary, run_plan
from dcoda.errors import InputError
from dcoda.stages.detection.detect import Detect
from dcoda.stages.detection.first_families import TemplateCluster, TemplateCorrelate, TemplateIngest, TemplatePrepare
from dcoda.stages.detection.templates import MakeTemplates
from dcoda.stages.detection.trigger import Trigger
from dcoda.stages.imaging.envelopes import Envelopes
from dcoda.stages.imaging.fit import Fit
from dcoda.stages.imaging.image import Image
from dcoda.stages.imaging.kernels import Kernels
from dcoda.stages.imaging.simulate import Simulate
from dcoda.stages.inputs import Outline
from dcoda.stages.omissions import gather_omissions
from dcoda.stages.records.catalog import ReadCatalog
from dcoda.stages.records.index import Index
from dcoda.stages.records.ingest import Ingest
from dcoda.stages.repeats.arrivals import Arrivals
from dcoda.stages.repeats.cluster import Cluster
from dcoda.stages.repeats.correlate import Correlate
from dcoda.stages.repeats.prepare import Prepare
from dcoda.stages.repeats.screen import Screen
from dcoda.stages.sources.relocate import Relocate
from dcoda.stages.sources.splitting import Splitting
from dcoda.stages.sources.times import Times
from dcoda.stages.velocity.invert import Invert
from dcoda.stages.velocity.measure import Measure
from dcoda.stages.velocity.series import Series
from dcoda.store import layout
from dcoda.store.parts import encode
from dcoda.store.root import Store
from dcoda.store.tables import Snapshot
from dcoda.study import WORKER_PRELOAD, inputs as study_inputs, limits, warm_up
from dcoda.study.digests import fingerprint_and_digests
from dcoda.study.input_files import versions_of
from dcoda.study.settings import Settings, sections_by_type

if TYPE_CHECKING:
    import xarray as xr

# A stage runs after those whose products it needs, and otherwise in this order.
STAGES: list[StageType] = [
    ReadCatalog,
    Index,
    Trigger,
    TemplateIngest,
    TemplatePrepare,
    TemplateCorrelate,
    TemplateCluster,
    MakeTemplates,
    Detect,
    Ingest,
    Prepare,
    Correlate,
    Screen,
    Cluster,
    Measure,
    Arrivals,
    Invert,
    Series,
    Times,
    Relocate,
    Splitting,
    Envelopes,
    Fit,
    Simulate,
    Kernels,
    Image,
]
_MANY_RECORDS = 100_000  # events times stations, from which a new store gets its cluster before any task is timed


def stage_names() -> list[str]:
    return [stage.name for stage in in_order(STAGES)]


def revisions_for(settings: Settings) -> dict[str, int]:
    """Today's revision of each stage that the study asks for."""
    return {stage.name: stage.revision for stage in wanted(in_order(STAGES), sections_by_type(settings))}


def plan_study(settings: Settings, until: str | None) -> Plan:
    """This reads the inputs and the store, and writes nothing."""
    return _plan_and_outline(settings, until)[0]


def _plan_and_outline(settings: Settings, until: str | None) -> tuple[Plan, Outline]:
    if objection := limits.first_objection(dict(settings)):  # pydantic's own methods can make a study too
        raise InputError(f"the study: {objection}")
    stages = up_to(STAGES, until)
    versions = versions_of(settings)  # before the inputs are read, so that a change in between is not missed
    inputs = study_inputs.load(settings)
    fingerprint, digests = fingerprint_and_digests(inputs)
    plan = Plan(
        store=inputs.store,
        steps=steps_of(stages, sections_by_type(settings), inputs.by_type()),
        stage_names=tuple(stage.name for stage in stages),
        later_names=tuple(stage_names()[len(stages) :]),
        identity={"study": settings.model_dump_json(exclude_none=True), "fingerprint": fingerprint},
        attributes={"input_versions": versions, "input_digests": digests, "all_stages": stage_names()},
        files={} if inputs.sac_headers.empty else {layout.SAC_HEADERS: encode(inputs.sac_headers)},
        conclude=gather_omissions,
    )
    return plan, inputs.outline


def executor_for(settings: Settings, client: Any, workers: int | None) -> Executor:
    store = Store(settings.store)
    log_file = Path(store.path(layout.WORKER_LOG)) if store.is_local else None
    return Executor(client, workers, log_file=log_file, preload=WORKER_PRELOAD)


def run_study(
    settings: Settings,
    until: str | None,
    executor: Executor,
    progress: Progress,
    on_published: Callable[[Snapshot], None] | None = None,
) -> Summary:
    with collecting_seldom(), warm_up.on_first_compilation(progress.log, use_spare_cores=executor.may_start_processes):
        return run_plan(_prepared_plan(settings, until, executor), executor, progress, on_published)


def results_of_run(settings: Settings, until: str | None, executor: Executor, progress: Progress) -> "xr.DataTree":
    trees = []
    run_study(settings, until, executor, progress, on_published=lambda snapshot: trees.append(snapshot.tree()))
    return trees[0]


def submit_study(settings: Settings, until: str | None, client: Any) -> Job:
    up_to(STAGES, until)  # a slip here is for the caller to hear of at once
    executor = executor_for(settings, client, None)
    return Job(lambda executor, progress: results_of_run(settings, until, executor, progress), executor)


def _prepared_plan(settings: Settings, until: str | None, executor: Executor) -> Plan:
    executor.check_workers()
    plan, outline = _plan_and_outline(settings, until)
    stored = Snapshot.find(plan.store)
    if stored is None or stored.attributes["fingerprint"] != plan.identity["fingerprint"]:
        record_count = len(outline.events) * len(outline.stations)
        executor.expect_work(is_large=stored is None and record_count >= _MANY_RECORDS)
    return plan

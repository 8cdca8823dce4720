"""How far a study has come."""

from typing import Any

from dcoda.engine.plan import in_order
from dcoda.store import layout, lease
from dcoda.store.root import Store, store_errors
from dcoda.store.tables import Snapshot
from dcoda.study import pipeline
from dcoda.study.settings import Settings
from dcoda.study.standing import Standing


def status_of(settings: Settings) -> dict[str, Any]:
    store = Store(settings.store)
    with store_errors(store):
        attributes = store.attributes() or {}
        running = lease.running(store)
        is_unfinished = store.get_json(layout.UNFINISHED) is not None
    has_results = "study" in attributes
    standing = Standing.of(settings, Snapshot(store, attributes)) if has_results else Standing([], [], None)

    if running is not None:
        state = "running"
    elif not (has_results or is_unfinished):
        state = "not_started"
    elif standing.changed or standing.corrected:
        state = "outdated"
    else:
        state = "complete" if attributes.get("complete") and not is_unfinished else "incomplete"
    return {
        "state": state,
        "running": running or None,
        "stages": {stage.name: stage.name in attributes.get("stages", ()) for stage in in_order(pipeline.STAGES)},
        "changed": standing.changed,
        "corrected": standing.corrected,
        "other_catalog": standing.other_catalog,
        "tables": attributes.get("rows", {}),
        "summary": attributes.get("summary", {}),
        "updated": attributes.get("updated"),
        "version": attributes.get("dcoda_version"),
        "builds": attributes.get("builds", {}),
        "store": settings.store,
    }

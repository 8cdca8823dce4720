"""How far a study has come, read from its store alone."""

import json
from typing import Any

from dcoda.pipeline.stages import STAGES
from dcoda.pipeline.study import Study
from dcoda.store import lease
from dcoda.store.root import Store, store_errors


def status_of(study: Study) -> dict[str, Any]:
    store = Store(study.store)
    with store_errors(store):
        attributes, running = store.attributes() or {}, lease.running(store)
    changed = changed_keys(study, attributes)
    if running is not None:
        state = "running"
    elif not attributes:
        state = "not_started"
    else:
        state = "outdated" if changed else "complete" if attributes["complete"] else "incomplete"
    return {
        "state": state,
        "running": running or None,
        "stages": {stage: stage in attributes.get("stages", ()) for stage in STAGES},
        "changed": changed,
        "tables": attributes.get("rows", {}),
        "summary": attributes.get("summary", {}),
        "updated": attributes.get("updated"),
        "version": attributes.get("dcoda_version"),
        "store": study.store,
    }


def changed_keys(study: Study, attributes: dict[str, Any]) -> list[str]:
    """The settings in which the study differs from the one whose results are stored. Places may move."""
    if "study" not in attributes:
        return []
    then = Study.model_validate(json.loads(attributes["study"])).model_dump(exclude={"store"})
    now = study.model_dump(exclude={"store"})
    return [f"[{section}]" for section in now if (now[section] is None) != (then[section] is None)] + [
        f"{section}.{key}"
        for section, values in now.items()
        for key, value in (values.items() if values and then[section] else ())
        if value != then[section][key] and key not in ("catalog", "stations", "waveforms", "anonymous", "connections")
    ]

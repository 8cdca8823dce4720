"""The commands that only look: check and status."""

import json as json_format
import sys
from typing import TYPE_CHECKING, Any

from dcoda.cli.console import Overrides, StudyFile, load_study, show

if TYPE_CHECKING:
    from dcoda.pipeline.forecast import Forecast
    from dcoda.pipeline.study import Study


def check(study: StudyFile, /, *, overrides: Overrides = ()) -> None:
    """Say what was understood of the inputs, and the work, storage and memory ahead."""
    loaded = load_study(study, overrides)
    from dcoda.pipeline.forecast import forecast

    ahead = forecast(loaded)
    show(_understood(ahead) | _work(loaded, ahead), sys.stdout)


def _understood(ahead: "Forecast") -> dict[str, list[str]]:
    from collections import Counter

    inputs, requests = ahead.inputs, ahead.requests
    events, depth = inputs.events, inputs.events["depth"].dropna() / 1e3
    first, last = events["time"].iloc[[0, -1]]
    catalog = [
        f"{len(events):,} events ({inputs.catalog.format}), from {first:%F %T} to {last:%F %T} UTC",
        f"{events['latitude'].notna().sum():,} located"
        + (f", at depths from {depth.min():.3g} to {depth.max():.3g} km" if len(depth) else "")
        + f"; {len(inputs.catalog.picks):,} picks",
    ]
    if len(inputs.duplicates):
        catalog.append(f"{len(inputs.duplicates):,} more entries are events listed twice")
    catalog += [f"Warning: {warning}" for warning in inputs.catalog.warnings]
    listed = requests.windows[requests.windows["listed"]]
    distance = listed["distance"].dropna() / 1e3
    stations = [
        f"{listed['station'].nunique():,} with data"
        + (
            f", {distance.min():.3g} to {distance.max():.3g} km from the events"
            if len(distance)
            else "; no distances are known"
        ),
        *(f"{count:,} left out: {reason}" for reason, count in Counter(requests.left_out.values()).items()),
    ]
    waveforms = [
        f"{len(inputs.files):,} files: {inputs.archive.layout}",
        f"{ahead.records:,} records of {listed['event'].nunique():,} events; {ahead.records_done:,} are stored already",
        f"a sample has {', '.join(ahead.channels) or 'no data at the times of the events'}",
    ]
    return {"catalog": catalog, "stations": stations, "waveforms": waveforms}


def _work(study: "Study", ahead: "Forecast") -> dict[str, list[str]]:
    from rich.filesize import decimal

    work = {
        "work": [
            f"{ahead.correlations:,.0f} correlations",
            f"about {_duration(ahead.search_seconds)} on one core from archive to families, starting afresh",
            f"and {_duration(1000 * ahead.seconds_per_repeat)} at most for each 1,000 events in families",
        ],
        "storage": [f"about {decimal(round(ahead.storage))} in {study.store}"],
        "memory": [
            f"about {decimal(round(ahead.memory))} a worker, and {decimal(round(ahead.client_memory))} for the client"
        ],
    }
    listed = ahead.requests.windows[ahead.requests.windows["listed"]]
    most = listed["event"].value_counts().max()
    if most < study.similarity.min_stations and study.similarity.families == "search":
        work["warning"] = [
            f"no event has more than {most} stations, so none can reach similarity.min_stations: lower it"
        ]
    return work


def _duration(seconds: float) -> str:
    size, unit = next(((s, u) for s, u in ((3600, "h"), (60, "min")) if seconds >= 2 * s), (1, "s"))
    return f"{max(1, seconds / size):,.0f} {unit}"


def status(study: StudyFile, /, *, json: bool = False, overrides: Overrides = ()) -> None:
    """Say what is done, what is running, and what was skipped and why.

    Parameters
    ----------
    json
        Print one JSON object, for scripts.
    """
    from dcoda.pipeline.status import status_of

    state: dict[str, Any] = status_of(load_study(study, overrides))
    if json:
        print(json_format.dumps(state, indent=2))
        return
    headline = state["state"].replace("_", " ")
    if state["running"]:
        headline += (": {stage}" + ", {done:,} of {total:,} done" * bool(state["running"]["total"])).format(
            **state["running"]
        )
    if state["changed"]:
        headline += f"; changed since the last run: {', '.join(state['changed'])}"
    stages = {
        stage: state["summary"].get(stage, ["done"]) if done else ["not done"]
        for stage, done in state["stages"].items()
    }
    show(
        {"state": [headline], **stages, "skipped": state["summary"].get("skipped", []), "store": [state["store"]]},
        sys.stdout,
    )

"""The commands that only look: check and status."""

import json as json_format
import sys
from collections import Counter
from typing import TYPE_CHECKING, Any

from dcoda.cli.console import Overrides, StudyFile, load_study, show

if TYPE_CHECKING:
    from dcoda.study.forecast import Forecast, Understood
    from dcoda.study.study import Study


def check(study: StudyFile, /, *, overrides: Overrides = ()) -> None:
    """Say what was understood of the inputs, and the work, storage and memory ahead."""
    loaded = load_study(study, overrides)
    from dcoda.study.forecast import forecast

    ahead = forecast(loaded)
    understood = ahead.understood
    inputs = {"catalog": _catalog(understood), "stations": _stations(understood), "waveforms": _waveforms(understood)}
    show(inputs | _work(loaded, ahead), sys.stdout)


def _catalog(understood: "Understood") -> list[str]:
    events = understood.events.table
    first, last = events["time"].iloc[[0, -1]]
    depth = events["depth"].dropna() / 1e3
    depths = f", at depths from {depth.min():.3g} to {depth.max():.3g} km" if len(depth) else ""
    lines = [
        f"{len(events):,} events ({understood.catalog.format}), from {first:%F %T} to {last:%F %T} UTC",
        f"{events['latitude'].notna().sum():,} located{depths}; {len(understood.catalog.picks):,} picks",
    ]
    if len(understood.events.duplicates):
        lines.append(f"{len(understood.events.duplicates):,} more entries are events listed twice")
    return lines + [f"Warning: {warning}" for warning in understood.catalog.warnings]


def _stations(understood: "Understood") -> list[str]:
    listed = understood.listed
    distance = listed["distance"].dropna() / 1e3
    distances = "; no distances are known"
    if len(distance):
        distances = f", {distance.min():.3g} to {distance.max():.3g} km from the events"
    left_out = Counter(understood.requests.left_out.values())
    return [
        f"{listed['station'].nunique():,} with data{distances}",
        *(f"{count:,} left out: {reason.value}" for reason, count in left_out.items()),
    ]


def _waveforms(understood: "Understood") -> list[str]:
    listed = understood.listed
    if len(listed) == 0:
        return ["the archive has no file for any event, so a run would use the stored records alone"]
    stored = understood.records_done
    return [
        f"{understood.file_count:,} files: {understood.layout}",
        f"{len(listed):,} records of {listed['event'].nunique():,} events; {stored:,} are stored already",
        f"a sample has {', '.join(understood.channels) or 'no data at the times of the events'}",
    ]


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
    most = ahead.understood.listed["event"].value_counts().max()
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
    from dcoda.study.status import status_of

    state: dict[str, Any] = status_of(load_study(study, overrides))
    if json:
        print(json_format.dumps(state, indent=2))
        return
    headline = state["state"].replace("_", " ")
    if running := state["running"]:
        headline += f": {running['stage']}"
        if running["total"]:
            headline += f", {running['done']:,} of {running['total']:,} done"
    if state["changed"]:
        headline += f"; changed since the last run: {', '.join(state['changed'])}"
    lines = [headline]
    if state["other_catalog"]:
        lines.append(f"The results below are those of another catalog, {state['other_catalog']}")
    if state["corrected"]:
        lines.append(f"The results predate a correction to {', '.join(state['corrected'])}: run the study again")
    stages = {
        stage: state["summary"].get(stage, ["done"]) if done else ["not done"]
        for stage, done in state["stages"].items()
    }
    show(
        {"state": lines, **stages, "skipped": state["summary"].get("skipped", []), "store": [state["store"]]},
        sys.stdout,
    )

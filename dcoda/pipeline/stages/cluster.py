"""Cluster: group matching events into families, and keep each family's name from run to run."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from dcoda.doublets.sources import fault_slip, mechanism_change
from dcoda.pipeline import exclusions
from dcoda.pipeline.run import Run
from dcoda.pipeline.settings.doublets import Slip
from dcoda.pipeline.settings.repeats import Similarity
from dcoda.pipeline.stages.correlate import Links, find_matches, strength
from dcoda.pipeline.stages.prepare import EVENTS_PER_BLOCK, Windows
from dcoda.pipeline.task import Task, batches
from dcoda.signal import filters
from dcoda.similarity.families import split_component
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter

NAMES = "work/family-names.json"


def run(run: Run) -> pd.Categorical:
    """Each event's family, or NaN. Families are in order of their first event."""
    inputs = run.inputs
    named = run.study.similarity.families == "catalog"
    families = _as_named(inputs.events["family"].mask(exclusions.of_events(run), "")) if named else _found(run)
    codes, member = families.codes, np.flatnonzero(families.codes >= 0)
    table = inputs.events[["event_id", "time"]].assign(family=families).iloc[member]
    table = table.sort_values("family", kind="stable")
    run.publish_frame("families", table)
    run.publish_frame("recurrence", _recurrence(table, inputs.events.loc[table.index], run.study.slip))
    sizes = np.bincount(codes[member])
    run.note(
        f"{len(sizes):,} {'family' if len(sizes) == 1 else 'families'} with {len(member):,} events"
        + (f"; the largest has {sizes.max():,}" if len(sizes) > 1 else "")
        if len(sizes)
        else "No family"
    )
    return families


def _recurrence(members: pd.DataFrame, events: pd.DataFrame, settings: Slip) -> pd.DataFrame:
    family, slip = members["family"].cat.codes, fault_slip(events["magnitude"], **settings.model_dump())
    table = members.assign(magnitude=events["magnitude"], **{str(name): values for name, values in slip.items()})
    table["interval"] = members["time"].groupby(family).diff().dt.total_seconds()
    for name in ("nadeau_johnson_slip", "crack_slip"):
        table[name] = table[name].groupby(family).cumsum(skipna=False)
    turns = events.reindex(columns=["strike", "dip", "rake"]).groupby(family).diff()
    return table.assign(mechanism_change=mechanism_change(**{str(name): angle for name, angle in turns.items()}))


def _as_named(names: pd.Series) -> pd.Categorical:
    names = names.where((names != "") & names.duplicated(keep=False))
    return pd.Categorical(names, names.dropna().unique())


def _found(run: Run) -> pd.Categorical:
    links: Links = run.products["correlate"]
    ids, labels = run.inputs.ids, run.products["screen"]
    if run.study.similarity.linkage != "single":
        labels = _split(run, links, labels)

    member = np.flatnonzero(np.bincount(labels)[labels] > 1)
    codes = np.full(len(labels), -1)
    codes[member] = np.unique(labels[member], return_inverse=True)[1]
    before = run.store.get_json(NAMES) or {}
    families = pd.Categorical.from_codes(codes, pd.Index(name_families(ids[member], codes[member], before), dtype=str))
    now = dict(zip(ids[member], families[member], strict=True))
    if now and now != before:
        run.remember(NAMES, now)
    return families


def name_families(ids: np.ndarray, family: np.ndarray, before: dict[str, str]) -> list[str]:
    """A name goes to the family that has most of its former events. New families take their first event's id."""
    members = pd.DataFrame({"family": family, "name": [before.get(event) for event in ids]})
    claims = members.dropna().groupby(["family", "name"], sort=False).size().sort_values(ascending=False, kind="stable")
    names: dict[int, str] = {}
    taken = set()
    for code, name in claims.index:
        if code not in names and name not in taken:
            names[code] = name
            taken.add(name)
    for code, first in enumerate(np.unique(family, return_index=True)[1]):
        if code not in names:
            name = ids[first]
            while name in taken:
                name += "+"
            names[code] = name
            taken.add(name)
    return [names[code] for code in range(len(names))]


def _split(run: Run, links: Links, labels: np.ndarray) -> np.ndarray:
    """Complete or average linkage, within each component of three or more events."""
    prepared, settings = links.prepared, run.study.similarity
    rate = filters.working_rate(run.study.signal.band)
    label = labels[prepared.events]
    sizes = np.bincount(labels)
    large = np.flatnonzero(sizes > 2)
    contents = keys.sum_by(label, prepared.done.items["item"].to_numpy(), len(sizes))[large]
    items = keys.of_rows(contents, salt=keys.of_settings(settings.model_dump()))
    rows_of = pd.Series(label).groupby(label).indices

    def plan(missing: np.ndarray) -> Iterator[Task]:
        missing = missing[np.argsort(run.inputs.place_rank[large[missing]])]
        for batch in batches(missing, EVENTS_PER_BLOCK // 4, sizes[large[missing]]):
            chosen = missing[batch]
            rows = np.concatenate([rows_of[component] for component in large[chosen]])
            members = pd.DataFrame(
                {
                    "item": np.repeat(items[chosen], sizes[large[chosen]]),
                    "event_id": run.inputs.ids[prepared.events[rows]],
                }
            )
            yield partial(_cluster, members, prepared.done[rows], settings, rate)

    labels = labels.copy()
    for frame in run.complete(items, plan).frames("members"):
        labels[run.inputs.rows_of(frame["event_id"])] = run.inputs.rows_of(frame["leader"])
    return labels


def _cluster(members: pd.DataFrame, done: Done, settings: Similarity, rate: float, part: PartWriter) -> pd.DataFrame:
    assert settings.linkage != "single"
    everything = Windows.of_events(done)
    for rows in members.groupby("item").indices.values():
        own = everything.table["event"].between(rows[0], rows[-1]).to_numpy()
        table = everything.table[own].assign(event=lambda frame, first=rows[0]: frame["event"] - first)
        windows = Windows(everything.events.iloc[rows], table, everything.samples[own])
        block = windows.spectra(settings.max_lag * rate)
        found = find_matches((windows, block), (windows, block), settings)
        first, second = np.hstack([np.array([match.first, match.second], np.int32) for match in found])
        labels = split_component(
            len(rows),
            first,
            second,
            partial(strength, block, settings),
            threshold=settings.min_cc,
            linkage=settings.linkage,
        )
        component = members.iloc[rows]
        part.add("members", component.assign(leader=component["event_id"].to_numpy()[labels]))
    return members[["item"]].drop_duplicates()

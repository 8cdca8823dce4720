"""Measure: dv/v for pairs within each family, per station, component and band."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dcoda.delays import coda
from dcoda.flags import Flag, flag_names
from dcoda.pipeline.requests import max_shift, measure_window
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.ingest import Records
from dcoda.pipeline.stages.prepare import lacks
from dcoda.pipeline.study import Study
from dcoda.pipeline.task import Task, batches
from dcoda.series.design import earlier_partners
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter
from dcoda.store.sorting import sorted_frames

PAIRS_PER_TASK = 3000
RECORDS_PER_TASK = 1000

_LABELS = ["item", "station", "component", "first_id", "second_id", "band_low", "band_high"]

REJECTIONS = {
    Flag.NO_SIGNAL: "too little coda above the noise (measure.min_snr)",
    Flag.DISSIMILAR: "codas too dissimilar (measure.min_cc)",
    Flag.AT_LIMIT: "best fit beyond the search range (measure.max_dvv, measure.max_shift)",
}


@dataclass(frozen=True)
class Measured:
    members: pd.DataFrame
    """The records of family members, in order of station, family and time. `item` is a row of `done`, or -1."""
    done: Done
    """An item is a record, measured against its earlier partners."""


def bands_of(study: Study) -> list[tuple[float, float]]:
    return sorted(set(study.measure.bands or [study.signal.band]))


def run(run: Run) -> Measured:
    records: Records = run.products["ingest"]
    study = run.study
    members = _members(run, records)
    rank = members.groupby(["station", "family"], observed=True).cumcount().to_numpy()
    later = np.flatnonzero(rank > 0)

    def partners_of(rows: np.ndarray) -> np.ndarray:
        ranks = earlier_partners(rank[rows], study.measure.pairs_per_event)
        return np.where(ranks >= 0, ranks + (rows - rank[rows])[:, None], -1)

    contents = np.append(members["key"].to_numpy(), np.uint64(0))
    salt = keys.of_settings(study.measure.model_dump(exclude={"pairs_per_event"}), bands_of(study), max_shift(study))
    items = np.empty(len(later), np.uint64)
    for first in range(0, len(later), 100_000):
        rows = later[first : first + 100_000]
        items[first : first + len(rows)] = keys.of_rows(contents[rows], *contents[partners_of(rows)].T, salt=salt)

    def plan(missing: np.ndarray) -> Iterator[Task]:
        rows = later[missing]
        cost = np.maximum(np.minimum(rank[rows], study.measure.pairs_per_event), 2 * PAIRS_PER_TASK // RECORDS_PER_TASK)
        for batch in batches(rows - rank[rows], PAIRS_PER_TASK, cost):
            partners = partners_of(rows[batch])
            own, column = np.nonzero(partners >= 0)
            needed, local = np.unique(np.r_[partners[own, column], rows[batch][own]], return_inverse=True)
            first, second = local.reshape(2, -1)
            pairs = pd.DataFrame({"item": items[missing[batch]][own], "first": first, "second": second})
            yield partial(_measure, records[members.index[needed].to_numpy()], pairs, study)

    done = run.complete(items, plan)
    measured = Measured(members.assign(item=np.where(rank > 0, np.cumsum(rank > 0) - 1, -1)), done)
    for name in ("measurements", *["lapse_windows"] * bool(study.measure.lapse_window)):
        run.publish(name, keys.of_set(items, run.key_of("families")), partial(_table, run, measured, name))
    if len(items):
        _summarise(run, done)
    return measured


def _members(run: Run, records: Records) -> pd.DataFrame:
    family = run.products["cluster"][records.table["event"].to_numpy()]
    members = records.table.assign(family=family)[family.notna()]
    if run.study.series.start is not None:
        early = members["origin"] < pd.Timestamp(run.study.series.start).value
        run.skip("before series.start", event=members["event"][early].unique())
        members = members[~early]
    alone = ~members.duplicated(["station", "family"], keep=False)
    run.skip(
        "no other event of its family was recorded here",
        event=members["event"][alone],
        station=members["station"][alone],
    )
    return members[~alone].sort_values(["station", "family", "event"])


def _summarise(run: Run, done: Done) -> None:
    totals = done.items.drop(columns=["item", "part"]).sum()
    run.note(f"{totals['accepted']:,} measurements of dv/v, of {totals['tried']:,} tried")
    if totals["tried"] == 0:
        run.note("No pair has a component in measure.components that is sampled fast enough for measure.bands")
    for flag, reason in REJECTIONS.items():
        if totals[flag.name]:
            run.note(f"{totals[flag.name]:,} rejected: {reason}")
    for frame in done.frames("skipped"):
        run.skip(frame["reason"], event=run.inputs.rows_of(frame["event_id"]), station=frame["station"])


def _table(run: Run, measured: Measured, name: str) -> Iterator[pd.DataFrame]:
    inputs, families = run.inputs, run.products["cluster"]
    place = np.argsort(np.argsort(families.codes, kind="stable"))  # by family, and then by time

    def numbered(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(place=place[inputs.rows_of(frame["second_id"])], first=inputs.rows_of(frame["first_id"]))

    order = [
        "place",
        "first",
        "station",
        "band_low",
        "band_high",
        "component",
        "method" if name == "measurements" else "window_start",
    ]
    for frame in sorted_frames(map(numbered, measured.done.frames(name)), order, len(place)):
        frame["family"] = families[frame["first"].to_numpy()]
        yield frame.assign(flags=flag_names(frame["flags"].to_numpy())) if "flags" in frame else frame


def _measure(records: Records, pairs: pd.DataFrame, study: Study, part: PartWriter) -> pd.DataFrame:
    loaded, table, settings = records.read(), records.table, study.measure
    ids, stations = table["event_id"].to_numpy(object), table["station"].to_numpy(object)
    p_time, s_time = table["p_time"].to_numpy(), table["s_time"].to_numpy()
    fixed = measure_window(study, p_time, s_time)
    counts = pd.DataFrame(0, pairs["item"].unique(), ["tried", "accepted", *(flag.name for flag in REJECTIONS)])
    components = sorted(set(settings.components or {name for record in loaded for name in record.components}))
    for band in bands_of(study):
        rules = coda.Rules(
            band,
            settings.max_dvv,
            max_shift(study),
            settings.min_snr,
            settings.min_cc,
            settings.end_cc,
            settings.lapse_window,
            settings.lapse_step,
        )
        for component in components:
            reasons = np.array([lacks(record, component, band) for record in loaded], object)
            absent = np.array([component not in record.components for record in loaded])
            for side, other in (("first", "second"), ("second", "first")):
                # A component that neither record has is no omission.
                lost = pairs[(reasons[pairs[side]] != "") & ~(absent[pairs[side]] & absent[pairs[other]])]
                row = lost[side].to_numpy()
                if len(row):
                    part.add(
                        "skipped", lost[["item"]].assign(event_id=ids[row], station=stations[row], reason=reasons[row])
                    )
            usable = pairs[(reasons[pairs["first"]] == "") & (reasons[pairs["second"]] == "")]
            if len(usable) == 0:
                continue
            first, second = usable["first"].to_numpy(), usable["second"].to_numpy()
            codas, instrument = {}, np.full(len(loaded), "", object)
            for row in np.union1d(first, second):
                window = None if fixed is None else tuple(fixed[:, row])
                codas[row] = coda.Coda.of(loaded[row], component, rules, p_time[row], s_time[row], window)
                instrument[row] = loaded[row].instrument(component)
            windows: dict[int, dict[str, np.ndarray]] = {}
            result = coda.measure(
                [(codas[a], codas[b]) for a, b in zip(first, second, strict=True)],
                rules,
                windows if rules.lapse_window else None,
            )
            result["flags"][instrument[first] != instrument[second]] |= np.uint16(Flag.INSTRUMENT_CHANGE)
            rows = usable[["item"]].assign(
                station=stations[first],
                component=component,
                first_id=ids[first],
                second_id=ids[second],
                method="stretching",
                band_low=band[0],
                band_high=band[1],
                **result,
            )
            part.add("measurements", rows)
            if windows := {row: columns for row, columns in windows.items() if columns}:
                labels = rows.iloc[np.repeat(list(windows), [len(own["delay"]) for own in windows.values()])]
                columns = {
                    name: np.concatenate([own[name] for own in windows.values()])
                    for name in next(iter(windows.values()))
                }
                part.add("lapse_windows", labels[_LABELS].assign(**columns))
            counts = counts.add(_tally(rows), fill_value=0)
    return counts.astype(np.int32).rename_axis("item").reset_index()


def _tally(rows: pd.DataFrame) -> pd.DataFrame:
    """Per item, how many were tried and accepted, and each rejection under its first cause."""
    counts, explained = {"tried": True, "accepted": rows["dvv"].notna()}, rows["dvv"].notna()
    for flag in REJECTIONS:
        counts[str(flag.name)] = (rows["flags"] & flag.value > 0) & ~explained
        explained = explained | counts[str(flag.name)]
    return pd.DataFrame(counts).groupby(rows["item"]).sum()

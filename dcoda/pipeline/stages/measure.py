"""Measure: dv/v for pairs within each family, per station, component and band."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from dcoda.delays import coda
from dcoda.delays.comparison import compare
from dcoda.doublets.sources import largest_offset, separation_in_wavelengths
from dcoda.flags import Flag
from dcoda.pipeline.members import Measured, compare_pairs, has_partner, members_of, publish_pairs
from dcoda.pipeline.requests import max_shift, measure_window
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.ingest import Records
from dcoda.pipeline.stages.prepare import lacks
from dcoda.pipeline.study import Study
from dcoda.signal.record import Record
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter

REJECTIONS = {
    Flag.NO_SIGNAL: "too little coda above the noise (measure.min_snr)",
    Flag.DISSIMILAR: "codas too dissimilar (measure.min_cc)",
    Flag.AT_LIMIT: "best fit beyond the search range (measure.max_dvv, measure.max_shift)",
}

_LABELS = ["item", "station", "component", "first_id", "second_id", "band_low", "band_high"]
_NOISE_MARGIN = 0.4  # twice the relative error of a noise level


def bands_of(study: Study) -> list[tuple[float, float]]:
    return sorted(set(study.measure.bands or [study.signal.band]))


def rules_of(study: Study, band: tuple[float, float]) -> coda.CodaSettings:
    limits = study.measure.model_dump(include={"max_dvv", "min_snr", "min_cc", "end_cc", "lapse_window", "lapse_step"})
    return coda.CodaSettings(band, max_shift=max_shift(study), **limits)


def run(run: Run) -> Measured:
    study, members = run.study, members_of(run, run.products["cluster"])
    if study.series.start is not None:
        early = members["origin"] < pd.Timestamp(study.series.start).value
        run.skip("before series.start", event=members["event"][early].unique())
        members = members[~early]
    alone = members[~has_partner(members)]
    run.skip("no other event of its family was recorded here", event=alone["event"], station=alone["station"])
    for name in sorted({drift.station for drift in study.measure.clock_drifts} - set(members["station"].unique())):
        run.note(f"measure.clock_drifts names {name}, which recorded no family")

    settings = study.measure.model_dump(exclude={"pairs_per_event"})
    salt = keys.of_settings(settings, bands_of(study), max_shift(study), study.windows.s_velocity)
    measured = compare_pairs(run, members, salt, partial(_measure, study))
    order = ["station", "band_low", "band_high", "component"]
    publish_pairs(run, measured.done, "measurements", [*order, "method"])
    if study.measure.lapse_window:
        publish_pairs(run, measured.done, "lapse_windows", [*order, "window_start"])
    if set(study.measure.methods) - {"stretching"}:
        publish_pairs(run, measured.done, "delays", [*order, "method", "lapse_time"])
    if len(measured.done.items):
        _summarise(run, measured.done)
    return measured


def _summarise(run: Run, done: Done) -> None:
    totals = done.items.drop(columns=["item", "part"]).sum()
    run.note(f"{totals['accepted']:,} measurements of dv/v, of {totals['tried']:,} tried")
    if totals["tried"] == 0:
        run.note("No pair has a component in measure.components that is sampled fast enough for measure.bands")
    for flag, reason in REJECTIONS.items():
        if totals[flag.name]:
            run.note(f"{totals[flag.name]:,} rejected: {reason}")
    if len(set(run.study.measure.methods)) > 1:
        run.note(f"The methods disagree on {totals['disputed']:,}")
    for frame in done.frames("skipped"):
        run.skip(frame["reason"], event=run.inputs.rows_of(frame["event_id"]), station=frame["station"])


def _measure(study: Study, records: Records, pairs: pd.DataFrame, part: PartWriter) -> pd.DataFrame:
    table, settings = records.table, study.measure
    ids, stations = table["event_id"].to_numpy(object), table["station"].to_numpy(object)
    loaded = list(map(partial(without_drift, study), records.read(), stations, table["origin"]))
    counts = pd.DataFrame(
        0, pairs["item"].unique(), ["tried", "accepted", "disputed", *(flag.name for flag in REJECTIONS)]
    )
    for band in bands_of(study):
        for component in sorted(set(settings.components or {name for record in loaded for name in record.components})):
            reasons = np.array([lacks(record, component, band) for record in loaded], object)
            absent = np.array([component not in record.components for record in loaded])
            for side, other in (("first", "second"), ("second", "first")):
                # A component that neither record has is no omission.
                lost = pairs[(reasons[pairs[side]] != "") & ~(absent[pairs[side]] & absent[pairs[other]])]
                if len(row := lost[side].to_numpy()):
                    part.add(
                        "skipped", lost[["item"]].assign(event_id=ids[row], station=stations[row], reason=reasons[row])
                    )
            usable = pairs[(reasons[pairs["first"]] == "") & (reasons[pairs["second"]] == "")].reset_index(drop=True)
            if len(usable):
                first, second = usable["first"].to_numpy(), usable["second"].to_numpy()
                labels = usable.assign(
                    station=stations[first], component=component, band_low=band[0], band_high=band[1]
                )
                labels = labels.assign(first_id=ids[first], second_id=ids[second])
                rows = _measure_component(study, table, loaded, labels, component, band, part)
                counts = counts.add(_tally(rows[rows["method"] == settings.methods[0]]), fill_value=0)
    return counts.astype(np.int32).rename_axis("item").reset_index()


def without_drift(study: Study, record: Record, station: str, origin: int) -> Record:
    """A clock that gains takes its samples faster than it says."""
    for known in study.measure.clock_drifts:
        if known.station == station and (known.start or pd.Timestamp.min) <= pd.Timestamp(origin) < (
            known.end or pd.Timestamp.max
        ):
            pace = 1 + known.drift
            return Record(tuple(replace(t, rate=t.rate * pace, start=t.start / pace) for t in record.traces))
    return record


def _measure_component(
    study: Study,
    table: pd.DataFrame,
    loaded: list[Record],
    pairs: pd.DataFrame,
    component: str,
    band: tuple[float, float],
    part: PartWriter,
) -> pd.DataFrame:
    settings, first, second = study.measure, pairs["first"].to_numpy(), pairs["second"].to_numpy()
    rules = rules_of(study, band)
    p_time, s_time = table["p_time"].to_numpy(), table["s_time"].to_numpy()
    fixed, codas, instrument = measure_window(study, p_time, s_time), {}, np.full(len(loaded), "", object)
    for row in np.union1d(first, second):
        window = None if fixed is None else tuple(fixed[:, row])
        codas[row] = coda.Coda.of(loaded[row], component, rules, p_time[row], s_time[row], window)
        instrument[row] = loaded[row].instrument(component)
    both = [(codas[a], codas[b]) for a, b in zip(first, second, strict=True)]
    windows: dict[int, dict[str, np.ndarray]] = {}
    result = coda.measure(both, rules, windows if rules.lapse_window else None)
    result["flags"][instrument[first] != instrument[second]] |= np.uint16(Flag.INSTRUMENT_CHANGE)
    _judge_sources(result, study.windows.s_velocity)

    labels = pairs[_LABELS]
    rows, curves = compare(both, labels.assign(**result), rules, settings.methods, settings.delay_window)
    part.add("measurements", rows)
    if len(curves):
        part.add("delays", curves.join(labels))
    if windows := {row: columns for row, columns in windows.items() if columns}:
        own = labels.iloc[np.repeat(list(windows), [len(columns["delay"]) for columns in windows.values()])]
        names = next(iter(windows.values()))
        part.add(
            "lapse_windows", own.assign(**{name: np.concatenate([w[name] for w in windows.values()]) for name in names})
        )
    return rows


def _judge_sources(result: dict[str, np.ndarray], velocity: float) -> None:
    """Add the separation that the decorrelation implies. It is flagged only where noise cannot explain it."""
    frequency, time, noise_cc = (result.pop(name) for name in coda.SIGNAL)
    cc = np.where(np.isnan(result["dvv"]), np.nan, result["cc"] / noise_cc)
    result["separation"] = separation_in_wavelengths(cc) * velocity / frequency
    least = separation_in_wavelengths(cc + _NOISE_MARGIN * (1 - noise_cc))
    result["flags"][least > 0.25] |= np.uint16(Flag.OVER_QUARTER_WAVE)
    result["flags"][least > largest_offset(result["dvv"], frequency, time)] |= np.uint16(Flag.OFFSET_DOMINATES)


def _tally(rows: pd.DataFrame) -> pd.DataFrame:
    """Per item, how many were tried and accepted, and each rejection under its first cause."""
    explained = rows["dvv"].notna()
    counts = {"tried": True, "accepted": explained, "disputed": rows["flags"] & Flag.METHODS_DISAGREE.value > 0}
    for flag in REJECTIONS:
        counts[str(flag.name)] = (rows["flags"] & flag.value > 0) & ~explained
        explained = explained | counts[str(flag.name)]
    return pd.DataFrame(counts).groupby(rows["item"]).sum()

"""Envelopes: how strongly the region scatters and absorbs, per station and as a whole."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from dcoda.inversion import envelopes
from dcoda.pipeline.periods import BAND, depth_below_station, medium_of, within_medium
from dcoda.pipeline.run import Run
from dcoda.pipeline.settings.ground import Fit
from dcoda.pipeline.stages.ingest import Records
from dcoda.pipeline.stages.measure import bands_of
from dcoda.pipeline.task import Task, batches
from dcoda.scattering.medium import Medium
from dcoda.signal.energy import coda_energy
from dcoda.store import keys
from dcoda.store.parts import PartWriter
from dcoda.store.schema import TABLES

RECORDS_PER_TASK = 200

Scattering = dict[tuple[float, float], tuple[Medium, float] | str]
"""Per band, the medium with the error of its diffusivity, or why there is none."""


def run(run: Run) -> Scattering:
    study, medium = run.study, medium_of(run.study)
    given = study.medium.is_given
    scattering: Scattering = dict.fromkeys(bands_of(study), (medium, study.medium.diffusivity_error or 0.0))
    if study.fit is None and (study.image is None or given or study.simulation):
        return scattering
    records = _chosen(run)
    medium = replace(medium, diffusivity=None, mean_free_path=None)
    trials = envelopes.trial_paths((medium.velocity or 0) * study.windows.after)
    salt = keys.of_settings(repr(medium), bands_of(study), trials[0], study.measure.min_snr)
    items = keys.of_rows(records["key"], records["distance"], records["source_depth"], salt=salt)

    def plan(missing: np.ndarray) -> Iterator[Task]:
        for batch in batches(records["station"].cat.codes.to_numpy()[missing], RECORDS_PER_TASK):
            chosen = records.iloc[missing[batch]]
            own = run.products["ingest"][chosen.index.to_numpy()]
            own.table[["item", "source_depth"]] = pd.DataFrame(
                {"item": items[missing[batch]], "depth": chosen["source_depth"].to_numpy()}
            )
            yield partial(_summarise, own, bands_of(study), medium, trials, study.measure.min_snr)

    done, key = run.complete(items, plan), keys.of_set(items)
    labels = records[["event_id", "station", "distance"]].reset_index(drop=True)
    run.publish("envelopes", key, lambda: [_joined(done.frames("envelopes"), labels, ["window_start"])])
    for frame in done.frames("skipped"):
        run.skip(
            frame["reason"], event=records["event"].to_numpy()[frame["item"]], station=labels["station"][frame["item"]]
        )
    table = _combine(_joined(done.frames("summaries"), labels, []), bands_of(study), medium, trials)
    run.publish("scattering", key, lambda: [table])
    for row in table[(table["station"] == "") & (table["method"] == "envelope")].itertuples():
        found = f"diffusivity {row.diffusivity / 1e6:.3g} ± {row.diffusivity_error / 1e6:.2g} km²/s"
        found += f", absorption {row.absorption:.2g} /s"
        run.note(f"At {row.band_low:g}-{row.band_high:g} Hz: {row.note or found}")
        if not given:
            unknown = f"there is no diffusivity, because {row.note}. Give medium.diffusivity"
            fitted = unknown if row.note else (medium_of(study, row.diffusivity), row.diffusivity_error)
            scattering[row.band_low, row.band_high] = fitted
    return scattering


def _chosen(run: Run) -> pd.DataFrame:
    """Each station's largest events. Repeats have one coda between them, so a family counts once."""
    table: pd.DataFrame = run.products["ingest"].table
    event, events = table["event"].to_numpy(), run.inputs.events
    family = run.products["cluster"].codes[event].astype(int)
    table = table.assign(
        source=np.where(family < 0, -1 - event, family), magnitude=events["magnitude"].to_numpy()[event]
    )
    table = table.sort_values(["magnitude", "event"], ascending=[False, True]).drop_duplicates(["station", "source"])
    count = (run.study.fit or Fit()).records_per_station
    table = table.groupby("station", observed=True).head(count).sort_index()
    depth = depth_below_station(run, table, events["depth"].to_numpy()[table["event"]])
    return within_medium(run, table.assign(source_depth=depth))


def _joined(frames: Iterator[pd.DataFrame], labels: pd.DataFrame, order: list[str]) -> pd.DataFrame:
    found = list(frames)
    if not found:
        return pd.DataFrame(columns=[*labels, *BAND])
    return pd.concat(found).join(labels, on="item").sort_values(["item", *BAND, *order], ignore_index=True)


def _combine(rows: pd.DataFrame, bands: list[tuple[float, float]], medium: Medium, trials: np.ndarray) -> pd.DataFrame:
    results = []
    for low, high in bands:
        own = rows[(rows["band_low"] == low) & (rows["band_high"] == high)]
        region = None
        for station, part in [("", own), *own.groupby("station", observed=True)]:
            fields = (part.get(name, []) for name in envelopes.Summary.__dataclass_fields__)
            summaries = [envelopes.Summary(*values) for values in zip(*fields, strict=True)]
            by = "station" if part["station"].nunique() >= 3 else "event_id"
            for method in ("envelope", "peak"):
                fit = envelopes.combine(summaries, part[by].to_numpy(object), medium, trials, method, region)
                region = fit if region is None else region
                values = {name: variable.item() for name, variable in fit.items()}
                results.append({"station": station, "band_low": low, "band_high": high, "method": method} | values)
    return pd.DataFrame(results, columns=list(TABLES["scattering"].columns))


def _summarise(
    records: Records,
    bands: list[tuple[float, float]],
    medium: Medium,
    trials: np.ndarray,
    min_snr: float,
    part: PartWriter,
) -> pd.DataFrame:
    for row, record in zip(records.table.itertuples(), records.read(), strict=True):
        depth = min(row.source_depth, row.distance) if medium.dimensions == 3 else 0.0
        source, receiver = np.zeros((2, medium.dimensions))
        source[-1], receiver[0] = depth, np.sqrt(row.distance**2 - depth**2)
        for band in bands:
            label = {"item": np.uint64(row.item), "band_low": band[0], "band_high": band[1]}
            windows = coda_energy(record, band, row.p_time, row.s_time, min_snr)
            if not isinstance(windows, tuple):
                part.add("skipped", pd.DataFrame([label | {"reason": f"{windows.value}: {band[0]:g}-{band[1]:g} Hz"}]))
                continue
            start, end, energy = windows
            # The model's clock is set so that its direct wave arrives with the record's.
            late = row.s_time - row.distance / medium.velocity
            start, end = np.maximum(start - late, 0), end - late
            summary = envelopes.summarise(medium, source, receiver, start, end, energy, trials)
            part.add("envelopes", pd.DataFrame(label | {"window_start": start, "window_end": end, "energy": energy}))
            part.add("summaries", pd.DataFrame([label | vars(summary)]))
    return records.table[["item"]]

"""Fit: a changed surface layer for each period, and what may drive the series."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from dcoda.inversion import layer
from dcoda.inversion.results import labelled
from dcoda.pipeline.drivers import fit_drivers
from dcoda.pipeline.periods import BAND, PERIOD, pairs_by_period, rows_of_pairs
from dcoda.pipeline.requests import max_shift
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.envelopes import Scattering
from dcoda.pipeline.task import Task, batches
from dcoda.store import keys
from dcoda.store.parts import PartWriter

ROWS_PER_TASK = 5000

_FIT = [*PERIOD, *BAND, "component"]


def run(run: Run) -> None:
    if run.study.fit is not None:
        _layers(run)
    if run.study.drivers is not None:
        fit_drivers(run)


def _layers(run: Run) -> None:
    scattering: Scattering = run.products["envelopes"]
    pairs, free_shift = pairs_by_period(run), max_shift(run.study) > 0
    whole, windows = (
        rows_of_pairs(run, pairs, "measurements", "dvv"),
        rows_of_pairs(run, pairs, "lapse_windows", "delay"),
    )
    groups = whole.groupby(_FIT).indices if len(whole) else {}
    window_groups = windows.groupby(_FIT).indices if len(windows) else {}
    labels, none = list(groups), np.empty(0, int)
    contents = keys.of_rows(whole["key"], whole["distance"], whole["source_depth"]) if len(whole) else none
    items = np.array(
        [keys.of_set(contents[groups[label]], label, scattering[label[3:5]]) for label in labels], np.uint64
    )

    def plan(missing: np.ndarray) -> Iterator[Task]:
        for batch in batches(missing, ROWS_PER_TASK, np.array([100 + len(groups[labels[k]]) for k in missing])):
            jobs = [
                (int(items[k]), whole.iloc[groups[labels[k]]], windows.iloc[window_groups.get(labels[k], none)])
                for k in missing[batch]
            ]
            yield partial(_fit, jobs, scattering, free_shift)

    done, key = run.complete(items, plan), keys.of_set(items)
    described = pd.DataFrame(labels, columns=_FIT)

    def table(name: str) -> list[pd.DataFrame]:
        frames = list(done.frames(name))
        return [pd.concat(frames).sort_values("item", kind="stable").join(described, on="item")] if frames else []

    run.publish("layers", key, partial(table, "layers"))
    run.publish("layer_trade_off", key, partial(table, "trade_off"))
    fitted = pd.concat(table("layers") or [pd.DataFrame(columns=["thin_h_dvv", "thickness", "note"])])
    run.note(
        f"A layer was fitted for {fitted['thin_h_dvv'].count():,} of {len(items):,} periods, bands and components; "
        f"its thickness is resolved in {fitted['thickness'].count():,}"
    )
    for note, count in fitted["note"][fitted["thin_h_dvv"].isna()].value_counts().head(3).items():
        run.note(f"{count:,} have no fit: {note}")


def _fit(
    jobs: list[tuple[int, pd.DataFrame, pd.DataFrame]], scattering: Scattering, free_shift: bool, part: PartWriter
) -> pd.DataFrame:
    for item, whole, windows in jobs:
        medium = scattering[tuple(whole[BAND].iloc[0])]
        if isinstance(medium, str) or len(windows) == 0:
            exact = labelled(
                layer.LAYER_UNITS, {}, medium if isinstance(medium, str) else "no lapse window could be measured"
            )
        else:
            exact = layer.layer(windows if free_shift else windows.drop(columns="record"), *medium)
        thesis = (
            layer.inverse_distance(whole)
            .drop_vars("note")
            .rename(h_dvv="a_h_dvv", h_dvv_error="a_h_dvv_error", r_squared="a_r_squared")
        )
        values = {name: variable.item() for name, variable in exact.merge(thesis).items() if variable.ndim == 0}
        part.add(
            "layers", pd.DataFrame([values]).assign(item=np.uint64(item), station_count=whole["station"].nunique())
        )
        if "trial_dvv" in exact:
            trials = {
                "thickness": exact["trial_thickness"],
                "layer_dvv": exact["trial_dvv"],
                "misfit": exact["trial_misfit"],
            }
            part.add(
                "trade_off",
                pd.DataFrame({name: values.values for name, values in trials.items()}).assign(item=np.uint64(item)),
            )
    return pd.DataFrame({"item": np.array([item for item, _, _ in jobs], np.uint64)})

"""Relocate: where each family's events lie against its first."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from dcoda.doublets.rays import takeoff_angles
from dcoda.doublets.relocation import locate
from dcoda.pipeline.members import Measured, publish_by_event
from dcoda.pipeline.run import Run
from dcoda.pipeline.study import Study
from dcoda.pipeline.task import Task, batches
from dcoda.signal import geometry
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter

RECORDS_PER_TASK = 5000


def run(run: Run) -> None:
    study = run.study
    if study.relocate is None:
        return
    measured: Measured = run.products["times"]
    codes, members = run.products["cluster"].codes, measured.members
    count, family = len(run.products["cluster"].categories), members["family"].cat.codes.to_numpy()
    rays, paired = _rays(run, members), (members["item"] >= 0).to_numpy()
    events = pd.DataFrame({"family": codes, "event_id": run.inputs.ids})[codes >= 0]
    items = keys.of_rows(
        keys.sum_by(family[paired], measured.done.items["item"].to_numpy(), count),
        keys.sum_by(rays["family"].to_numpy(), keys.of_rows(rays["station"], rays["azimuth"], rays["takeoff"]), count),
        keys.sum_by(codes[codes >= 0], run.inputs.keys[codes >= 0], count),
        salt=keys.of_settings(study.relocate.model_dump(), study.windows.p_velocity, study.windows.s_velocity),
    )

    def plan(missing: np.ndarray) -> Iterator[Task]:
        for batch in batches(missing, RECORDS_PER_TASK, np.bincount(family, minlength=count)[missing] + 10):
            chosen = missing[batch]
            own = events[events["family"].isin(chosen)]
            done = measured.done[members["item"].to_numpy()[paired & np.isin(family, chosen)]]
            yield partial(
                _relocate, own.assign(item=items[own["family"]]), rays[rays["family"].isin(chosen)], done, study
            )

    done = run.complete(items, plan)
    locations = publish_by_event(run, done, "locations", [])
    publish_by_event(run, done, "residuals", ["station", "phase"])
    if len(locations):
        lost, moved = locations["east"].isna(), locations[~locations["reference"]].dropna(subset="east")
        run.skip("too few well-spread stations with differential times to locate it", event=locations["event"][lost])
        distance = np.linalg.norm(moved[["east", "north", "down"]], axis=1)
        run.note(
            f"{(~lost).sum():,} of {len(lost):,} events located"
            + (f", a median of {np.median(distance):.3g} m from their family's first" if len(moved) else "")
        )


def _rays(run: Run, members: pd.DataFrame) -> pd.DataFrame:
    """The ray to each station from each family's median hypocentre, and P's velocity there."""
    rays = members.assign(family=members["family"].cat.codes).groupby(["family", "station"], observed=True)
    rays = rays[["p_time", "s_time"]].median().reset_index().astype({"station": str})
    source = pd.DataFrame(run.inputs.points).groupby(run.products["cluster"].codes).median().loc[rays["family"]]
    sites = run.inputs.sites.reindex(rays["station"])
    latitude, longitude, elevation = sites.to_numpy().T
    site = geometry.cartesian(latitude, longitude, -elevation)
    rays["azimuth"], rays["takeoff"] = geometry.ray_angles(source.to_numpy(), site)
    depth = geometry.EARTH_RADIUS - np.linalg.norm(source, axis=1)
    across = np.linalg.norm(site - source, axis=1) * np.sin(np.radians(rays["takeoff"]))
    rays = rays.assign(depth=depth, across=across, velocity=run.study.windows.p_velocity).dropna(subset="azimuth")
    if layers := run.study.relocate and run.study.relocate.layers:
        tops, velocities = np.array([(layer.top or 0, layer.p_velocity) for layer in layers]).T
        for _, own in rays.groupby("family"):
            bent = takeoff_angles(tops, velocities, own["depth"].iloc[0], own["across"].to_numpy())
            rays.loc[own.index, "takeoff"], rays.loc[own.index, "velocity"] = bent
    return rays


def _relocate(events: pd.DataFrame, rays: pd.DataFrame, done: Done, study: Study, part: PartWriter) -> pd.DataFrame:
    assert study.relocate
    none = pd.DataFrame({"p_delay": [], "s_delay": []}).assign(first_id="", second_id="", station="")
    frames = list(done.frames("differential_times")) or [none]
    rows = pd.concat(frames).merge(events[["event_id", "family"]], left_on="first_id", right_on="event_id").merge(rays)
    rows_of = rows.groupby("family").indices
    for family, own in events.groupby("family"):
        times, windows = rows.iloc[rows_of.get(family, [])], study.windows
        p_velocity = max(times["velocity"], default=windows.p_velocity)
        velocities = p_velocity, p_velocity * windows.s_velocity / windows.p_velocity
        found = locate(
            times, own["event_id"].to_numpy(object), *velocities, study.relocate.times, study.relocate.fit_dvv
        )
        for name, frame in zip(("locations", "residuals"), found[:2], strict=True):
            if len(frame):
                part.add(name, frame.assign(item=np.uint64(own["item"].iloc[0])))
    return events[["item"]].drop_duplicates()

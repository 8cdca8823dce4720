"""The periods that fits and images are made for, and the medium that they assume."""

import numpy as np
import pandas as pd

from dcoda.pipeline.members import Measured
from dcoda.pipeline.run import Run
from dcoda.pipeline.study import Study
from dcoda.scattering.medium import Medium
from dcoda.store.ledger import Done

BAND = ["band_low", "band_high"]
PERIOD = ["start", "end", "period"]


def medium_of(study: Study, fitted: float | None = None) -> Medium:
    """The study's medium, or the same with a fitted diffusivity."""
    given = study.medium
    return Medium(
        model=given.model,
        dimensions=given.dimensions,
        velocity=given.velocity or study.windows.s_velocity,
        boundary="crust" if given.moho_depth else "free_surface" if given.dimensions == 3 else "none",
        moho_depth=given.moho_depth,
        moho=given.moho,
        diffusivity=fitted or given.diffusivity,
        mean_free_path=None if fitted else given.mean_free_path,
    )


def depth_below_station(run: Run, records: pd.DataFrame, depth: np.ndarray) -> np.ndarray:
    """The models' surface is flat, and each station stands on it."""
    elevation = run.inputs.sites["elevation"]
    return np.maximum(0, np.nan_to_num(depth) + np.nan_to_num(elevation.reindex(records["station"].astype(str))))


def within_medium(run: Run, records: pd.DataFrame) -> pd.DataFrame:
    """Those with a `source_depth` and a `distance` that the models can use."""
    unplaced = ~(records["distance"] > 0)
    deep = records["source_depth"] >= (run.study.medium.moho_depth or np.inf)
    for lost, reason in ((unplaced, "no distance is known"), (deep, "the source is below medium.moho_depth")):
        run.skip(reason, event=records["event"][lost], station=records["station"][lost])
    return records[~(unplaced | deep)]


def pairs_by_period(run: Run) -> pd.DataFrame:
    """Consecutive records of a family at a station, each pair with its period and its geometry.

    Only consecutive pairs are used, so no event's noise counts twice within a period.
    """
    measured: Measured = run.products["measure"]
    members, events = measured.members, run.inputs.events
    later = (members["item"] >= 0).to_numpy()
    pairs = members[later].assign(first=members["event"].to_numpy()[np.roll(later, -1)])
    first, second = pairs["first"].to_numpy(), pairs["event"].to_numpy()
    times, families = events["time"].to_numpy(), run.products["cluster"]
    if run.study.series.change_dates:
        dates = np.unique(np.array(run.study.series.change_dates, "datetime64[ns]"))
        before, after = (np.searchsorted(dates, times[side], "right") for side in (first, second))
        keep, date = after == before + 1, dates[np.minimum(before, len(dates) - 1)]
        pairs = pairs.assign(period=np.datetime_as_string(date, "auto"))
    else:
        rank = pd.Series(families.codes).groupby(families.codes).cumcount().to_numpy()
        keep = rank[second] == rank[first] + 1
        pairs = pairs.assign(period=run.inputs.ids[first] + " to " + run.inputs.ids[second])
    pairs = pairs.assign(start=times[first], end=times[second], first_id=run.inputs.ids[first])[keep]
    pairs = pairs.assign(
        start=pairs.groupby("period")["start"].transform("min"), end=pairs.groupby("period")["end"].transform("max")
    )

    # Repeats share a source, which their median locates better than any one of them.
    longitude = events["longitude"].to_numpy()
    around = np.nan_to_num(events["longitude"].dropna().head(1).sum())
    places = events[["latitude", "depth"]].assign(longitude=(longitude - around + 180) % 360 - 180 + around)
    source = places.groupby(families.codes).median().loc[families.codes[pairs["event"]]]
    pairs = pairs.assign(source_latitude=source["latitude"].to_numpy(), source_longitude=source["longitude"].to_numpy())
    return within_medium(run, pairs.assign(source_depth=depth_below_station(run, pairs, source["depth"].to_numpy())))


def rows_of_pairs(run: Run, pairs: pd.DataFrame, table: str, value: str) -> pd.DataFrame:
    """Those pairs' rows of one of the measure stage's tables that have a value. `record` numbers the pairs."""
    done: Done = run.products["measure"].done[pairs["item"].to_numpy()]
    wanted, frames = pairs["first_id"].to_numpy(), []
    for frame in done.frames(table):
        frame = frame[(frame["first_id"].to_numpy() == wanted[frame["item"]]) & frame[value].notna()]
        frame = frame[frame["method"] == run.study.measure.methods[0]] if "method" in frame else frame
        frames.append(frame.rename(columns={"item": "record"}).drop(columns=["first_id", "second_id"]))
    if not frames:
        return pd.DataFrame()
    rows = pd.concat(frames, ignore_index=True)
    geometry = pairs[[*PERIOD, "distance", "source_latitude", "source_longitude", "source_depth"]]
    rows = rows.join(geometry.reset_index(drop=True), on="record").assign(
        key=done.items["item"].to_numpy()[rows["record"]]
    )
    if table == "lapse_windows":  # overlapping windows share their samples, and so count for less
        measure = run.study.measure
        overlap = np.sqrt(max(1.0, (measure.lapse_window or 1) / (measure.lapse_step or measure.lapse_window or 1)))
        rows[["delay_error", "decorrelation_error"]] *= overlap
    return rows.sort_values([*PERIOD, *BAND, "record", "component", "window_start"], ignore_index=True)

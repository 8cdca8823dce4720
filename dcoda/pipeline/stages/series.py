"""Series: dv/v against time per family and station, then per station, then for the network."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from dcoda.flags import Flag, flag_names
from dcoda.pipeline.members import Measured
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.measure import REJECTIONS, bands_of
from dcoda.pipeline.task import Task, batches
from dcoda.series import averages
from dcoda.series.inversion import Method, invert, merge_components
from dcoda.store import keys
from dcoda.store.ledger import Done
from dcoda.store.parts import PartWriter

RECORDS_PER_TASK = 20_000

_OF_A_CHANGE = Flag.INSTRUMENT_CHANGE | Flag.REVERSED


def run(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stations' curves, and the network's."""
    measured: Measured = run.products["measure"]
    members, settings, inputs = measured.members, run.study.series, run.inputs
    # An item is a family at a station.
    starts = np.flatnonzero(members["item"] < 0)
    sizes = np.diff(np.r_[starts, len(members)])
    group = np.repeat(np.arange(len(starts)), sizes)
    contents = keys.sum_by(group[members["item"] >= 0], measured.done.items["item"].to_numpy(), len(starts))
    items = keys.of_rows(contents, salt=keys.of_settings(settings.method))

    def plan(missing: np.ndarray) -> Iterator[Task]:
        station = members["station"].cat.codes.to_numpy()[starts[missing]]
        for batch in batches(station, RECORDS_PER_TASK, sizes[missing]):
            rows = np.flatnonzero(np.isin(group, missing[batch]))
            chosen = members.iloc[rows]
            points = chosen[["event_id", "station"]].astype(str).assign(item=items[group[rows]])
            done = measured.done[chosen["item"][chosen["item"] >= 0].to_numpy()]
            yield partial(
                _invert,
                points.reset_index(drop=True),
                done,
                bands_of(run.study),
                run.study.measure.methods[0],
                settings.method,
            )

    frames = list(run.complete(items, plan).frames("series"))
    key = keys.of_set(items, run.key_of("families"), settings.interval)
    if not frames:
        for name in ("series", "station_series", "network_series"):
            run.publish(name, key, list)
        return pd.DataFrame(), pd.DataFrame()
    series = pd.concat(frames, ignore_index=True)
    event = inputs.rows_of(series["event_id"])
    series = series.assign(
        event=event, family=run.products["cluster"][event], time=inputs.events["time"].to_numpy()[event]
    )
    series = series.sort_values(["family", "station", "band_low", "band_high", "event"], ignore_index=True)
    run.publish("series", key, lambda: [series.assign(flags=flag_names(series["flags"].to_numpy()))])
    _record_omissions(run, series[series["dvv"].isna()])

    found = series.dropna(subset="dvv")
    interval = settings.interval or averages.choose_interval(found)
    stations, network = averages.station_and_network(found, interval)
    run.publish("station_series", key, lambda: [stations])
    run.publish("network_series", key, lambda: [network])
    _summarise(run, found, stations, network, interval)
    return stations, network


def _record_omissions(run: Run, lost: pd.DataFrame) -> None:
    reason = np.full(len(lost), "no accepted pair connects it to the reference event", object)
    for flag, text in reversed(REJECTIONS.items()):
        reason[lost["flags"] & flag.value > 0] = text
    band = (
        ": "
        + lost["band_low"].map("{:g}".format).astype(str)
        + "-"
        + lost["band_high"].map("{:g} Hz".format).astype(str)
    )
    run.skip(reason + band.to_numpy(object), event=lost["event"], station=lost["station"])


def _summarise(run: Run, found: pd.DataFrame, stations: pd.DataFrame, network: pd.DataFrame, interval: float) -> None:
    run.note(f"{len(found):,} values of dv/v at {found['station'].nunique():,} stations")
    if len(found) == 0:
        return
    length = f"{interval / 86_400:g} d" if interval >= 86_400 else f"{interval:g} s"
    for (low, high), curve in network.dropna(subset="dvv").groupby(["band_low", "band_high"]):
        run.note(
            f"Network at {low:g}-{high:g} Hz: {len(curve):,} epochs of {length}, "
            f"from {100 * curve['dvv'].min():+.3f} to "
            f"{100 * curve['dvv'].max():+.3f} %, with a median error of {100 * curve['dvv_error'].median():.3f} %"
        )
    if loose := stations["dvv"].isna().sum():
        run.note(f"{loose:,} station epochs are NaN, as no family ties them to the rest: a longer series.interval may")


def _invert(
    points: pd.DataFrame, done: Done, bands: list[tuple[float, float]], estimator: str, method: Method, part: PartWriter
) -> pd.DataFrame:
    frames = [frame[frame["method"] == estimator] for frame in done.frames("measurements")]
    index = pd.MultiIndex.from_frame(points[["station", "event_id"]])
    group = pd.factorize(points["item"])[0]
    everything = pd.concat(frames) if frames else pd.DataFrame(columns=["band_low", "band_high"])
    for low, high in bands:
        rows = everything[(everything["band_low"] == low) & (everything["band_high"] == high)]
        if len(rows) == 0:
            continue
        rows = rows.sort_values("component")
        first, second = (
            index.get_indexer(pd.MultiIndex.from_frame(rows[["station", side]])) for side in ("first_id", "second_id")
        )
        dvv, error, flags = (rows[name].to_numpy() for name in ("dvv", "dvv_error", "flags"))
        good = np.isfinite(dvv)
        series = invert(group, *merge_components(first[good], second[good], dvv[good], error[good]), method)
        point_flags = _flags(first, second, flags, good, np.isfinite(series.dvv))
        values = {
            "dvv": series.dvv,
            "dvv_error": series.error,
            "own_error": series.own_error,
            "reference": series.reference,
        }
        tried = np.isin(group, group[first])
        part.add("series", points.assign(band_low=low, band_high=high, flags=point_flags, **values)[tried])
    return points[["item"]].drop_duplicates()


def _flags(first: np.ndarray, second: np.ndarray, flags: np.ndarray, good: np.ndarray, found: np.ndarray) -> np.ndarray:
    """An event gets a flag that all its pairs have, and marks a change that its pair with the last event has."""
    everywhere, anywhere = np.full(len(found), 0xFFFF, np.uint16), np.zeros(len(found), np.uint16)
    accepted, latest = np.zeros(len(found), bool), np.full(len(found), -1)
    for side in (first, second):
        np.bitwise_and.at(everywhere, side[good], flags[good])
        np.bitwise_or.at(anywhere, side, flags)
        accepted[side[good]] = True
    result = np.where(
        accepted, everywhere & ~np.uint16(_OF_A_CHANGE | Flag.OFFSET_DOMINATES), anywhere & np.uint16(sum(REJECTIONS))
    )
    np.maximum.at(latest, second[good], first[good])
    last = good & (first == latest[second])
    np.bitwise_or.at(result, second[last], flags[last] & np.uint16(_OF_A_CHANGE))
    return result | np.uint16(Flag.UNCONNECTED) * ~found

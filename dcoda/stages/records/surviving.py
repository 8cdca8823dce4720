"""Stored records that outlive their files.

A record's key includes the files that it was read from, so a record whose files are gone is no longer asked for by
its key. It is found by its station and its time instead, and takes the place of whatever the archive now gives if
that is less.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.io.archive.windows import instrument_of, priority
from dcoda.io.waveforms.segment import station_of
from dcoda.store import waveforms
from dcoda.store.ledger import Completed, Ledger

_SLACK = 2  # samples, by which two cuts of the same data may differ
_LEAST_OVERLAP = 0.5  # of the window or of the stored record, whichever is shorter


@dataclass(frozen=True)
class Spare:
    """The stored records that the study does not ask for by key."""

    records: Completed
    traces: pd.DataFrame
    """As from `waveforms.describe`, with each one's station."""

    @classmethod
    def find(cls, ledger: Ledger, wanted: np.ndarray, patterns: tuple[str, ...]) -> "Spare":
        everything = Completed.of(list(ledger.commits.values()))
        asked_for = ledger.look_up(wanted)
        known_digests = asked_for[np.flatnonzero(asked_for.items["part"] >= 0)].column("digest")
        digests = everything.column("digest")
        is_spare = (digests != 0) & ~pd.Series(digests).isin(known_digests).to_numpy()
        records = everything[np.flatnonzero(is_spare)]
        traces = describe(records)
        is_wanted = {channel: priority(channel, patterns) is not None for channel in traces["channel"].unique()}
        unwanted = traces["row"][~traces["channel"].map(is_wanted).astype(bool)]
        return cls(records, traces[~traces["row"].isin(unwanted)])


def describe(records: Completed) -> pd.DataFrame:
    """The traces of some stored records, with their stations."""
    if len(records) == 0:
        return pd.DataFrame(columns=["row", "start", "end"], dtype=np.int64).assign(channel="", station="")
    traces = waveforms.describe(records)
    stations = {channel: station_of(channel) for channel in traces["channel"].unique()}
    return traces.assign(station=traces["channel"].map(stations))


def spans_of(traces: pd.DataFrame) -> pd.DataFrame:
    """Each record's station, start and end, by its row."""
    return traces.groupby("row").agg(station=("station", "first"), start=("start", "min"), end=("end", "max"))


def overlapping(windows: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    """The index of each `window` and `span` that are at one station, and cover mostly the same time."""
    pairs = [pd.DataFrame(columns=["window", "span"], dtype=np.int64)]
    rows_of_station = windows.groupby("station", observed=True).indices
    for station, own in spans.groupby("station"):
        near = windows.iloc[rows_of_station.get(station, [])].sort_values("start")
        starts = near["start"].to_numpy()
        ends = near["end"].to_numpy()
        first = np.searchsorted(np.maximum.accumulate(ends), own["start"])
        counts = np.maximum(0, np.searchsorted(starts, own["end"]) - first)
        span = np.repeat(np.arange(len(own)), counts)
        window = first[span] + np.arange(len(span)) - np.repeat(np.cumsum(counts) - counts, counts)

        span_start = own["start"].to_numpy()[span]
        span_end = own["end"].to_numpy()[span]
        overlap = np.minimum(ends[window], span_end) - np.maximum(starts[window], span_start)
        shorter = np.minimum(ends[window] - starts[window], span_end - span_start)
        close = overlap >= _LEAST_OVERLAP * shorter
        pairs.append(pd.DataFrame({"window": near.index[window[close]], "span": own.index[span[close]]}))
    return pd.concat(pairs, ignore_index=True)


def survivors(
    windows: pd.DataFrame, read_now: Completed, spare: Spare, last_used: np.ndarray, patterns: tuple[str, ...]
) -> pd.DataFrame:
    """By the index of each window that is better served from the store: the `row` of the spare record, whether it
    `needs_cutting` to the window, and whether it `is_short` of it.

    A window has a station, a start and an end, and `read`: its row of `read_now`, or -1 if nothing was read.
    `last_used` has the items that the stored results rest on.
    """
    pairs = overlapping(windows, spans_of(spare.traces)).rename(columns={"span": "row"})
    if len(pairs) == 0:
        return pd.DataFrame(columns=["row"], dtype=int).assign(needs_cutting=False, is_short=False)
    old = _best(_contents(pairs, windows, spare.traces, patterns), spare.records, last_used)

    read = windows["read"][old.index]
    read = read[read >= 0]
    if len(read):
        records = read_now[read.to_numpy()]
        own_pairs = pd.DataFrame({"window": read.index, "row": np.arange(len(read))})
        new = _contents(own_pairs, windows, describe(records), patterns).set_index("window")
        new["whole"] = records.column("whole")[new["row"]]
        is_poorer = _is_poorer(new, old.loc[new.index])
        old = old.drop(new.index[~is_poorer])
    return old[["row", "needs_cutting", "is_short"]]


def _contents(
    pairs: pd.DataFrame, windows: pd.DataFrame, traces: pd.DataFrame, patterns: tuple[str, ...]
) -> pd.DataFrame:
    """For each pair of a `window` and a record's `row`, what the record has of the window. Times are in ns."""
    rows = pairs.merge(traces, on="row")
    start = windows["start"][rows["window"]].to_numpy()
    end = windows["end"][rows["window"]].to_numpy()
    slack = _SLACK * 1e9 / rows["sampling_rate"]
    within = np.maximum(0, np.minimum(rows["end"], end) - np.maximum(rows["start"], start))
    channels = rows["channel"].unique()
    rows = rows.assign(
        within=within,
        slack=slack,
        needs_cutting=(start - rows["start"] > slack) | (rows["end"] - end > slack),
        is_short=within < end - start - slack,
        priority=rows["channel"].map({channel: priority(channel, patterns) for channel in channels}),
        instrument=rows["channel"].map({channel: instrument_of(channel) for channel in channels}),
    )
    return rows.groupby(["window", "row"], as_index=False).agg(
        longest=("within", "max"),
        total=("within", "sum"),
        slack=("slack", "sum"),
        needs_cutting=("needs_cutting", "any"),
        is_short=("is_short", "any"),
        priority=("priority", "min"),
        instrument=("instrument", "first"),
    )


def _best(candidates: pd.DataFrame, records: Completed, last_used: np.ndarray) -> pd.DataFrame:
    """Each window's fullest record. Of equals, it is the one in the stored results, or else the latest read."""
    items = records.items.iloc[candidates["row"]]
    by_window = candidates.groupby("window")
    ranked = candidates.assign(
        is_longest=candidates["longest"] >= by_window["longest"].transform("max") - candidates["slack"],
        fits=~candidates["needs_cutting"],
        was_used=items["item"].isin(last_used).to_numpy(),
        is_fullest=candidates["total"] >= by_window["total"].transform("max") - candidates["slack"],
        whole=items["whole"].to_numpy(),
        read_at=items["read_at"].to_numpy(),
    )
    order = ["is_longest", "was_used", "is_fullest", "fits", "whole", "read_at"]
    return ranked.sort_values(order, ascending=False, kind="stable").drop_duplicates("window").set_index("window")


def _is_poorer(new: pd.DataFrame, old: pd.DataFrame) -> pd.Series:
    """Whether what the archive now gives is less than the store has, in a way that only lost files explain."""
    has_fewer_samples = new["total"] < old["total"] - old["slack"]
    has_new_gap = old["whole"] & ~old["is_short"] & ~new["whole"]

    # Another instrument is taken only if it is a better one, or if it has more of the window.
    is_second_choice = (new["priority"] > old["priority"]) | (
        (new["priority"] == old["priority"]) & (new["instrument"] > old["instrument"])
    )
    is_longer = new["longest"] > old["longest"] + old["slack"]
    is_fuller = is_longer | (new["whole"] & ~old["whole"])

    same_instrument = new["instrument"] == old["instrument"]
    return (same_instrument & (has_fewer_samples | has_new_gap)) | (is_second_choice & ~is_fuller)

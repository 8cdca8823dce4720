"""Stored records that outlive their files.

A record's key includes the files that it was read from, so a record whose files are gone is no longer asked for by
its key. It is found by its station and its time instead, and takes the place of whatever the archive now gives if
that is only a part of it.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dcoda.io.archive.windows import instrument_of, priority
from dcoda.io.waveforms.segment import station_of
from dcoda.stages.records.misread import is_misread
from dcoda.store import keys, waveforms
from dcoda.store.ledger import Completed, Ledger

_SLACK = 2  # samples, by which two cuts of the same data may differ
_LEAST_OVERLAP = 0.5  # of the window or of the stored record, whichever is shorter
_NEARLY_AS_LONG = 0.9
_COMPARED_AT_ONCE = 500  # records


@dataclass(frozen=True)
class Spare:
    """The stored records that the study does not ask for by key."""

    records: Completed
    traces: pd.DataFrame
    """As from `waveforms.describe`, with each one's station. Only those of wanted channels are here."""
    has_other_channels: np.ndarray

    @classmethod
    def find(cls, ledger: Ledger, wanted: np.ndarray, patterns: tuple[str, ...], files: pd.DataFrame) -> "Spare":
        """`files` are the archive's."""
        records = _not_asked_for(ledger, wanted)
        traces = describe(records)
        traces = traces[~is_misread(traces, records, ledger, wanted, files)]
        is_wanted = {channel: priority(channel, patterns) is not None for channel in traces["channel"].unique()}
        wanted_traces = traces["channel"].map(is_wanted).to_numpy(bool)
        has_other_channels = np.bincount(traces["row"][~wanted_traces], minlength=len(records)) > 0
        return cls(records, traces[wanted_traces], has_other_channels)

    def at(self, stations: Collection[str]) -> "Spare":
        """With only the traces of these stations."""
        return replace(self, traces=self.traces[self.traces["station"].isin(stations)])


def _not_asked_for(ledger: Ledger, wanted: np.ndarray) -> Completed:
    """Leaving out empty records, and copies of the wanted ones."""
    others = ledger.others(wanted)
    if len(others) == 0:
        return others
    digests = others.column("digest")
    found = ledger.look_up(wanted, ["digest"])
    wanted_digests = found.column("digest")[found.column("part") >= 0] if found.parts else digests[:0]
    is_copy = keys.positions(digests, wanted_digests) >= 0
    return others[np.flatnonzero((digests != 0) & ~is_copy)]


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
    stored_traces = _within_windows(pairs, windows, spare.traces)
    old = _best(_by_record(stored_traces, patterns), spare.records, last_used)
    old["needs_cutting"] |= spare.has_other_channels[old["row"]]

    read = windows["read"][old.index]
    read = read[read >= 0]
    if len(read):
        records = read_now[read.to_numpy()]
        own_pairs = pd.DataFrame({"window": read.index, "row": np.arange(len(read))})
        read_traces = _within_windows(own_pairs, windows, describe(records))
        new = _by_record(read_traces, patterns).set_index("window")
        new["whole"] = records.column("whole")[new["row"]]
        rivals = old.loc[new.index]

        chosen_traces = stored_traces.merge(rivals["row"].reset_index())
        lacks_a_channel, lacks_samples = _losses(new, rivals, read_traces, chosen_traces)
        doubtful = new.index[lacks_samples & ~lacks_a_channel]
        new_rows = new["row"][doubtful].to_numpy()
        old_rows = rivals["row"][doubtful].to_numpy()
        is_poorer = lacks_a_channel | _is_lesser_instrument(new, rivals)
        is_poorer[doubtful] = _are_unaltered(records[new_rows], spare.records[old_rows])
        old = old.drop(new.index[~is_poorer])
    return old[["row", "needs_cutting", "is_short"]]


def _within_windows(pairs: pd.DataFrame, windows: pd.DataFrame, traces: pd.DataFrame) -> pd.DataFrame:
    """For each pair of a `window` and a record's `row`, the record's traces with the ns that lie `within` it."""
    rows = pairs.merge(traces, on="row")
    start = windows["start"][rows["window"]].to_numpy()
    end = windows["end"][rows["window"]].to_numpy()
    slack = _SLACK * 1e9 / rows["sampling_rate"]
    within = np.maximum(0, np.minimum(rows["end"], end) - np.maximum(rows["start"], start))
    return rows.assign(
        within=within,
        slack=slack,
        needs_cutting=(start - rows["start"] > slack) | (rows["end"] - end > slack),
        is_short=within < end - start - slack,
    )


def _by_record(traces: pd.DataFrame, patterns: tuple[str, ...]) -> pd.DataFrame:
    channels = traces["channel"].unique()
    traces = traces.assign(
        priority=traces["channel"].map({channel: priority(channel, patterns) for channel in channels}),
        instrument=traces["channel"].map({channel: instrument_of(channel) for channel in channels}),
    )
    return traces.groupby(["window", "row"], as_index=False).agg(
        channel_count=("within", "size"),
        longest=("within", "max"),
        slack=("slack", "max"),
        needs_cutting=("needs_cutting", "any"),
        is_short=("is_short", "any"),
        priority=("priority", "min"),
        instrument=("instrument", "first"),
    )


def _best(candidates: pd.DataFrame, records: Completed, last_used: np.ndarray) -> pd.DataFrame:
    """Each window's fullest record. Of two versions, it is the one in the stored results, or else the latest read."""
    items = records.items.iloc[candidates["row"]]
    longest = candidates.groupby("window")["longest"].transform("max")
    merits = {
        "is_long": candidates["longest"] >= _NEARLY_AS_LONG * longest,
        "preference": -candidates["priority"],
        "channel_count": candidates["channel_count"],
        "fills": ~candidates["is_short"],
        "was_used": items["item"].isin(last_used).to_numpy(),
        "is_longest": candidates["longest"] >= longest - candidates["slack"],
        "fits": ~candidates["needs_cutting"],
        "whole": items["whole"].to_numpy(),
        "read_at": items["read_at"].to_numpy(),
    }
    ranked = candidates.assign(**merits).sort_values(list(merits), ascending=False, kind="stable")
    return ranked.drop_duplicates("window").set_index("window")


def _losses(
    new: pd.DataFrame, old: pd.DataFrame, new_traces: pd.DataFrame, old_traces: pd.DataFrame
) -> tuple[pd.Series, pd.Series]:
    """Whether each new record lacks one of the same instrument's stored channels, and whether it lacks samples."""
    both = old_traces.merge(new_traces, how="left", on=["window", "channel"], suffixes=("", "_now"))
    lacks_a_channel = both["within_now"].isna().groupby(both["window"]).any()
    is_shorter = (both["within_now"] < both["within"] - both["slack"]).groupby(both["window"]).any()
    has_new_gap = old["whole"] & ~old["is_short"] & ~new["whole"]
    same_instrument = new["instrument"] == old["instrument"]
    return same_instrument & lacks_a_channel, same_instrument & (is_shorter | has_new_gap)


def _is_lesser_instrument(new: pd.DataFrame, old: pd.DataFrame) -> pd.Series:
    """As in the archive, a second choice is taken only if it has more of the window."""
    comes_later = (new["priority"] == old["priority"]) & (new["instrument"] > old["instrument"])
    is_second_choice = (new["priority"] > old["priority"]) | comes_later
    is_longer = new["longest"] > old["longest"] + old["slack"]
    is_fuller = is_longer | (new["whole"] & ~old["whole"])
    return is_second_choice & ~is_fuller


def _are_unaltered(new: Completed, old: Completed) -> np.ndarray:
    """Whether each new record agrees with the old one wherever both have samples. If not, it is a correction."""
    unaltered = np.ones(len(new), bool)
    for first in range(0, len(new), _COMPARED_AT_ONCE):
        rows = np.arange(first, min(first + _COMPARED_AT_ONCE, len(new)))
        before = {(row, segment.channel): segment for row, segment, _ in waveforms.read_segments(old[rows])}
        for row, segment, _ in waveforms.read_segments(new[rows]):
            earlier = before.get((row, segment.channel))
            if earlier is not None and not segment.agrees_with(earlier):
                unaltered[rows[row]] = False
    return unaltered

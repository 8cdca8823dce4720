"""Screen: unlink matching events whose S-P times show that they lie apart."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dcoda.pipeline.phases import differential_times
from dcoda.pipeline.run import Run
from dcoda.pipeline.stages.correlate import Links
from dcoda.series.inversion import event_values
from dcoda.similarity.families import single_linkage
from dcoda.store import keys
from dcoda.store.sorting import sorted_frames
from dcoda.store.tables import in_chunks

_PAIRS_AT_ONCE = 20_000


def run(run: Run) -> np.ndarray | None:
    """A label per event, which those linked to it share."""
    links: Links | None = run.products["correlate"]
    if links is None:
        return None
    ids, limit = run.inputs.ids, run.study.phases.max_s_minus_p

    def pairs() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((rows["first"].to_numpy(), rows["second"].to_numpy()) for rows in in_chunks(links.frames("pairs", [])))

    labels = single_linkage(len(ids), pairs())
    if limit is None:
        return labels
    linked = np.bincount(labels)[labels] > 1
    row_of, times, key = _s_minus_p(run, labels, linked)

    def judged() -> Iterator[pd.DataFrame]:
        for first, second in pairs():
            for rows in np.array_split(np.arange(len(first)), len(first) // _PAIRS_AT_ONCE + 1):
                apart = pd.DataFrame(np.abs(times[row_of[first[rows]]] - times[row_of[second[rows]]]))
                found = {"s_minus_p": apart.median(axis=1), "station_count": apart.count(axis=1)}
                yield pd.DataFrame({"first": first[rows], "second": second[rows], **found})

    def rejected() -> Iterator[pd.DataFrame]:
        for rows in sorted_frames(
            (rows[rows["s_minus_p"] > limit] for rows in judged()), ["first", "second"], len(ids)
        ):
            yield rows.assign(first_id=ids[rows["first"]], second_id=ids[rows["second"]])

    unmeasured = []

    def kept() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for rows in judged():
            unmeasured.append(rows["s_minus_p"].isna().sum())
            rows = rows[~(rows["s_minus_p"] > limit)]
            yield rows["first"].to_numpy(), rows["second"].to_numpy()

    labels = single_linkage(len(ids), kept())
    count = run.publish("screened_pairs", keys.of_settings(key, run.key_of("pairs"), limit), rejected)
    run.note(
        f"{count:,} pairs differ in S-P time by more than {limit:g} s; {sum(unmeasured):,} stay linked without one"
    )
    alone = linked & (np.bincount(labels)[labels] == 1)
    run.skip(
        "its S-P times differ from those of every event that it matches (phases.max_s_minus_p)",
        event=np.flatnonzero(alone),
    )
    return labels


def _s_minus_p(run: Run, labels: np.ndarray, linked: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Each linked event's row, its S-P time at each station against the rest of its group, and a key for them.

    Only a few pairs per event are measured. These times then give any pair's difference.
    """
    groups, codes = np.unique(labels[linked], return_inverse=True)
    group = np.full(len(labels), -1)
    group[linked] = codes
    done = differential_times(run, pd.Categorical.from_codes(group, groups)).done
    stations, row_of = run.products["ingest"].table["station"].cat.categories, np.cumsum(linked) - 1
    times = np.full((linked.sum(), len(stations)), np.nan, np.float32)
    frames = list(
        done.frames("differential_times", ["station", "first_id", "second_id", "s_minus_p", "s_minus_p_error"])
    )
    for station, rows in pd.concat(frames).dropna().groupby("station") if frames else ():
        first, second = run.inputs.rows_of(rows["first_id"]), run.inputs.rows_of(rows["second_id"])
        _, event, value, _ = event_values(
            group[first], first, second, *rows[["s_minus_p", "s_minus_p_error"]].to_numpy().T
        )
        times[row_of[event], stations.get_loc(station)] = value
    return row_of, times, keys.of_set(done.items["item"].to_numpy())

"""Merge the parts of many small runs into one, so that appending does not slow a store down.

The merged part names the parts that it replaces. They are ignored from then on, and removed only once results that
rest on the merged part are published. So a merge may be killed at any moment.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from dcoda.store.keys import positions
from dcoda.store.ledger import Completed, Ledger
from dcoda.store.parts import Commit, PartWriter, Provenance

RUNS_TO_MERGE = 4

Merger = Callable[[Completed, PartWriter], pd.DataFrame]
"""Copies items into a new part, and returns their rows for its commit record."""


def merge_tables(done: Completed, part: PartWriter) -> pd.DataFrame:
    """The merger for parts that hold only tables."""
    for table in sorted({table for source in done.parts for table in source.tables}):
        for frame in done.frames(table):
            part.add(table, frame.assign(item=done.keys[frame["item"]]))
    return done.items.drop(columns="part")


def merge_small_runs(
    ledger: Ledger, wanted: np.ndarray | None, provenance: Provenance, merger: Merger, small_run: int
) -> None:
    """Merge, if enough runs have each written fewer than `small_run` bytes.

    Only the `wanted` items are carried over, or all if that is None.
    """
    commits = _of_small_runs(_candidates(ledger, wanted, provenance), small_run)
    if not commits:
        return
    everything = Completed.of(commits)
    kept = ~everything.items["item"].duplicated().to_numpy()
    if wanted is not None:
        kept &= positions(everything.keys, wanted) >= 0

    part = PartWriter(ledger.store, ledger.stage)
    done = everything[np.flatnonzero(kept)]
    items = merger(done, part) if len(done) else done.items.drop(columns="part")
    builds = {build for commit in commits if commit.part in done.parts for build in commit.provenance.builds}
    # Parts that were replaced earlier, but are still there, must stay replaced when their successor goes.
    replaces = {commit.part.folder for commit in commits} | ledger.replaced
    merged = replace(provenance, run=part.folder, builds=sorted(builds), replaces=sorted(replaces))
    ledger.add(part.commit(items, merged))


def _candidates(ledger: Ledger, wanted: np.ndarray | None, provenance: Provenance) -> list[Commit]:
    """Work done only for other settings is left alone, so that going back to them costs nothing."""
    commits = [commit for commit in ledger.current() if not commit.has_failures]
    is_of_other_settings = any(commit.provenance.settings != provenance.settings for commit in commits)
    if wanted is None or not is_of_other_settings:
        return commits
    if len({commit.provenance.run for commit in commits}) < RUNS_TO_MERGE:
        return commits
    everything = Completed.of(commits)
    in_use = set(everything.items["part"][positions(everything.keys, wanted) >= 0].unique())
    return [
        commit
        for number, commit in enumerate(commits)
        if number in in_use or commit.provenance.settings == provenance.settings
    ]


def _of_small_runs(commits: list[Commit], small_run: int) -> list[Commit]:
    """The commits of the smallest runs, or none if there are too few of those."""
    by_run: dict[str, list[Commit]] = defaultdict(list)
    size_of_run: dict[str, int] = defaultdict(int)
    for commit in commits:
        by_run[commit.provenance.run].append(commit)
        size_of_run[commit.provenance.run] += sum(commit.sizes.values())
    small = sorted((run for run in by_run if size_of_run[run] < small_run), key=size_of_run.__getitem__)
    if len(small) < RUNS_TO_MERGE:
        return []
    total = np.cumsum([size_of_run[run] for run in small])
    count = np.searchsorted(total, RUNS_TO_MERGE * small_run)  # one merge stays a small job
    return [commit for run in small[:count] for commit in by_run[run]]

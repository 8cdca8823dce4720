"""Which items of a stage's work are done, and in which parts.

An item's key stands for all that it depends on. Resuming, appending events, changing a parameter and correcting
the code are therefore one thing: some of the keys now wanted are in no commit record, and only those are worked on.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from dcoda.io import urls
from dcoda.store.layout import COMMIT
from dcoda.store.parts import Commit, Part
from dcoda.store.root import Store

NFS_DELAY = 90.0  # s; by default an NFS client believes for up to a minute that a folder is not there


@dataclass(frozen=True)
class Completed:
    """`items` has a row per item asked for: its commit columns, and its `part` as an index into `parts`."""

    items: pd.DataFrame
    parts: list[Part]

    @classmethod
    def of(cls, commits: Sequence[Commit]) -> "Completed":
        """Every item of these commits, even where two have the same key."""
        if not commits:
            return cls(pd.DataFrame({"item": np.empty(0, np.uint64), "part": np.empty(0, int)}), [])
        tables = [commit.items for commit in commits]
        items = pa.concat_tables(tables, promote_options="permissive").to_pandas(use_threads=False)
        items["part"] = np.repeat(np.arange(len(commits)), [len(table) for table in tables])
        return cls(items, [commit.part for commit in commits])

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, rows: np.ndarray) -> "Completed":
        """Only these items, and only their parts."""
        items = self.items.iloc[rows]
        used, index = np.unique(items["part"], return_inverse=True)
        return Completed(items.assign(part=index).reset_index(drop=True), [self.parts[part] for part in used])

    @property
    def keys(self) -> np.ndarray:
        return self.items["item"].to_numpy()

    @property
    def readers(self) -> int:
        return self.parts[0].store.readers if self.parts else 1

    def column(self, name: str) -> np.ndarray:
        """One of the commit columns. With no items, there is no telling which those are."""
        return self.items[name].to_numpy() if len(self.items) else np.empty(0, int)

    def part_of(self, row: int) -> Part:
        return self.parts[self.items["part"].iloc[row]]

    def frames(self, table: str, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
        """The table's rows for these items, a file at a time. `item` becomes the item's row number."""
        keys = self.keys
        rows_by_part = self.items.groupby("part").indices

        def read(job: tuple[int, str]) -> pd.DataFrame:
            part, file = job
            rows = rows_by_part[part]
            frame = self.parts[part].frame(file, columns and ["item", *columns])
            position = pd.Index(keys[rows]).get_indexer(frame["item"])
            return frame.assign(item=rows[position])[position >= 0]

        jobs = ((part, file) for part in rows_by_part for file in self.parts[part].files_of(table))
        return (frame for frame in urls.read_ahead(read, jobs, self.readers) if len(frame))

    def table(self, table: str) -> pd.DataFrame:
        """All of `frames` at once. With no rows it has no columns either."""
        frames = list(self.frames(table))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


class Ledger:
    """A stage's commit records. The store is listed once, and tasks then hand in their own."""

    def __init__(self, store: Store, stage: str, revisions: dict[str, int]) -> None:
        self.store = store
        self.stage = stage
        self.revisions = revisions
        self.commits: dict[str, Commit] = {}
        """By folder: every whole part, of any revision, that no merged part has replaced."""
        self.replaced: set[str] = set()
        """The folders of the parts that are still there, although a merged part has replaced them."""
        self._new: set[str] = set()
        self._done: Completed | None = None
        self._read_all()

    def add(self, commit: Commit) -> None:
        """Take in a part that this run has just made."""
        if self.store.is_local:
            commit = replace(commit, part=replace(commit.part, visible_by=time.time() + NFS_DELAY))
        self.commits[commit.part.folder] = commit
        self._new.add(commit.part.folder)
        self._done = None
        for folder in commit.provenance.replaces:
            self.commits.pop(folder, None)
            self.replaced.add(folder)

    def current(self) -> list[Commit]:
        """The commits of today's revisions, in an order that every process agrees on."""
        return [commit for _, commit in sorted(self.commits.items()) if commit.provenance.revisions == self.revisions]

    def look_up(self, keys: np.ndarray) -> Completed:
        """Items that are not done have the part -1."""
        if self._done is None:
            self._done = self._distinct_items()
        known = self._done.items
        if len(known) == 0:
            return Completed(pd.DataFrame({"item": keys, "part": -1}), [])
        position = known.index.get_indexer(keys)
        items = known.iloc[position].reset_index(drop=True)
        part = np.where(position >= 0, items["part"], -1)
        return Completed(items.assign(item=keys, part=part), self._done.parts)

    @property
    def item_count(self) -> int:
        """In all the commit records."""
        return sum(len(commit.items) for commit in self.commits.values())

    def missing(self, keys: np.ndarray) -> np.ndarray:
        """The positions of the keys that are not done."""
        return np.flatnonzero(self.look_up(keys).items["part"] < 0)

    def _distinct_items(self) -> Completed:
        """Each item that is done, indexed by its key."""
        commits = self.current()
        everything = Completed.of(commits)
        known = everything.items
        if "failed" in known and known["failed"].any():
            is_new = np.array([commit.part.folder in self._new for commit in commits])
            known = known[~known["failed"] | is_new[known["part"]]]  # each run tries once more
            known = known.sort_values("failed", kind="stable")  # a success outranks a failure
        known = known.drop_duplicates("item")
        return Completed(known.set_index(known["item"].to_numpy()), everything.parts)

    def _read_all(self) -> None:
        sizes = sizes_by_folder(self.store, f"work/{self.stage}")
        committed = [folder for folder in sizes if COMMIT in sizes[folder]]
        found = urls.read_ahead(lambda folder: self._read(folder, sizes[folder]), committed, self.store.readers)
        commits = [commit for commit in found if commit is not None]
        replaced = {folder for commit in commits for folder in commit.provenance.replaces}
        self.commits = {commit.part.folder: commit for commit in commits if commit.part.folder not in replaced}
        self.replaced = replaced & sizes.keys()

    def _read(self, folder: str, sizes: dict[str, int]) -> Commit | None:
        """None if the part is not whole."""
        try:
            commit = Commit.parse(self.store, folder, self.store.get(f"{folder}/{COMMIT}"))
        except (FileNotFoundError, ValueError, KeyError):
            return None
        is_whole = all(sizes.get(file) == size for file, size in commit.sizes.items())
        return commit if is_whole else None


def sizes_by_folder(store: Store, parent: str) -> dict[str, dict[str, int]]:
    """For each folder within the parent, the size of each of its files."""
    result: dict[str, dict[str, int]] = defaultdict(dict)
    for path, size in store.sizes(parent).items():
        folder, _, file = path.partition("/")
        if file:
            result[f"{parent}/{folder}"][file] = size
    return dict(result)

"""Which items of a stage's work are done, and in which parts.

An item's key stands for all that it depends on. Resuming, appending events, changing a parameter and correcting
the code are therefore one thing: some of the keys now wanted are in no commit record, and only those are worked on.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from dcoda.io import urls
from dcoda.store.keys import positions
from dcoda.store.layout import COMMIT
from dcoda.store.parts import Commit, Part, arrow_can_join, as_frame
from dcoda.store.root import Store

NFS_DELAY = 90.0  # s; by default an NFS client believes for up to a minute that a folder is not there

_MOST_JOINED = 100_000  # rows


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
        return Completed(self.items.iloc[rows].reset_index(drop=True), self.parts).without_unused_parts()

    def without_unused_parts(self) -> "Completed":
        part = self.items["part"].to_numpy()
        is_used = np.zeros(len(self.parts), bool)
        is_used[part] = True
        if is_used.all():
            return self
        new_number = np.cumsum(is_used, dtype=np.int32) - 1
        items = self.items.assign(part=pd.Series(new_number[part], self.items.index, copy=False))
        return Completed(items, [self.parts[number] for number in np.flatnonzero(is_used)])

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
        """The table's rows for these items, a file or a few at a time. `item` becomes the item's row number."""
        keys = self.keys
        rows_by_part = self.items.groupby("part").indices

        def read(job: tuple[int, str]) -> _Rows:
            part, file = job
            own = rows_by_part[part]
            rows = self.parts[part].arrow_file(file, columns and ["item", *columns])
            position = positions(rows["item"].to_numpy(), keys[own])
            rows = rows.set_column(rows.column_names.index("item"), "item", pa.array(own[position]))
            is_wanted = position >= 0
            return _Rows(rows if is_wanted.all() else rows.filter(is_wanted), self.parts[part].format)

        jobs = ((part, file) for part in rows_by_part for file in self.parts[part].files_of(table))
        files = (file for file in urls.read_ahead(read, jobs, self.readers) if len(file.rows))
        return (as_frame(joined.rows, table, joined.format) for joined in _joined_where_alike(files))

    def table(self, table: str) -> pd.DataFrame:
        """All of `frames` at once. With no rows it has no columns either."""
        frames = list(self.frames(table))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


class _Rows(NamedTuple):
    rows: pa.Table
    format: int

    def goes_with(self, other: "_Rows") -> bool:
        return self.format == other.format and arrow_can_join(self.rows, other.rows)


def _joined_where_alike(files: Iterable[_Rows]) -> Iterator[_Rows]:
    """Small files are joined, since each DataFrame costs milliseconds whatever its length."""
    held = None
    for file in files:
        if held is None:
            held = file
        elif len(held.rows) + len(file.rows) <= _MOST_JOINED and held.goes_with(file):
            held = _Rows(pa.concat_tables([held.rows, file.rows]), file.format)
        else:
            yield held
            held = file
    if held is not None:
        yield held


class Ledger:
    """A stage's commit records. The store is listed once, and tasks then hand in their own."""

    def __init__(self, store: Store, stage: str, revisions: dict[str, int]) -> None:
        self.store = store
        self.stage = stage
        self.revisions = revisions
        self.replaced: set[str] = set()
        """The folders of the parts that are still there, although a merged part has replaced them."""
        self._new: set[str] = set()
        self._last_found: tuple[np.ndarray, np.ndarray] | None = None
        self._commits: dict[str, Commit] | None = self._read_all()

    @property
    def commits(self) -> dict[str, Commit]:
        """By folder: every whole part, of any revision, that no merged part has replaced."""
        if self._commits is None:
            self._commits = self._read_all()
        return self._commits

    def release(self) -> None:
        """Free the memory that the commit records take. They are read again if they are needed after all."""
        self._commits = None
        self._last_found = None
        pa.default_memory_pool().release_unused()

    def add(self, commit: Commit) -> None:
        """Take in a part that this run has just made."""
        if self.store.is_local:
            commit = replace(commit, part=replace(commit.part, visible_by=time.time() + NFS_DELAY))
        self.commits[commit.part.folder] = commit
        self._new.add(commit.part.folder)
        self._last_found = None
        for folder in commit.provenance.replaces:
            self.commits.pop(folder, None)
            self.replaced.add(folder)

    def current(self) -> list[Commit]:
        """The commits of today's revisions, in an order that every process agrees on."""
        return [commit for _, commit in sorted(self.commits.items()) if commit.provenance.revisions == self.revisions]

    def look_up(self, keys: np.ndarray, columns: Sequence[str] | None = None) -> Completed:
        """With these commit columns, or all. Items that are not done have the part -1."""
        commits = self.current()
        if not any(len(commit.items) for commit in commits):
            return Completed(pd.DataFrame({"item": keys, "part": -1}), [])
        return _items_at(commits, self._positions(keys), keys, columns)

    def missing(self, keys: np.ndarray) -> np.ndarray:
        """The positions of the keys that are not done."""
        return np.flatnonzero(self._positions(keys) < 0)

    def others(self, keys: np.ndarray) -> Completed:
        """The items, of any revision, that looking up these keys does not give."""
        outdated = [commit for commit in self.commits.values() if commit.provenance.revisions != self.revisions]
        commits = self.current() + outdated
        item_count = sum(len(commit.items) for commit in commits)
        is_other = np.ones(item_count + 1, bool)  # the last is for the keys that are not done
        is_other[self._positions(keys)] = False
        rows = np.flatnonzero(is_other[:-1])
        return _items_at(commits, rows).without_unused_parts() if len(rows) else Completed.of([])

    def _positions(self, keys: np.ndarray) -> np.ndarray:
        """Of each key among the items of the current commits, end to end; or -1."""
        if self._last_found is None or self._last_found[0] is not keys:
            self._last_found = (keys, self._search(np.asarray(keys, np.uint64)))
        return self._last_found[1]

    def _search(self, keys: np.ndarray) -> np.ndarray:
        commits = self.current()
        known = _joined_column(commits, "item", np.uint64)
        failed = _joined_column(commits, "failed", np.bool_)
        if not failed.any():
            return positions(keys, known)
        is_new = np.repeat([own.part.folder in self._new for own in commits], [len(own.items) for own in commits])
        # A success outranks a failure, and each run tries once more.
        rows = np.concatenate([np.flatnonzero(~failed), np.flatnonzero(failed & is_new)], dtype=np.int32)
        known = known[rows]
        return np.append(rows, np.int32(-1))[positions(keys, known)]

    def _read_all(self) -> dict[str, Commit]:
        sizes = sizes_by_folder(self.store, f"work/{self.stage}")
        committed = [folder for folder in sizes if COMMIT in sizes[folder]]
        found = urls.read_ahead(lambda folder: self._read(folder, sizes[folder]), committed, self.store.readers)
        commits = [commit for commit in found if commit is not None]
        replaced = {folder for commit in commits for folder in commit.provenance.replaces}
        self.replaced |= replaced & sizes.keys()
        return {commit.part.folder: commit for commit in commits if commit.part.folder not in replaced}

    def _read(self, folder: str, sizes: dict[str, int]) -> Commit | None:
        """None if the part is not whole."""
        try:
            commit = Commit.parse(self.store, folder, self.store.get(f"{folder}/{COMMIT}"))
        except (FileNotFoundError, ValueError, KeyError):
            return None
        is_whole = all(sizes.get(file) == size for file, size in commit.sizes.items())
        return commit if is_whole else None


def _joined_column(commits: Sequence[Commit], name: str, dtype: type) -> np.ndarray:
    """It is 0 in a commit that does not have it."""
    values: np.ndarray = np.zeros(sum(len(commit.items) for commit in commits), dtype)
    first = 0
    for commit in commits:
        stop = first + len(commit.items)
        if commit.items.schema.get_field_index(name) >= 0:
            values[first:stop] = commit.items[name].to_numpy()
        first = stop
    return values


def _items_at(
    commits: Sequence[Commit], rows: np.ndarray, keys: np.ndarray | None = None, columns: Sequence[str] | None = None
) -> Completed:
    """Some rows of these commits' items, end to end, whose keys may be known. The row -1 is in no part."""
    table = pa.concat_tables([commit.items for commit in commits], promote_options="permissive")
    existing_rows = np.maximum(rows, 0)
    items = {}
    for name in table.column_names if columns is None else ["item", *columns]:
        if name == "item" and keys is not None:
            items[name] = keys
        else:
            items[name] = table[name].take(existing_rows).to_pandas(use_threads=False)
            pa.default_memory_pool().release_unused()
    numbers = np.append(np.arange(len(commits)), -1).astype(np.int32)
    items["part"] = np.repeat(numbers, [*(len(commit.items) for commit in commits), 1])[rows]
    return Completed(pd.DataFrame(items, copy=False), [commit.part for commit in commits])


def sizes_by_folder(store: Store, parent: str) -> dict[str, dict[str, int]]:
    """For each folder within the parent, the size of each of its files."""
    result: dict[str, dict[str, int]] = defaultdict(dict)
    for path, size in store.sizes(parent).items():
        folder, _, file = path.partition("/")
        if file:
            result[f"{parent}/{folder}"][file] = size
    return dict(result)

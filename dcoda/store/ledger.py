"""Which items of a stage's work are done, and in which parts.

An item's key stands for all that it depends on. Resuming, appending events and changing a parameter are
therefore one thing: some of the keys now wanted are in no commit record, and only those are worked on.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from dcoda.io import urls
from dcoda.store.parts import COMMIT, Part, decode, notes_of
from dcoda.store.root import Store


@dataclass(frozen=True)
class Done:
    """`items` has a row per item asked for: its commit columns, and its `part` as an index into `parts`."""

    items: pd.DataFrame
    parts: list[Part]

    def __getitem__(self, rows: np.ndarray) -> "Done":
        """Only these items, and only their parts."""
        items = self.items.iloc[rows]
        used, index = np.unique(items["part"], return_inverse=True)
        return Done(items.assign(part=index).reset_index(drop=True), [self.parts[i] for i in used])

    def frames(self, table: str, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
        """The table's rows for these items, a file at a time. `item` becomes the item's row number."""
        keys = self.items["item"].to_numpy()
        owners = self.items.groupby("part").indices

        def read(job: tuple[int, str]) -> pd.DataFrame:
            rows, frame = owners[job[0]], self.parts[job[0]].frame(job[1], columns and ["item", *columns])
            position = pd.Index(keys[rows]).get_indexer(frame["item"])
            return frame.assign(item=rows[position])[position >= 0]

        jobs = ((part, file) for part in owners for file in self.parts[part].files_of(table))
        return (frame for frame in urls.read_ahead(read, jobs, self.readers) if len(frame))

    @property
    def readers(self) -> int:
        return self.parts[0].store.readers if self.parts else 1


class Ledger:
    def __init__(self, store: Store, stage: str, run: str) -> None:
        self._store, self._folder, self._run = store, f"work/{stage}", run
        self._commits: dict[str, tuple[Part, pa.Table]] = {}

    def look_up(self, keys: np.ndarray) -> Done:
        """Items that are not done have the part -1."""
        self._refresh()
        names = sorted(self._commits)
        if not names:
            return Done(pd.DataFrame({"item": keys, "part": -1}), [])
        tables = [self._commits[name][1] for name in names]
        known = pa.concat_tables(tables, promote_options="permissive").to_pandas(use_threads=False)
        known["part"] = np.repeat(np.arange(len(names)), [len(table) for table in tables])
        if "failed" in known:
            known = known.sort_values("failed", kind="stable")  # a later success outranks a failure
        known = known.drop_duplicates("item")
        position = pd.Index(known["item"]).get_indexer(keys)
        items = known.iloc[position].reset_index(drop=True)
        items = items.assign(item=keys, part=np.where(position >= 0, items["part"], -1))
        return Done(items, [self._commits[name][0] for name in names])

    def _refresh(self) -> None:
        files: dict[str, dict[str, int]] = defaultdict(dict)
        for path, size in self._store.sizes(self._folder).items():
            name, _, inner = path.partition("/")
            files[name][inner] = size
        new = [name for name in files if COMMIT in files[name] and name not in self._commits]
        commits = urls.read_ahead(lambda name: self._read(name, files[name]), new, self._store.readers)
        self._commits |= {name: commit for name, commit in zip(new, commits, strict=True) if commit}

    def _read(self, name: str, sizes: dict[str, int]) -> tuple[Part, pa.Table] | None:
        """None if the part is not whole."""
        folder = f"{self._folder}/{name}"
        try:
            table = decode(self._store.get(f"{folder}/{COMMIT}"))
            notes = notes_of(table)
        except (FileNotFoundError, ValueError, KeyError):
            return None
        if any(sizes.get(file) != size for file, size in notes["files"].items()):
            return None
        if "failed" in table.column_names and notes["run"] != self._run and table["failed"].to_numpy().any():
            table = table.filter(~table["failed"].to_numpy())  # each run tries once more
        return (Part(self._store, folder, tuple(sorted(notes["files"]))), table) if len(table) else None

"""Index: find out what each file holds, where its name does not say."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.stage import Stage
from dcoda.engine.task import Task
from dcoda.io import urls
from dcoda.io.archive.base import UNKNOWN, Archive, file_table
from dcoda.io.archive.folder import Folder
from dcoda.io.archive.passed_over import PASSED_OVER
from dcoda.io.waveforms.segment import station_of
from dcoda.reasons import Reason
from dcoda.stages.inputs import Listing, Outline, numbered
from dcoda.stages.omissions import omission_rows, with_details
from dcoda.store import keys
from dcoda.store.ledger import Completed
from dcoda.store.parts import PartWriter

FILES_PER_TASK = 200


@dataclass(frozen=True)
class ArchiveIndex:
    listing: Listing
    """Its file table has a row for each unbroken run of each channel."""
    unused_files: list[str]
    """Each with the reason."""


@dataclass
class Index(Stage):
    name = "index"
    revision = 2
    gives = ArchiveIndex

    listing: Listing

    @staticmethod
    def partitions(outline: Outline) -> Sequence[str]:
        return numbered(math.ceil(outline.unindexed_count / FILES_PER_TASK)) if outline.unindexed_count else ()

    @cached_property
    def unknown(self) -> pd.DataFrame:
        files = self.listing.files
        unknown = files[files["station"] == UNKNOWN].reset_index(drop=True)
        return unknown.assign(item=keys.of_rows(unknown["path"], unknown["version"]))

    def keys(self) -> np.ndarray:
        return self.unknown["item"].to_numpy()

    def tasks(self, rows: np.ndarray) -> Iterator[Task]:
        for first in range(0, len(rows), FILES_PER_TASK):
            yield partial(_index, self.listing.archive, self.unknown.iloc[rows[first : first + FILES_PER_TASK]])

    def finish(self, done: Completed, output: Output) -> ArchiveIndex:
        index = self.index_of(list(done.frames("spans")), done.items)
        output.omit(omission_rows(Reason.FILE_NOT_USED.name, with_details(Reason.FILE_NOT_USED, index.unused_files)))
        output.failures += int(done.column("failed").sum())
        return index

    def index_of(self, spans: list[pd.DataFrame], outcomes: pd.DataFrame) -> ArchiveIndex:
        """With what `look_into` found in the place of the unknown files."""
        files = self.listing.files
        if len(self.unknown) == 0:
            return ArchiveIndex(self.listing, [])
        known = files[files["station"] != UNKNOWN]
        everything = pd.concat([known, *(rows.drop(columns="item") for rows in spans)], ignore_index=True)
        unused_files = []
        if len(outcomes):
            unused = self.unknown.merge(outcomes.loc[outcomes["problem"] != "", ["item", "problem"]])
            unused_files = [f"{file.path or 'the file'} is {file.problem}" for file in unused.itertuples()]
        return ArchiveIndex(replace(self.listing, files=everything), unused_files)


def look_into(archive: Archive, files: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The files' rows in the file table; and for each file why it has none, and whether to try it again."""
    rows = []
    span_counts = []
    outcomes = []
    for path, version, mark in zip(files["path"], files["version"], files["channel"], strict=True):
        if mark == PASSED_OVER:
            outcomes.append((version, False))
            span_counts.append(0)
            continue
        assert isinstance(archive, Folder)
        try:
            with urls.storage_errors():
                spans, problem = archive.describe(path)
        except OSError as error:
            spans = []
            outcomes.append((f"out of reach ({urls.cause(error)}); it will be tried again", True))
        else:
            why_empty = problem.text if problem else "without samples"
            outcomes.append(("" if spans else why_empty, False))
        rows += [(path, version, station_of(channel), channel, start, end) for channel, start, end in spans]
        span_counts.append(len(spans))
    items = files["item"].to_numpy()
    table = file_table(rows).assign(item=items.repeat(span_counts))
    return table, pd.DataFrame(outcomes, columns=["problem", "failed"]).assign(item=items)


def _index(archive: Archive, files: pd.DataFrame, part: PartWriter) -> pd.DataFrame:
    spans, outcomes = look_into(archive, files)
    part.add("spans", spans)
    return outcomes

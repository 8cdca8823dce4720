"""Index: find out what each file holds, where its name does not say."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from dcoda.io import urls
from dcoda.io.archive.base import UNKNOWN, file_table
from dcoda.io.archive.folder import Folder
from dcoda.io.waveforms.segment import station_of
from dcoda.pipeline.run import Run
from dcoda.pipeline.task import Task
from dcoda.store import keys
from dcoda.store.parts import PartWriter

FILES_PER_TASK = 200


def run(run: Run) -> pd.DataFrame:
    """The archive's file table, with a row for each run of each channel."""
    files, archive = run.inputs.files, run.inputs.archive
    unknown = files[files["station"] == UNKNOWN].reset_index(drop=True)
    if len(unknown) == 0:
        return files
    assert isinstance(archive, Folder)
    unknown["item"] = keys.of_rows(unknown["path"], unknown["version"])

    def plan(missing: np.ndarray) -> Iterator[Task]:
        for first in range(0, len(missing), FILES_PER_TASK):
            yield partial(_index, archive, unknown.iloc[missing[first : first + FILES_PER_TASK]])

    done = run.complete(unknown["item"].to_numpy(), plan)
    bad = (done.items["problem"] != "").to_numpy()
    run.skip("file not used: " + unknown["path"][bad] + " is " + done.items["problem"][bad])
    run.failures += int(done.items["failed"].sum())
    described = [frame.drop(columns="item") for frame in done.frames("spans")]
    return pd.concat([files[files["station"] != UNKNOWN], *described], ignore_index=True)


def describe(archive: Folder, files: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The files' rows in the file table, and for each file why it has none."""
    rows, counts, outcomes = [], [], []
    for path, version in zip(files["path"], files["version"], strict=True):
        try:
            with urls.storage_errors():
                spans, problem = archive.describe(path)
            outcomes.append(("" if spans else problem.text if problem else "without samples", False))
        except OSError as error:
            spans = []
            outcomes.append((f"out of reach ({urls.cause(error)}); it will be tried again", True))
        rows += [(path, version, station_of(channel), channel, start, end) for channel, start, end in spans]
        counts.append(len(spans))
    items = files["item"].to_numpy()
    return file_table(rows).assign(item=items.repeat(counts)), pd.DataFrame(
        outcomes, columns=["problem", "failed"]
    ).assign(item=items)


def _index(archive: Folder, files: pd.DataFrame, part: PartWriter) -> pd.DataFrame:
    rows, outcomes = describe(archive, files)
    part.add("spans", rows)
    return outcomes

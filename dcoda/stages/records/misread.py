"""Stored traces that an earlier revision read from files which are still there. Today's reading replaces them."""

import numpy as np
import pandas as pd

from dcoda.io.archive.base import ANY
from dcoda.store import keys
from dcoda.store.ledger import Completed, Ledger

_FULL_CODE = r".*\.[^._]{3}"


def is_misread(
    traces: pd.DataFrame, records: Completed, ledger: Ledger, wanted: np.ndarray, files: pd.DataFrame
) -> np.ndarray:
    """For each trace of these records. One that has outlived its files is all there is, and so never counts.

    Nor does one from a service, whose holdings may have changed unseen.
    """
    is_outdated = np.array(
        [ledger.commits[part.folder].provenance.revisions != ledger.revisions for part in records.parts]
    )
    if len(traces) == 0 or not is_outdated.any():
        return np.zeros(len(traces), bool)
    files = files[files["channel"] != ANY]
    if len(files) == 0:
        return np.zeros(len(traces), bool)
    items = records.items.iloc[traces["row"]]
    has_same_files = keys.positions(items["item"].to_numpy(), wanted) >= 0

    # Traces without proper codes may have other names by now, and with those other keys.
    has_lost_its_name = ~traces["channel"].str.fullmatch(_FULL_CODE) & ~traces["channel"].isin(files["channel"])
    spans = (rows[end].to_numpy() for rows in (files, traces) for end in ("start", "end"))
    is_covered = keys.sum_overlapping(np.ones(len(files), np.uint64), *spans) > 0
    return is_outdated[items["part"]] & (has_same_files | (has_lost_its_name.to_numpy() & is_covered))

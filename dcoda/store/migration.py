"""What a store of format 1 lacks, worked out as it is read.

No part or table is ever rewritten. The root is, in one atomic write, when a run next publishes its results. So an old
store opens even if it is read-only, and a migration cannot be caught halfway.

Format 1 has no codes, which makes this the one place that reads messages. Their wording is that of release 0.1.0.
"""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcoda.reasons import Reason

FORMAT = 2
FORMAT_1_BUILD = "0.1.0"

_REASONS = {
    r"no . component": Reason.NO_COMPONENT,
    r"sampled too slowly": Reason.SAMPLED_TOO_SLOWLY,
    r"gap or flat stretch": Reason.GAP_IN_WINDOW,
    r"a spike or step": Reason.IMPULSE_IN_WINDOW,
    r"no S time": Reason.NO_ENVELOPE_WINDOW,
    r"clipped": Reason.CLIPPED_ENVELOPE,
    r"too little coda": Reason.WEAK_ENVELOPE,
}


def upgrade_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """The root's attributes, with those that format 2 adds."""
    if attributes["dcoda_format"] >= FORMAT:
        return attributes
    summary = attributes["summary"]
    lines = [line for stage_lines in summary.values() for line in stage_lines]
    counts = (line.partition(" left out: ") for line in summary.get("skipped", ()))
    return attributes | {
        "stages": ["catalog", *attributes["stages"]],
        "revisions": {},
        "builds": {"all": [FORMAT_1_BUILD]},
        "build": FORMAT_1_BUILD,
        "input_versions": {},
        "input_digests": {},
        "table_keys": {},
        "warnings": [line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")],
        "omissions": [{"stage": "", "reason": text, "count": int(count.replace(",", ""))} for count, _, text in counts],
    }


def upgrade_commit(items: pa.Table, notes: dict[str, Any]) -> tuple[pa.Table, dict[str, Any]]:
    """A commit record's items and notes, with what format 2 adds."""
    if "format" in notes:
        return items, notes
    if "note" in items.column_names:  # of an image
        items = items.append_column("is_blank", pc.match_substring(items["note"], "too few"))
    if "digest" in items.column_names:  # of ingested records
        items = items.append_column("read_at", pa.array([0.0] * len(items)))
    return items, notes | {"format": 1, "builds": [FORMAT_1_BUILD], "revisions": {}, "settings": 0, "replaces": []}


def upgrade_rows(table: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of one of a part's tables, with the columns that format 2 adds."""
    if table != "skipped":
        return rows
    codes = {text: _reason_of(text).name for text in rows["reason"].unique()}
    return rows.assign(code=rows["reason"].map(codes))


def _reason_of(text: str) -> Reason:
    return next(reason for wording, reason in _REASONS.items() if re.match(wording, text))

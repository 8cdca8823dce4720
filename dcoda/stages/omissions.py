"""The table `skipped`, which gathers what every stage left out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.reasons import Omission, Reason
from dcoda.store.schema import TABLES

_COLUMNS = list(TABLES["skipped"].columns)


def omission_rows(code: Any, text: Any, *, event: Any = -1, event_id: Any = "", station: Any = "") -> pd.DataFrame:
    """Each argument is a column, or one value for all. `code` is a reason's name, and `event` only sorts the rows."""
    texts = {"event_id": event_id, "station": station, "code": code, "reason": text}
    columns = np.broadcast_arrays(
        np.atleast_1d(np.asarray(event, int)), *(np.asarray(c, object) for c in texts.values())
    )
    return pd.DataFrame(dict(zip(["event", *texts], columns, strict=True)))


def with_details(reason: Reason, details: Any) -> np.ndarray:
    """The reason's wording, once for each detail."""
    return f"{reason.value}: " + np.asarray(details, object)


def part_columns(omissions: Sequence[Omission]) -> dict[str, pd.api.extensions.ExtensionArray]:
    """The columns by which a part's table `skipped` gives its reasons."""
    return {
        "code": pd.array([omission.reason.name for omission in omissions], str),
        "reason": pd.array([omission.text for omission in omissions], str),
    }


def gather_omissions(outputs: Mapping[str, Output]) -> Mapping[str, Output]:
    rows = _in_order(outputs)
    skipped = Output()
    skipped.add_frame("skipped", rows[_COLUMNS])
    for count, text in _counts(rows):
        skipped.note(f"{count:,} left out: {text}")
    skipped.attributes["omissions"] = [
        {"stage": stage, "reason": text, "count": count}
        for stage, own in rows.groupby("stage", sort=False)
        for count, text in _counts(own)
    ]
    return {"skipped": skipped}


def _in_order(outputs: Mapping[str, Output]) -> pd.DataFrame:
    frames = [
        frame.assign(stage=stage, step=step)
        for step, (stage, output) in enumerate(outputs.items())
        for frame in output.omissions
    ]
    if not frames:
        return pd.DataFrame(columns=[*_COLUMNS, "code"])
    rows = pd.concat(frames, ignore_index=True)
    is_extra_entry = rows["code"] == Reason.LISTED_TWICE.name  # each of those counts, even if they share an id
    rows = rows[is_extra_entry | ~rows.duplicated(_COLUMNS)]
    return rows.sort_values(["step", "event", "event_id", "station", "reason"])


def _counts(rows: pd.DataFrame) -> list[tuple[int, str]]:
    """How often each reason occurs, the commonest first. Where all its rows say the same, those are the words."""
    counts = []
    for code, texts in rows.groupby("code")["reason"]:
        is_unanimous = texts.nunique() == 1
        counts.append((len(texts), texts.iloc[0] if is_unanimous else Reason[code].value))
    return sorted(counts, key=lambda pair: (-pair[0], pair[1]))

"""Which records were made with which response, and the one response that each station's are brought to.

None of this is stored with the waveforms. It enters the records' keys, so a corrected response redoes what rests on
those records and reads nothing from the archive.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.engine.task import batches
from dcoda.io.archive.windows import priority
from dcoda.io.stations import Inventory
from dcoda.io.stations.epochs import epochs_at
from dcoda.io.waveforms.segment import station_of
from dcoda.signal.filters import Band
from dcoda.signal.record import component_letter
from dcoda.signal.response import Response, gentlest_target
from dcoda.stages.records.records import Records
from dcoda.store import keys
from dcoda.store.schema.sensors import TABLES

_USUAL_LETTER = {"1": "N", "2": "E", "3": "Z"}
_STEEP = 45.0  # degrees of dip, beyond which a channel is the vertical one
_NAMED = 4  # stations or channels, in a note
_RECORDS_AT_ONCE = 100_000


def with_responses(records: Records, epochs: pd.DataFrame, band: Band, output: Output) -> Records:
    """`epochs` are an inventory's responses. Stations whose records all have the same are left as they are."""
    if epochs.empty:
        return records
    in_doubt = set(_stations_in_doubt(epochs, records.patterns))
    stations = [rows for name, rows in records.rows_by_station().items() if name in in_doubt]
    if not stations:
        return records
    record_keys = records.packed["key"].to_numpy(copy=True)
    found = [_equalise(records, rows, epochs, band, record_keys) for rows in _a_few_at_a_time(stations)]
    _note_unusable(pd.concat([own.unusable for own in found]), output)

    spans = [own.spans for own in found if own.spans is not None]
    if not spans:
        return records
    table = pd.concat(spans).sort_values("channel", kind="stable", ignore_index=True)
    _note_equalised(table, sum(own.unequalised_count for own in found), output)
    output.add_frame("responses", table, table=TABLES["responses"])
    return replace(records, packed=records.packed.assign(key=pd.Series(record_keys, copy=False)), responses=table)


def common_responses(inventory: Inventory | None, patterns: tuple[str, ...], band: Band) -> pd.DataFrame:
    """As the table `responses`, but for all of time, and not only for that of some records."""
    columns = list(TABLES["responses"].columns)
    if inventory is None or inventory.responses.empty:
        return pd.DataFrame(columns=columns)
    epochs = inventory.responses
    epochs = epochs[[priority(channel, patterns) is not None for channel in epochs["channel"]]]
    axis = epochs["channel"].map(component_letter).replace(_USUAL_LETTER)
    epochs = epochs.assign(station=epochs["channel"].map(station_of), axis=axis)
    return epochs.assign(target=epochs["station"].map(_targets(epochs, band))).dropna(subset="target")[columns]


class _Equalised(NamedTuple):
    """What was found at some stations."""

    unusable: pd.DataFrame
    """Each `channel` whose response has a `problem`."""
    spans: pd.DataFrame | None
    """Rows of the table `responses`, if there are any."""
    unequalised_count: int
    """The records with a trace whose response is not known."""


def _a_few_at_a_time(stations: list[range]) -> Iterator[np.ndarray]:
    """The rows of whole stations. A trace takes several times the room of a record."""
    sizes = np.array([len(rows) for rows in stations])
    for batch in batches(np.arange(len(stations)), _RECORDS_AT_ONCE, sizes):
        yield np.concatenate([np.arange(rows.start, rows.stop) for rows in stations[batch]])


def _equalise(
    records: Records, rows: np.ndarray, epochs: pd.DataFrame, band: Band, record_keys: np.ndarray
) -> _Equalised:
    """The keys of the records that are equalised are changed in place."""
    traces = _with_their_responses(records.traces_of(rows), epochs)
    unusable = traces.loc[traces["problem"] != "", ["problem", "channel"]].drop_duplicates().astype(str)

    traces = _without_lone_horizontals(traces)
    targets = _targets(traces, band)
    traces = traces.assign(target=traces["station"].map(targets)).dropna(subset="target")
    if traces.empty:
        return _Equalised(unusable, None, 0)

    own_rows, record = np.unique(traces["row"], return_inverse=True)
    trace_keys = keys.of_rows(traces["channel"], traces["response"], traces["target"].astype("category"))
    record_keys[own_rows] = keys.of_rows(record_keys[own_rows], keys.sum_by(record, trace_keys, len(own_rows)))
    event = records.packed["event"].to_numpy()[traces["row"]]
    spans = _spans(traces.assign(origin=records.origins[event]))
    return _Equalised(unusable, spans, traces["row"][traces["response"] == ""].nunique())


def _stations_in_doubt(epochs: pd.DataFrame, patterns: tuple[str, ...]) -> list[str]:
    """Only these can have records with differing or unusable responses, so only their traces need be looked at."""
    wanted = epochs[[priority(channel, patterns) is not None for channel in epochs["channel"]]]
    by_station = wanted.groupby(wanted["channel"].map(station_of))
    in_doubt = (by_station["response"].nunique() > 1) | (by_station["problem"].max() != "")
    return in_doubt.index[in_doubt].tolist()


def _with_their_responses(traces: pd.DataFrame, epochs: pd.DataFrame) -> pd.DataFrame:
    """In order of record, with each trace's `response`, any `problem` with it, and the `axis` that it stands for."""
    traces = traces.sort_values(["row", "channel"], ignore_index=True)
    epoch = epochs_at(epochs, traces["channel"], traces["arrival"].to_numpy())
    letters = {channel: component_letter(channel) for channel in traces["channel"].unique()}
    axis = traces["channel"].map(letters).replace(_USUAL_LETTER)
    return traces[["row", "station", "channel"]].assign(
        response=_text_of(epochs["response"], epoch),
        problem=_text_of(epochs["problem"], epoch),
        axis=axis.mask(traces["dip"].abs() > _STEEP, "Z"),
    )


def _text_of(column: pd.Series, epoch: np.ndarray) -> pd.Categorical:
    """The column's text in each epoch, which is empty for epoch -1. Each long text is held only once."""
    return pd.Categorical([*column, ""])[epoch]


def _without_lone_horizontals(traces: pd.DataFrame) -> pd.DataFrame:
    """Equalising one horizontal and not the other would turn the ground's motion, so both then count as unknown."""
    is_unknown = traces["response"] == ""
    has_unknown_partner = is_unknown.groupby([traces["row"], traces["axis"] == "Z"]).transform("any")
    return traces.assign(response=traces["response"].mask(has_unknown_partner, ""))


def _targets(traces: pd.DataFrame, band: Band) -> dict[str, str]:
    """For each station where some axis has had more than one response."""
    known = traces[traces["response"] != ""].drop_duplicates(["station", "axis", "response"])
    targets = {}
    for station, own in known.groupby("station"):
        if own["axis"].duplicated().any():
            responses = [Response.from_text(text) for text in own["response"].unique()]
            targets[station] = gentlest_target(responses, band).text
    return targets


def _spans(traces: pd.DataFrame) -> pd.DataFrame:
    """A row for each run of a channel's records that have one response."""
    traces = traces.sort_values(["channel", "row"])
    described_by = traces[["channel", "response"]]
    run = (described_by != described_by.shift()).any(axis=1).cumsum()
    spans = traces[run != run.shift()][["station", "channel", "response", "target"]].astype(str)
    origins = traces["origin"].astype("datetime64[ns]").groupby(run)
    return spans.reset_index(drop=True).assign(start=origins.min().to_numpy(), end=origins.max().to_numpy())


def _note_unusable(unusable: pd.DataFrame, output: Output) -> None:
    for problem, channels in unusable.groupby("problem")["channel"]:
        output.note(f"The response of {_named(channels)} is passed over, as it {problem}")


def _note_equalised(spans: pd.DataFrame, unequalised_count: int, output: Output) -> None:
    output.note(f"Records were brought to one response at {_named(spans['station'])}")
    if unequalised_count:
        channels = spans["channel"][spans["response"] == ""]
        output.note(
            f"{unequalised_count:,} of those records are not equalised on {_named(channels)}: "
            "give these channels' responses in inputs.stations"
        )


def _named(names: pd.Series) -> str:
    distinct = sorted(names.unique())
    listed = ", ".join(distinct[:_NAMED])
    return listed if len(distinct) <= _NAMED else f"{listed} and {len(distinct) - _NAMED:,} more"

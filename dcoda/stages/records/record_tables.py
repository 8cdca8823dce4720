"""The tables `events`, `stations` and `records`, none of which needs a second copy of all the records."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from dcoda.engine.output import Output
from dcoda.stages.records.catalog import Events
from dcoda.stages.records.records import Records
from dcoda.store import keys
from dcoda.store.schema import TABLES

_ROWS_AT_ONCE = 1 << 18


def add_record_tables(events: Events, records: Records, output: Output) -> None:
    station_counts = np.bincount(records.packed["event"], minlength=len(events))
    output.add_frame("events", events.table.assign(station_count=station_counts))

    sites = records.sites.reset_index()
    rows_by_station = records.rows_by_station()
    event_counts = np.array([len(rows_by_station.get(name, ())) for name in records.sites.index])
    sensor_elevations = sites["elevation"] - sites["depth"]
    output.add_frame("stations", sites.assign(elevation=sensor_elevations, event_count=event_counts))

    output.add_table("records", _key_of(records), partial(_frames, records))
    output.note(
        f"{len(records.packed):,} records of {np.count_nonzero(station_counts):,} of {len(events):,} events, "
        f"at {np.count_nonzero(event_counts):,} stations"
    )


def _key_of(records: Records) -> int:
    """It follows the table's content. Keys take numbers in single precision, so the packed ones serve."""
    columns = dict(records.packed.items()) | {
        "part": _folders(records)[records.stored.column("part")],
        "item": records.stored.keys,
        "next_arrival": records.all_next_arrivals(),
    }
    return keys.of_table(*(columns[name] for name in TABLES["records"].columns))


def _frames(records: Records) -> Iterator[pd.DataFrame]:
    folders = _folders(records)
    for first in range(0, len(records.packed), _ROWS_AT_ONCE):
        rows = np.arange(first, min(first + _ROWS_AT_ONCE, len(records.packed)))
        yield records.rows(rows).assign(
            part=folders[records.stored.column("part")[rows]], item=records.stored.keys[rows]
        )


def _folders(records: Records) -> pd.Categorical:
    return pd.Categorical([part.folder for part in records.stored.parts])

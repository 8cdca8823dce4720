"""The stored records, as the later stages see them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dcoda.io.archive.windows import priority
from dcoda.signal.equalising import equalised
from dcoda.signal.record import Record
from dcoda.store import waveforms
from dcoda.store.ledger import Completed

SINGLE_PRECISION = ["p_time", "s_time", "slowest_s", "distance"]


@dataclass(frozen=True)
class RecordBatch:
    """The records of one task."""

    table: pd.DataFrame
    """Rows of `Records.table`."""
    stored: Completed
    patterns: tuple[str, ...]
    """Of the channels to use. A record that has outlived its files may have others too."""
    responses: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    @classmethod
    def of(
        cls, table: pd.DataFrame, stored: Completed, patterns: tuple[str, ...], responses: pd.DataFrame
    ) -> "RecordBatch":
        """With only the ids and the responses that concern it, since it is sent to a worker."""
        table = table.reset_index(drop=True)
        table["event_id"] = table["event_id"].astype(str)
        if len(responses):
            responses = responses[responses["station"].isin(table["station"].unique())]
        return cls(table, stored, patterns, responses)

    def take(self, rows: np.ndarray) -> "RecordBatch":
        return RecordBatch.of(self.table.iloc[rows], self.stored[rows], self.patterns, self.responses)

    def read(self, vertical_only: bool = False, past_next_event: bool = False) -> list[Record]:
        """Each record ends where the next event arrives, unless it is wanted `past_next_event`."""
        origins = self.table["origin"].to_numpy()
        records = waveforms.read(self.stored, origins, self.patterns, vertical_only)
        records = equalised(records, origins.tolist(), self.responses)
        next_arrivals = np.full(len(self), np.nan) if past_next_event else self.table["next_arrival"]
        return list(map(Record.of_event, records, self.table["p_time"], next_arrivals))


@dataclass(frozen=True)
class Records:
    """Every record that the study uses, in order of station and then of time."""

    packed: pd.DataFrame
    """As `table`, but without origin and next_arrival, and with the other numbers in single precision."""
    origins: np.ndarray
    """Of the events."""
    next_arrivals: pd.Series
    """By the row of each record that has one."""
    stored: Completed
    patterns: tuple[str, ...]
    sites: pd.DataFrame
    """By the station's name: latitude, longitude, the elevation of the ground, and the sensor's depth below it (m)."""
    responses: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The table of that name. It is empty if no station's response has changed."""

    @property
    def table(self) -> pd.DataFrame:
        """event, event_id, origin (ns), station, p_time, s_time, slowest_s, next_arrival, picked and distance; and a
        `key` that follows the content. It takes twice the room of `packed`, so it is made anew each time."""
        return self._unpacked(self.packed, self.all_next_arrivals())

    def all_next_arrivals(self) -> np.ndarray:
        """NaN where no other event arrives within the record."""
        next_arrival = np.full(len(self.packed), np.nan)
        next_arrival[self.next_arrivals.index] = self.next_arrivals
        return next_arrival

    def rows(self, rows: np.ndarray) -> pd.DataFrame:
        """These rows of `table`."""
        return self._unpacked(self.packed.iloc[rows], self.next_arrivals.reindex(rows).to_numpy())

    def take(self, rows: np.ndarray) -> RecordBatch:
        return RecordBatch.of(self.rows(rows), self.stored[rows], self.patterns, self.responses)

    def rows_by_station(self) -> dict[str, range]:
        """Of the stations that have any record."""
        station = self.packed["station"].array
        numbers = np.arange(len(station.categories), dtype=station.codes.dtype)
        firsts = np.searchsorted(station.codes, numbers, "left")
        stops = np.searchsorted(station.codes, numbers, "right")
        rows = map(range, firsts, stops)
        return {name: own for name, own in zip(station.categories, rows, strict=True) if own}

    def traces_of(self, rows: np.ndarray) -> pd.DataFrame:
        """The traces in use of some records: the record's `row`, station and P `arrival` (ns), and the channel."""
        traces = waveforms.describe(self.stored[rows])
        wanted = [channel for channel in traces["channel"].unique() if priority(channel, self.patterns) is not None]
        traces = traces[traces["channel"].isin(wanted)].reset_index(drop=True)
        row = rows[traces["row"].to_numpy()]
        own = self.rows(row)
        arrival = own["origin"].to_numpy() + np.rint(own["p_time"].to_numpy() * 1e9).astype(np.int64)
        return traces.assign(row=row, station=own["station"].to_numpy(str), arrival=arrival)

    def _unpacked(self, packed: pd.DataFrame, next_arrival: np.ndarray) -> pd.DataFrame:
        columns = {name: packed[name].to_numpy(np.float64) for name in SINGLE_PRECISION}
        columns |= {"origin": self.origins[packed["event"].to_numpy()], "next_arrival": next_arrival}
        return packed.assign(**{name: pd.Series(own, packed.index, copy=False) for name, own in columns.items()})

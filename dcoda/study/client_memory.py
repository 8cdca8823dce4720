"""The most memory that the client takes in a first run, an append or a rerun. The benchmark `memory` checks it."""

from dataclasses import dataclass

from dcoda.stages.records.requests import WINDOWS_PER_SLICE
from dcoda.stages.repeats.prepare import RECORDS_PER_BLOCK

# Bytes. These are held throughout.
_LIBRARIES = 400e6
_PER_WINDOW_OF_A_SLICE = 200  # the process keeps what it has once taken for planning
_PER_EVENT = 350
_PER_FILE = 120
# While the records are ingested.
_PER_RECORD_TO_INGEST = 110
_PER_FILE_TO_INGEST = 160
# At the end, when the series are made and the tables written.
_PER_RECORD = 53
_PER_REPEATING_RECORD = 700
_PER_LOST_RECORD = 250
_PER_TILE = 30


@dataclass(frozen=True)
class StudySize:
    events: float
    records: float
    """Those that are asked for, whether the archive has them or not."""
    files: float
    lost_share: float
    """Of the records: those that get a row in `skipped`."""
    repeating_share: float = 0.1
    """Of the events: those that are in a family. It cannot be known beforehand."""

    def client_memory(self) -> float:
        """In bytes."""
        throughout = _LIBRARIES + _PER_EVENT * self.events + _PER_FILE * self.files
        throughout += _PER_WINDOW_OF_A_SLICE * min(self.records, WINDOWS_PER_SLICE)
        to_ingest = _PER_RECORD_TO_INGEST * self.records + _PER_FILE_TO_INGEST * self.files
        per_record = _PER_RECORD + _PER_REPEATING_RECORD * self.repeating_share + _PER_LOST_RECORD * self.lost_share
        tile_count = (self.records / RECORDS_PER_BLOCK) ** 2 / 2
        at_the_end = per_record * self.records + _PER_TILE * tile_count
        return throughout + max(to_ingest, at_the_end)

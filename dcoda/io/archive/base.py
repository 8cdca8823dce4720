"""What every kind of waveform archive offers. Times are nanoseconds since 1970."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from dcoda.io.waveforms.segment import Contents

ANY = "*"  # as a station or channel: the file's name does not say, and it need not be looked into
UNKNOWN = ""  # as a station: the file must be looked into

Row = tuple[str, str, str, str, int, int]
_COLUMNS = {"path": "str", "version": "str", "station": "str", "channel": "str", "start": "i8", "end": "i8"}


@dataclass(frozen=True)
class Wanted:
    """What a study can use, so that the rest of a large archive need not be listed."""

    event_times: dict[str, int]
    days: frozenset[int]  # since 1970
    stations: frozenset[str] | None


class Archive(Protocol):
    @property
    def layout(self) -> str:
        """A few words for people."""

    def list_files(self, wanted: Wanted) -> pd.DataFrame:
        """A table as from `file_table`: for each file, the channel and the times that it may hold."""

    def read(self, path: str, stations: list[str], spans: np.ndarray) -> Contents:
        """What a listed file holds of each station's (start, end). OSError means: try again later."""


def file_table(rows: Iterable[Row]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=list(_COLUMNS)).astype(_COLUMNS)

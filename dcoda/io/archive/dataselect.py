"""An FDSN dataselect service as an archive. A "file" is a channel pattern, such as HH?, at a station."""

import re
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.io.archive.base import Wanted, file_table
from dcoda.io.fdsn.client import Service, TooMuch
from dcoda.io.waveforms import files
from dcoda.io.waveforms.segment import Contents

WINDOWS_PER_REQUEST = 100
RECENT = 7 * 86_400  # s; younger data may still be on its way to the data centre

_FOREVER = 2**62
_PADDING = 10**9  # ns; services differ in how they trim


@dataclass(frozen=True)
class Dataselect:
    service: Service
    layout: str = "an FDSN service"
    readers: int = 1

    def list_files(self, wanted: Wanted) -> pd.DataFrame:
        if wanted.stations is None:
            raise InputError("inputs.stations is needed, to say which stations to ask the FDSN service for")
        now = int(time.time())
        settled = (now - RECENT) * 10**9
        # A recent window's version changes by the hour, so it is asked for again until it has settled.
        ages = (("", -_FOREVER, settled), (f"hour {now // 3600}", settled, _FOREVER))
        return file_table(
            (path, version, station, f"{station}..{code}", start, end)
            for station in sorted(wanted.stations)
            for path, code in _instruments(wanted.channels.get(station), wanted.patterns).items()
            for version, start, end in ages
        )

    def read(self, path: str, stations: list[str], spans: np.ndarray) -> Contents:
        starts, ends = np.datetime_as_string((spans + np.array([-_PADDING, _PADDING])).astype("datetime64[ns]"), "us").T
        lines = [
            f"{name.replace('.', ' ')} * {path} {a} {b}\n" for name, a, b in zip(stations, starts, ends, strict=True)
        ]
        batches = [
            range(len(lines))[first : first + WINDOWS_PER_REQUEST]
            for first in range(0, len(lines), WINDOWS_PER_REQUEST)
        ]
        contents = Contents()
        while batches:
            rows = batches.pop()
            try:
                if answer := self.service.fetch(body="".join(lines[row] for row in rows)):
                    found = files.parse(np.frombuffer(answer, np.uint8), None)
                    contents.segments += found.segments
                    if found.problem:  # such as an error message where the stream broke off
                        contents.fail(rows, f"the answer was {found.problem.text}")
            except OSError as error:
                if isinstance(error, TooMuch) and len(rows) > 1:
                    batches += [rows[: len(rows) // 2], rows[len(rows) // 2 :]]
                elif isinstance(error, TooMuch):
                    contents.fail(rows, str(error))
                else:  # it has been retried already, and the rest would only wait as long
                    contents.fail([row for batch in (rows, *batches) for row in batch], str(error))
                    break
        return contents


def _instruments(codes: frozenset[str] | None, patterns: tuple[str, ...]) -> dict[str, str]:
    """What to ask for, and a channel code that stands for it when instruments are ranked."""
    if codes:
        return {f"{code[:2]}?": code for code in sorted(codes) if len(code) == 3}
    found: dict[str, str] = {}
    for pattern in (pattern.rpartition(".")[2] for pattern in patterns):
        asked = re.sub(r"\[.*?\]", "?", pattern)  # services know ? and *, but not [...]
        if len(asked) == 3 or "*" in asked:
            found.setdefault(asked, re.sub(r"\[(.).*?\]", r"\1", pattern).replace("?", "Z").replace("*", "Z"))
    return found

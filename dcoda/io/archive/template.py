"""Archives whose paths say what each file holds, such as SDS."""

import datetime
import re
import string
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.io import urls
from dcoda.io.archive.base import ANY, UNKNOWN, Row, Wanted, file_table
from dcoda.io.archive.folder import Folder, entries_of
from dcoda.io.waveforms import files, ranges
from dcoda.io.waveforms.segment import Contents

DAY = 86_400 * 10**9
OVERRUN = 600 * 10**9  # how far past midnight, either way, a day file's records are looked for

_CODE = r"[A-Za-z0-9-]"
_FIELDS = {
    "network": _CODE + "*",
    "station": _CODE + "+",
    "location": _CODE + "*",
    "channel": _CODE + "+",
    "year": r"\d{4}",
    "julday": r"\d{3}",
    "month": r"\d{2}",
    "day": r"\d{2}",
    "event_id": r"[A-Za-z0-9]+",
}
_EPOCH = datetime.date(1970, 1, 1)

Fields = dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Templated(Folder):
    template: str
    name: str = "files named by a template"

    @property
    def layout(self) -> str:
        return self.name

    def list_files(self, wanted: Wanted) -> pd.DataFrame:
        """Descend one level at a time, into only the folders of wanted days and stations."""
        system, root = self.open()
        test = _Filter(wanted)

        def descend(parents: Iterable[tuple[dict, Fields]], level: str, kind: str) -> Iterator[tuple[dict, Fields]]:
            listings = urls.read_ahead(
                lambda parent: (entries_of(system, parent[0]["name"].rstrip("/")), parent[1]), parents, self.readers
            )
            for entries, known in listings:
                for entry in entries:
                    match = pattern(level).fullmatch(entry["name"].rstrip("/").rpartition("/")[2])
                    if match and entry["type"] == kind and test.passes(fields := known | match.groupdict()):
                        yield entry, fields

        found: Iterable[tuple[dict, Fields]] = [({"name": root}, {})]
        *folders, name = self.template.split("/")
        for level in folders:
            found = descend(found, level, "directory")
        return file_table(
            test.row(entry["name"].removeprefix(root).lstrip("/"), urls.version(entry), fields)
            for entry, fields in descend(found, name, "file")
        )

    def read(self, path: str, stations: list[str], spans: np.ndarray) -> Contents:
        system, root = self.open()
        if not urls.is_local(system) and "{channel" in self.template:
            whole = f"{root}/{path}"
            data = ranges.fetch_windows(
                lambda a, b: system.cat_file(whole, start=int(a), end=int(b)), system.size(whole), spans
            )
            if data is not None:
                return files.parse(data, spans)
        return super().read(path, stations, spans)


@lru_cache(maxsize=64)
def pattern(level: str) -> re.Pattern[str]:
    """One level of a template as a regular expression. `*` is anything, and `{station:_<5}` is padded."""
    parts, seen = [], set()
    try:
        pieces = list(string.Formatter().parse(level))
    except ValueError as error:
        raise InputError(f"inputs.waveforms: {level!r} is not a valid template ({error})") from None
    for literal, name, padding, _ in pieces:
        parts.append(".*?".join(map(re.escape, literal.split("*"))))
        if name is None:
            continue
        if name not in _FIELDS:
            raise InputError(f"inputs.waveforms: the template has {{{name}}}; it may have {', '.join(_FIELDS)}")
        width = re.fullmatch(r"(.)<(\d+)", padding or "")
        if name in seen:
            parts.append(f"(?P={name})")
        elif width:
            parts.append(f"(?=(?P<{name}>{_CODE}{{0,{width[2]}}})).{{{width[2]}}}")
        else:
            parts.append(f"(?P<{name}>{_FIELDS[name]})")
        seen.add(name)
    return re.compile("".join(parts))


class _Filter:
    """Whether what a path has said so far can still lead to something wanted."""

    def __init__(self, wanted: Wanted) -> None:
        dates = {day: _EPOCH + datetime.timedelta(days=day) for day in wanted.days}
        self._days = {f"{date:%Y %j}": day for day, date in dates.items()}
        self._days |= {f"{date:%Y %m %d}": day for day, date in dates.items()}
        self._years = {f"{date:%Y}" for date in dates.values()}
        self._stations = wanted.stations
        self._codes = {station.partition(".")[2] for station in wanted.stations or ()}
        # A catalog may put its network before the number that names a file: ci38457511.
        self._events = {re.sub(r"^\D+", "", name): time for name, time in wanted.event_times.items()}
        self._events |= wanted.event_times

    def passes(self, fields: Fields) -> bool:
        if "year" in fields and fields["year"] not in self._years:
            return False
        if (date := _date(fields)) and date not in self._days:
            return False
        if "event_id" in fields and fields["event_id"] not in self._events:
            return False
        return self._stations is None or "station" not in fields or fields["station"] in self._codes

    def row(self, path: str, version: str, fields: Fields) -> Row:
        station = channel = ANY
        if {"network", "station"} <= fields.keys():
            station = f"{fields['network']}.{fields['station']}"
            if {"location", "channel"} <= fields.keys():
                channel = f"{station}.{fields['location'].strip('-')}.{fields['channel']}"
        if station == ANY and self._stations is None:
            return path, version, UNKNOWN, "", 0, 0
        if "event_id" in fields:
            time = self._events[fields["event_id"]]
            return path, version, station, channel, time, time + 60 * 10**9
        if date := _date(fields):
            start = self._days[date] * DAY
            return path, version, station, channel, start - OVERRUN, start + DAY + OVERRUN
        return path, version, UNKNOWN, "", 0, 0


def _date(fields: Fields) -> str:
    for names in (("year", "julday"), ("year", "month", "day")):
        if all(name in fields for name in names):
            return " ".join(fields[name] for name in names)
    return ""

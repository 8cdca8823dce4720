"""Which of an archive's paths a study needs, by the fields in them, and what those say that a file holds."""

import datetime
import re
from collections import defaultdict
from fnmatch import fnmatchcase
from functools import lru_cache

from dcoda.io.archive.base import ANY, UNKNOWN, Row, Wanted
from dcoda.io.archive.naming import Fields
from dcoda.io.times import FIRST_YEAR, LAST_YEAR

DAY = 86_400 * 10**9
OVERRUN = 600 * 10**9  # how far past midnight, either way, a day file's records are looked for

_EVENT_SPAN = 60 * 10**9  # after the origin; an event's file is read for the windows that reach into it
_EPOCH = datetime.date(1970, 1, 1)
_ID_PARAMETER = re.compile(r"(?:event_?id|evid)=([^&;#]+)", re.IGNORECASE)
_AGENCY_AND_NUMBER = re.compile(r"(?:[A-Za-z]{2}[._-]?)?0*(\d{5,})(?:\.0|[A-Za-z]*)")


class Selection:
    def __init__(self, wanted: Wanted, by_network: bool) -> None:
        """Without `by_network`, a station that is filed under another network is listed, so that it can be named."""
        self._days = wanted.days
        self._years = {f"{_EPOCH + datetime.timedelta(days=day):%Y}" for day in wanted.days or ()}
        self._has_stations = wanted.stations is not None
        self._by_network = by_network
        self._codes = {station.partition(".")[2] for station in wanted.stations or ()}
        self._codes_in_capitals = {code.upper() for code in self._codes}
        self._networks = {station.partition(".")[0].upper() for station in wanted.stations or ()}
        self._channel_patterns = [pattern.rpartition(".")[2].upper() for pattern in wanted.patterns or ("*",)]
        self._event_times = wanted.event_times
        self._origins: dict[str, list[int]] | None = None

    def passes(self, fields: Fields) -> bool:
        """Whether what a path has said so far can still lead to something wanted."""
        if self._days is not None and "year" in fields and fields["year"] not in self._years:
            return False
        if date := _date(fields):
            day = _day_of(date)
            if day is None or not (self._days is None or day in self._days):
                return False
        if "event_id" in fields and self._event_times and not self._origins_of(fields["event_id"]):
            return False
        if not self._has_stations:
            return True
        if self._by_network and fields.get("network") and fields["network"].upper() not in self._networks:
            return False
        return "station" not in fields or fields["station"].upper() in self._codes_in_capitals

    def wants_channel(self, fields: Fields) -> bool:
        code = fields.get("channel")
        return code is None or any(fnmatchcase(code.upper(), pattern) for pattern in self._channel_patterns)

    def rows(self, path: str, version: str, fields: Fields) -> list[Row]:
        """For a file that passes."""
        station = channel = ANY
        if "network" in fields and "station" in fields:
            station = f"{fields['network']}.{fields['station']}"
            if "location" in fields and "channel" in fields:
                channel = f"{station}.{fields['location'].strip('-')}.{fields['channel']}"

        spans = self._spans(fields)
        names_no_station = station == ANY and not self._has_stations
        differs_in_case = station != ANY and self._has_stations and fields["station"] not in self._codes
        if not spans or names_no_station or differs_in_case:
            return [(path, version, UNKNOWN, "", 0, 0)]
        return [(path, version, station, channel, start, end) for start, end in spans]

    def _spans(self, fields: Fields) -> list[tuple[int, int]]:
        if "event_id" in fields:
            return [(origin, origin + _EVENT_SPAN) for origin in self._origins_of(fields["event_id"])]
        day = _day_of(_date(fields))
        return [] if day is None else [(day * DAY - OVERRUN, (day + 1) * DAY + OVERRUN)]

    def _origins_of(self, name: str) -> list[int]:
        """The times of the events that a file of this name may be for. Its samples then show which it is."""
        if name in self._event_times:
            return [self._event_times[name]]
        if self._origins is None:
            self._origins = defaultdict(list)
            for event_id, origin in self._event_times.items():
                for spelling in _spellings(event_id):
                    self._origins[spelling].append(origin)
        return self._origins.get(name) or self._origins.get(_number_in(name), [])


def _spellings(event_id: str) -> set[str]:
    """What may name an event's file. Catalogs write SCEDC's 38457511 also as ci38457511, or within a QuakeML id such
    as quakeml:service.scedc.caltech.edu/fdsnws/event/1/query?eventid=38457511 or smi:local/event/38457511."""
    parameter = _ID_PARAMETER.search(event_id)
    own_part = parameter[1] if parameter else re.split(r"[/:]", event_id.rstrip("/"))[-1]
    return {own_part, re.sub(r"^\D+", "", own_part), _number_in(own_part)}


def _number_in(name: str) -> str:
    match = _AGENCY_AND_NUMBER.fullmatch(name)
    return match[1] if match else name


def _date(fields: Fields) -> str:
    if "year" in fields and "julday" in fields:
        return f"{fields['year']} {fields['julday']}"
    if "year" in fields and "month" in fields and "day" in fields:
        return f"{fields['year']} {fields['month']} {fields['day']}"
    return ""


@lru_cache(maxsize=100_000)
def _day_of(date: str) -> int | None:
    """Since 1970. None if there is no such day."""
    layout = "%Y %j" if date.count(" ") == 1 else "%Y %m %d"
    try:
        day = datetime.datetime.strptime(date, layout).date()
    except ValueError:
        return None
    is_real = day.strftime(layout) == date and FIRST_YEAR <= day.year <= LAST_YEAR
    return (day - _EPOCH).days if is_real else None

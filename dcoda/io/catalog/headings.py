"""Says which of dcoda's columns each heading of a CSV catalog stands for."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from dcoda.errors import InputError
from dcoda.io.text import quote

# For each column, groups of spellings. An earlier group wins; two headings in one group are ambiguous.
_SPELLINGS = {
    "event_id": ("eventid evid eqid evtid publicid", "id", "event cuspid eventno eventnumber eventname unid"),
    "time": (
        "origintime origindatetime eventtime eventdatetime otime",
        "datetime dateandtime",
        "time timestamp ot utc gmt hora heure zeit uhrzeit",
    ),
    "date": ("origindate eventdate", "date fecha datum"),
    "year": ("year yr yyyy", "decimalyear decyear"),
    "month": ("month mon mo",),
    "day": ("day dy dd",),
    "hour": ("hour hours hr hh",),
    "minute": ("minute minutes min mi mn",),
    "second": ("second seconds sec secs sc ss",),
    "millisecond": ("millisecond milliseconds msec",),
    "family": ("family",),
    "strike": ("strike", "strike1"),
    "dip": ("dip", "dip1"),
    "rake": ("rake", "rake1"),
    "time_zone": ("timezone tz utcoffset",),
    "latitude": ("latitude lat", "eventlatitude eventlat evla originlatitude latitud breite"),
    "longitude": ("longitude lon long lng", "eventlongitude eventlon evlo originlongitude longitud lange"),
    "depth": ("depth dep", "eventdepth evdp origindepth focaldepth profundidad profondeur profondita tiefe"),
    "magnitude": ("magnitude mag", "prefmag preferredmagnitude eventmagnitude magnitud", "mw", "ml", "md mb ms m"),
}
_MEANINGS = {
    spelling: (column, rank)
    for column, groups in _SPELLINGS.items()
    for rank, group in enumerate(groups)
    for spelling in group.split()
}
_CLOCK_COLUMNS = ("time", "date", "year", "month", "day", "hour", "minute", "second")
# Words that qualify a heading without brackets, as in depth_km or "Local time".
_NOTES = re.compile(r"utc|gmt|ut|local|in|k?m|(kilo)?met(er|re)s|ft|feet|deg|degrees?|[nsew]|north|south|east|west")
_OFFSET = re.compile(r"(?:utc|gmt) ?([-+] ?\d[\d:.]*)")
# Notes on a time that leave it in UTC: the zone itself, or a format such as hh:mm:ss.
_PLAIN_TIME = re.compile(r"utc|gmt|ut|z|in|iso\d*|8601|sec|[ymdhsf]+|ddthh")
_LOOKALIKES = {"latitude": "lat", "longitude": "lon", "depth": "dep", "magnitude": "mag"}
_NOT_THE_VALUE = re.compile(r"err|unc|sig|std|type|typ|source|author|nst|count|fix|flag|method|late|deploy")


@dataclass(frozen=True)
class Heading:
    position: int
    text: str
    key: str
    """The heading in lower case, without its notes, accents or punctuation."""
    notes: tuple[str, ...]
    """The words that give its unit, direction or time zone."""

    @property
    def time_zone(self) -> str:
        """An offset, nothing for UTC, or the whole heading if it speaks of some other clock."""
        if offset := _OFFSET.search(self.text.lower().replace("\N{MINUS SIGN}", "-")):
            return offset[1].replace(" ", "")
        return "" if all(_PLAIN_TIME.fullmatch(note) for note in self.notes) else self.text

    @property
    def says_utc(self) -> bool:
        return not self.time_zone and bool({"utc", "gmt", "ut"} & {self.key, *self.notes})


def count_known(texts: list[str], named: Mapping[str, str]) -> int:
    """How many headings are understood; none if no heading gives the time, or the rows are picks."""
    headings = _parse_all(texts)
    if {"station", "phase"} <= {heading.key for heading in headings}:
        return 0
    columns = {_meaning(heading) for heading in headings} - {None}
    columns |= {column for column, text in named.items() if text and _fold(text) in map(_fold, texts)}
    return len(columns) if columns & {"time", "date", "year"} else 0


def match_headings(name: str, texts: list[str], named: Mapping[str, str]) -> dict[str, Heading]:
    """The heading for each column that the file has. `named` overrides, and an empty name leaves one out."""
    headings = _parse_all(texts)
    chosen = {column: _find_named(name, headings, column, text) for column, text in named.items() if text}
    free = [heading for heading in headings if heading not in chosen.values()]
    for column in (column for column in _SPELLINGS if column not in named):
        candidates = [heading for heading in free if _meaning(heading) == column]
        if candidates:
            chosen[column] = _best(name, column, candidates)
    for column, stem in _LOOKALIKES.items():
        if column not in chosen and column not in named:
            _refuse_lookalikes(name, column, stem, [heading for heading in free if not _meaning(heading)])
    return chosen


def has_rival_clock(texts: list[str], chosen: Heading) -> bool:
    """Whether another heading gives the same part of the time as the chosen one, presumably a local one."""
    return any(_meaning(other) == _meaning(chosen) and other != chosen for other in _parse_all(texts))


def check_names(named: Mapping[str, str]) -> None:
    for column in named:
        if column not in _SPELLINGS:
            raise InputError(f"inputs.columns has the unknown key {column!r}. Use {', '.join(_SPELLINGS)}.")


def _fold(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.strip("#% "))
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).casefold()


def _parse_all(texts: list[str]) -> list[Heading]:
    headings: list[Heading] = []
    for position, text in enumerate(texts):
        key, notes = _parse(text)
        # These two are told by their neighbours: yyyy mm dd hh mm ss ms.
        previous = _meaning(headings[-1]) if headings else None
        if key == "mm":
            key = {"year": "month", "hour": "minute"}.get(previous or "", key)
        if text == "ms" and previous == "second":
            key = "millisecond"
        headings.append(Heading(position, text, key, notes))
    return headings


def _parse(text: str) -> tuple[str, tuple[str, ...]]:
    spaced = _OFFSET.sub("utc", _fold(re.sub("(?<=[a-z])(?=[A-Z])|(?<=UTC)(?=[A-Z])", " ", text)))
    outside, *inside = re.split(r"[(\[]", spaced, maxsplit=1)
    words, notes = re.findall(r"[^\W_]+", outside), re.findall(r"[^\W_]+", "".join(inside))
    if "".join(words) in _MEANINGS:
        return "".join(words), tuple(notes)
    key = "".join(word for word in words if not _NOTES.fullmatch(word))
    return key, (*filter(_NOTES.fullmatch, words), *notes)


def _meaning(heading: Heading) -> str | None:
    if heading.key not in _MEANINGS or any(map(_NOT_THE_VALUE.match, heading.notes)):
        return None
    return _MEANINGS[heading.key][0]


def _find_named(name: str, headings: list[Heading], column: str, text: str) -> Heading:
    found = [heading for heading in headings if heading.text == text]
    found = found or [heading for heading in headings if _fold(heading.text) == _fold(text)]
    if len(found) != 1:
        listed = ", ".join(quote(heading.text) for heading in headings[:40])
        raise InputError(
            f"{name}: inputs.columns gives {column} as {quote(text)}, but {len(found) or 'no'} columns have "
            f"that heading. Name exactly one of {listed}."
        )
    return found[0]


def _best(name: str, column: str, candidates: list[Heading]) -> Heading:
    def rank(heading: Heading) -> tuple[bool, bool, int]:
        clock = column in _CLOCK_COLUMNS
        return clock and not heading.says_utc, clock and bool(heading.time_zone), _MEANINGS[heading.key][1]

    best, *others = sorted(candidates, key=rank)
    if others and rank(others[0]) == rank(best):
        raise InputError(
            f"{name}: both {quote(best.text)} and {quote(others[0].text)} could be the {column}. "
            "Choose one in inputs.columns."
        )
    return best


def _refuse_lookalikes(name: str, column: str, stem: str, unknown: list[Heading]) -> None:
    """A column must not come out as absent only because of how its heading is worded."""
    for heading in unknown:
        text = _fold(heading.text)
        if re.search(rf"(?<![a-z]){stem}|{column}", text) and not _NOT_THE_VALUE.search(text):
            raise InputError(
                f"{name}: {quote(heading.text)} may or may not be the {column}. In inputs.columns, set "
                f"{column} to that heading to use it, or to '' to go without."
            )

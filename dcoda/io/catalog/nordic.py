"""Seisan's Nordic format, with phase lines in the old layout or that of Nordic2."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from dcoda.io.catalog.calendar import read_calendar
from dcoda.io.catalog.events import build_events, picks_after
from dcoda.io.catalog.model import Options
from dcoda.io.numbers import read_numbers
from dcoda.io.table import TableBuilder
from dcoda.io.text import TextFile, is_comment

_EVENT = ("year", "month", "day", "hour", "minute", "second", "latitude", "longitude", "depth", "magnitude", "event_id")
_ORIGIN = re.compile(r" [12]\d{3} [ 01]\d[ 0-3]\d[ F][ 0-2]\d[ 0-5]\d [ \d.]{4}.[LRD ]")
_NEW_CLOCK = re.compile(r".{26}[ \d]\d[ \d]\d[ \d]{2}\d\.\d{3}")
_DAY = np.timedelta64(1, "D")


def recognises(source: TextFile, options: Options) -> bool:
    return any(map(_is_origin, source.first_lines()[:20]))


def read(source: TextFile, options: Options) -> tuple[pd.DataFrame, pd.DataFrame]:
    return read_files(source.name, [source])


def read_files(name: str, sources: Iterable[TextFile]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Many files as one catalog."""
    events = TableBuilder(name, [*_EVENT, "owner"])
    picks = TableBuilder(name, ["event", "network", "station", "phase", "hour", "minute", "second", "owner"])
    for source in sources:
        before = len(events)
        _read_file(source, events, picks)
        if len(events) == before:
            raise source.error("has no origin line. Correct or remove it")
    table, arrivals = events.finish(), picks.finish()
    # Seisan gives two entries of one event the same id. They are named by their times instead.
    table = table.assign(event_id=table["event_id"].mask(table["event_id"].duplicated(keep=False), ""))
    found = build_events(table, read_calendar(table), "km")
    origin = found["time"].to_numpy()[arrivals["event"].astype(int)]
    minutes = 60 * read_numbers(arrivals, "hour", 0, 72) + read_numbers(arrivals, "minute", 0, 99)
    arrivals.refuse(np.isnan(minutes), "minute", "or its hour is missing. Correct it")
    minute = origin.astype("datetime64[D]") + minutes.astype("timedelta64[m]")
    return found, picks_after(found, arrivals, minute + _DAY * (origin - minute > np.timedelta64(12, "h")))


def _is_origin(line: str) -> bool:
    return bool(_ORIGIN.match(line.ljust(23))) and line[79:80] in ("1", " ", "")


def _read_file(source: TextFile, events: TableBuilder, picks: TableBuilder) -> None:
    event: dict[str, str] = {}
    first, in_header = 0, False
    with source.lines() as lines:
        for number, text in enumerate(lines, 1):
            line = text.rstrip().ljust(80)
            kind = line[79]
            if _is_origin(line):
                if not in_header:  # further origins in one header are other agencies'
                    if event:
                        events.add(first, [*event.values(), source.name])
                    fields = line[1:5], line[6:8], line[8:10], line[11:13], line[13:15], line[16:20].strip() or "0"
                    event = dict(
                        zip(_EVENT, (*fields, line[23:30], line[30:38], line[38:43], line[55:59], ""), strict=True)
                    )
                    first, in_header = number, True
            elif not line.strip() or is_comment(line) or (not event and not line[:5].strip().isdecimal()):
                in_header = in_header and bool(line.strip())
            elif kind == "1" or not event:
                raise source.error("is not a whole origin line. Check that its columns line up", number)
            elif kind == "H":
                finer = {"second": line[16:22], "latitude": line[23:32], "longitude": line[33:43], "depth": line[44:52]}
                event |= {name: value for name, value in finer.items() if value.strip()}
            elif kind == "I":
                event["event_id"] = line[60:74]
            elif kind in " 4":
                in_header = False
                network, phase, weight, clock = _phase(line)
                if weight != "4" and clock.strip():
                    picks.add(
                        number,
                        [str(len(events)), network, line[1:6], phase, clock[:2], clock[2:4], clock[4:], source.name],
                    )
    if event:
        events.add(first, [*event.values(), source.name])


def _phase(line: str) -> tuple[str, str, str, str]:
    """The network, the phase, its weight, and hour, minute and second."""
    if _NEW_CLOCK.match(line):
        return line[10:12], line[16:24], line[24], line[26:37]
    if line[14] in " 0123456789":
        return "", line[10:14], line[14], line[18:28]
    return "", line[10:18], line[8], line[18:28]  # a long name displaces the weight

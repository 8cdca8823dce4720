"""A bare list of times, one a line."""

import re

import pandas as pd

from dcoda.io.catalog.events import build_events, no_picks
from dcoda.io.catalog.model import Options
from dcoda.io.table import TableBuilder
from dcoda.io.text import TextFile, is_comment
from dcoda.io.times import read_times

_DATE = r"(?:\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[a-z]{3,9} \d\d?,? \d{4}|\d{8})"
_TIME = re.compile(
    _DATE + r"[t_,;\s]+(?:\d\d?:\d\d(?::\d\d?)?|\d{6})(?:[.,]\d*)? ?(?:[ap]m)? ?(?:z|utc|gmt)?(?:[-+][\d:]+)?", re.I
)


def recognises(source: TextFile, options: Options) -> bool:
    return any(_TIME.fullmatch(_bare(line)) for line in source.first_lines()[:20])


def read(source: TextFile, options: Options) -> tuple[pd.DataFrame, pd.DataFrame]:
    builder = TableBuilder(source.name, ["time"])
    with source.lines() as lines:
        for number, line in enumerate(lines, 1):
            is_title = not len(builder) and sum(map(str.isdigit, line)) < 9 and not _bare(line)[:1].isdigit()
            if is_title and re.search("local", line, re.I):
                raise source.error("speaks of local time. Give UTC, or each time's offset, as +09:00", number)
            if _bare(line) and not is_comment(line) and not is_title:
                builder.add(number, [re.sub("[;\t]", " ", _bare(line))])
    table = builder.finish()
    return build_events(table, read_times(table, "time", day_first=options.day_first), "km"), no_picks()


def _bare(line: str) -> str:
    return line.replace('"', "").strip().rstrip(",;")

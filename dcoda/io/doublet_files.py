"""Families and their differential times, in the formats that other programs read."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from lxml import etree
from lxml.builder import ElementMaker

from dcoda.errors import InputError
from dcoda.io.export import write_csv
from dcoda.io.export_files import replacing

_BED = "http://quakeml.org/xmlns/bed/1.2"
_RESOURCE = re.compile(r"(smi|quakeml):\w[\w.*()~'-]{2,}/[\w.*()~'-][\w.*()+?~'=,;#/&-]*", re.ASCII)
_FILES = {"hypodd": ("event.dat", "station.dat"), "growclust": ("evlist.txt", "stlist.txt")}
_LONGEST_NAME = {"hypodd": 7, "growclust": 5}


def relocation_files(folder: Path, program: str) -> list[Path]:
    """The events, the stations, the differential times, and the names that are used in those."""
    return [folder / name for name in (*_FILES[program], "dt.cc", "names.csv")]


def write_relocation_inputs(
    times: Iterable[pd.DataFrame], events: pd.DataFrame, stations: pd.DataFrame, folder: Path, program: str
) -> None:
    """dt.cc with the program's event and station files. names.csv lists the ids and codes used in them."""
    for name, table in (("event_id", events), ("station", stations)):
        if (unplaced := table[name][table[["latitude", "longitude"]].isna().any(axis=1)]).size:
            raise InputError(
                f"{program} needs the position of every event and station, but {unplaced.iloc[0]} has none"
            )
    ids, codes = _numbers(events["event_id"]), _codes(stations["station"], _LONGEST_NAME[program])
    sites = (f"{codes[s.station]:<7} {s.latitude:10.6f} {s.longitude:11.6f}\n" for s in stations.itertuples())
    contents = _event_lines(events, ids, program), sites, _time_lines(times, ids, codes)
    *program_files, names_file = relocation_files(folder, program)
    for target, lines in zip(program_files, contents, strict=True):
        with replacing(target) as path, path.open("w", encoding="ascii", newline="") as file:
            file.writelines(lines)
    names = [("event", *pair) for pair in ids.items()] + [("station", *pair) for pair in codes.items()]
    with replacing(names_file) as path, path.open("w", encoding="utf-8", newline="") as file:
        write_csv([pd.DataFrame(names, columns=["kind", "name", "written_as"])], file)


def _numbers(ids: pd.Series) -> dict[str, str]:
    """The ids themselves, if all are integers that the programs can hold."""
    fit = ids.str.fullmatch("[1-9][0-9]{0,8}").all()
    return {name: name if fit else str(number) for number, name in enumerate(ids, 1)}


def _codes(names: pd.Series, longest: int) -> dict[str, str]:
    """The first of STA, NETSTA and a number that tells all stations apart."""
    for codes in (names.str.partition(".")[2], names.str.replace(".", "")):
        if codes.is_unique and codes.str.fullmatch(f"[A-Za-z0-9_-]{{1,{longest}}}").all():
            return dict(zip(names, codes, strict=True))
    return {name: f"S{number}" for number, name in enumerate(names, 1)}


def _event_lines(events: pd.DataFrame, ids: dict[str, str], program: str) -> Iterator[str]:
    """Neither format has a mark for a missing depth or magnitude, so those are 0."""
    for event in events.fillna({"depth": 0, "magnitude": 0}).itertuples():
        time = event.time.round("10ms" if program == "hypodd" else "ms")
        when = (
            f"{time:%Y%m%d  %H%M%S}{time.microsecond // 10_000:02d}"
            if program == "hypodd"
            else f"{time:%Y %m %d %H %M %S}.{time.microsecond // 1000:03d}"
        )
        place = f"{event.latitude:10.6f} {event.longitude:11.6f} {event.depth / 1e3:8.3f}"
        yield f"{when} {place} {event.magnitude:5.2f} 0.0 0.0 0.0 {ids[event.event_id]:>9}\n"


def _time_lines(frames: Iterable[pd.DataFrame], ids: dict[str, str], codes: dict[str, str]) -> Iterator[str]:
    """dt.cc has the first event's travel time minus the second's: the opposite of a delay."""
    last = None
    for frame in frames:
        for row in frame.dropna(subset=["p_delay", "s_delay"], how="all").itertuples():
            if (row.first_id, row.second_id) != last:
                last = row.first_id, row.second_id
                yield f"# {ids[row.first_id]:>9} {ids[row.second_id]:>9} 0.0\n"
            for phase, delay, cc in (("P", row.p_delay, row.p_cc), ("S", row.s_delay, row.s_cc)):
                if np.isfinite(delay):
                    yield f"{codes[row.station]:<7} {-delay:12.7f} {cc:6.4f} {phase}\n"


def write_quakeml(members: pd.DataFrame, path: Path) -> None:
    """Each event has a comment that names its family."""
    tag = ElementMaker(namespace=_BED, nsmap={None: _BED})
    with replacing(path) as partial, etree.xmlfile(str(partial), encoding="utf-8") as file:
        file.write_declaration()
        root = file.element(
            "{http://quakeml.org/xmlns/quakeml/1.2}quakeml",
            nsmap={"q": "http://quakeml.org/xmlns/quakeml/1.2", None: _BED},
        )
        with root, file.element(f"{{{_BED}}}eventParameters", publicID="smi:local/dcoda/families"):
            for number, event in enumerate(members.to_dict("records")):
                known = {
                    name: repr(event[name]) for name in ("latitude", "longitude", "depth") if np.isfinite(event[name])
                }
                known = {"time": f"{event['time'].isoformat()}Z"} | known
                values = (tag(name, tag.value(text)) for name, text in known.items())
                parts = [tag.origin(*values, publicID=f"smi:local/dcoda/origin/{number}")]
                if np.isfinite(event["magnitude"]):
                    size = tag.mag(tag.value(repr(event["magnitude"])))
                    parts.append(tag.magnitude(size, publicID=f"smi:local/dcoda/magnitude/{number}"))
                family = re.sub(r"[\x00-\x1f]", "?", event["family"])
                comment = tag.comment(tag.text(f"family {family}"))
                file.write(tag.event(comment, *parts, publicID=_resource(event["event_id"])), pretty_print=True)


def _resource(name: str) -> str:
    if _RESOURCE.fullmatch(name):
        return name
    return "smi:local/" + re.sub(r"[^A-Za-z0-9._-]", lambda match: f"~{ord(match[0]):x}~", name)

"""The work of the command `export`."""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

from dcoda.cli.console import say
from dcoda.errors import InputError
from dcoda.io import doublet_files, export
from dcoda.io.detection_quakeml import LONGEST_CODE, write_detections
from dcoda.io.export_files import delimiter_of, format_of, replacing, replacing_text
from dcoda.store.schema import IMAGES, TABLES
from dcoda.store.tables import Snapshot, unknown_table
from dcoda.study.protection import refuse_to_overwrite
from dcoda.study.settings import Settings, stored_settings
from dcoda.study.standing import own_results

_ONLY_FOR = {
    "hypodd": ["differential_times"],
    "growclust": ["differential_times"],
    "quakeml": ["families", "detections"],
}


def export_table(settings: Settings, study_file: Path, table: str, asked: str | None, output: Path | None) -> None:
    if table not in (*TABLES, *IMAGES):
        raise unknown_table(table)
    kind = format_of(output, asked)
    snapshot, standing = own_results(settings)
    if table in IMAGES and (output is None or kind != "netcdf"):
        raise InputError(f"{table} is a grid, which is written as NetCDF: give --output FILE.nc")
    if table not in _ONLY_FOR.get(kind, [table]):
        raise InputError(f"--format {kind} is for the table {' or '.join(_ONLY_FOR[kind])}")
    if output is None and kind != "csv":
        raise InputError(f"--format {kind} needs --output")
    if output is not None:
        outputs = doublet_files.relocation_files(output, kind) if kind in doublet_files.PROGRAMS else [output]
        refuse_to_overwrite(outputs, study_file, [settings, stored_settings(snapshot.attributes)])

    for caution in standing.cautions():
        say(f"dcoda: warning: {caution}")
    if output is None:
        export.write_csv(snapshot.frames(table), sys.stdout)
    elif kind == "quakeml" and table == "detections":
        _write_detections(snapshot, output)
    elif kind in _ONLY_FOR:
        _write_for_another_program(snapshot, table, kind, output)
    else:
        _write(snapshot, table, kind, output)


def _write(snapshot: Snapshot, table: str, kind: str, output: Path) -> None:
    about: dict[str, Any] = {"source": snapshot.made_by, "study": snapshot.attributes["study"]}
    if table in IMAGES:
        images = snapshot.dataset(table).assign_attrs(about)
        with replacing(output) as path:
            export.write_grid(images, path)
        return

    frames = snapshot.frames(table)
    described = TABLES[table]
    attributes = {name: column.attributes for name, column in described.columns.items()}
    if kind == "csv":
        with replacing_text(output) as file:
            export.write_csv(frames, file, delimiter_of(output))
    elif kind == "parquet":
        with replacing(output) as path:
            export.write_parquet(frames, path, attributes)
    else:
        with replacing(output) as path:
            export.write_netcdf(frames, path, described.dimension, attributes, about | {"title": described.meaning})


def _write_detections(snapshot: Snapshot, output: Path) -> None:
    detections = snapshot.frames("detections")
    template_ids = snapshot.frame("templates")["template_id"]
    templates = pd.concat(events[events["event_id"].isin(template_ids)] for events in snapshot.frames("events"))
    if left_out := write_detections(detections, templates, snapshot.frame("template_picks"), output):
        stations = ", ".join(left_out)
        say(f"dcoda: warning: QuakeML's codes have at most {LONGEST_CODE} characters, so it has no picks at {stations}")


def _write_for_another_program(snapshot: Snapshot, table: str, kind: str, output: Path) -> None:
    frames = snapshot.frames(table)
    events = snapshot.frame("events")
    members = snapshot.frame("families").filter(["family", "event_id", "weak"]).merge(events)
    if kind == "quakeml":
        from dcoda.io.family_quakeml import write_quakeml  # it alone needs lxml

        write_quakeml(members, output)
        return

    if "weak" in members:  # they have no differential times, and no location but their templates'
        members = members[~members["weak"]]
    stations = snapshot.frame("stations")
    replaced = doublet_files.write_relocation_inputs(frames, members, stations, output, kind, events["event_id"])
    if replaced:
        name, number = next(iter(replaced.items()))
        say(f"Ids that {kind} cannot hold were replaced, such as {name} by {number}. See {output / 'names.csv'}")

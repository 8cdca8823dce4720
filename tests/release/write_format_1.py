"""Write format_1.tar.gz, a small project whose store is in format 1, and interface_1.json, the public interface.

This runs under release 45934eb, whose private modules it uses, and under no other:

    git worktree add ../release 45934eb
    PYTHONPATH=../release python tests/release/write_format_1.py

Both files are a record of that release. If a test of them fails, change dcoda, and do not write them again.
"""

import contextlib
import inspect
import json
import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
from dcoda.pipeline.job import Job
from dcoda.pipeline.study import all_keys
from dcoda.simulation.archive import write_archive

import dcoda
from dcoda.cli import app, main
from dcoda.simulation.intensities import Intensities
from dcoda.simulation.network import Network
from dcoda.store.schema import IMAGES, TABLES

HERE = Path(__file__).resolve().parent
PROJECT = Path("/srv/example")  # a store records absolute paths, so it is written in a neutral place
MODIFIED = 1_700_000_000  # an archive file's time is part of the store's keys, and tar keeps whole seconds

NETWORK = Network(seed=3, station_count=4, family_sizes=(5, 3), single_count=1, years=2.0, band=(1.0, 4.0))
SAMPLING_RATE = 10.0
LOST_STATION = "S04"
LOST_COMPONENT = "Z"

STUDY = """\
store = "study.zarr"

[inputs]
catalog = "events.csv"
stations = "stations.txt"
waveforms = "archive"

[windows]
before = 5.0
after = 22.0

[signal]
band = [1, 4]

[similarity]
min_cc = 0.85
linkage = "average"

[phases]
length = 2.0
max_s_minus_p = 0.05

[measure]
methods = ["stretching", "mwcs", "windowed_correlation", "warping"]
components = ["Z"]
lapse_window = 5.0
delay_window = 8.0
pairs_per_event = 2

[series]
interval = "60 d"
change_dates = [2018-09-14T00:00:00Z]

[medium]
dimensions = 3
diffusivity = "20 km2/s"

[relocate]

[splitting]
known = [{ station = "XX.S01", fast_direction = 30, delay = 0.1 }]

[fit]
records_per_station = 4

[image]
quantities = ["dvv", "scattering"]
cell = "10 km"
depth = "20 km"
regularisation = 0.01

[drivers]
files = ["drivers.csv"]
steps = [2018-09-14T00:00:00Z]
"""


def write_inputs():
    write_archive(NETWORK, PROJECT, rate=SAMPLING_RATE, faults=False)
    list_an_event_twice()
    lose_a_channel()
    write_drivers()
    (PROJECT / "study.toml").write_text(STUDY)
    for path in PROJECT.rglob("*"):
        os.utime(path, (MODIFIED, MODIFIED))


def list_an_event_twice():
    catalog = PROJECT / "events.csv"
    lines = catalog.read_text().splitlines()
    repeated = lines[2].replace("ev", "twice")
    catalog.write_text("\n".join([*lines, repeated]) + "\n")


def lose_a_channel():
    """Leave one record without the component that is compared, so that the table `skipped` lists it."""
    days = sorted(PROJECT.glob(f"archive/*/XX/{LOST_STATION}/HH{LOST_COMPONENT}.D/*"))
    days[-1].unlink()


def write_drivers():
    times = pd.date_range("2017-12-01", "2020-02-01", freq="MS")
    water_level = np.cos(2 * np.pi * times.month / 12)
    drivers = pd.DataFrame({"time": times, "water_level": water_level})
    drivers.to_csv(PROJECT / "drivers.csv", index=False, float_format="%.3f")


def command(*arguments):
    code = main([str(argument) for argument in arguments])
    if code != 0:
        raise SystemExit(code)


def write_results():
    study = PROJECT / "study.toml"
    expected = PROJECT / "expected"
    expected.mkdir()
    command("run", study, "--workers", 0)
    for table in TABLES:
        command("export", study, table, "--output", expected / f"{table}.csv")
    for image in IMAGES:
        command("export", study, image, "--output", expected / f"{image}.nc")


def without_owner(entry):
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = ""
    entry.mtime = MODIFIED
    return entry


def pack():
    with tarfile.open(HERE / "format_1.tar.gz", "w:gz") as tar:
        for path in sorted(PROJECT.iterdir()):
            tar.add(path, path.name, filter=without_owner)


def parameters_of(function):
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self":
            continue
        described = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            described["default"] = parameter.default
        parameters.append(described)
    return parameters


def describe_names():
    """The parameters of each public name, or None. Those of Study are the sections of the study keys."""
    names = {}
    for name in dcoda.__all__:
        has_parameters = name not in ("DcodaError", "Study", "__version__")
        names[name] = parameters_of(getattr(dcoda, name)) if has_parameters else None
    return names


def describe_methods():
    """The methods that docs/python.md gives. "job" and "intensities" are results, whose classes have no public name."""
    documented = {
        "Study": (dcoda.Study, ["from_toml", "run", "submit", "graph", "results"]),
        "RandomMedium": (dcoda.RandomMedium, ["realise", "background", "mean_free_paths"]),
        "job": (Job, ["progress", "result", "cancel"]),
        "intensities": (Intensities, ["kernel", "intensity"]),
    }
    methods = {}
    for owner, (kind, names) in documented.items():
        for name in names:
            methods[f"{owner}.{name}"] = parameters_of(getattr(kind, name))
    return methods


def describe_commands():
    commands = {}
    for name in app:
        if not name.startswith("-"):
            arguments = app[name].assemble_argument_collection()
            commands[name] = [argument.name for argument in arguments if argument.name.startswith("--")]
    return commands


def describe_keys():
    keys = {}
    for key, field in all_keys().items():
        if field.is_required():
            keys[key] = {"required": True}
        else:
            keys[key] = {"default": field.get_default(call_default_factory=True)}
    return keys


def write_interface():
    interface = {
        "names": describe_names(),
        "methods": describe_methods(),
        "commands": describe_commands(),
        "keys": describe_keys(),
        "columns": {name: list(table.columns) for name, table in TABLES.items()},
    }
    parts = []
    for part, entries in interface.items():
        lines = [f"    {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
        parts.append(f'  "{part}": {{\n' + ",\n".join(lines) + "\n  }")
    (HERE / "interface_1.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    with contextlib.ExitStack() as cleanup:
        PROJECT.mkdir()  # fails if the folder is someone else's
        cleanup.callback(shutil.rmtree, PROJECT)
        write_inputs()
        write_results()
        pack()
    write_interface()

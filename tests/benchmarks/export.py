"""`dcoda export` of a swarm's correlations, against the first release. Each export is a process, with its imports."""

import filecmp
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from tests.benchmarks.archives import SWARM
from tests.benchmarks.harness import ROOT, peer_environment, report, seconds
from tests.studies import study_of, write_study

REPEATS = 1  # after a warm-up
TARGETS = {"csv": 10, "parquet": None}


def main():
    with SWARM.written() as archive, tempfile.TemporaryDirectory() as scratch:
        compare(archive, Path(scratch))


def compare(archive, scratch):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    versions = {
        "dcoda": partial(command, sys.executable, ROOT, os.environ),
        "release": partial(command, peer_environment("release") / "python", scratch, environment),
    }
    studies = {
        name: write_study(study_of(archive, scratch / f"{name}.zarr"), scratch / f"{name}.toml") for name in versions
    }
    for name, dcoda in versions.items():
        dcoda("run", studies[name], "--until", "correlate", "--workers", "2")

    def export(version, study, file):
        (scratch / file).unlink(missing_ok=True)
        versions[version]("export", studies[study], "correlations", "--output", scratch / file)

    for suffix, target in TARGETS.items():
        ours, theirs = (seconds(partial(export, name, name, f"{name}.{suffix}"), REPEATS)[0] for name in versions)
        title = f"Exporting a swarm's correlations as .{suffix} ({ours:.1f} s), against the release ({theirs:.1f} s)"
        report(title, theirs / ours, at_least=target)

    # The two searches round differently, so only the text of one and the same store can be compared byte for byte.
    assert_same_rows(*(pd.read_csv(scratch / f"{name}.csv", engine="pyarrow") for name in versions))
    assert_same_rows(*(pd.read_parquet(scratch / f"{name}.parquet") for name in versions))
    export("dcoda", "release", "again.csv")
    assert filecmp.cmp(scratch / "again.csv", scratch / "release.csv", shallow=False)


def command(python, folder, environment, *arguments):
    line = [python, "-m", "dcoda", *arguments]
    finished = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def assert_same_rows(ours, theirs):
    labels = ["first_id", "second_id", "station"]
    assert list(ours) == list(theirs)
    assert ours[labels].equals(theirs[labels])
    assert (ours["cc"] - theirs["cc"]).abs().max() < 1e-5
    assert (ours["lag"] - theirs["lag"]).abs().max() < 1e-5  # s


if __name__ == "__main__":
    main()

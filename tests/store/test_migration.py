"""A store of format 1 on its way to format 2."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import dcoda
from dcoda.stages.sources.relocate import Relocate
from dcoda.study.status import status_of
from tests.release.test_release import unpack
from tests.studies import KILLED_RUN, release, run, summary, work_of


@pytest.fixture
def study(tmp_path):
    return dcoda.Study.from_toml(unpack(tmp_path) / "study.toml")


def format_of(study):
    return xr.open_datatree(study.store, engine="zarr").attrs["dcoda_format"]


def assert_same(tree, expected):
    for name in expected:
        assert tree[name].equals(expected[name]), name


def test_reading_changes_nothing_and_a_run_only_the_root(study, tmp_path):
    def contents():
        return {path.name + str(path.parent): path.read_bytes() for path in tmp_path.glob("study.zarr/*/**/*.parquet")}

    before = contents()
    old = study.results()
    assert status_of(study)["state"] == "complete"
    assert study.waveforms().count().compute() > 0
    assert format_of(study) == 1

    assert_same(run(study).results(), old)
    assert format_of(study) == 2
    assert contents() == before
    assert status_of(study)["builds"]["measure"] == ["0.1.0"]


def test_its_records_outlive_the_archive_too(study, tmp_path):
    old = study.results()
    shutil.rmtree(tmp_path / "archive")
    assert work_of(study) == {}
    assert_same(study.results(), old)
    assert "come from the store" in summary(study)


def test_it_knows_its_catalog_and_its_revisions(study, tmp_path, monkeypatch):
    pd.read_csv(tmp_path / "events.csv")[:5].to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(dcoda.DcodaError, match="another catalog"):
        dcoda.Study.from_toml(tmp_path / "study.toml", {"inputs.catalog": "other.csv"}).results()

    release(monkeypatch, corrected=Relocate)
    assert status_of(study)["corrected"] == ["relocate"]
    assert set(work_of(study)) == {"relocate"}


@pytest.mark.slow
def test_it_is_whole_wherever_the_first_run_is_killed(study, tmp_path):
    old = study.results()
    formats = []
    for change in range(1, 100, 2):
        line = [sys.executable, "-c", KILLED_RUN, tmp_path / "study.toml", str(change)]
        was_killed = subprocess.run(line, capture_output=True).returncode != 0
        assert_same(study.results(), old)
        formats.append(json.loads((tmp_path / "study.zarr/zarr.json").read_text())["attributes"]["dcoda_format"])
        if not was_killed:
            break
    assert not was_killed
    assert formats[0] == 1
    assert formats[-2:] == [2, 2]

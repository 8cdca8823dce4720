"""A store of format 1 on its way to format 2."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dcoda
from dcoda.study.status import status_of
from tests.release.test_release import unpack
from tests.studies import KILLED_RUN, run, summary, work_of

pytestmark = pytest.mark.filterwarnings("ignore:these results predate a correction")

UNCORRECTED = ["events", "pairs", "correlations", "families"]
ROUNDING = 5e-6  # of a correlation, and in s of a lag


@pytest.fixture
def study(tmp_path):
    return dcoda.Study.from_toml(unpack(tmp_path) / "study.toml")


def format_of(study):
    return xr.open_datatree(study.store, engine="zarr").attrs["dcoda_format"]


def assert_same(tree, expected, names):
    for name in names:
        released_columns = tree[name].to_dataset()[list(expected[name].data_vars)]
        assert released_columns.equals(expected[name].to_dataset()), name


def assert_found_again(tree, expected):
    """The search has been done anew, so its correlations are the same only to single precision."""
    for name in UNCORRECTED:
        for column, values in expected[name].data_vars.items():
            if column in ("cc", "lag"):
                np.testing.assert_allclose(tree[name][column], values, rtol=0, atol=ROUNDING, err_msg=name)
            else:
                assert tree[name][column].equals(values), (name, column)


def contents(study):
    return {path: path.read_bytes() for path in Path(study.store).glob("*/**/*.parquet")}


def test_reading_changes_nothing_and_a_run_rewrites_no_part(study):
    before = contents(study)
    old = study.results()
    assert study.waveforms().count().compute() > 0
    assert set(study.dvv()["segment"].values.ravel()) <= {0, 1}
    assert format_of(study) == 1
    assert contents(study) == before

    assert_found_again(run(study).results(), old)
    assert format_of(study) == 2
    assert contents(study).items() >= before.items()
    assert "0.1.0" not in status_of(study)["builds"]["ingest"]


def test_its_records_outlive_the_archive_too(study, tmp_path):
    old = study.results()
    shutil.rmtree(tmp_path / "archive")
    assert "ingest" not in work_of(study)
    assert_found_again(study.results(), old)
    assert study.table("series")["dvv"].count() == old["series"]["dvv"].count()
    assert status_of(study)["builds"]["ingest"] == ["0.1.0"]
    assert "come from the store" in summary(study)


def test_it_knows_its_catalog(study, tmp_path):
    pd.read_csv(tmp_path / "events.csv")[:5].to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(dcoda.DcodaError, match="another catalog"):
        dcoda.Study.from_toml(tmp_path / "study.toml", {"inputs.catalog": "other.csv"}).results()


@pytest.mark.slow
def test_it_stays_whole_while_its_first_runs_are_killed(study, tmp_path):
    old = study.results()
    formats = []
    for change in (1, 3, 5, 9, 17, 33):
        line = [sys.executable, "-c", KILLED_RUN, tmp_path / "study.toml", str(change)]
        assert subprocess.run(line, capture_output=True).returncode == -signal.SIGKILL
        assert_same(study.results(), old, list(old))
        formats.append(json.loads((tmp_path / "study.zarr/zarr.json").read_text())["attributes"]["dcoda_format"])
    assert formats[0] == 1

    assert_found_again(run(study).results(), old)
    assert format_of(study) == 2

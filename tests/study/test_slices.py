"""A large study is planned and gathered in slices. With tiny slices, a small one must come out the same."""

import shutil

import pytest

from dcoda.io.simulated_archive import write_archive
from dcoda.stages.records import record_tables, requests
from dcoda.store import keys
from tests.studies import SMALL, assert_same_results, run, study_of, summary, table, work_of

TABLES = ("events", "stations", "records", "skipped")
UNTIL = {"until": "prepare"}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slices")
    write_archive(SMALL, folder, components="Z", rate=50.0)
    shutil.rmtree(folder / "archive/2020/XX/S02")
    run(study_of(folder, folder / "store.zarr"), **UNTIL)
    return folder


def use_tiny_slices(monkeypatch):
    monkeypatch.setattr(requests, "WINDOWS_PER_SLICE", 1)
    monkeypatch.setattr(record_tables, "_ROWS_AT_ONCE", 7)
    monkeypatch.setattr(keys, "_KEYS_PER_INDEX", 10)
    monkeypatch.setattr(keys, "_ROWS_AT_ONCE", 5)


@pytest.mark.slow
def test_slices_give_the_same_records_when_files_are_gone_and_windows_shorter(whole, tmp_path, monkeypatch):
    shutil.copytree(whole, tmp_path, dirs_exist_ok=True)
    shutil.copytree(whole / "store.zarr", tmp_path / "sliced.zarr")
    shutil.rmtree(tmp_path / "archive")
    sections = {"windows": {"after": 20}, "exclude": {"periods": [{"station": "XX.S03", "end": "2019-06-01"}]}}
    at_once = run(study_of(tmp_path, tmp_path / "store.zarr", **sections), **UNTIL)
    use_tiny_slices(monkeypatch)
    sliced = study_of(tmp_path, tmp_path / "sliced.zarr", **sections)
    run(sliced, **UNTIL)
    assert "records come from the store" in summary(sliced)
    assert summary(sliced) == summary(at_once)
    assert_same_results(sliced, at_once, TABLES)
    assert work_of(at_once, **UNTIL) == {}


def test_a_fresh_run_in_slices_has_the_same_items(whole, tmp_path, monkeypatch):
    at_once = study_of(whole, whole / "store.zarr")
    use_tiny_slices(monkeypatch)
    sliced = run(study_of(whole, tmp_path / "sliced.zarr"), **UNTIL)
    assert table(sliced, "records").drop(columns="part").equals(table(at_once, "records").drop(columns="part"))
    assert_same_results(sliced, at_once, ("events", "stations", "skipped"))
    assert work_of(at_once, **UNTIL) == {}

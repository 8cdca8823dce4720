"""A release with corrected code redoes what the correction touches."""

import json
from dataclasses import replace

import pytest

from dcoda.cli import main
from dcoda.series import averages
from dcoda.stages.records.ingest import Ingest
from dcoda.stages.repeats.correlate import Correlate
from dcoda.stages.velocity.measure import Measure
from dcoda.stages.velocity.series import Series
from dcoda.study.status import status_of
from dcoda.version import build
from tests.studies import LATER_BUILD, assert_same_results, release, run, study_of, work_of, write_study


@pytest.mark.parametrize(
    ("stage", "redone"),
    [
        (Series, {"series"}),
        (Measure, {"measure", "invert", "series"}),
        (Correlate, {"correlate", "measure", "arrivals", "invert", "series"}),
        (Ingest, {"ingest", "prepare", "correlate", "measure", "arrivals", "invert", "series"}),
    ],
)
def test_a_corrected_stage_and_those_after_it_are_redone(archive, own_store, finished, monkeypatch, stage, redone):
    study = study_of(archive, own_store)
    release(monkeypatch, corrected=stage)
    assert status_of(study)["state"] == "outdated"
    assert status_of(study)["corrected"] == [stage.name]

    assert set(work_of(study)) == redone

    assert status_of(study)["state"] == "complete"
    assert work_of(study) == {}
    assert_same_results(study, finished)


def test_a_table_that_needs_no_task_is_corrected_too(archive, own_store, finished, monkeypatch):
    uncorrected = averages.station_and_network

    def doubled(*arguments):
        curves = uncorrected(*arguments)
        return replace(curves, network=curves.network.assign(dvv=2 * curves.network["dvv"]))

    monkeypatch.setattr(averages, "station_and_network", doubled)
    release(monkeypatch, corrected=Series)
    corrected = run(study_of(archive, own_store)).table("network_series")
    monkeypatch.undo()
    assert corrected["dvv"].equals(2 * finished.table("network_series")["dvv"])


def test_whoever_takes_old_results_is_told(archive, own_store, tmp_path, monkeypatch, capsys):
    study = study_of(archive, own_store)
    path = str(write_study(study, tmp_path / "study.toml"))
    release(monkeypatch, corrected=Measure)

    assert main(["status", path]) == 0
    assert "predate a correction to measure" in capsys.readouterr().out
    assert main(["export", path, "series"]) == 0
    assert "predate a correction to measure" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="predate a correction to measure"):
        study.dvv()


def test_values_keep_the_build_that_made_them(archive, own_store, tmp_path, monkeypatch, capsys):
    release(monkeypatch)
    study = run(study_of(archive, own_store, series={"method": "chain"}))

    assert main(["status", str(write_study(study, tmp_path / "study.toml")), "--json"]) == 0
    builds = json.loads(capsys.readouterr().out)["builds"]
    assert builds["measure"] == [build()]
    assert builds["series"] == [LATER_BUILD]

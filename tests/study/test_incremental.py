"""A rerun does only what is missing, and ends where a run from scratch would."""

import shutil

import numpy as np
import pandas as pd
import pytest

from dcoda.cli import main
from dcoda.io.simulated_archive import write_catalog
from dcoda.similarity.names import name_families
from dcoda.store.root import Store
from tests.studies import SMALL, assert_same_results, run, study_of, table, work_of, write_study

EVENTS = SMALL.events


def test_a_rerun_does_nothing_and_rewrites_no_table(archive, own_store):
    def written():
        return {path: path.stat().st_mtime_ns for path in own_store.glob("*/*/c/*") if "work" not in path.parts}

    before = written()
    assert work_of(study_of(archive, own_store)) == {} and written() == before and len(before) > 50
    assert len(study_of(archive, own_store).run(until="ingest", workers=0, progress=False)["series"]["dvv"]) == 56


def test_appended_events_repeat_no_old_work(own_archive, finished, tmp_path):
    study = study_of(own_archive, tmp_path / "s.zarr")
    write_catalog(EVENTS[:-4], own_archive / "events.csv")
    names = table(run(study), "families").set_index("event_id")["family"]
    write_catalog(EVENTS, own_archive / "events.csv")
    repeats = (EVENTS["source"][-4:] < 3).sum()
    work = work_of(study)
    assert (work["ingest"], work["prepare"], work["correlate"], work["measure"]) == (16, 4, 2, 4 * repeats)
    assert_same_results(study, finished)
    assert table(study, "families").set_index("event_id")["family"][names.index].equals(names)


def test_a_family_keeps_its_name_when_an_earlier_event_joins_it(own_archive, tmp_path):
    study, members = study_of(own_archive, tmp_path / "s.zarr"), EVENTS["event_id"][EVENTS["source"] == 0]
    write_catalog(EVENTS.drop(members.index[0]), own_archive / "events.csv")
    run(study, until="cluster")
    write_catalog(EVENTS, own_archive / "events.csv")
    names = table(run(study, until="cluster"), "families").set_index("event_id")["family"]
    assert set(names[members]) == {members.iloc[1]}


def test_names_go_with_the_majority_when_families_merge_or_split():
    ids, before = np.array(list("abcde"), object), dict(zip("abcde", "aaccc", strict=True))
    assert name_families(ids, np.zeros(5, int), before) == ["c"]
    assert name_families(ids, np.array([0, 0, 0, 1, 1]), dict.fromkeys("abcde", "x")) == ["x", "d"]
    assert name_families(ids, np.array([0, 0, 1, 1, 1]), dict.fromkeys("abcde", "a")) == ["a+", "a"]


def test_revised_and_deleted_events(own_archive, own_store, tmp_path):
    members = EVENTS.index[EVENTS["source"] == 0]
    revised = EVENTS.drop(members[1])
    revised.loc[members[2], "time"] += pd.Timedelta("0.25s")
    revised.loc[members[3], "depth"] += 900
    write_catalog(revised, own_archive / "events.csv")
    study = study_of(own_archive, own_store)
    assert work_of(study)["prepare"] == 2
    assert_same_results(study, run(study_of(own_archive, tmp_path / "fresh.zarr")))


def test_late_waveforms_and_a_new_station(own_archive, finished, tmp_path):
    study, held = study_of(own_archive, tmp_path / "s.zarr"), tmp_path / "held"
    late = [*own_archive.glob("archive/*/XX/S04/*/*"), *sorted(own_archive.glob("archive/*/XX/S01/HHZ.D/*"))[:2]]
    held.mkdir()
    for path in late:
        path.rename(held / path.name)
    run(study)
    for path in late:
        (held / path.name).rename(path)
    assert work_of(study)["ingest"] == len(EVENTS) + 2
    assert_same_results(study, finished, renamed=True)  # a family's first event was among the late ones


def test_an_archive_that_was_only_copied_is_read_again_and_no_more(own_archive, own_store):
    for path in own_archive.glob("archive/*/XX/S02/*/*"):
        path.touch()
    assert work_of(study_of(own_archive, own_store)) == {"ingest": len(EVENTS)}


@pytest.mark.parametrize(
    ("sections", "redone"),
    [
        ({"series": {"interval": "90 d"}}, set()),
        ({"series": {"method": "chain"}}, {"invert", "series"}),
        ({"measure": {"min_snr": 3}}, {"measure", "invert", "series"}),
        ({"similarity": {"linkage": "complete"}}, {"cluster"}),
        ({"similarity": {"min_cc": 0.85}}, {"correlate"}),
        ({"signal": {"band": [2, 8]}}, {"prepare", "correlate", "measure", "arrivals", "invert", "series"}),
    ],
)
def test_a_changed_setting_redoes_only_what_depends_on_it(archive, own_store, tmp_path, sections, redone):
    study = study_of(archive, own_store, **sections)
    assert set(work_of(study)) == redone
    assert_same_results(study, run(study_of(archive, tmp_path / "fresh.zarr", **sections)))


def test_outdated_tables_are_hidden_and_clean_frees_their_work(archive, own_store, finished, tmp_path):
    other = run(study_of(archive, own_store, signal={"band": [2, 8]}), until="correlate")
    assert "pairs" in other.results() and "series" not in other.results()
    run(other)
    study = run(study_of(archive, own_store))
    shutil.copytree(
        next(own_store.glob("work/measure/*")), own_store / "work/measure/orphan", ignore=lambda *_: ["commit.parquet"]
    )
    assert main(["clean", str(write_study(study, tmp_path / "study.toml"))]) == 0
    assert len(Store(study.store).sizes("work")) == len(Store(finished.store).sizes("work"))
    assert work_of(study) == {}
    assert_same_results(study, finished)

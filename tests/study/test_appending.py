"""Many small appends leave a store as compact as one run does, with the same results."""

import numpy as np
import pytest

from dcoda.engine import publishing
from dcoda.io.simulated_archive import write_catalog
from dcoda.store import merging
from tests.studies import SMALL, assert_same_results, run, study_of, work_of

pytestmark = pytest.mark.slow

EVENTS = SMALL.events
EVERY_STAGE = {
    "similarity": {"linkage": "average"},
    "phases": {"max_s_minus_p": 0.1},
    "relocate": {},
    "splitting": {},
    "medium": {"diffusivity": 3e7},
    "fit": {},
}
# A clock's jump is a thousand times its error, which magnifies the rounding that differs between batches.
AFTER_CLOCKS = ("clock_errors", "differential_times", "locations", "residuals")


@pytest.fixture(autouse=True)
def merge_often(monkeypatch):
    monkeypatch.setattr(merging, "RUNS_TO_MERGE", 2)


def append(study, folder, count, **options):
    write_catalog(EVENTS[:count], folder / "events.csv")
    return run(study, **options)


def part_counts(store):
    stages = (folder for folder in (store / "work").iterdir() if folder.is_dir() and folder.name != "tables")
    return {stage.name: len(list(stage.iterdir())) for stage in stages}


def test_parts_do_not_pile_up_and_nothing_in_hand_breaks(own_archive, finished, tmp_path):
    study = study_of(own_archive, tmp_path / "s.zarr")
    held = append(study, own_archive, 9).waveforms(station="XX.S01")
    expected = held.compute()

    for count in range(11, 20, 2):
        append(study, own_archive, count)

    assert max(part_counts(tmp_path / "s.zarr").values()) <= 3
    assert_same_results(study, finished)
    assert work_of(study) == {}
    np.testing.assert_array_equal(held, expected)
    assert study.stream("ev00001") == finished.stream("ev00001")


def test_every_stage_gives_the_same_after_merging(own_archive, tmp_path):
    study = study_of(own_archive, tmp_path / "s.zarr", **EVERY_STAGE)
    for count in (10, 13, 16):
        append(study, own_archive, count)
    write_catalog(EVENTS, own_archive / "events.csv")
    study.graph("image").compute(scheduler="synchronous")

    fresh = run(study_of(own_archive, tmp_path / "fresh.zarr", **EVERY_STAGE))
    assert_same_results(study, fresh, set(fresh.results()) - {"records", *AFTER_CLOCKS})
    for name in AFTER_CLOCKS:
        appended = study.table(name)
        for label, expected in fresh.table(name).items():
            if expected.dtype.kind == "f":
                np.testing.assert_allclose(appended[label], expected, atol=1e-3 * np.nan_to_num(expected.abs().max()))
            else:
                assert appended[label].tolist() == expected.tolist(), label


def test_a_run_that_dies_after_merging_leaves_the_old_results_whole(own_archive, finished, tmp_path, monkeypatch):
    study = study_of(own_archive, tmp_path / "s.zarr")
    for count in (10, 13):
        append(study, own_archive, count)
    before = study.table("records")

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(publishing.Publisher, "publish_all", lambda *_: 1 / 0)
        append(study, own_archive, 16)

    assert all((tmp_path / "s.zarr" / part / "commit.parquet").exists() for part in before["part"])
    assert_same_results(append(study, own_archive, 19), finished)
    assert max(part_counts(tmp_path / "s.zarr").values()) <= 3


def test_merging_keeps_the_waveforms_of_events_that_were_taken_out(own_archive, tmp_path):
    study = study_of(own_archive, tmp_path / "s.zarr")
    for first in range(0, 16, 4):
        write_catalog(EVENTS[first : first + 4], own_archive / "events.csv")
        run(study, until="ingest")
    write_catalog(EVENTS[:16], own_archive / "events.csv")
    assert part_counts(tmp_path / "s.zarr") == {"ingest": 2}
    assert work_of(study, until="ingest") == {}


def test_work_for_other_settings_is_not_merged_away(archive, own_store):
    studies = [study_of(archive, own_store, series={"method": method}) for method in ("first", "chain", "inversion")]
    for study in studies:
        run(study)
    assert [work_of(study) for study in studies] == [{}, {}, {}]

"""Whatever breaks, a rerun ends with a clean run's tables, and nothing partial is shown meanwhile."""

import json
import os
import resource
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from dcoda.errors import StoreBusy, StoreError
from dcoda.store import lease, tables
from dcoda.store.root import Store
from dcoda.study.status import status_of
from tests.servers.processes import started, wait_for
from tests.studies import KILLED_RUN, RESULTS, assert_same_results, command, run, study_of, table, work_of, write_study

pytestmark = pytest.mark.slow


def assert_nothing_partial(study, finished):
    snapshot = tables.Snapshot.find(Store(study.store))
    shown = [name for name in RESULTS if snapshot and name in snapshot.rows]
    assert_same_results(study, finished, shown)
    assert status_of(study)["state"] != "complete" or len(shown) == len(RESULTS)


def test_a_run_killed_at_random_changes_to_the_store(archive, finished, tmp_path):
    study = study_of(archive, tmp_path / "s.zarr")
    path, rng, kills = write_study(study, tmp_path / "study.toml"), np.random.default_rng(0), 0
    while subprocess.run(
        [sys.executable, "-c", KILLED_RUN, path, str(rng.integers(5, 260))], capture_output=True
    ).returncode:
        kills += 1
        assert kills < 40
        assert_nothing_partial(study, finished)
    assert kills >= 4
    assert_same_results(study, finished)


def test_a_run_on_its_local_cluster_is_seen_refuses_a_second_and_can_be_killed(archive, finished, tmp_path):
    study = study_of(archive, tmp_path / "s.zarr")
    with started("-m", "dcoda", "run", write_study(study, tmp_path / "study.toml"), "--workers", 1) as first:
        wait_for(lambda: list(tmp_path.glob("s.zarr/work/ingest/*")))
        os.killpg(first.pid, signal.SIGSTOP)
        assert status_of(study)["state"] == "running"
        with pytest.raises(StoreBusy, match="another run"):
            run(study)
    assert_nothing_partial(study, finished)
    assert_same_results(run(study), finished)


def test_runs_that_start_together_take_turns_or_step_back(archive, finished, tmp_path):
    study, outcomes = study_of(archive, tmp_path / "s.zarr"), []

    def attempt():
        try:
            outcomes.append(bool(run(study)))
        except StoreBusy:
            outcomes.append(False)

    threads = [threading.Thread(target=attempt) for _ in range(3)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert len(outcomes) == 3 and any(outcomes)
    assert_same_results(study, finished)


def test_a_lease_from_another_machine_holds_while_it_beats_and_then_lapses(tmp_path, monkeypatch):
    store = Store(str(tmp_path))
    monkeypatch.setattr(lease, "LAPSE", 1.0)
    monkeypatch.setattr(lease, "HEARTBEAT", 0.05)
    monkeypatch.setattr(lease, "_is_alive", lambda _: None)
    with lease.Lease(store) as first:
        with pytest.raises(StoreBusy), lease.Lease(store):
            pass
        first._released.set()  # it stalls
        with lease.Lease(store) as second:
            second.confirm()
            with pytest.raises(StoreBusy):
                first.confirm()


@pytest.mark.parametrize("limit", [3_000_000, 20_000])
def test_a_full_disk(archive, finished, tmp_path, limit):
    """Writes fail part-way once a file reaches the limit: first in ingest, or in the very first table."""
    study = study_of(archive, tmp_path / "s.zarr")
    path = write_study(study, tmp_path / "study.toml")
    if limit < 100_000:
        run(study, until="correlate")
    failed = command(
        "run", path, "--workers", 0, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit // 3,) * 2)
    )
    assert failed.returncode == 3 and "Traceback" not in failed.stderr and "Finished work is kept" in failed.stderr
    assert_nothing_partial(study, finished)
    assert_same_results(run(study), finished)


@pytest.mark.parametrize(
    "pattern",
    [
        "work/ingest/*/samples/c/0/0",
        "work/prepare/*/windows/c/0/0",
        "work/correlate/*/pairs*",
        "work/measure/*/commit*",
        "series/dvv/c/0",
        "zarr.json",
    ],
)
def test_a_truncated_file_is_made_again(archive, own_store, finished, pattern):
    path = next(own_store.glob(pattern))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    if pattern.startswith("series"):
        with pytest.raises(StoreError, match="damaged"):
            table(study_of(archive, own_store), "series")
    assert_same_results(run(study_of(archive, own_store)), finished)


def test_a_flipped_bit_is_found_when_it_is_read_and_mended_in_the_same_run(archive, own_store, tmp_path):
    path = next(own_store.glob("work/ingest/*/samples/c/0/0"))
    content = bytearray(path.read_bytes())
    content[::20_000] = bytes(byte ^ 1 for byte in content[::20_000])
    path.write_bytes(content)
    study = study_of(archive, own_store, measure={"min_snr": 3})
    assert (
        work_of(study).keys() == {"measure", "invert", "series"} and not (path.parents[3] / "commit.parquet").exists()
    )
    assert_same_results(study, run(study_of(archive, tmp_path / "fresh.zarr", measure={"min_snr": 3})))


def test_a_newer_store_is_refused_and_left_alone(archive, own_store, tmp_path):
    root = json.loads((own_store / "zarr.json").read_text())
    root["attributes"]["dcoda_format"] = 3
    (own_store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(StoreError, match="upgrade"):
        run(study_of(archive, own_store))
    assert json.loads((own_store / "zarr.json").read_text()) == root

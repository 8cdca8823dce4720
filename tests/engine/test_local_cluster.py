"""When a local run starts a cluster, what it shows of it, and how it ends when it is interrupted."""

import gc
import os
import re
import signal
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import chain, repeat

import psutil
import pytest
import requests

from dcoda.engine import executor as executor_module, local_cluster, workload
from dcoda.engine.executor import Executor
from tests.servers.processes import started, wait_for
from tests.studies import assert_same_results, run, study_of, write_study


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(executor_module, "core_count", lambda: 2)
    monkeypatch.setattr(local_cluster, "core_count", lambda: 1)  # one worker starts sooner


def test_small_work_stays_in_this_process(two_cores):
    lines = []
    with Executor() as executor:
        executor.expect_work(is_large=False)
        processes = list(executor.map("toy", [os.getpid] * 20, lines.append))

    assert processes == [os.getpid()] * 20
    assert lines == []


def test_no_cluster_is_started_for_a_long_task_that_is_the_last(two_cores, monkeypatch):
    monkeypatch.setattr(workload, "_LONG_TASK", 0.0)
    monkeypatch.setattr(executor_module, "_POLL", 0.01)
    lines = []
    with Executor() as executor:
        results = list(executor.map("toy", [lambda: time.sleep(0.1)], lines.append))

    assert results == [None]
    assert lines == []


@pytest.mark.slow
def test_the_cluster_takes_the_other_tasks_while_a_long_one_is_done_here(two_cores, monkeypatch, tmp_path):
    def long_task():
        wait_for(lambda: len(list(tmp_path.iterdir())) == 20)
        return "long"

    def short_task(number):
        (tmp_path / str(number)).touch(exist_ok=False)
        return number

    monkeypatch.setattr(workload, "_LONG_TASK", 0.0)
    tasks = [long_task, *(partial(short_task, number) for number in range(20))]
    with Executor() as executor:
        results = list(executor.map("toy", tasks, print))

    assert results[0] == "long"
    assert sorted(results[1:]) == list(range(20))


@pytest.mark.slow
def test_workers_have_tasks_while_this_thread_does_something_else(tmp_path):
    def wait_for_all_tasks():
        wait_for(lambda: len(list(tmp_path.iterdir())) == 40)

    tasks = [(tmp_path / str(number)).touch for number in range(40)]  # more than are sent at once
    with Executor(workers=1) as executor:
        results = list(executor.map("toy", tasks, print, meanwhile=wait_for_all_tasks))

    assert len(results) == 40


@pytest.mark.slow
def test_a_study_that_moves_to_a_cluster_midway_has_the_same_results(
    two_cores, monkeypatch, archive, finished, tmp_path, capsys
):
    answers = chain([False], repeat(True))
    monkeypatch.setattr(workload.Workload, "is_large", lambda _: next(answers))

    study = run(study_of(archive, tmp_path / "s.zarr"), workers=None, progress=True)

    before, _, after = capsys.readouterr().err.partition("The dashboard is at")
    assert "ingest: 0 of" in before
    assert "measure: 0 of" in after
    assert_same_results(study, finished)


@pytest.mark.slow
def test_the_dashboard_is_on_loopback_and_warnings_are_logged(tmp_path, capfd):
    def task():
        warnings.warn("a record is odd", stacklevel=1)

    lines = []
    log_file = tmp_path / "logs/workers.log"
    with Executor(workers=1, log_file=log_file) as executor:
        list(executor.map("toy", [task], lines.append))
        address = re.search(r"http://127\.0\.0\.1:\d+/status", lines[0])[0]
        page = requests.get(address, timeout=60)

    assert "bokeh" in page.text
    assert str(log_file) in lines[0]
    assert "a record is odd" in log_file.read_text()
    assert capfd.readouterr().err == ""


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--workers", 1)])
def test_ctrl_c_ends_a_run_with_one_line(archive, finished, tmp_path, flags):
    study = study_of(archive, tmp_path / "s.zarr")
    with started("-m", "dcoda", "run", write_study(study, tmp_path / "study.toml"), *flags) as process:
        wait_for(lambda: list(tmp_path.glob("s.zarr/work/ingest/*")))
        os.killpg(process.pid, signal.SIGINT)  # a terminal sends it to the workers too
        assert process.wait(60) == 130
        said = (process.folder / "log").read_text()

    assert said.splitlines()[-1] == "dcoda: interrupted. Finished work is kept: run again to go on"
    assert "Traceback" not in said
    assert_same_results(run(study), finished)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there are workers copied")
@pytest.mark.parametrize(("folder_length", "are_copies"), [(0, True), (120, False)])
def test_a_command_copies_its_workers_unless_a_socket_cannot_be_made(
    archive, finished, tmp_path, folder_length, are_copies
):
    study = study_of(archive, tmp_path / "s.zarr")
    command = ["-m", "dcoda", "run", write_study(study, tmp_path / "study.toml"), "--workers", 1]
    with tempfile.TemporaryDirectory("x" * folder_length) as temporary, started(*command, TMPDIR=temporary) as process:
        wait_for(lambda: list(tmp_path.glob("s.zarr/work/ingest/*")))
        children = psutil.Process(process.pid).children(recursive=True)
        has_grandchild = any(child.ppid() != process.pid and "forkserver" in str(child.cmdline()) for child in children)
        assert process.wait(240) == 0
        _, alive = psutil.wait_procs(children, timeout=30)

    assert has_grandchild == are_copies
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    assert_same_results(study, finished)


def test_a_run_leaves_the_garbage_collector_as_it_was(archive, tmp_path):
    before = gc.get_threshold()
    gc.set_threshold(777, 9, 8)
    try:
        run(study_of(archive, tmp_path / "s.zarr"), until="catalog")
        assert gc.get_threshold() == (777, 9, 8)
    finally:
        gc.set_threshold(*before)

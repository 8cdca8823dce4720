"""What a local run shows of its cluster, and how it ends when it is interrupted."""

import os
import re
import signal
import warnings

import pytest
import requests

from dcoda.engine.executor import Executor
from tests.servers.processes import started, wait_for
from tests.studies import assert_same_results, run, study_of, write_study

pytestmark = pytest.mark.slow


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


@pytest.mark.parametrize("workers", [0, 1])
def test_ctrl_c_ends_a_run_with_one_line(archive, finished, tmp_path, workers):
    study = study_of(archive, tmp_path / "s.zarr")
    with started("-m", "dcoda", "run", write_study(study, tmp_path / "study.toml"), "--workers", workers) as process:
        wait_for(lambda: list(tmp_path.glob("s.zarr/work/ingest/*")))
        os.killpg(process.pid, signal.SIGINT)  # a terminal sends it to the workers too
        assert process.wait(60) == 130
        said = (process.folder / "log").read_text()

    assert said.splitlines()[-1] == "dcoda: interrupted. Finished work is kept: run again to go on"
    assert "Traceback" not in said
    assert_same_results(run(study), finished)

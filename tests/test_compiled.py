"""The cache of compiled kernels, on a copy of the package that the tests may change."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dcoda

HELPER = "from dcoda.compiled import kernel\n\n@kernel\ndef factor():\n    return {}\n"
CALLER = """
from dcoda.compiled import kernel
from dcoda.helper import factor

@kernel
def scaled(value):
    return factor() * value
"""
PROGRAM = "from dcoda.caller import scaled; print(scaled(10), sum(scaled.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    copy = shutil.copytree(
        Path(dcoda.__file__).parent, tmp_path / "dcoda", ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "helper.py").write_text(HELPER.format(2))
    (copy / "caller.py").write_text(CALLER)
    return copy


def run_program(package, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    line = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.run(line, cwd=package.parent, env=environment | variables, capture_output=True, text=True)


def test_a_change_in_a_helpers_file_is_compiled(package):
    assert run_program(package).stdout == "20 0\n"
    assert run_program(package).stdout == "20 1\n"
    (package / "helper.py").write_text(HELPER.format(3))
    assert run_program(package).stdout == "30 0\n"


def test_kernels_run_where_no_folder_can_hold_a_cache(package):
    blocked = package / "__pycache__"
    blocked.write_text("a file, so that not even root can make a folder here")

    done = run_program(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))

    assert done.stdout == "20 0\n"
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1

"""What a first run does about its kernels."""

import os
import subprocess
import sys

import psutil
import pytest

from dcoda import compiling
from dcoda.study import warm_up
from tests.servers.processes import wait_for
from tests.studies import study_of, write_study

# It prints the kernels that Python has called, with the types of their arguments.
KERNELS_CALLED = """
import sys
from dcoda.cli import main
from dcoda.compiled import _Kernel
from dcoda.study import warm_up

called = set()
compile_for_args = _Kernel._compile_for_args
def record(kernel, *arguments):
    called.add(f"{kernel.__module__}.{kernel.__name__}{[kernel.typeof_pyval(value) for value in arguments]}")
    return compile_for_args(kernel, *arguments)
_Kernel._compile_for_args = record

if sys.argv[1:]:
    assert main(["run", sys.argv[1], "--workers", "0"]) == 0
else:
    for call in warm_up.CALLS:
        call()
print(*(f"kernel {line}" for line in called), sep="\\n")
"""


def kernels_called(*arguments):
    line = [sys.executable, "-c", KERNELS_CALLED, *arguments]
    said = subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout
    return {line for line in said.splitlines() if line.startswith("kernel ")}


def warm_up_processes():
    return [child for child in psutil.Process().children() if warm_up.__name__ in child.cmdline()]


@pytest.fixture
def first_run(monkeypatch):
    monkeypatch.setattr(compiling._state, "is_announced", False)
    monkeypatch.setattr(warm_up, "core_count", lambda: 2)


@pytest.mark.slow
def test_the_warm_up_compiles_only_what_a_study_calls(archive, tmp_path):
    warmed = kernels_called()
    needed = kernels_called(write_study(study_of(archive, tmp_path / "s.zarr"), tmp_path / "study.toml"))

    assert len(warmed) >= len(warm_up.CALLS)
    assert warmed - needed == set()


def test_compiling_is_announced_once_and_the_warm_up_ends_with_the_run(first_run):
    lines = []
    with warm_up.on_first_compilation(lines.append, use_spare_cores=True):
        assert warm_up_processes() == []
        compiling.announce()
        compiling.announce()
        (process,) = wait_for(warm_up_processes)

    assert lines == [compiling.NOTICE]
    assert not process.is_running()


def test_a_run_goes_on_if_no_process_can_be_started(first_run, monkeypatch):
    monkeypatch.setattr(sys, "executable", os.devnull)
    lines = []
    with warm_up.on_first_compilation(lines.append, use_spare_cores=True):
        compiling.announce()

    assert lines == [compiling.NOTICE]

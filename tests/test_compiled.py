"""The cache of compiled kernels, on a copy of the package that the tests may change."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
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
# Two of these meet before the call. Each says so if it compiles, and then takes its time.
RACE = """
import os, time
from pathlib import Path
from numba.core import event
from dcoda.helper import factor

class Slow(event.Listener):
    def on_start(self, _):
        print("compiled", end=" ")
        time.sleep(0.5)
    def on_end(self, _):
        pass

event.register("numba:compile", Slow())
Path(f"{os.getpid()}.ready").touch()
while len(list(Path().glob("*.ready"))) < 2:
    time.sleep(0.01)
print(factor())
"""
# It dies when it has written a kernel's index, but not its code.
KILLED = """
import os
from numba.core.caching import IndexDataCacheFile
from dcoda.helper import factor

IndexDataCacheFile._save_data = lambda *_: os._exit(9)
factor()
"""


@pytest.fixture
def package(tmp_path):
    copy = shutil.copytree(
        Path(dcoda.__file__).parent, tmp_path / "dcoda", ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "helper.py").write_text(HELPER.format(2))
    (copy / "caller.py").write_text(CALLER)
    return copy


def run_program(package, program=PROGRAM, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    line = [sys.executable, "-B", "-c", program]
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


@pytest.mark.slow
def test_of_two_processes_that_need_a_kernel_one_compiles_it(package):
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(run_program, [package] * 2, [RACE] * 2))

    assert sorted(done.stdout for done in runs) == ["2\n", "compiled 2\n"]


@pytest.mark.slow
def test_a_process_killed_while_it_saves_a_kernel_leaves_neither_old_code_nor_a_lock(package):
    assert run_program(package).stdout == "20 0\n"
    (package / "helper.py").write_text(HELPER.format(3))

    assert run_program(package, KILLED).returncode == 9

    assert run_program(package).stdout == "30 0\n"

"""The lanes without the JIT, on a processor without wide vectors, and with their bounds checked."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests import lane_work

ROOT = Path(__file__).parents[1]
NAMES = ("acoustic", "elastic", "detection", "fields")
# It prints the indices at which each operation is refused, in a table of 16 x 16.
EDGES = """
import numpy as np
from dcoda import lanes
from dcoda.compiled import kernel

@kernel
def touch(table, operation, index):
    if operation == 0:
        lanes.store(table, 0, lanes.load(table, index))
    elif operation == 1:
        lanes.store(table, index, lanes.zero())
    else:
        lanes.store(table, 0, lanes.gather(table, index))

table = np.zeros((64, 16), np.float32)[16:32]  # with room around it, for the run that checks nothing
for operation, last in enumerate([240, 240, 15]):
    for index in (-1, 0, last, last + 1):
        try:
            touch(table, operation, index)
        except IndexError:
            print(index, end=" ")
"""


def python(*arguments, **variables):
    line = [sys.executable, *map(str, arguments)]
    path = os.pathsep.join([str(ROOT), *sys.path])
    environment = os.environ | {"PYTHONPATH": path} | variables
    return subprocess.run(line, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_the_fields_of_a_word_are_signed():
    assert lane_work.fields().tolist() == [0, 0, 1, 7, -8, -7, -6, -1, -2, 0]


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NUMBA_DISABLE_JIT=1", "NUMBA_CPU_NAME=generic", "NUMBA_BOUNDSCHECK=1"])
def test_the_solvers_and_the_transform_give_the_usual_results(mode, tmp_path):
    variable, value = mode.split("=")

    python("-m", "tests.lane_work", tmp_path / "found.npz", *NAMES, **{variable: value})

    found = np.load(tmp_path / "found.npz")
    for name in NAMES:
        usual = getattr(lane_work, name)()
        assert np.abs(usual).max() > 0, name
        np.testing.assert_allclose(found[name], usual, rtol=0, atol=1e-5 * np.abs(usual).max(), err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["NUMBA_BOUNDSCHECK", "NUMBA_DISABLE_JIT"])
def test_what_leaves_its_array_is_refused_though_unchecked_code_is_cached(variable, tmp_path):
    program = tmp_path / "edges.py"
    program.write_text(EDGES)
    assert python(program, NUMBA_BOUNDSCHECK="0", NUMBA_DISABLE_JIT="0") == ""

    assert python(program, **{variable: "1"}) == "-1 241 -1 241 -1 16 "

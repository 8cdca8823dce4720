"""On a first run, spare cores compile the kernels of the later stages while the earlier ones are at work.

numba compiles one kernel at a time in a process, so other processes run this module. They make small calls of the
functions that the stages use, and so leave those kernels in the cache. No run depends on their success.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator

import numpy as np

from dcoda import compiled, compiling
from dcoda.engine.local_cluster import core_count
from dcoda.engine.memory import collect_seldom

_RATE = 100.0  # Hz
_BAND = (2.0, 10.0)  # Hz
_MAX_SHIFT = 0.5  # s
# Lapse times in s, where P arrives at 0.
_START = -10.0
_S_TIME = 1.0
_END = 30.0
_WINDOW = (2.0, 12.0)
_NOISE = 0.01  # of the coda's amplitude


def _doublet() -> np.ndarray:
    generator = np.random.default_rng(0)
    time = np.arange(_START, _END, 1 / _RATE)
    wave = np.where(time > 0, generator.normal(size=len(time)), 0)
    return (wave + _NOISE * generator.normal(size=(2, len(time)))).astype(np.float32)


def _invert() -> None:
    from dcoda.series.inversion import invert

    invert(np.zeros(3, int), np.array([0, 0, 1]), np.array([1, 2, 2]), np.zeros(3), np.ones(3), "inversion")


def _match_arrivals() -> None:
    from dcoda.doublets.times import phase_delay

    phase_delay(*_doublet(), sampling_rate=_RATE, band=_BAND, start=_START, window=_WINDOW, max_shift=_MAX_SHIFT)


def _stretch() -> None:
    from dcoda.delays.stretch import stretching

    stretching(*_doublet(), sampling_rate=_RATE, band=_BAND, start=_START, window=_WINDOW)


def _measure_codas() -> None:
    from dcoda.delays import coda
    from dcoda.signal.record import Record, Trace
    from dcoda.stages.coda_settings import coda_settings
    from dcoda.stages.settings.repeats import MeasureSettings, SimilaritySettings

    settings = coda_settings(MeasureSettings(), SimilaritySettings(), _BAND)
    records = [Record((Trace("HHZ", _START, _RATE, samples),), p_time=0.0) for samples in _doublet()]
    first, second = (coda.Coda.of(record, "Z", settings, 0.0, _S_TIME, None) for record in records)
    coda.measure([(first, second)], settings)


# The last stage's comes first, so that the run and the warm-up meet in the middle.
CALLS = (_invert, _match_arrivals, _stretch, _measure_codas)


@contextlib.contextmanager
def on_first_compilation(log: Callable[[str], None], use_spare_cores: bool) -> Iterator[None]:
    """Say why the run is slow, and start the warm-up, which ends with the run at the latest."""

    def begin() -> None:
        log(compiling.NOTICE)
        if use_spare_cores and compiled.is_cached():
            count = min(core_count() - 1, len(CALLS))
            for number in range(count):
                with contextlib.suppress(OSError):
                    processes.enter_context(_process_for(range(number, len(CALLS), count)))

    with contextlib.ExitStack() as processes, compiling.announced_by(begin):
        yield


@contextlib.contextmanager
def _process_for(calls: range) -> Iterator[None]:
    """Unlike one from multiprocessing, it runs nothing of the user's script."""
    line = [sys.executable, "-P", "-m", __name__, *map(str, calls)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    nowhere = subprocess.DEVNULL
    with subprocess.Popen(line, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere) as process:
        try:
            yield
        finally:
            process.kill()


if __name__ == "__main__":
    collect_seldom()
    for argument in sys.argv[1:]:
        CALLS[int(argument)]()

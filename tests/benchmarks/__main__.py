"""Speed against peers: `python -m tests.benchmarks [NAME ...]`. Exits with 1 if a target is missed."""

import os
import sys
from importlib import import_module

NAMES = (
    "pairs",
    "detection",
    "stretching",
    "delays",
    "catalogs",
    "ingest",
    "start",
    "pipeline",
    "export",
    "families",
    "kernels",
    "image",
    "solvers",
    "pages",
    "appends",
    "scale",
    "memory",
)

if __name__ == "__main__":
    # One thread each, for dcoda and for the peers that inherit this. It must precede importing NumPy.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[variable] = "1"
    from tests.benchmarks import harness

    print(harness.machine())
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        import_module(f"tests.benchmarks.{name}").main()
    sys.exit(1 if harness.missed else 0)

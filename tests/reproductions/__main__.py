"""The long comparisons with papers and peers: `python -m tests.reproductions [NAME ...]`."""

import sys
from importlib import import_module

from tests.benchmarks import harness

NAMES = ("calibration", "estimators", "doublets", "kernels", "qopen", "utah", "images")
NAMES += ("solvers", "sources", "acoustic", "elastic", "prediction", "boreholes")

if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        import_module(f"tests.reproductions.{name}").main()
    sys.exit(1 if harness.missed else 0)

"""The demo, from a wheel and from a git URL, outside the checkout: `python -m tests.installs PYTHON ...`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def main(pythons):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def call(*line):
            subprocess.run(line, check=True, cwd=folder, env=environment)

        call(sys.executable, "-m", "pip", "wheel", "-qq", "--no-deps", ROOT)
        for number, python in enumerate(pythons):
            call(python, "-m", "venv", f"venv{number}")
            programs = folder / f"venv{number}/bin"
            for kind, source in (("wheel", next(folder.glob("*.whl"))), ("git", f"git+{ROOT.as_uri()}")):
                call(programs / "pip", "uninstall", "-qqq", "--yes", "dcoda")
                call(programs / "pip", "install", "-qq", "--no-compile", source)
                call(programs / "dcoda", "demo", f"{kind}{number}")
                reports = list(folder.glob(f"{kind}{number}/*/study-report/index.html"))
                assert len(reports) == 2 and all("dvv-network" in report.read_text() for report in reports)
                print(f"{python}, from {kind}: the demo ran and wrote its reports", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [sys.executable])

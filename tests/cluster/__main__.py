"""Check the recipes in cluster/ against their own projects' schemas, and run the Slurm one if Slurm is here."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from dcoda.io.simulated_archive import write_archive
from tests.benchmarks.harness import ROOT, peer_environment
from tests.studies import SMALL, assert_same_results, run, study_of, write_study

HERE = Path(__file__).parent

programs = peer_environment("schemas")
subprocess.run(
    [programs / "check-jsonschema", "--builtin-schema", "compose-spec", ROOT / "cluster/compose.yaml"], check=True
)
subprocess.run([programs / "python", HERE / "validate.py", ROOT / "cluster"], check=True)

if not (shutil.which("slurmctld") and os.geteuid() == 0):
    sys.exit("Slurm was not run: that needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2")
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    write_archive(SMALL, folder)
    study = study_of(folder, folder / "slurm.zarr")
    recipe = [
        sys.executable,
        ROOT / "cluster/slurm.py",
        write_study(study, folder / "study.toml"),
        "--jobs",
        "2",
        "--cores",
        "1",
    ]
    # In namespaces of its own, Slurm has only loopback to listen on, and nothing outlives it.
    isolated = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child", "sh", HERE / "single_node.sh"]
    subprocess.run([*isolated, *recipe, "--interface", "lo"], cwd=folder, check=True, timeout=240)
    assert_same_results(study, run(study_of(folder, folder / "local.zarr")))
    print("Slurm: the same tables as a local run")

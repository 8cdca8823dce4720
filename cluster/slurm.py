"""Run a study on Slurm: python cluster/slurm.py study.toml --jobs 8 --queue short"""

import argparse
import sys
from pathlib import Path

from dask_jobqueue import SLURMCluster

from dcoda import DcodaError, Study

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("study")
parser.add_argument("--jobs", type=int, default=4)
parser.add_argument("--cores", type=int, default=8, help="per job, each with a worker and 2 GB")
parser.add_argument("--walltime", default="04:00:00")
parser.add_argument("--queue")
parser.add_argument("--account")
parser.add_argument("--interface", help="the cluster's internal network, such as ib0")
options = parser.parse_args()

logs = Path("slurm-logs").absolute()
logs.mkdir(exist_ok=True)
try:
    study = Study.from_toml(options.study)
    with SLURMCluster(
        cores=options.cores,
        processes=options.cores,
        memory=f"{2 * options.cores} GB",
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        log_directory=str(logs),
        security=True,  # keys for this run alone: other users of the cluster can reach the port
        shared_temp_directory=str(logs),
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        cluster.scale(jobs=options.jobs)
        results = study.run(cluster.get_client())
except DcodaError as error:
    sys.exit(f"dcoda: {error}")
print(*(line for lines in results.attrs["summary"].values() for line in lines), sep="\n")

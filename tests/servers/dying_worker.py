"""A worker preload: the first task of each stage is killed with its part written but not committed."""

import os
import signal
from pathlib import Path

from dcoda.store.parts import PartWriter


def dask_setup(worker):
    commit = PartWriter.commit

    def commit_or_die(part, *arguments):
        try:
            Path(os.environ["DEATHS"], part.folder.split("/")[1]).touch(exist_ok=False)
        except FileExistsError:
            return commit(part, *arguments)
        os.kill(os.getpid(), signal.SIGKILL)

    PartWriter.commit = commit_or_die

"""Real servers on loopback, each in a process of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import fsspec
import requests

HERE = Path(__file__).parent


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


@contextlib.contextmanager
def started(*arguments, **variables):
    """A Python program in an empty folder of its own. It is killed afterwards, with its children."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, Path(folder, "log").open("w") as log:
        line, environment = [sys.executable, *map(str, arguments)], os.environ | variables
        process = subprocess.Popen(line, cwd=folder, env=environment, stdout=log, stderr=log, start_new_session=True)
        process.folder = Path(folder)
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


class S3(contextlib.ExitStack):
    def __enter__(self):
        port = self.enter_context(started(HERE / "s3.py")).folder / "port"
        self.url = f"http://127.0.0.1:{wait_for(lambda: port.exists() and port.read_text())}"
        return self

    def bucket(self, folder=None, name=None):
        """A new bucket's URL, with a copy of the folder in it."""
        system, name = fsspec.filesystem("s3", use_listings_cache=False), name or uuid.uuid4().hex
        system.mkdir(name, acl="public-read")
        files = [path for path in Path(folder).rglob("*") if path.is_file()] if folder else []
        system.pipe({f"{name}/{path.relative_to(folder)}": path.read_bytes() for path in files}, ACL="public-read")
        return f"s3://{name}"

    def control(self, **faults):
        """Set the faults (see s3.py), and return what has been served since the last call."""
        return requests.post(f"{self.url}/_control", json=faults, timeout=30).json()


class Cluster(contextlib.ExitStack):
    """`dask scheduler` and `dask worker`s, which share no working folder with each other or the client."""

    def __init__(self, workers=2, scheduler_flags=(), worker_flags=()):
        super().__init__()
        self._count, self._scheduler_flags, self._worker_flags = workers, scheduler_flags, worker_flags

    def __enter__(self):
        local = ("--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        self.scheduler = self.enter_context(
            started("-m", "dask", "scheduler", *local, "--scheduler-file", "scheduler.json", *self._scheduler_flags)
        )
        self.file = self.scheduler.folder / "scheduler.json"
        for number in range(self._count):
            self.enter_context(self.worker(f"w{number}"))
        wait_for(self.file.exists)
        return self

    def worker(self, name, *flags, **variables):
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--nthreads", "1")
        line = ("-m", "dask", "worker", "--scheduler-file", self.file, "--name", name, *local)
        return started(*line, *self._worker_flags, *flags, **variables)

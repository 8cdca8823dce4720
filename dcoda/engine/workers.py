"""Making sure that workers run the same code as the client."""

import pkgutil
from typing import TYPE_CHECKING, NamedTuple

from dcoda.errors import ClusterError
from dcoda.version import __version__, build

if TYPE_CHECKING:
    from distributed import Client


class Worker(NamedTuple):
    name: object
    address: str


def this_worker() -> Worker:
    from distributed import get_worker

    try:
        worker = get_worker()
    except ValueError:
        return Worker("", "in this process")
    return Worker(worker.name, worker.address)


def require_build(expected: str) -> None:
    """Called on a worker."""
    if build() != expected:
        raise _mismatch(this_worker(), build(), expected)


def check_workers(client: "Client") -> None:
    """Refuse a cluster whose workers run other code, before any work is sent to them."""
    # The first question uses the standard library alone, since a worker may have no dcoda at all.
    questions = [((pkgutil.resolve_name, "dcoda:__version__"), __version__), ((build,), build())]
    for question, expected in questions:
        for address, answer in client.run(*question, on_error="return").items():
            has_just_died = isinstance(answer, OSError)
            if answer != expected and not has_just_died:
                workers = client.scheduler_info(n_workers=-1)["workers"]
                name = workers.get(address, {}).get("name", "")
                raise _mismatch(Worker(name, address), answer, expected)


def _mismatch(worker: Worker, theirs: object, ours: str) -> ClusterError:
    has = "cannot import dcoda" if isinstance(theirs, Exception) else f"has dcoda {theirs}"
    who = worker.address if worker.name in ("", worker.address) else f"{worker.name} at {worker.address}"
    return ClusterError(f"worker {who} {has}, but the client has dcoda {ours}: install the same on both")

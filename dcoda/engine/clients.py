"""Connecting to someone else's Dask scheduler."""

import json
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcoda.errors import ClusterError, InputError

if TYPE_CHECKING:
    from distributed import Client, Security

_CLOSING_TIME = 5  # s
_LOOK_AGAIN = 0.2  # s


@contextmanager
def as_client(scheduler: Any, security: "Security | None" = None) -> Iterator["Client"]:
    """A client as it is; or one made, and closed again, for a cluster, an address or a scheduler's file."""
    from distributed import Client

    if isinstance(scheduler, Client):
        if scheduler.status in ("closing", "closed"):
            raise ClusterError("this Dask client has been closed: make a new one")
        yield scheduler
        return

    if hasattr(scheduler, "scheduler_address"):
        address = scheduler.scheduler_address
    elif isinstance(scheduler, os.PathLike) or (isinstance(scheduler, str) and _names_a_file(scheduler)):
        address = scheduler = _address_in(Path(scheduler))
    elif isinstance(scheduler, str):
        address = scheduler
    else:
        raise InputError(
            f"client is {scheduler!r}, but must be a Dask client, a cluster or a scheduler's address. "
            "The size of a local cluster is given as workers="
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            client = Client(scheduler, security=security, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        needs_certificates = "tls:" in str(address) and security is None
        hint = ". A tls:// address needs --tls-ca-file and --tls-cert" if needs_certificates else ""
        raise ClusterError(f"the scheduler at {address} cannot be reached ({error}){hint}") from None
    try:
        yield client
    finally:
        client.close(timeout=_CLOSING_TIME)


def _names_a_file(text: str) -> bool:
    return text.endswith(".json") or Path(text).is_file()


def _address_in(file: Path) -> str:
    """A batch script may start the scheduler only a moment earlier, so the file is waited for."""
    import dask

    patience = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    deadline = time.monotonic() + patience
    while True:
        try:
            return json.loads(file.read_text())["address"]
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                raise ClusterError(f"{file} holds no scheduler's address, after waiting {patience:g} s") from None
            time.sleep(_LOOK_AGAIN)

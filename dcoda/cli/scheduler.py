"""Connecting to someone else's Dask scheduler."""

import json
import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dcoda.errors import ClusterError, InputError

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def connect(
    address: str | None, file: Path | None, ca_file: Path | None, cert: Path | None, key: Path | None
) -> Iterator["Client | None"]:
    """A client, or None if no scheduler is named. Dask's own configuration applies too."""
    if address and file:
        raise InputError("give --scheduler or --scheduler-file, not both")
    if not (address or file):
        if ca_file or cert or key:
            raise InputError("the TLS flags need --scheduler or --scheduler-file")
        yield None
        return
    import dask
    from distributed import Client, Security

    if address and (address.endswith(".json") or Path(address).is_file()):
        file = Path(address)
    if file:
        address = _address_in(file, dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))
    tls = {"tls_ca_file": ca_file, "tls_client_cert": cert, "tls_client_key": key}
    for path in filter(None, tls.values()):
        if not path.is_file():
            raise InputError(f"{path} does not exist")
    given = {name: str(path) for name, path in tls.items() if path}
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it would log a traceback beside dcoda's one line
    try:
        with warnings.catch_warnings(action="ignore"):
            client = Client(address, security=Security(require_encryption=True, **given) if given else None)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        hint = ". A tls:// address needs --tls-ca-file and --tls-cert" if "tls:" in str(address) and not given else ""
        raise ClusterError(f"the scheduler at {address} cannot be reached ({error}){hint}") from None
    try:
        yield client
    finally:
        client.close(timeout=5)


def _address_in(file: Path, patience: float) -> str:
    """A batch script may start the scheduler only a moment earlier, so the file is waited for."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return json.loads(file.read_text())["address"]
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                raise ClusterError(f"{file} holds no scheduler's address, after waiting {patience:g} s") from None
            time.sleep(0.2)

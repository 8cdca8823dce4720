"""The flags that name someone else's Dask scheduler."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from dcoda.engine.clients import as_client
from dcoda.errors import InputError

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
    from distributed import Security

    tls = {"tls_ca_file": ca_file, "tls_client_cert": cert, "tls_client_key": key}
    for path in filter(None, tls.values()):
        if not path.is_file():
            raise InputError(f"{path} does not exist")
    given = {name: str(path) for name, path in tls.items() if path}
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it would log a traceback beside dcoda's one line
    with as_client(file or address, Security(require_encryption=True, **given) if given else None) as client:
        yield client

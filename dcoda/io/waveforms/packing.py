"""Compressed files and bundles, recognised by their first bytes."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

MAX_BYTES = 1 << 30  # unpacked; a day of one channel at 1 kHz is a third of this
MAX_MEMBERS = 100_000

_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


def is_packed(head: bytes) -> bool:
    return head.startswith((*_COMPRESSORS, b"PK\x03\x04")) or head[257:262] == b"ustar"


def unpack(data: np.ndarray) -> list[np.ndarray] | None:
    """The files within, or None if these bytes are not packed."""
    head = data[:512].tobytes()
    for magic, module in _COMPRESSORS.items():
        if head.startswith(magic):
            (inner,) = _read_all([module.open(io.BytesIO(data.tobytes()))])
            return _untar(inner) or [inner]
    if head.startswith(b"PK\x03\x04"):
        bundle = zipfile.ZipFile(io.BytesIO(data.tobytes()))
        return _read_all(bundle.open(member) for member in bundle.infolist() if not member.is_dir())
    return _untar(data)


def _untar(data: np.ndarray) -> list[np.ndarray] | None:
    if data[257:262].tobytes() != b"ustar":
        return None
    with tarfile.open(fileobj=io.BytesIO(data.tobytes()), mode="r:") as bundle:
        return _read_all(file for member in bundle if member.isfile() and (file := bundle.extractfile(member)))


def _read_all(files: Iterable[IO[bytes]]) -> list[np.ndarray]:
    members: list[np.ndarray] = []
    size = 0
    for file in files:
        content = bytearray()
        while block := file.read(1 << 24):
            content += block
            if size + len(content) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 20} MiB")
        size += len(content)
        members.append(np.frombuffer(memoryview(content).toreadonly(), np.uint8))
        if len(members) > MAX_MEMBERS:
            raise ValueError(f"it holds more than {MAX_MEMBERS:,} files")
    return members

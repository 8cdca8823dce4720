"""The version, and digests of the source that tell two checkouts of one version apart."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.2.0"

_PACKAGE = Path(__file__).parent
_ABOVE_THE_KERNELS = {"cli", "report", "study", "stages", "engine", "store"}  # imports run down, so none reaches these
_DIGEST_LENGTH = 8


@cache
def build() -> str:
    """The version with a digest of all the source."""
    return _digest(_PACKAGE.rglob("*.py"))


@cache
def kernel_build() -> str:
    """The version with a digest of all the source that a compiled kernel can depend on."""
    files = _PACKAGE.rglob("*.py")
    return _digest(path for path in files if path.relative_to(_PACKAGE).parts[0] not in _ABOVE_THE_KERNELS)


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for path in sorted(files, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:_DIGEST_LENGTH]}"

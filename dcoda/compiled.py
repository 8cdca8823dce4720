"""How every kernel is compiled: serial, without the GIL, and cached on disk."""

import contextlib
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from dcoda.version import kernel_build

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered so that they vectorise. NaN marks gaps, so it must keep its meaning.
# numba's isfinite(x) asks whether x - x is a number, which reordering cancels if x is a sum: use isnan there.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    compiled: Any = numba.njit(function, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    try:
        compiled._cache = _BuildCache(function)
    except (RuntimeError, OSError):  # numba found no folder that it may write to
        _warn_of_no_cache()
    return compiled


def inlined(function: Function) -> Function:
    """For a small helper of an inner loop, where a call that passes arrays would cost more than its work."""
    return numba.njit(function, inline="always", fastmath=_FAST_MATH, error_model="numpy")  # type: ignore


class _BuildCache(FunctionCache):
    """numba's cache, valid for one build. By itself it watches the kernel's file, but not its helpers' files."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, kernel_build())

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only another compilation
            super().save_overload(sig, data)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "dcoda can write neither to its own folder nor to your home folder, so every run compiles its kernels again. "
        "Set NUMBA_CACHE_DIR to a folder of your own to keep them",
        stacklevel=2,
    )

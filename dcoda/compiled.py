"""How every kernel is compiled: serial, without the GIL, by one process, and cached on disk."""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from dcoda import compiling
from dcoda.version import kernel_build

Function = TypeVar("Function", bound=Callable)

_SETTINGS: Any = numba.config  # from the NUMBA_ variables of the environment
IS_INTERPRETED = bool(_SETTINGS.DISABLE_JIT)

# Sums may be reordered so that they vectorise. NaN marks gaps, so it must keep its meaning.
# numba's isfinite(x) asks whether x - x is a number, which reordering cancels if x is a sum: use isnan there.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}

_PATIENCE = 60.0  # s that another process may take over a kernel. It may have been suspended
_LOOK_AGAIN = 0.02  # s


def kernel(function: Function) -> Function:
    if IS_INTERPRETED:
        return function
    compiled: Any = _Kernel(function, locals={}, targetoptions={"nopython": True, "nogil": True, **_OPTIONS})
    try:
        compiled._cache = _BuildCache(function)
    except (RuntimeError, OSError):  # numba found no folder that it may write to
        _warn_of_no_cache()
    return compiled


def inlined(function: Function) -> Function:
    """For a small helper of an inner loop, where a call that passes arrays would cost more than its work."""
    return numba.njit(function, inline="always", **_OPTIONS)  # type: ignore


def helper(function: Function) -> Function:
    """For what only kernels call. It compiles sooner than a kernel, and only once for constant arguments."""
    return register_jitable(**_OPTIONS)(function)


def is_cached() -> bool:
    """Whether a kernel that one process compiles is of use to another."""
    return isinstance(getattr(kernel(is_cached), "_cache", None), _BuildCache)


class _Kernel(CPUDispatcher):
    """While one process compiles it, the others that need it wait, and then load it from the cache."""

    _cache: Any

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, compiling.timed(), self._turn_to_compile(sig):
            return super().compile(sig)

    def _turn_to_compile(self, signature: Any) -> contextlib.AbstractContextManager:
        if self.is_compiling or signature in self.overloads:
            return contextlib.nullcontext()
        if not isinstance(self._cache, _BuildCache):  # there has been a warning that nothing is kept
            return contextlib.nullcontext()
        if self._cache.holds(signature, self.targetctx):
            return contextlib.nullcontext()
        compiling.announce()
        return _locked(self._cache.lock_file)


class _BuildCache(FunctionCache):
    """numba's cache, valid for one build. By itself it watches the kernel's file, but not its helpers' files."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._cache_file = _LabelledFiles(self.cache_path, self._impl.filename_base, kernel_build())

    @property
    def lock_file(self) -> Path:
        return Path(self.cache_path, f"{self._impl.filename_base}.lock")

    def holds(self, signature: Any, context: Any) -> bool:
        return self._cache_file.load(self._index_key(signature, context.codegen())) is not None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only another compilation
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> tuple:
        """numba's own key would let unchecked code be loaded when bounds are to be checked, and the reverse."""
        return (*super()._index_key(sig, codegen), bool(_SETTINGS.BOUNDSCHECK))


class _LabelledFiles(IndexDataCacheFile):
    """Each file of machine code says what it is for.

    numba writes the index first, and reuses the files' names. So after a kill or a full disk in between, the index
    would lead to the code of an earlier build, or for other arguments.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._label(key), data))

    def load(self, key: Any) -> Any:
        entry = super().load(key)
        return entry[1] if entry and entry[0] == self._label(key) else None

    def _label(self, key: Any) -> tuple:
        return self._source_stamp, numba.__version__, key


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system frees the lock if its holder is killed. Where there are no locks, each process compiles for itself."""
    with contextlib.ExitStack() as files:
        with contextlib.suppress(OSError):
            _wait_for_lock(files.enter_context(path.open("ab")))
        yield


def _wait_for_lock(file: IO[bytes]) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_LOOK_AGAIN)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "dcoda can write neither to its own folder nor to your home folder, so every run compiles its kernels again. "
        "Set NUMBA_CACHE_DIR to a folder of your own to keep them",
        stacklevel=2,
    )

"""Functions that only kernels call."""

from collections.abc import Callable
from typing import TypeVar

from numba.extending import register_jitable

from dcoda.compiled import _FAST_MATH

Function = TypeVar("Function", bound=Callable)


def helper(function: Function) -> Function:
    """It compiles in less time than a kernel, which Python can call too, and only once for constant arguments."""
    return register_jitable(fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True)(function)

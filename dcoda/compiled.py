"""How every kernel is compiled: serial, without the GIL, and cached on disk."""

from collections.abc import Callable
from typing import TypeVar

import numba

Function = TypeVar("Function", bound=Callable)

# Sums may be reordered so that they vectorise. NaN marks gaps, so it must keep its meaning.
# numba's isfinite(x) asks whether x - x is a number, which reordering cancels if x is a sum: use isnan there.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    return numba.njit(function, cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")  # type: ignore


def inlined(function: Function) -> Function:
    """For a small helper of an inner loop, where a call that passes arrays would cost more than its work."""
    return numba.njit(function, inline="always", fastmath=_FAST_MATH, error_model="numpy")  # type: ignore

"""Arrays laid out for `lanes`: rows of whole lanes, which begin where the processor's cache lines do."""

import math

import numpy as np

from dcoda import lanes

_FLOAT_BYTES = 4


def whole_lanes(count: int) -> int:
    return math.ceil(count / lanes.WIDTH) * lanes.WIDTH


def aligned_room(*shape: int) -> np.ndarray:
    """As `np.empty`."""
    size = math.prod(shape)
    room = np.empty(size + lanes.WIDTH, np.float32)
    start = -(room.ctypes.data // _FLOAT_BYTES) % lanes.WIDTH
    return room[start : start + size].reshape(shape)


def aligned_zeros(*shape: int) -> np.ndarray:
    zeros = aligned_room(*shape)
    zeros[:] = 0
    return zeros


def aligned(values: np.ndarray) -> np.ndarray:
    """A copy in single precision."""
    copy = aligned_room(*values.shape)
    copy[:] = values
    return copy

"""Acoustic time steps: eighth order in space, second in time, on a mesh's flat arrays. Units are cells and steps."""

import numpy as np

from dcoda import lanes
from dcoda.compiled import inlined, kernel
from dcoda.simulation.mesh import HALO

SECOND = (-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560)

_FIRST = (0.0, 4 / 5, -1 / 5, 4 / 105, -1 / 280)
_TILE = 8192  # cells of a plane, so that the nine planes of a stencil stay in the processor's second cache
_STEPS_TOGETHER, _SWEPT = 8, 16_384  # in two dimensions; and the cells that each does in its turn

Points = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Where each plane's entries begin; and each entry's cell, its weight, and the point that it belongs to."""


@inlined
def _around(field: np.ndarray, i: int, apart: int) -> object:
    return lanes.add(lanes.load(field, i - apart), lanes.load(field, i + apart))


@kernel
def _update(now: np.ndarray, other: np.ndarray, speed: np.ndarray, strides: np.ndarray, first: int, stop: int) -> None:
    """Turn `other` from the last step's field into the next's. `speed` is the Courant number squared."""
    plane, row, solid = strides[0], strides[1], len(strides) == 3
    for tile in range(0, plane, _TILE):
        for start in range(first * plane + tile, stop * plane, plane):
            for i in range(start, start + min(_TILE, plane - tile), lanes.WIDTH):
                here = lanes.load(now, i)
                # Two sums, so that multiplications share the work with additions.
                level, upright = lanes.scale(here, np.float32(len(strides) * SECOND[0])), lanes.zero()
                for k in range(1, 5):
                    ring = lanes.add(_around(now, i, k), _around(now, i, k * row)) if solid else _around(now, i, k)
                    level = lanes.add(level, lanes.scale(ring, np.float32(SECOND[k])))
                    upright = lanes.add(upright, lanes.scale(_around(now, i, k * plane), np.float32(SECOND[k])))
                total = lanes.add(level, upright)
                coasting = lanes.subtract(lanes.scale(here, np.float32(2)), lanes.load(other, i))
                lanes.store(other, i, lanes.flush(lanes.add(coasting, lanes.multiply(lanes.load(speed, i), total))))


@inlined
def _slope(field: np.ndarray, i: int, stride: int) -> object:
    total = lanes.zero()
    for k in range(1, 5):
        change = lanes.subtract(lanes.load(field, i + k * stride), lanes.load(field, i - k * stride))
        total = lanes.add(total, lanes.scale(change, np.float32(_FIRST[k])))
    return total


@inlined
def remember(memory: np.ndarray, i: int, value: object, decay: np.ndarray, gain: np.ndarray, at: int) -> object:
    """Advance a derivative's memory in the absorbing layer, and return it."""
    kept = lanes.multiply(lanes.load(decay, at), lanes.load(memory, i))
    result = lanes.flush(lanes.add(kept, lanes.multiply(lanes.load(gain, at), value)))
    lanes.store(memory, i, result)
    return result


@kernel
def _prepare(now: np.ndarray, stride: int, inner: np.ndarray, blocks: np.ndarray, layer: np.ndarray) -> None:
    """The memory of the first derivative along one axis. Each block is a cell, and a place in `layer`."""
    decay, gain = layer[0], layer[1]
    for block in range(len(blocks)):
        remember(inner, blocks[block, 0], _slope(now, blocks[block, 0], stride), decay, gain, blocks[block, 1])


@kernel
def _absorb(
    now: np.ndarray,
    new: np.ndarray,
    speed: np.ndarray,
    stride: int,
    memory: np.ndarray,
    blocks: np.ndarray,
    layer: np.ndarray,
) -> None:
    """Add what stretching that axis changes (Pasalic and McGarry 2010)."""
    inner, outer, decay, gain = memory[0], memory[1], layer[0], layer[1]
    for block in range(len(blocks)):
        i, extra = blocks[block, 0], _slope(inner, blocks[block, 0], stride)
        bend = lanes.add(extra, lanes.scale(lanes.load(now, i), np.float32(SECOND[0])))
        for k in range(1, 5):
            bend = lanes.add(bend, lanes.scale(_around(now, i, k * stride), np.float32(SECOND[k])))
        extra = lanes.add(extra, remember(outer, i, bend, decay, gain, blocks[block, 1]))
        lanes.store(new, i, lanes.add(lanes.load(new, i), lanes.multiply(lanes.load(speed, i), extra)))


@kernel
def mirror(field: np.ndarray, plane: int, half: int, parity: float) -> None:
    """Fill the halo above a free surface. `half` is 1 for a field that lies half a cell below it."""
    for k in range(1, HALO + 1):
        above, below = field[(HALO - k) * plane :], field[(HALO + k - half) * plane :]
        for i in range(plane):
            above[i] = np.float32(parity) * below[i]


@kernel
def advance(
    fields: np.ndarray,
    strides: np.ndarray,
    free_surface: bool,
    edges: tuple[np.ndarray, np.ndarray, np.ndarray],
    source: Points,
    wavelet: np.ndarray,
    receivers: Points,
    traces: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """`fields` holds the even and the odd steps' pressure, the speed, and then two memories for each axis.

    Several steps sweep down the mesh together, each just behind the last, and find its planes still in the cache.
    """
    (blocks, bounds, layer), speed, planes = edges, fields[2], len(source[0]) - 1
    together, height = (_STEPS_TOGETHER, max(8, _SWEPT // strides[0])) if len(strides) == 2 else (1, 16)
    for lead in range(first, stop, together):
        for front in range(0, planes + 2 * HALO * together, height):
            for step in range(lead, min(stop, lead + together)):
                place = front - 2 * HALO * (step - lead)
                top, bottom = min(max(place, 0), planes), min(max(place + height, 0), planes)
                if top == bottom:
                    continue
                now, new = fields[step % 2], fields[1 - step % 2]
                if free_surface and top == 0:
                    mirror(now, strides[0], 0, -1.0)
                _update(now, new, speed, strides, max(top, HALO), min(bottom, planes - HALO))
                for axis, stride in enumerate(strides):
                    ahead = HALO * (axis == 0)  # along z, the memory's own derivative reaches into later planes
                    own = blocks[bounds[axis, min(top + ahead, planes)] : bounds[axis, min(bottom + ahead, planes)]]
                    _prepare(now, stride, fields[3 + 2 * axis], own, layer)
                    _absorb(
                        now,
                        new,
                        speed,
                        stride,
                        fields[3 + 2 * axis :],
                        blocks[bounds[axis, top] : bounds[axis, bottom]],
                        layer,
                    )
                for k in range(source[0][top], source[0][bottom]):
                    new[source[1][k]] += source[2][k] * speed[source[1][k]] * wavelet[step]
                for k in range(receivers[0][top], receivers[0][bottom]):
                    traces[step, receivers[3][k]] += receivers[2][k] * now[receivers[1][k]]


@kernel
def densities(
    now: np.ndarray, last: np.ndarray, speed: np.ndarray, strides: np.ndarray, first: int, stop: int, out: np.ndarray
) -> None:
    """Add to the rows of `out` these planes' energy, and its flux along each axis over the velocity."""
    plane = strides[0]
    rate, energy = np.empty(plane, np.float32), out[0]
    for start in range(first * plane, stop * plane, plane):
        a, b, own = now[start:], last[start:], speed[start:]
        for i in range(np.uint64(plane)):
            rate[i] = (a[i] - b[i]) / np.sqrt(own[i] + np.float32(1e-20))
            energy[i] += rate[i] * rate[i]
        for axis, stride in enumerate(strides):
            flux = out[axis + 1]
            for i in range(0, plane, lanes.WIDTH):
                both = lanes.add(_slope(now, start + i, stride), _slope(last, start + i, stride))
                outward = lanes.multiply(lanes.scale(both, np.float32(0.5)), lanes.load(rate, i))
                lanes.store(flux, i, lanes.subtract(lanes.load(flux, i), outward))

"""Acoustic time steps: eighth order in space, second in time, on a mesh's flat arrays. Units are cells and steps."""

import numpy as np

from dcoda import lanes
from dcoda.compiled import inlined, kernel
from dcoda.simulation.mesh import HALO

SECOND = (-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560)

_FIRST = (0.0, 4 / 5, -1 / 5, 4 / 105, -1 / 280)
_TILE = 8192  # cells of a plane, so that the nine planes of a stencil stay in the processor's second cache


@inlined
def _around(field: np.ndarray, i: int, apart: int) -> object:
    return lanes.add(lanes.load(field, i - apart), lanes.load(field, i + apart))


@kernel
def update(now: np.ndarray, other: np.ndarray, speed: np.ndarray, strides: np.ndarray, first: int, stop: int) -> None:
    """Turn `other` from the last step's field into the next's. `speed` is the Courant number squared."""
    plane, row, solid = strides[0], strides[1], len(strides) == 3
    for tile in range(0, plane, _TILE):
        for start in range(first * plane + tile, stop * plane, plane):
            for i in range(start, start + min(_TILE, plane - tile), lanes.WIDTH):
                here = lanes.load(now, i)
                total = lanes.scale(here, np.float32(len(strides) * SECOND[0]))
                for k in range(1, 5):
                    ring = lanes.add(_around(now, i, k), _around(now, i, k * plane))
                    if solid:
                        ring = lanes.add(ring, _around(now, i, k * row))
                    total = lanes.add(total, lanes.scale(ring, np.float32(SECOND[k])))
                coasting = lanes.subtract(lanes.add(here, here), lanes.load(other, i))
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
def _absorb(
    now: np.ndarray,
    new: np.ndarray,
    speed: np.ndarray,
    stride: int,
    memory: np.ndarray,
    blocks: np.ndarray,
    layer: np.ndarray,
) -> None:
    """Add what stretching one axis changes (Pasalic and McGarry 2010). Each block is a cell, and a place in `layer`."""
    inner, outer, decay, gain = memory[0], memory[1], layer[0], layer[1]
    for block in range(len(blocks)):
        remember(inner, blocks[block, 0], _slope(now, blocks[block, 0], stride), decay, gain, blocks[block, 1])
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
def record(field: np.ndarray, indices: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for point in range(len(indices)):
        total = np.float32(0)
        for k in range(indices.shape[1]):
            total += weights[point, k] * field[np.uint64(indices[point, k])]
        out[point] = total


@kernel
def advance(
    fields: np.ndarray,
    strides: np.ndarray,
    planes: int,
    free_surface: bool,
    edges: tuple[np.ndarray, np.ndarray, np.ndarray],
    source: tuple[np.ndarray, np.ndarray, np.ndarray],
    receivers: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    stop: int,
) -> None:
    """`fields` holds the even and the odd steps' pressure, the speed, and then two memories for each axis."""
    (blocks, ends, layer), (cells, strength, wavelet), speed = edges, source, fields[2]
    for step in range(first, stop):
        now, new = fields[step % 2], fields[1 - step % 2]
        if free_surface:
            mirror(now, strides[0], 0, -1.0)
        record(now, receivers[0], receivers[1], receivers[2][step])
        update(now, new, speed, strides, HALO, planes - HALO)
        for axis in range(len(strides)):
            _absorb(now, new, speed, strides[axis], fields[3 + 2 * axis :], blocks[ends[axis] : ends[axis + 1]], layer)
        for k in range(len(cells)):
            new[cells[k]] += strength[k] * speed[cells[k]] * wavelet[step]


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

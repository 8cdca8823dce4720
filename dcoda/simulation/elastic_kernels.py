"""Elastic time steps of velocity and stress on a staggered mesh (Virieux 1986), of eighth order in space.

The normal stresses lie on the cells, vx half a cell on in x, vz half a cell on in z, and the shear stress both.
"""

import numpy as np

from dcoda import lanes
from dcoda.compiled import inlined, kernel
from dcoda.simulation.acoustic_kernels import mirror, remember
from dcoda.simulation.mesh import HALO

STAGGERED = (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)

# The rows of `fields`. Eight memories of derivatives follow them.
VX, VZ, XX, ZZ, XZ, LIGHT_X, LIGHT_Z, MODULUS, LAME, RIGIDITY, MEMORY = range(11)

Layers = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Along x, and along z once for each lane: decay and gain on the cells and half a cell on, then the share of each
field that is kept. Last, the span that is not damped."""


@inlined
def _ahead(field: np.ndarray, i: int, stride: int) -> object:
    """The derivative half a cell on."""
    total = lanes.zero()
    for k in range(4):
        change = lanes.subtract(lanes.load(field, i + (k + 1) * stride), lanes.load(field, i - k * stride))
        total = lanes.add(total, lanes.scale(change, np.float32(STAGGERED[k])))
    return total


@inlined
def _gain(field: np.ndarray, i: int, kept: object, change: object) -> None:
    lanes.store(field, i, lanes.flush(lanes.add(lanes.multiply(kept, lanes.load(field, i)), change)))


@kernel
def _velocities(fields: np.ndarray, width: int, row: int, layers: Layers) -> None:
    vx, vz, xx, zz, xz = fields[VX], fields[VZ], fields[XX], fields[ZZ], fields[XZ]
    light_x, light_z, (across, down, span), z = fields[LIGHT_X], fields[LIGHT_Z], layers, row * lanes.WIDTH
    for x in range(0, width, lanes.WIDTH):
        i, kept = row * width + x, lanes.multiply(lanes.load(across[4], x), lanes.load(down[4], z))
        xx_x, xz_x = _ahead(xx, i, 1), _ahead(xz, i - 1, 1)
        zz_z, xz_z = _ahead(zz, i, width), _ahead(xz, i - width, width)
        if not span[0] <= x < span[1]:
            xx_x = lanes.add(xx_x, remember(fields[MEMORY], i, xx_x, across[2], across[3], x))
            xz_x = lanes.add(xz_x, remember(fields[MEMORY + 1], i, xz_x, across[0], across[1], x))
        if not span[2] <= row < span[3]:
            zz_z = lanes.add(zz_z, remember(fields[MEMORY + 2], i, zz_z, down[2], down[3], z))
            xz_z = lanes.add(xz_z, remember(fields[MEMORY + 3], i, xz_z, down[0], down[1], z))
        _gain(vx, i, kept, lanes.multiply(lanes.load(light_x, i), lanes.add(xx_x, xz_z)))
        _gain(vz, i, kept, lanes.multiply(lanes.load(light_z, i), lanes.add(xz_x, zz_z)))


@kernel
def _stresses(fields: np.ndarray, width: int, row: int, layers: Layers) -> None:
    vx, vz, xx, zz, xz = fields[VX], fields[VZ], fields[XX], fields[ZZ], fields[XZ]
    moduli, lames, rigidity, (across, down, span), z = (
        fields[MODULUS],
        fields[LAME],
        fields[RIGIDITY],
        layers,
        row * lanes.WIDTH,
    )
    for x in range(0, width, lanes.WIDTH):
        i, kept = row * width + x, lanes.multiply(lanes.load(across[4], x), lanes.load(down[4], z))
        vx_x, vz_x = _ahead(vx, i - 1, 1), _ahead(vz, i, 1)
        vx_z, vz_z = _ahead(vx, i, width), _ahead(vz, i - width, width)
        if not span[0] <= x < span[1]:
            vx_x = lanes.add(vx_x, remember(fields[MEMORY + 4], i, vx_x, across[0], across[1], x))
            vz_x = lanes.add(vz_x, remember(fields[MEMORY + 5], i, vz_x, across[2], across[3], x))
        if not span[2] <= row < span[3]:
            vx_z = lanes.add(vx_z, remember(fields[MEMORY + 6], i, vx_z, down[2], down[3], z))
            vz_z = lanes.add(vz_z, remember(fields[MEMORY + 7], i, vz_z, down[0], down[1], z))
        modulus, lame = lanes.load(moduli, i), lanes.load(lames, i)
        _gain(xx, i, kept, lanes.add(lanes.multiply(modulus, vx_x), lanes.multiply(lame, vz_z)))
        _gain(zz, i, kept, lanes.add(lanes.multiply(lame, vx_x), lanes.multiply(modulus, vz_z)))
        _gain(xz, i, kept, lanes.multiply(lanes.load(rigidity, i), lanes.add(vx_z, vz_x)))


@kernel
def _record(field: np.ndarray, indices: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for point in range(len(indices)):
        total = np.float32(0)
        for k in range(indices.shape[1]):
            total += weights[point, k] * field[np.uint64(indices[point, k])]
        out[point] = total


@kernel
def advance(
    fields: np.ndarray,
    width: int,
    rows: int,
    free_surface: bool,
    layers: Layers,
    source: tuple[np.ndarray, np.ndarray, np.ndarray],
    receivers: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    stop: int,
) -> None:
    """The source's and the receivers' indices are into all of `fields`.

    The stresses follow four rows behind the velocities, so that a step passes through memory once.
    """
    flat, (cells, strength, wavelet) = fields.ravel(), source
    for step in range(first, stop):
        for k in range(len(cells)):
            flat[cells[k]] += strength[k] * wavelet[step]
        if free_surface:
            mirror(fields[ZZ], width, 0, -1.0)
            mirror(fields[XZ], width, 1, -1.0)
        for row in range(HALO, rows):
            if row < rows - HALO:
                _velocities(fields, width, row, layers)
            if row == 2 * HALO and free_surface:
                mirror(fields[VX], width, 0, 1.0)
                mirror(fields[VZ], width, 1, 1.0)
            if row >= 2 * HALO:
                _stresses(fields, width, row - HALO, layers)
        _record(flat, receivers[0], receivers[1], receivers[2][step])


@kernel
def densities(fields: np.ndarray, width: int, first: int, stop: int, out: np.ndarray) -> None:
    """Add these rows' energy in P, its flux along z and x over the velocity, and then the same for S (equation 5.8).

    P's energy is that of the divergence. S has the rest of the strain energy, which in a uniform medium is the curl's.
    In a rough one the curl has more, and only the rest answers to the S velocity.
    """
    vx, vz, xx, zz, xz = fields[VX], fields[VZ], fields[XX], fields[ZZ], fields[XZ]
    rates = np.empty((6, width), np.float32)
    vx_x, vz_z, vx_z, vz_x, force_x, force_z = rates[0], rates[1], rates[2], rates[3], rates[4], rates[5]
    for start in range(first * width, stop * width, width):
        for x in range(0, width, lanes.WIDTH):
            i = start + x
            lanes.store(vx_x, x, _ahead(vx, i - 1, 1))
            lanes.store(vz_z, x, _ahead(vz, i - width, width))
            lanes.store(vx_z, x, _ahead(vx, i, width))
            lanes.store(vz_x, x, _ahead(vz, i, 1))
            lanes.store(force_x, x, lanes.add(_ahead(xx, i, 1), _ahead(xz, i - width, width)))
            lanes.store(force_z, x, lanes.add(_ahead(xz, i - 1, 1), _ahead(zz, i, width)))
        light, modulus = fields[LIGHT_X][start:], fields[MODULUS][start:]
        lame, rigidity = fields[LAME][start:], fields[RIGIDITY][start:]
        for k in range(width):
            divergence, shear = vx_x[k] + vz_z[k], vx_z[k] + vz_x[k]
            push = np.sqrt(modulus[k] * light[k]) * divergence
            out[0, k] += modulus[k] * divergence * divergence
            out[1, k] -= push * force_z[k]
            out[2, k] -= push * force_x[k]
            turn = np.sqrt(rigidity[k] * light[k]) * (vx_z[k] - vz_x[k])
            out[3, k] += rigidity[k] * shear * shear - np.float32(2) * (modulus[k] - lame[k]) * vx_x[k] * vz_z[k]
            out[4, k] -= turn * force_x[k]
            out[5, k] += turn * force_z[k]

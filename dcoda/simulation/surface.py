"""The particle velocity at a point of the elastic mesh, as a weighted sum of its nodes.

Above a free surface the solver continues each velocity as its mirror image. The true velocity has a slope there, so
its continuation has a kink, which the mesh rounds off. Freedom from traction gives that slope from the other component:

    dvx/dz = -dvz/dx        dvz/dz = -lame / (lame + 2 rigidity) dvx/dx

So what the rounding adds can be taken away again. A force uses the same weights, which keeps reciprocity exact.
"""

from functools import cache

import numpy as np

from dcoda.simulation import elastic_kernels as kernels
from dcoda.simulation.mesh import HALO, Mesh

_ROWS = {"x": kernels.VX, "z": kernels.VZ}
_OFFSETS = {"x": (0.0, 0.5), "z": (0.5, 0.0)}  # of the nodes from the cells, along z and x
_WAVENUMBER_COUNT = 64

Stencils = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Over (point, node): the row of the fields, the index within that row, and the weight."""


def velocity_stencils(mesh: Mesh, cells: np.ndarray, component: str, lame_share: np.ndarray) -> Stencils:
    """`cells` has the points' (z, x) in cells. `lame_share` is lame / (lame + 2 rigidity) along the surface."""
    own = _interpolation(mesh, cells, component, np.ones(len(cells)))
    if not mesh.free_surface:
        return own
    depth, x = cells.T
    excess = _rounding(mesh, own, depth, component)
    if component == "z":
        excess *= lame_share[np.rint(x).astype(int)]
    other = "z" if component == "x" else "x"
    ahead = _interpolation(mesh, np.column_stack([0 * x, x + 0.5]), other, excess)
    behind = _interpolation(mesh, np.column_stack([0 * x, x - 0.5]), other, -excess)
    rows, indices, weights = map(np.hstack, zip(own, ahead, behind, strict=True))
    return rows, indices, weights


def _interpolation(mesh: Mesh, cells: np.ndarray, component: str, factor: np.ndarray) -> Stencils:
    indices, weights = mesh.stencils(cells, _OFFSETS[component], 1)
    return np.full_like(indices, _ROWS[component]), indices, (factor[:, None] * weights).astype(np.float32)


def _rounding(mesh: Mesh, stencils: Stencils, depth: np.ndarray, component: str) -> np.ndarray:
    """By how much the interpolation overstates a velocity that grows by one in each cell of depth."""
    _, indices, weights = stencils
    node = np.minimum(indices // mesh.shape[1] - mesh.before[0], 2 * HALO)
    excess = np.sum(weights * (_unit_slope(component)[node] - depth[:, None]), axis=1)
    return np.where(depth < HALO, excess, 0)


@cache
def _unit_slope(component: str) -> np.ndarray:
    """The values on the top nodes whose eighth-order difference, with their mirror image, is one at all depths.

    Second-order differences would need the depths themselves. The rest follows from the two operators' spectra.
    """
    offset, _ = _OFFSETS[component]
    depth = np.arange(2 * HALO + 1) + offset
    wavenumber = np.pi * (np.arange(_WAVENUMBER_COUNT) + 0.5) / _WAVENUMBER_COUNT
    second_order = 2 * np.sin(wavenumber / 2)
    eighth_order = 2 * np.sin(np.outer(wavenumber, np.arange(HALO) + 0.5)) @ kernels.STAGGERED
    step = 2 * np.cos(offset * wavenumber) / second_order  # the spectrum of the slope, which changes sign at z = 0
    rest = step * (1 / second_order - 1 / eighth_order)
    return depth + np.mean(rest * np.cos(np.outer(depth, wavenumber)), axis=1)

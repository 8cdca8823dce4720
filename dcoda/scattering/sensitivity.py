"""Intensities, sensitivity kernels and the sensitivity to a layer (Kanu 2014, section 4.3 and appendix E)."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from dcoda.arguments import require_choice, require_positive
from dcoda.errors import InputError
from dcoda.scattering import deposit, diffusion, transfer
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import Medium, Moho

Kind = Literal["travel_time", "decorrelation"]


def intensity(medium: Medium, *, source: Any, receiver: Any, lapse_time: Any) -> np.ndarray:
    """The scattered energy density at a receiver, per unit of energy from the source, at each lapse time.

    There is no intrinsic absorption, and the direct wave, which is a spike, is left out.
    """
    source, receiver = medium.point(source, "source"), medium.point(receiver, "receiver")
    time = np.asarray(lapse_time, float)
    if medium.model == "diffusion":
        spread = medium.scattering() * np.where(time > 0, time, 1)
        return diffuse_intensity(medium, source, receiver, spread) * (time > 0)
    assert medium.velocity
    paths = medium.velocity * time.ravel()
    distances = np.linalg.norm(medium.images(source, receiver, paths.max(initial=0)) - source, axis=1)
    single = medium.model == "single_scattering"
    return transfer.scattered(distances, paths, medium.scattering(), medium.dimensions, single).reshape(time.shape)


def diffuse_intensity(medium: Medium, source: np.ndarray, receiver: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """At each value of diffusivity times lapse time."""
    axes = zip(*medium.walls(), source, receiver, strict=True)
    return np.prod([diffusion.green(kind, length, a, b, spread) for kind, length, a, b in axes], axis=0)


def sensitivity_kernel(
    medium: Medium,
    *,
    source: Any,
    receiver: Any,
    lapse_time: float,
    grid: Mapping[str, Any],
    kind: Kind = "travel_time",
) -> xr.DataArray:
    """The kernel K averaged over each cell, in s per unit volume (or area), over (z, y, x).

    For "travel_time", the coda's delay is minus the integral of K times dv/v, and K integrates to the lapse
    time. For "decorrelation", 1 - cc is velocity / 2 times the integral of K times the change in scattering
    cross-section per volume. The two are the same for diffusion.

    `grid` maps "x", "y" and "z", or two of them, to the cells' evenly spaced edges.
    """
    require_choice(kind, "kind", Kind)
    cells = Grid.of(grid, medium.dimensions)
    seconds = residence(
        medium, cells, medium.point(source, "source"), medium.point(receiver, "receiver"), lapse_time, kind
    )
    attributes = {"units": f"s m-{medium.dimensions}", "long_name": f"{kind} kernel"}
    return xr.DataArray(seconds / cells.cell_volume, cells.coordinates(), cells.names, "kernel", attributes).T


def residence(
    medium: Medium, grid: Grid, source: np.ndarray, receiver: np.ndarray, lapse_time: float, kind: Kind
) -> np.ndarray:
    """The kernel's integral over each cell, in seconds."""
    lapse_time = require_positive(lapse_time, "lapse_time")
    kinds, lengths = medium.walls()
    if medium.model == "diffusion":
        spread = medium.scattering() * lapse_time
        # Enough moments that the bridge moves by less than its width from one to the next.
        shares, weights = diffusion.moments(
            8 * min(64, max(4, math.ceil(np.linalg.norm(receiver - source) / math.sqrt(spread))))
        )
        *leading, last = (
            diffusion.occupancy(
                kinds[axis], lengths[axis], source[axis], receiver[axis], spread, shares, grid.edges(axis)
            )
            for axis in range(medium.dimensions)
        )
        plane = (
            leading[0] if len(leading) == 1 else (leading[0][:, :, None] * leading[1][:, None]).reshape(len(shares), -1)
        )
        return (plane.T @ (lapse_time * weights[:, None] * last)).reshape(grid.shape)
    assert medium.velocity
    path = medium.velocity * lapse_time
    images = medium.images(source, receiver, path * (1 - 1e-9))
    if len(images) == 0:
        first = np.linalg.norm(receiver - source) / medium.velocity
        raise InputError(f"a lapse time of {lapse_time:g} s is before the direct wave, which takes {first:g} s")
    frame, cells = np.zeros((4, 3)), np.zeros((*grid.shape, 1)[:3])
    frame[:, : medium.dimensions] = grid.start, grid.spacing, kinds, lengths
    single, directed = medium.model == "single_scattering", kind == "travel_time"
    deposit.fill(source, images, path, medium.scattering(), single, directed, frame, cells)
    return cells.reshape(grid.shape) / medium.velocity


def layer_sensitivity(
    *,
    thickness: Any,
    lapse_time: Any,
    diffusivity: Any,
    source_depth: Any = 0.0,
    receiver_depth: Any = 0.0,
    moho_depth: float | None = None,
    moho: Moho = "reflecting",
) -> Any:
    """The share of the lapse time that diffuse waves spend in a surface layer: measured dv/v over the layer's.

    In a laterally uniform medium it does not depend on the distance between source and receiver. Arguments
    broadcast, and may be in any consistent units. Without `moho_depth` the medium is a half-space.
    """
    medium = Medium(
        dimensions=2, boundary="free_surface" if moho_depth is None else "crust", moho_depth=moho_depth, moho=moho
    )

    def share(thickness: float, lapse_time: float, diffusivity: float, *depths: float) -> float:
        if np.isnan([thickness, lapse_time, diffusivity, *depths]).any():
            return np.nan
        spread = require_positive(lapse_time, "lapse_time") * require_positive(diffusivity, "diffusivity")
        thicknesses = np.array([require_positive(thickness, "thickness", zero=True)])
        return layer_shares(medium, thicknesses, spread, *depths)[0]

    values = (thickness, lapse_time, diffusivity, source_depth, receiver_depth)
    result = xr.apply_ufunc(np.vectorize(share, otypes=[float]), *values, keep_attrs=False)
    return result[()] if isinstance(result, np.ndarray) else result


def layer_shares(
    medium: Medium, thicknesses: np.ndarray, spread: float, source_depth: float, receiver_depth: float = 0.0
) -> np.ndarray:
    """For several layers at once. `spread` is diffusivity times lapse time."""
    for depth, name in ((source_depth, "source_depth"), (receiver_depth, "receiver_depth")):
        medium.point([0] * (medium.dimensions - 1) + [depth], name)
    (kinds, lengths), (shares, weights) = medium.walls(), diffusion.moments(96)
    edges = np.r_[0.0, thicknesses]
    chances = diffusion.occupancy(
        kinds[-1], lengths[-1], float(source_depth), float(receiver_depth), spread, shares, edges
    )
    return np.cumsum(weights @ chances)

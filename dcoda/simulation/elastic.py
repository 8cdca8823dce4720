"""P and SV waves in two dimensions."""

import math
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.ndimage import minimum_filter

from dcoda import arguments, lanes
from dcoda.errors import InputError
from dcoda.simulation import elastic_kernels as kernels
from dcoda.simulation.mesh import Mesh, positive_grid, require_resolved
from dcoda.simulation.surface import Stencils, velocity_stencils
from dcoda.simulation.wavelet import Clock, output_rate

Mechanism = Literal["explosion", "x", "z"]

_SAFETY = 0.9  # of the longest stable step
# A perfectly matched layer amplifies guided waves whose energy runs against their phase, as in a rough solid.
# So a share of its damping is plain loss, which grows with the roughness of the edges and would echo at smooth ones.
_LOSS, _ROUGH_LOSS = 0.003, 0.1
_LEAST_RATIO = math.sqrt(4 / 3)  # of the velocities; below it the bulk modulus is negative


def simulate_elastic(
    p_velocity: Any,
    s_velocity: Any,
    *,
    density: Any = 2500.0,
    spacing: float,
    source: Any,
    mechanism: Mechanism = "explosion",
    receivers: Any,
    peak_frequency: float,
    duration: float,
    free_surface: bool = False,
    sampling_rate: float | None = None,
) -> xr.DataArray:
    """Simulate P-SV waves in a solid by finite differences. The arguments are those of `simulate_acoustic`, and:

    Parameters
    ----------
    p_velocity, s_velocity, density
        Over (z, x), in m/s and kg/m³. The last two may be numbers.
    mechanism
        A force of 1 N/m along "x" or "z" (downward), or an "explosion" with a moment of 1 N, times the wavelet.
    free_surface
        Whether z = 0 is free of traction. Surface waves need some 15 cells in a wavelength.

    Returns
    -------
    The particle velocity in m/s, over (receiver, component, time). The components are "x" and "z".
    """
    solver = Elastic(p_velocity, s_velocity, density, spacing, peak_frequency, duration, free_surface)
    output_rate(peak_frequency, sampling_rate)
    solver.excite(source, mechanism)
    solver.listen(receivers)
    solver.advance(solver.clock.count)
    traces = solver.clock.resample(solver.traces.T, 0.5, sampling_rate)
    values = traces.values.reshape(2, -1, traces.sizes["time"]).swapaxes(0, 1) * np.float32(solver.unit)
    coordinates = {"component": ["x", "z"], "time": traces["time"]}
    return xr.DataArray(
        values, coordinates, ("receiver", "component", "time"), "velocity", traces.attrs | {"units": "m s-1"}
    )


class Elastic:
    def __init__(
        self,
        p_velocity: Any,
        s_velocity: Any,
        density: Any,
        spacing: float,
        peak_frequency: float,
        duration: float,
        free_surface: bool,
    ) -> None:
        spacing, duration = (
            arguments.require_positive(spacing, "spacing"),
            arguments.require_positive(duration, "duration"),
        )
        alpha = positive_grid(p_velocity, "p_velocity", (2,), 24, spacing)
        if {np.shape(s_velocity), np.shape(density)} - {(), alpha.shape} or np.ndim(free_surface):
            raise InputError(
                "s_velocity and density must be numbers or have p_velocity's shape, and a free surface must be flat"
            )
        beta, density = (
            positive_grid(np.broadcast_to(values, alpha.shape), name, (2,), 0, spacing)
            for name, values in (("s_velocity", s_velocity), ("density", density))
        )
        if (ratio := float((alpha / beta).min())) < _LEAST_RATIO:
            raise InputError(f"p_velocity must be {_LEAST_RATIO:.3f} times s_velocity or more, not {ratio:.3f} times")
        require_resolved(float(beta.min()), spacing, peak_frequency)
        self.mesh = mesh = Mesh(alpha.shape, spacing, bool(free_surface))

        usual = float(density.mean())
        heavy = density / np.float32(usual)
        # A stiff cell beside a light one swings faster than either velocity says.
        fastest = math.sqrt(float((heavy * alpha**2 / minimum_filter(heavy, 5)).max()))
        courant = _SAFETY / (math.sqrt(2) * np.abs(kernels.STAGGERED).sum())
        self.clock = Clock(peak_frequency, duration, courant * spacing / fastest)
        self.unit = self.clock.step / (usual * spacing**2)
        modulus, rigidity = (heavy * (speed * np.float32(self.clock.step / spacing)) ** 2 for speed in (alpha, beta))
        lame = modulus - 2 * rigidity
        self._lame_share = lame[0] / modulus[0]
        if free_surface:  # no normal stress builds up there, and the surface gives way instead
            modulus[0], lame[0] = modulus[0] - lame[0] ** 2 / modulus[0], 0
        self.fields = mesh.zeros(kernels.MEMORY + 8)
        materials = (
            1 / _between(heavy, 1),
            1 / _between(heavy, 0),
            modulus,
            lame,
            1 / _between(_between(1 / rigidity, 0), 1),
        )
        for row, values in enumerate(materials, kernels.LIGHT_X):
            mesh.fill(self.fields[row], values)

        edges = np.log(np.concatenate([beta[0], beta[:, -1], beta[-1, ::-1], beta[::-1, 0]]))
        loss = _LOSS + _ROUGH_LOSS * float(np.abs(edges - np.roll(edges, 4)).mean())
        cycles = self.clock.step * peak_frequency
        down, across = (
            np.vstack([mesh.absorption(axis, half, courant, cycles) for half in (0.0, 0.5)]) for axis in (0, 1)
        )
        down, across = (np.vstack([rows, (1 + rows[1]) ** loss]) for rows in (down, across))
        (top, left), (depth, width) = mesh.before, mesh.model
        self._layers = (
            across,
            down.repeat(lanes.WIDTH, axis=1),
            np.array([left, left + width - lanes.WIDTH, top, top + depth - 1]),
        )
        self.steps = 0
        self.traces = np.zeros((self.clock.count, 0), np.float32)
        self._receivers = np.zeros((0, 1), np.int64), np.zeros((0, 1), np.float32)

    def excite(self, point: Any, mechanism: Mechanism, derivative: int = 0) -> None:
        """With a derivative of the Ricker wavelet."""
        arguments.require_choice(mechanism, "mechanism", Mechanism)
        cells = self.mesh.points(point, "source")
        if len(cells) > 1:
            raise InputError("source must be one point")
        if mechanism == "explosion":
            rows, indices, weights = self._pressure_stencils(cells)
            wavelet = -self.clock.wavelet(derivative + 1, -0.5) * self.clock.step / self.mesh.spacing
        else:
            rows, indices, weights = velocity_stencils(self.mesh, cells, mechanism, self._lame_share)
            weights *= self.fields[np.where(rows == kernels.VX, kernels.LIGHT_X, kernels.LIGHT_Z), indices]
            wavelet = self.clock.wavelet(derivative)
        if self.mesh.free_surface:  # the cells on the surface are half as thick
            weights[(indices // self.mesh.shape[1] == self.mesh.before[0]) & (rows != kernels.VZ)] *= 2
        scale = np.abs(wavelet).max()
        self.unit *= scale
        nodes = rows * self.fields.shape[1] + indices
        self._source = nodes.ravel(), weights.ravel(), (wavelet / scale).astype(np.float32)

    def _pressure_stencils(self, cells: np.ndarray) -> Stencils:
        indices, xx_weights = self.mesh.stencils(cells, (0.0, 0.0), 1)
        _, zz_weights = self.mesh.stencils(cells, (0.0, 0.0), -1)
        rows = np.repeat([[kernels.XX, kernels.ZZ]], indices.shape[1], axis=1)
        return rows, np.hstack([indices, indices]), np.hstack([xx_weights, zz_weights])

    def shake(self, rng: np.random.Generator) -> None:
        """With a random force on every cell, which gives each mode of a medium of one density the same energy."""
        cells = self.mesh.inside(np.arange(self.fields.shape[1])).ravel()
        cells = np.concatenate([row * self.fields.shape[1] + cells for row in (kernels.VX, kernels.VZ)])
        self._source = cells, rng.standard_normal(len(cells), np.float32), self.clock.wavelet(-1).astype(np.float32)

    def listen(self, points: Any) -> None:
        cells = self.mesh.points(points, "receivers")
        both = [velocity_stencils(self.mesh, cells, component, self._lame_share) for component in "xz"]
        rows, indices, weights = map(np.vstack, zip(*both, strict=True))
        self._receivers = rows * self.fields.shape[1] + indices, weights
        self.traces = np.zeros((self.clock.count, 2 * len(cells)), np.float32)

    def advance(self, count: int) -> None:
        (rows, width), receivers, stop = (
            self.mesh.shape,
            (*self._receivers, self.traces),
            min(self.steps + count, self.clock.count),
        )
        for first in range(self.steps, stop, 100):  # in pieces, so that Ctrl-C is heard
            last = min(stop, first + 100)
            kernels.advance(
                self.fields, width, rows, self.mesh.free_surface, self._layers, self._source, receivers, first, last
            )
        self.steps = stop

    def densities(self, planes: range, out: np.ndarray) -> None:
        """Add the energy and its flux, along z first, for P and then S, summed over some of the mesh's rows."""
        kernels.densities(self.fields, self.mesh.shape[1], planes.start, planes.stop, out)


def _between(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of each cell and the next."""
    count = values.shape[axis]
    return (values + values.take(np.minimum(np.arange(1, count + 1), count - 1), axis)) / 2

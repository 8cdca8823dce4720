"""Scalar waves at constant density, in two or three dimensions."""

import math
from typing import Any

import numpy as np
import xarray as xr

from dcoda import arguments, lanes
from dcoda.errors import InputError
from dcoda.simulation import acoustic_kernels as kernels
from dcoda.simulation.mesh import HALO, Mesh, positive_grid, require_resolved
from dcoda.simulation.wavelet import Clock, output_rate

_SAFETY = 0.9  # of the longest stable step


def simulate_acoustic(
    velocity: Any,
    *,
    spacing: float,
    source: Any,
    receivers: Any,
    peak_frequency: float,
    duration: float,
    free_surface: Any = False,
    sampling_rate: float | None = None,
) -> xr.DataArray:
    """Solve `u_tt / velocity² - laplacian(u) = ricker(t) delta(x - source)` by finite differences.

    Parameters
    ----------
    velocity
        In m/s, over (z, x) or (z, y, x). The first cell is at the origin, and z is depth. The edges absorb,
        outside the model.
    spacing
        Between cells, in m. The slowest wave needs 7 cells in a wavelength at the peak frequency.
    source, receivers
        A point, and a list of them, each (x, z) or (x, y, z) in m. They need not lie on cells.
    free_surface
        True makes `u` zero at z = 0. For topography, give the surface's depth over x, or over (y, x).
    sampling_rate
        Of the result, by default 20 times the peak frequency. The time step is chosen apart from it.

    Returns
    -------
    `u` over (receiver, time), with time zero at the peak of the Ricker wavelet.
    """
    solver = Acoustic(velocity, spacing, peak_frequency, duration, free_surface)
    output_rate(peak_frequency, sampling_rate)
    solver.excite(source, solver.clock.wavelet())
    solver.listen(receivers)
    solver.advance(solver.clock.count)
    traces = solver.clock.resample(solver.traces.T, 0.0, sampling_rate)
    return traces.copy(data=traces.values * np.float32(spacing ** (2 - len(solver.mesh.model)))).rename("pressure")


class Acoustic:
    def __init__(
        self, velocity: Any, spacing: float, peak_frequency: float, duration: float, free_surface: Any
    ) -> None:
        spacing, duration = (
            arguments.require_positive(spacing, "spacing"),
            arguments.require_positive(duration, "duration"),
        )
        velocity = positive_grid(velocity, "velocity", (2, 3), 12, spacing)
        require_resolved(float(velocity.min()), spacing, peak_frequency)
        self.mesh = mesh = Mesh(velocity.shape, spacing, np.ndim(free_surface) > 0 or bool(free_surface))
        self._surface = np.asarray(free_surface if np.ndim(free_surface) else 0.0, float)
        if self._surface.shape not in ((), velocity.shape[1:]) or not (self._surface >= 0).all():
            raise InputError(
                f"free_surface must be True, or depths of zero or more with the shape {velocity.shape[1:]}"
            )
        courant = _SAFETY * 2 / math.sqrt(velocity.ndim * (2 * np.abs(kernels.SECOND).sum() + kernels.SECOND[0]))
        self.clock = Clock(peak_frequency, duration, courant * spacing / float(velocity.max()))

        speed = (velocity * np.float32(self.clock.step / spacing)) ** 2
        if mesh.free_surface:  # a cell that cannot move stays at zero
            depth = np.arange(len(velocity)).reshape(-1, *[1] * (velocity.ndim - 1))
            speed *= depth > np.rint(self._surface / spacing)
        self.fields = mesh.zeros(3 + 2 * velocity.ndim)
        mesh.fill(self.fields[2], speed)
        self._edges = _edges(mesh, courant, self.clock.step * peak_frequency)
        self.steps = 0
        self.traces = np.zeros((self.clock.count, 0), np.float32)
        self._receivers = self._by_plane(np.zeros((0, 1), np.int64), np.zeros((0, 1), np.float32))

    def _points(self, points: Any, name: str) -> kernels.Points:
        cells = self.mesh.points(points, name)
        surface = self._surface[tuple(np.rint(cells[:, 1:]).astype(int).T)] if self._surface.ndim else 0.0
        if self.mesh.free_surface and (cells[:, 0] * self.mesh.spacing <= surface).any():
            raise InputError(f"{name} must lie below the free surface, where the pressure is always zero")
        return self._by_plane(*self.mesh.stencils(cells, [0.0] * cells.shape[1], -1))

    def _by_plane(self, cells: np.ndarray, weights: np.ndarray) -> kernels.Points:
        order = np.argsort(cells, axis=None)
        bounds = np.searchsorted(cells.ravel()[order], np.arange(self.mesh.shape[0] + 1) * self.mesh.strides[0])
        return bounds, cells.ravel()[order], weights.ravel()[order], order // cells.shape[1]

    def excite(self, point: Any, wavelet: np.ndarray) -> None:
        self._source, self._wavelet = self._points(point, "source"), wavelet.astype(np.float32)
        if self._source[3].any():
            raise InputError("source must be one point")

    def listen(self, points: Any) -> None:
        self._receivers = self._points(points, "receivers")
        self.traces = np.zeros((self.clock.count, self._receivers[3].max() + 1), np.float32)

    def advance(self, count: int) -> None:
        setting = self.mesh.strides, self.mesh.free_surface, self._edges, self._source, self._wavelet, self._receivers
        stop = min(self.steps + count, self.clock.count)
        for first in range(self.steps, stop, 96):  # in pieces, so that Ctrl-C is heard
            kernels.advance(self.fields, *setting, self.traces, first, min(stop, first + 96))
        self.steps = stop

    def densities(self, planes: range, out: np.ndarray) -> None:
        """Add the energy and its flux, along z first, summed over some of the mesh's planes."""
        now, last = self.fields[self.steps % 2], self.fields[1 - self.steps % 2]
        kernels.densities(now, last, self.fields[2], self.mesh.strides, planes.start, planes.stop, out)


def _edges(mesh: Mesh, courant: float, cycles: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runs of cells that the absorbing layers reach; where they begin, by axis and plane; and their gains."""
    blocks, tables, used = [], [], 0
    for axis in range(len(mesh.shape)):
        layer = mesh.absorption(axis, 0.0, courant, cycles)
        reached = np.convolve(layer[1] != 0, np.ones(2 * HALO + 1), "same") > 0
        ranges = [np.arange(HALO, size - HALO) for size in mesh.shape[:-1]] + [
            np.arange(0, mesh.shape[-1], lanes.WIDTH)
        ]
        is_last = axis == len(ranges) - 1
        ranges[axis] = ranges[axis][reached.reshape(-1, lanes.WIDTH).any(axis=1) if is_last else reached[ranges[axis]]]
        index = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(ranges))
        repeats = 1 if is_last else lanes.WIDTH
        blocks.append(np.column_stack([index @ mesh.strides, used + repeats * index[:, axis]]))
        tables.append(layer.repeat(repeats, axis=1))
        used += tables[-1].shape[1]
    planes, starts = np.arange(mesh.shape[0] + 1) * mesh.strides[0], np.cumsum([0, *map(len, blocks)])
    bounds = [start + np.searchsorted(own[:, 0], planes) for start, own in zip(starts, blocks, strict=False)]
    return np.concatenate(blocks), np.array(bounds), np.concatenate(tables, axis=1)

"""The kernels that a table of measurements needs, from a formula or from simulations."""

import numpy as np
import pandas as pd

from dcoda.errors import InputError
from dcoda.inversion.geometry import endpoints
from dcoda.inversion.kernel_matrix import compress
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import CLOSED, OPEN, Medium
from dcoda.scattering.sensitivity import Kind, residence
from dcoda.simulation.intensities import Intensities

KINDS: dict[str, Kind] = {"dvv": "travel_time", "scattering": "decorrelation"}
_TIME_STEP = 0.02  # lapse times within this ratio share a kernel, scaled to each
_JUST_BEHIND = 1.001  # times the direct wave's travel time


def has_kernel(rows: pd.DataFrame, medium: Medium | Intensities, grid: Grid) -> np.ndarray:
    """Whether each window comes after the model's direct wave. Diffusion has none, and so a kernel at any time."""
    if isinstance(medium, Medium) and medium.model == "diffusion":
        return np.ones(len(rows), bool)
    offsets = [rows[f"receiver_{axis}"] - rows[f"source_{axis}"] for axis in grid.names]
    travelled = rows["lapse_time"].to_numpy() * medium.velocity
    return travelled > _JUST_BEHIND * np.linalg.norm(offsets, axis=0)


def distinct_kernels(rows: pd.DataFrame, medium: Medium | Intensities, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The kernels that the rows need, each as (source, receiver, lapse time), and each row's kernel."""
    time = rows["lapse_time"].to_numpy(float)
    if not (time > 0).all():
        raise InputError("lapse_time must be positive")
    if isinstance(medium, Intensities):
        return medium.distinct_kernels(rows)
    sources, receivers = endpoints(rows, medium, grid.names)
    rounded = np.exp(np.round(np.log(time) / _TIME_STEP) * _TIME_STEP)
    if medium.model != "diffusion":  # just behind the direct wave a kernel changes too fast to share
        rounded = np.where(time * medium.velocity < 1.25 * np.linalg.norm(receivers - sources, axis=1), time, rounded)
    return np.unique(np.column_stack([sources, receivers, rounded]), axis=0, return_inverse=True)


def kernel_of(
    medium: Medium | Intensities, grid: Grid, geometry: np.ndarray, quantity: str
) -> tuple[np.ndarray, np.ndarray]:
    """A compressed kernel, as shares of its lapse time."""
    if isinstance(medium, Intensities):
        seconds = medium.residence(int(geometry[0]), int(geometry[1]), geometry[2], KINDS[quantity])[0]
        return compress((seconds if imaged_waves(medium, quantity) else seconds.sum(axis=0)) / geometry[2])
    source, receiver = geometry[:-1].reshape(2, -1)
    return compress(residence(medium, grid, source, receiver, geometry[-1], KINDS[quantity]) / geometry[-1])


def imaged_waves(medium: Medium | Intensities, quantity: str) -> tuple[str, ...]:
    """Those that get an image each (equation 5.19), or none if there is one image for all."""
    return medium.waves if isinstance(medium, Intensities) and quantity == "dvv" else ()


def has_surface(medium: Medium | Intensities) -> bool:
    if isinstance(medium, Intensities):
        return medium.recipe.medium.free_surface
    return medium.boundary in ("free_surface", "crust")


def open_faces(medium: Medium | Intensities, grid: Grid, quantity: str) -> np.ndarray:
    """Over the flattened cells: those beyond which the medium goes on, if its kernels tell how much of it is sensed."""
    faces = np.zeros((len(imaged_waves(medium, quantity)) or 1, *grid.shape), bool)
    if isinstance(medium, Medium) and quantity == "dvv":
        for axis, (kind, length) in enumerate(zip(*medium.walls(), strict=True)):
            along = np.moveaxis(faces, axis + 1, 0)
            centres = grid.centres(axis)
            along[0] |= kind == OPEN or centres[0] > grid.spacing[axis]
            along[-1] |= kind < CLOSED or centres[-1] < length - grid.spacing[axis]
    return faces.ravel()

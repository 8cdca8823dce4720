"""Maps and volumes of where the medium changed (Kanu 2014, chapters 6 and 7)."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.arguments import as_table, require_choice, require_positive
from dcoda.errors import InputError
from dcoda.inversion.geometry import COLUMNS, Projection, projected
from dcoda.inversion.image_dataset import labelled_image, on_map
from dcoda.inversion.image_kernels import distinct_kernels, imaged_waves, kernel_of
from dcoda.inversion.kernel_matrix import KernelMatrix
from dcoda.inversion.results import MIN_STATIONS, UnresolvedWarning, announced
from dcoda.inversion.solver import Problem
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import Medium
from dcoda.simulation.intensities import SILENT, SILENT_CAUSE, Intensities

Quantity = Literal["dvv", "scattering"]

DATA = {"dvv": "delay", "scattering": "decorrelation"}

_NOISE_TRIALS = 45
_COVERED = 0.95  # of the weighted time that the waves spend in the grid
_RECOVERED = 0.3  # of a uniform change


@dataclass(frozen=True)
class Options:
    regularisation: float | None = None
    smoothing: float = 0.0
    points: Sequence[Sequence[float]] = ()
    checkerboard: float | None = None


def image_change(
    table: Any,
    medium: Medium | Intensities,
    *,
    grid: Mapping[str, Any] | None = None,
    quantity: Quantity = "dvv",
    centre: tuple[float, float] | None = None,
    regularisation: float | None = None,
    smoothing: float = 0.0,
    points: Sequence[Sequence[float]] = (),
    checkerboard: float | None = None,
) -> xr.Dataset:
    """Image dv/v from delays, or added scattering from decorrelation.

    Parameters
    ----------
    table
        A row per measurement: `lapse_time`; `delay` and `delay_error`, or `decorrelation` and
        `decorrelation_error`; and `source_x` ... `receiver_z`. Delays with the same `record` share an unknown shift.
    medium
        Gives the kernels: a `Medium`, or the result of `simulate_intensities`. Outside the grid it is taken not to
        have changed. If it is elastic, the table needs a `component`, and P and S are imaged together.
    grid
        The cells' evenly spaced edges along "x", "y" and "z", or two of them. Simulations have their own.
    quantity
        "dvv", or "scattering", which is kept non-negative.
    centre
        The (latitude, longitude) of x = y = 0, for a table with `source_latitude`, `source_longitude` and
        `source_depth`, and the same for `receiver`.
    regularisation
        The trade-off, relative to the largest eigenvalue. By default generalised cross-validation chooses it.
    smoothing
        The standard deviation of a Gaussian that the image is built from, in m.
    points
        Where to compute point-spread functions, besides at the image's peak.
    checkerboard
        The side of the test pattern's squares, in m. By default a quarter of the grid's longest side.

    Returns
    -------
    Over (z, y, x): the quantity and its error, which are NaN where not `resolved`; `significant`;
    `sensitivity`; `recovery` of a uniform change; `checkerboard` as recovered and `checkerboard_input`;
    and per `point`, `point_spread` and `resolution_length`. For P and S they are over `wave` too, with `cross_talk`.
    """
    require_choice(quantity, "quantity", Quantity)
    if isinstance(medium, Intensities) and grid is not None:
        raise InputError("simulated intensities have a grid of their own: leave grid out")
    cells, name = (
        medium.grid if isinstance(medium, Intensities) else Grid.of(grid or {}, medium.dimensions),
        DATA[quantity],
    )
    rows = as_table(table, ["lapse_time", name, f"{name}_error"], [*COLUMNS, "record", "component"])
    projection = Projection(*centre) if centre else None
    if projection:
        rows = projected(rows, projection)
    elif "source_latitude" in rows and "source_x" not in rows:
        raise InputError("a table of latitudes and longitudes needs centre=(latitude, longitude), the grid's origin")
    if regularisation is not None:
        require_positive(regularisation, "regularisation")
    checkerboard = checkerboard and require_positive(checkerboard, "checkerboard")
    options = Options(regularisation, require_positive(smoothing, "smoothing", zero=True), points, checkerboard)
    geometry, row = distinct_kernels(rows, medium, cells)
    compressed: Any = ((k, *kernel_of(medium, cells, own, quantity)) for k, own in enumerate(geometry))
    if isinstance(medium, Intensities):
        compressed = list(compressed)
        if silent := sum(len(compressed[k][1]) == 0 for k in row):
            warnings.warn(f"{silent:,} rows are left out, where {SILENT}: {SILENT_CAUSE}", UnresolvedWarning, 2)
    image = invert(rows, geometry, row, compressed, medium, cells, quantity, options)
    return announced(on_map(image, projection))


def invert(
    rows: pd.DataFrame,
    geometry: np.ndarray,
    row: np.ndarray,
    compressed: Iterable[tuple[int, np.ndarray, np.ndarray]],
    medium: Medium | Intensities,
    grid: Grid,
    quantity: str,
    options: Options,
) -> xr.Dataset:
    """`row` is each row's kernel. `compressed` gives each kernel's number, with its result of `kernel_of`."""
    name, waves = DATA[quantity], imaged_waves(medium, quantity)
    kernels = KernelMatrix.of((*[len(waves)] * bool(waves), *grid.shape), compressed, len(geometry))
    if isinstance(medium, Intensities):  # there, an empty kernel is one that is not known
        known = np.diff(kernels.spans)[row, 0] > 0
        rows, row = rows[known], row[known]
    time = rows["lapse_time"].to_numpy()
    uniform = np.eye(len(waves) or 1).repeat(grid.size, axis=0)  # a change of one, for each wave
    if quantity == "scattering" and medium.velocity is None:
        raise InputError("imaging decorrelation needs the medium's velocity")
    factor = -time if quantity == "dvv" else time * medium.velocity / 2
    group = pd.factorize(rows["record"])[0] if quantity == "dvv" and "record" in rows else None
    error = rows[f"{name}_error"].to_numpy()
    smoothing = (*[0.0] * bool(waves), *(options.smoothing / side for side in grid.spacing))
    problem, last = Problem(kernels, row, factor, error, group, smoothing), len(uniform) - grid.size
    spots = [last + int(np.ravel_multi_index(grid.cell_of(point), grid.shape)) for point in options.points]
    paths = len(np.unique(geometry[row, :-1], axis=0))
    if paths < MIN_STATIONS or problem.data_count < MIN_STATIONS:
        note = f"only {paths} source-receiver pairs, with {problem.data_count} independent data: too few for an image"
        return labelled_image(grid, waves, quantity, {}, {}, len(spots) + 1, note)
    if not len(kernels.values):
        raise InputError("no wave passes through the grid: check its extent and its units")

    weighted = problem.project(rows[name].to_numpy() / error)
    largest, trials, scores = problem.cross_validation(weighted)
    # Of trade-offs that predict about equally well, the smoothest: the minimum is often flat.
    chosen = options.regularisation or trials[scores <= scores.min() * (1 + 1 / problem.data_count)].max()
    trade_off = chosen * largest

    pattern = np.tile(_checkerboard(grid, options.checkerboard), uniform.shape[1])
    noise = problem.project(np.random.default_rng(1).normal(size=(len(rows), _NOISE_TRIALS)))
    tests = problem.predict(np.column_stack([pattern, uniform]))
    unknowns = problem.solve(np.column_stack([weighted, tests, noise]), trade_off)
    models = problem.model(unknowns)
    linear, recovered, evenly, noisy = (
        models[:, 0],
        models[:, 1],
        models[:, 2:-_NOISE_TRIALS],
        models[:, -_NOISE_TRIALS:],
    )
    recovery = np.sum(evenly * uniform, axis=1)
    change = linear
    if quantity == "scattering":
        change = problem.model(problem.solve_non_negative(weighted, trade_off, unknowns[:, 0])[:, None])[:, 0]

    # What is left after the fit, against what would be left of noise as large as the errors say.
    left = np.sum((np.column_stack([weighted, noise]) - problem.predict(np.column_stack([linear, noisy]))) ** 2, axis=0)
    excess = np.sqrt(max(1.0, left[0] / left[1:].mean()))
    covered = np.concatenate(list(map(_covered, problem.coverage().reshape(-1, grid.size))))
    resolved = covered & (recovery > _RECOVERED)
    deviation = np.sqrt(np.mean(noisy**2, axis=1)) + 1e-300
    significant = resolved & (np.abs(linear) > _threshold(noisy[resolved]) * excess * deviation) & (linear * change > 0)

    peak = int(np.argmax(np.abs(change) * (significant if significant.any() else resolved if resolved.any() else 1)))
    spikes = np.zeros((len(uniform), len(spots) + 1))
    spikes[[peak, *spots], np.arange(len(spots) + 1)] = 1
    spread = problem.model(problem.solve(problem.predict(spikes), trade_off))
    spread[~covered] = np.nan
    fields = {
        quantity: np.where(resolved, change, np.nan),
        f"{quantity}_error": np.where(resolved, excess * deviation, np.nan),
        "resolved": resolved,
        "significant": significant,
        "sensitivity": problem.sensitivity,
        "recovery": recovery,
        "cross_talk": evenly.sum(axis=1) - recovery,
        "checkerboard": np.where(covered, recovered, np.nan),
        "checkerboard_input": pattern,
        "point_spread": spread,
    }
    numbers = {
        "regularisation": chosen,
        "misfit": np.sqrt(left[0] / left[1:].mean()),
        "resolution_length": _widths(spread, grid),
        **{
            f"point_{axis}": grid.centres(k)[index]
            for k, (axis, index) in enumerate(
                zip(grid.names, np.unravel_index(np.mod([peak, *spots], grid.size), grid.shape), strict=True)
            )
        },
    }
    note = "" if significant.any() else "no change stands out from the noise"
    return labelled_image(grid, waves, quantity, fields, numbers, len(spots) + 1, note)


def _covered(coverage: np.ndarray) -> np.ndarray:
    ranked = np.sort(np.maximum(coverage, 0))[::-1]
    level = ranked[min(np.searchsorted(np.cumsum(ranked), _COVERED * ranked.sum()), len(ranked) - 1)]
    return coverage >= level / 2  # so that a block which the waves fill evenly is covered throughout


def _threshold(noisy: np.ndarray) -> float:
    """The most standard errors that noise reached in any cell in any trial, each judged by the other trials."""
    others = (np.sum(noisy**2, axis=1, keepdims=True) - noisy**2) / (noisy.shape[1] - 1)
    return float(np.sqrt(np.max(noisy**2 / (others + 1e-300), initial=0)))


def _checkerboard(grid: Grid, side: float | None) -> np.ndarray:
    side = side or max(np.multiply(grid.shape, grid.spacing)) / 4
    squares = np.meshgrid(*((grid.centres(k) - grid.start[k]) // side for k in range(len(grid.shape))), indexing="ij")
    return 1 - 2 * (np.sum(squares, axis=0) % 2).ravel()


def _widths(spread: np.ndarray, grid: Grid) -> np.ndarray:
    """The diameter of a ball as large as the part of each point-spread function above half its peak."""
    volume = grid.cell_volume * np.sum(spread >= np.nanmax(spread, axis=0) / 2, axis=0)
    return np.sqrt(4 / np.pi * volume) if len(grid.shape) == 2 else np.cbrt(6 / np.pi * volume)

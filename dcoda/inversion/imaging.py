"""Maps and volumes of where the medium changed (Kanu 2014, chapters 6 and 7)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from dcoda.arguments import as_table, require_choice, require_positive
from dcoda.errors import InputError
from dcoda.inversion.geometry import COLUMNS, ENDS, Projection, endpoints
from dcoda.inversion.kernel_matrix import KernelMatrix, compress
from dcoda.inversion.results import MIN_STATIONS, announced
from dcoda.inversion.solver import Problem
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import Medium
from dcoda.scattering.sensitivity import Kind, residence

Quantity = Literal["dvv", "scattering"]

DATA = {"dvv": "delay", "scattering": "decorrelation"}
KINDS: dict[str, Kind] = {"dvv": "travel_time", "scattering": "decorrelation"}
MEANINGS = {
    "dvv": ("relative velocity change", "1"),
    "scattering": ("added scattering cross-section per volume", "m-1"),
}

_NOISE_TRIALS = 45
_COVERED = 0.95  # of the weighted time that the waves spend in the grid
_RECOVERED = 0.3  # of a uniform change
_TIME_STEP = 0.02  # lapse times within this ratio share a kernel, scaled to each


@dataclass(frozen=True)
class Options:
    regularisation: float | None = None
    smoothing: float = 0.0
    points: Sequence[Sequence[float]] = ()
    checkerboard: float | None = None


def image_change(
    table: Any,
    medium: Medium,
    *,
    grid: Mapping[str, Any],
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
        Gives the kernels. Outside the grid it is taken not to have changed.
    grid
        The cells' evenly spaced edges along "x", "y" and "z", or two of them.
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
    and per `point`, `point_spread` and `resolution_length`.
    """
    require_choice(quantity, "quantity", Quantity)
    cells, name = Grid.of(grid, medium.dimensions), DATA[quantity]
    rows = as_table(table, ["lapse_time", name, f"{name}_error"], [*COLUMNS, "record"])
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
    kernels = KernelMatrix.of(
        cells.shape, ((k, *kernel_of(medium, cells, own, quantity)) for k, own in enumerate(geometry)), len(geometry)
    )
    image = invert(rows, geometry, row, kernels, medium, cells, quantity, options)
    return announced(on_map(image, projection))


def projected(rows: pd.DataFrame, projection: Projection) -> pd.DataFrame:
    for end in ENDS:
        if f"{end}_latitude" not in rows or f"{end}_longitude" not in rows:
            raise InputError(f"with centre, the table needs {end}_latitude and {end}_longitude")
        x, y = projection.forward(rows[f"{end}_latitude"].to_numpy(), rows[f"{end}_longitude"].to_numpy())
        rows = rows.assign(**{f"{end}_x": x, f"{end}_y": y, f"{end}_z": rows.get(f"{end}_depth", 0.0)})
    return rows


def on_map(image: xr.Dataset, projection: Projection | None) -> xr.Dataset:
    """With CF's attributes, and with latitudes and longitudes if there is a projection."""
    image = image.assign_attrs(Conventions="CF-1.8")
    if projection is None or "y" not in image.dims:
        return image
    latitude, longitude = projection.inverse(*np.meshgrid(image["x"], image["y"]))
    for variable in image.data_vars.values():
        variable.attrs |= {"grid_mapping": "crs"} if "x" in variable.dims else {}
    return image.assign(crs=((), np.int32(0), projection.attributes())).assign_coords(
        latitude=(("y", "x"), latitude, {"units": "degrees_north", "standard_name": "latitude"}),
        longitude=(("y", "x"), longitude, {"units": "degrees_east", "standard_name": "longitude"}),
    )


def distinct_kernels(rows: pd.DataFrame, medium: Medium, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The kernels that the rows need, each as (source, receiver, lapse time), and each row's kernel."""
    time = rows["lapse_time"].to_numpy(float)
    if not (time > 0).all():
        raise InputError("lapse_time must be positive")
    sources, receivers = endpoints(rows, medium, grid.names)
    rounded = np.exp(np.round(np.log(time) / _TIME_STEP) * _TIME_STEP)
    if medium.model != "diffusion":  # just behind the direct wave a kernel changes too fast to share
        rounded = np.where(time * medium.velocity < 1.25 * np.linalg.norm(receivers - sources, axis=1), time, rounded)
    return np.unique(np.column_stack([sources, receivers, rounded]), axis=0, return_inverse=True)


def kernel_of(medium: Medium, grid: Grid, geometry: np.ndarray, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    """A compressed kernel, as shares of its lapse time."""
    source, receiver = geometry[:-1].reshape(2, -1)
    return compress(residence(medium, grid, source, receiver, geometry[-1], KINDS[quantity]) / geometry[-1])


def invert(
    rows: pd.DataFrame,
    geometry: np.ndarray,
    row: np.ndarray,
    kernels: KernelMatrix,
    medium: Medium,
    grid: Grid,
    quantity: str,
    options: Options,
) -> xr.Dataset:
    name, time = DATA[quantity], rows["lapse_time"].to_numpy()
    if quantity == "scattering" and medium.velocity is None:
        raise InputError("imaging decorrelation needs the medium's velocity")
    factor = -time if quantity == "dvv" else time * medium.velocity / 2
    group = pd.factorize(rows["record"])[0] if quantity == "dvv" and "record" in rows else None
    error = rows[f"{name}_error"].to_numpy()
    problem = Problem(kernels, row, factor, error, group, tuple(options.smoothing / side for side in grid.spacing))
    spots = [int(np.ravel_multi_index(grid.cell_of(point), grid.shape)) for point in options.points]
    paths = len(np.unique(geometry[:, :-1], axis=0))
    if paths < MIN_STATIONS or problem.data_count < MIN_STATIONS:
        note = f"only {paths} source-receiver pairs, with {problem.data_count} independent data: too few for an image"
        return _dataset(grid, quantity, {}, {}, len(spots) + 1, note)
    if not len(kernels.values):
        raise InputError("no wave passes through the grid: check its extent and its units")

    weighted = problem.project(rows[name].to_numpy() / error)
    largest, trials, scores = problem.cross_validation(weighted)
    # Of trade-offs that predict about equally well, the smoothest: the minimum is often flat.
    chosen = options.regularisation or trials[scores <= scores.min() * (1 + 1 / problem.data_count)].max()
    trade_off = chosen * largest

    pattern = _checkerboard(grid, options.checkerboard)
    noise = problem.project(np.random.default_rng(1).normal(size=(len(rows), _NOISE_TRIALS)))
    tests = problem.predict(np.column_stack([np.ones(grid.size), pattern]))
    unknowns = problem.solve(np.column_stack([weighted, tests, noise]), trade_off)
    models = problem.model(unknowns)
    linear, recovery, recovered, noisy = models[:, 0], models[:, 1], models[:, 2], models[:, 3:]
    change = linear
    if quantity == "scattering":
        change = problem.model(problem.solve_non_negative(weighted, trade_off, unknowns[:, 0])[:, None])[:, 0]

    # What is left after the fit, against what would be left of noise as large as the errors say.
    left = np.sum((np.column_stack([weighted, noise]) - problem.predict(np.column_stack([linear, noisy]))) ** 2, axis=0)
    excess = np.sqrt(max(1.0, left[0] / left[1:].mean()))
    covered = _covered(problem.coverage())
    resolved = covered & (recovery > _RECOVERED)
    deviation = np.sqrt(np.mean(noisy**2, axis=1)) + 1e-300
    significant = resolved & (np.abs(linear) > _threshold(noisy[resolved]) * excess * deviation) & (linear * change > 0)

    peak = int(np.argmax(np.abs(change) * (significant if significant.any() else resolved if resolved.any() else 1)))
    spikes = np.zeros((grid.size, len(spots) + 1))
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
                zip(grid.names, np.unravel_index([peak, *spots], grid.shape), strict=True)
            )
        },
    }
    note = "" if significant.any() else "no change stands out from the noise"
    return _dataset(grid, quantity, fields, numbers, len(spots) + 1, note)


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


def _dataset(grid: Grid, quantity: str, fields: dict, numbers: dict, points: int, note: str) -> xr.Dataset:
    meaning, unit = MEANINGS[quantity]
    meanings = {
        quantity: (meaning, unit),
        f"{quantity}_error": ("standard error from the data's noise, without the blur of regularisation", unit),
        "resolved": ("whether the waves cover the cell and the inversion recovers a change there", "1"),
        "significant": ("whether the value exceeds what noise gave anywhere in any trial", "1"),
        "sensitivity": ("root sum of squares of the kernels, as shares of their lapse times", "1"),
        "recovery": ("the image of a uniform change of one", "1"),
        "checkerboard": ("the image of checkerboard_input", "1"),
        "checkerboard_input": ("a test pattern", "1"),
        "point_spread": ("the image of a change of one in the cell at the point", "1"),
    }
    variables: dict[str, Any] = {"note": ((), note)}
    for name, (text, units) in meanings.items():
        extra = ("point",) if name == "point_spread" else ()
        blank = np.full((grid.size, *[points] * len(extra)), False if name in ("resolved", "significant") else np.nan)
        values = fields.get(name, blank).reshape(grid.shape + blank.shape[1:])
        variables[name] = ((*grid.names, *extra)[::-1], values.T, {"long_name": text, "units": units})
    for name, text in (
        ("regularisation", "trade-off over the largest eigenvalue"),
        ("misfit", "rms residual over that of noise"),
    ):
        variables[name] = ((), numbers.get(name, np.nan), {"long_name": text, "units": "1"})
    for name in ("resolution_length", *(f"point_{axis}" for axis in grid.names)):
        variables[name] = ("point", numbers.get(name, np.full(points, np.nan)), {"units": "m"})
    return xr.Dataset(variables, grid.coordinates())

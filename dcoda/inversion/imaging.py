"""Maps and volumes of where the medium changed (Kanu 2014, chapters 6 and 7)."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from dcoda.arguments import as_table, require_choice, require_positive
from dcoda.errors import InputError
from dcoda.inversion.geometry import COLUMNS, Projection, projected
from dcoda.inversion.image_bodies import Bodies
from dcoda.inversion.image_dataset import SITE_TERMS, labelled_image, on_map
from dcoda.inversion.image_fit import ImageFit
from dcoda.inversion.image_kernels import distinct_kernels, has_surface, imaged_waves, kernel_of, open_faces
from dcoda.inversion.kernel_matrix import KernelMatrix
from dcoda.inversion.mixed_model import Terms
from dcoda.inversion.observations import LABELS, Observations
from dcoda.inversion.results import MIN_STATIONS, UnresolvedWarning, announced
from dcoda.inversion.solver import Problem
from dcoda.inversion.terms import decorrelation_terms, delay_terms
from dcoda.scattering.grid import Grid
from dcoda.scattering.medium import Medium
from dcoda.simulation.intensities import SILENT, SILENT_CAUSE, Intensities

Quantity = Literal["dvv", "scattering"]

DATA = {"dvv": "delay", "scattering": "decorrelation"}

_USUAL_CHANGE = {"dvv": 0.01, "scattering": np.inf}
_SQUARES_ACROSS = 4  # of the checkerboard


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
        Optionally `station` and `family`, which by default follow from the coordinates; `event_pair`, if a family has
        several; `window_start`, if the components of a window differ in lapse time; `clock_is_off`; and the sources'
        `separation` in m.
    medium
        Gives the kernels: a `Medium`, or the result of `simulate_intensities`. A change that reaches the grid's
        edge is taken to go on beyond it. If it is elastic, the table needs a `component`, and P and S are imaged
        together.
    grid
        The cells' evenly spaced edges along "x", "y" and "z", or two of them. Simulations have their own.
    quantity
        "dvv", or "scattering", which is kept non-negative.
    centre
        The (latitude, longitude) of x = y = 0, for a table with `source_latitude`, `source_longitude` and
        `source_depth`, and the same for `receiver`.
    regularisation
        The trade-off, relative to the largest eigenvalue. By default it is the one that best predicts stations and
        families that are left out.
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
    Over `station`, the site terms. Over `datum`, `data_resolution`, and each point's `data_spread`.
    """
    require_choice(quantity, "quantity", Quantity)
    if isinstance(medium, Intensities) and grid is not None:
        raise InputError("simulated intensities have a grid of their own: leave grid out")
    cells = medium.grid if isinstance(medium, Intensities) else Grid.of(grid or {}, medium.dimensions)
    projection = Projection(*centre) if centre else None
    rows = _rows_of(table, DATA[quantity], projection)
    if regularisation is not None:
        require_positive(regularisation, "regularisation")
    if checkerboard:
        require_positive(checkerboard, "checkerboard")
    options = Options(regularisation, require_positive(smoothing, "smoothing", zero=True), points, checkerboard)

    geometry, row = distinct_kernels(rows, medium, cells)
    compressed: Any = ((number, *kernel_of(medium, cells, own, quantity)) for number, own in enumerate(geometry))
    if isinstance(medium, Intensities):
        compressed = list(compressed)
        if silent := sum(len(compressed[number][1]) == 0 for number in row):
            warnings.warn(f"{silent:,} rows are left out, where {SILENT}: {SILENT_CAUSE}", UnresolvedWarning, 2)
    image = invert(rows, geometry, row, compressed, medium, cells, quantity, options)
    return announced(on_map(image, projection))


def _rows_of(table: Any, name: str, projection: Projection | None) -> pd.DataFrame:
    rows = as_table(table, ["lapse_time", name, f"{name}_error"], [*COLUMNS, *LABELS])
    if projection:
        return projected(rows, projection)
    if "source_latitude" in rows and "source_x" not in rows:
        raise InputError("a table of latitudes and longitudes needs centre=(latitude, longitude), the grid's origin")
    return rows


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
    per_second = _per_second(medium, quantity)
    waves = imaged_waves(medium, quantity)
    wave_axis = (len(waves),) if waves else ()
    kernels = KernelMatrix.of((*wave_axis, *grid.shape), compressed, len(geometry))
    if isinstance(medium, Intensities):  # there, an empty kernel is one that is not known
        known = np.diff(kernels.spans)[row, 0] > 0
        rows = rows[known]
        row = row[known]
    points = [int(np.ravel_multi_index(grid.cell_of(point), grid.shape)) for point in options.points]

    data = Observations.of(rows, DATA[quantity], merge_components=not waves)
    path_count = len(np.unique(geometry[row, :-1], axis=0))
    data_count = data.independent_count if quantity == "dvv" else len(data)
    if min(path_count, data_count) < MIN_STATIONS:
        note = f"only {path_count} source-receiver pairs, with {data_count} independent data: too few for an image"
        return labelled_image(grid, waves, quantity, data, {"note": note}, len(points) + 1)
    if not len(kernels.values):
        raise InputError("no wave passes through the grid: check its extent and its units")

    # Kernels are shares of the lapse time.
    factor = per_second * rows["lapse_time"].to_numpy(float)
    of_rows = sparse.csr_array((factor, (np.arange(len(row)), row)), shape=(len(row), len(kernels)))
    selection = sparse.diags_array(1 / data.error) @ data.averaging @ of_rows
    smoothing = (*np.zeros(len(wave_axis)), *(options.smoothing / side for side in grid.spacing))
    problem = Problem(kernels, selection.tocsr(), smoothing)

    terms = delay_terms(data, medium.velocity) if quantity == "dvv" else decorrelation_terms(data)
    bodies = Bodies(
        grid,
        wave_count=len(waves) or 1,
        has_surface=has_surface(medium),
        is_positive=quantity == "scattering",
        smoothing=options.smoothing,
        usual_change=_USUAL_CHANGE[quantity],
    )
    fit = ImageFit(problem, Terms(data, terms), bodies, open_faces(medium, grid, quantity), options.regularisation)

    # Point spreads are wanted at the peak, and for the last wave at the user's points.
    cells = [_peak(fit), *(len(fit.change) - grid.size + point for point in points)]
    values = _cell_values(fit, quantity, options) | _point_values(fit, cells, per_second)
    values |= _data_values(fit, quantity, per_second)
    values |= {"regularisation": fit.regularisation, "misfit": fit.misfit, "note": _note(fit)}
    for body in fit.finding.bodies[::-1]:
        if body.core[cells[0]]:
            values["least_depth"], values["greatest_depth"] = body.depths
    return labelled_image(grid, waves, quantity, data, values, len(cells))


def _per_second(medium: Medium | Intensities, quantity: str) -> float:
    """What each second that the waves spend in a change of one adds to a datum."""
    if quantity == "dvv":
        return -1.0
    if medium.velocity is None:
        raise InputError("imaging decorrelation needs the medium's velocity")
    return medium.velocity / 2


def _peak(fit: ImageFit) -> int:
    candidates = next((own for own in (fit.significant, fit.resolved) if own.any()), fit.covered)
    return int(np.argmax(np.where(candidates, np.abs(fit.change), -1)))


def _note(fit: ImageFit) -> str:
    if fit.significant.any():
        return ""
    if fit.finding.bodies:
        return "a change stands out from the noise, but lies where few of the waves pass"
    if lacking := fit.finding.rests_on_one:
        return f"no change stands out from the noise, but for one that rests on a single {lacking}"
    return "no change stands out from the noise"


def _cell_values(fit: ImageFit, quantity: str, options: Options) -> dict[str, Any]:
    pattern = np.tile(_checkerboard(fit.bodies.grid, options.checkerboard), fit.bodies.wave_count)
    return {
        quantity: np.where(fit.resolved, fit.change, np.nan),
        f"{quantity}_error": np.where(fit.resolved, fit.error, np.nan),
        "resolved": fit.resolved,
        "significant": fit.significant,
        "sensitivity": fit.problem.sensitivity,
        "recovery": fit.recovery,
        "cross_talk": fit.uniform_images.sum(axis=1) - fit.recovery,
        "checkerboard": np.where(fit.covered, fit.image_of(pattern[:, None])[:, 0], np.nan),
        "checkerboard_input": pattern,
    }


def _point_values(fit: ImageFit, cells: list[int], per_second: float) -> dict[str, Any]:
    """What a change of one in each of these cells does to the image (equation 6.9) and to the data (figure 6.3)."""
    grid = fit.bodies.grid
    data = fit.terms.data
    spikes = np.zeros((len(fit.change), len(cells)))
    spikes[cells, np.arange(len(cells))] = 1
    spread = fit.image_of(spikes)
    spread[~fit.covered] = np.nan
    values = {
        "point_spread": spread,
        "resolution_length": _widths(spread, grid),
        "data_spread": fit.problem.predict(spikes).T * data.error / (per_second * data.lapse_time),
    }
    indices = np.unravel_index(np.mod(cells, grid.size), grid.shape)
    for axis, name in enumerate(grid.names):
        values[f"point_{name}"] = grid.centres(axis)[indices[axis]]
    return values


def _data_values(fit: ImageFit, quantity: str, per_second: float) -> dict[str, Any]:
    data = fit.terms.data
    of_uniform_change = per_second * data.lapse_time
    values = {
        "data_resolution": fit.data_resolution,
        "data_measured": (data.value - fit.term_values) / of_uniform_change,
        "data_predicted": (fit.terms.weighted - fit.residual) * data.error / of_uniform_change,
    }
    for name in SITE_TERMS[quantity]:
        values[name], values[f"{name}_error"] = fit.site_term(name)
    return values


def _checkerboard(grid: Grid, side: float | None) -> np.ndarray:
    side = side or max(np.multiply(grid.shape, grid.spacing)) / _SQUARES_ACROSS
    squares = [(grid.centres(axis) - start) // side for axis, start in enumerate(grid.start)]
    is_odd = np.sum(np.meshgrid(*squares, indexing="ij"), axis=0) % 2
    return 1 - 2 * is_odd.ravel()


def _widths(spread: np.ndarray, grid: Grid) -> np.ndarray:
    """The diameter of a ball as large as the part of each point-spread function above half its peak."""
    volume = grid.cell_volume * np.sum(spread >= np.nanmax(spread, axis=0) / 2, axis=0)
    return np.sqrt(4 / np.pi * volume) if len(grid.shape) == 2 else np.cbrt(6 / np.pi * volume)

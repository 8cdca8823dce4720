"""An image as a labelled dataset, with the attributes of the CF conventions."""

from typing import Any

import numpy as np
import xarray as xr

from dcoda.inversion.geometry import Projection
from dcoda.inversion.observations import Observations
from dcoda.scattering.grid import Grid

SITE_TERMS = {
    "dvv": {
        "site_dvv": ("stretch of the station's records that the image does not explain", "1"),
        "site_delay": ("constant delay of the station's records that the image does not explain", "s"),
    },
    "scattering": {"site_decorrelation": ("decorrelation at the station that the image does not explain", "1")},
}

_QUANTITIES = {
    "dvv": ("relative velocity change", "1"),
    "scattering": ("added scattering cross-section per volume", "m-1"),
}
_OF_CELLS = {
    "resolved": "whether the cell's point spread is compact and holds the cell, or its change is significant",
    "significant": "whether the cell is in a changed body that rests on no one station or family",
    "sensitivity": "root sum of squares of the kernels, as shares of their lapse times",
    "recovery": "the image of a uniform change of one",
    "checkerboard": "the image of checkerboard_input",
    "checkerboard_input": "a test pattern",
    "point_spread": "the image of a change of one in the cell at the point",
}
_OPEN_DEPTH = 0.5  # of the grid's
_CROSS_TALK = "the image of a uniform change of one in the other wave's velocity"

Layout = dict[str, tuple[tuple[str, ...], str, str]]
"""The dimensions, the meaning and the units of each variable."""


def labelled_image(
    grid: Grid, waves: tuple[str, ...], quantity: str, data: Observations, values: dict[str, Any], point_count: int
) -> xr.Dataset:
    """Values over cells are flattened from (wave, x, ..., z). Those that `values` lacks are blank."""
    assert data.station is not None
    stations = data.rows.iloc[np.unique(data.station, return_index=True)[1]]
    names = stations["station"] if "station" in stations else np.arange(len(stations))
    coordinates = grid.coordinates() | {"station": np.array(names, str), "datum": np.arange(len(data))}
    if waves:
        coordinates["wave"] = list(waves)
    sizes = dict(zip(grid.names, grid.shape, strict=True))
    sizes |= {"wave": len(waves), "point": point_count, "station": len(stations), "datum": len(data)}

    values = values | {f"station_{axis}": stations[f"receiver_{axis}"].to_numpy(float) for axis in grid.names}
    values |= {"data_lapse_time": data.lapse_time, "data_azimuth": _azimuth(data, grid)}
    variables: dict[str, Any] = {"note": ((), values["note"])}
    for name, (dimensions, meaning, units) in (_cell_layout(grid, waves, quantity) | _layout(grid, quantity)).items():
        shape = [sizes[dimension] for dimension in dimensions]
        blank = np.full(shape, False if name in ("resolved", "significant") else np.nan)
        own = np.reshape(values.get(name, blank), shape)
        variable = xr.Variable(dimensions, own, {"long_name": meaning, "units": units})
        variables[name] = variable.transpose(..., *grid.names[::-1], missing_dims="ignore")
    return xr.Dataset(variables, coordinates)


def _cell_layout(grid: Grid, waves: tuple[str, ...], quantity: str) -> Layout:
    cells = ("wave", *grid.names) if waves else grid.names
    meaning, units = _QUANTITIES[quantity]
    layout = {
        quantity: (cells, meaning, units),
        f"{quantity}_error": (cells, "standard error from noise and the bodies' shapes, without the blur", units),
    }
    for name, text in _OF_CELLS.items():
        layout[name] = ((*cells, "point") if name == "point_spread" else cells, text, "1")
    if waves:
        layout["cross_talk"] = (cells, _CROSS_TALK, "1")
    return layout


def _layout(grid: Grid, quantity: str) -> Layout:
    _, units = _QUANTITIES[quantity]
    layout: Layout = {
        "regularisation": ((), "trade-off over the largest eigenvalue", "1"),
        "misfit": ((), "rms residual over that of noise", "1"),
        "resolution_length": (("point",), "width of the upper half of the point spread", "m"),
        "data_lapse_time": (("datum",), "lapse time of the window", "s"),
        "data_azimuth": (("datum",), "from the source to the station, from north or in a section from above", "degree"),
        "data_measured": (("datum",), "uniform change that would give the datum, less all its terms", units),
        "data_predicted": (("datum",), "uniform change that would give what the image predicts", units),
        "data_resolution": (("datum",), "diagonal of the data resolution matrix", "1"),
        "data_spread": (("point", "datum"), "data_predicted for a change of one in the cell at the point", "1"),
    }
    if "z" in grid.names:
        layout["least_depth"] = ((), "of the centre of any body that fits as well as that at the peak", "m")
        layout["greatest_depth"] = ((), "of the centre of any body that fits as well as that at the peak", "m")
    for axis in grid.names:
        layout[f"point_{axis}"] = (("point",), f"{axis} of the point", "m")
        layout[f"station_{axis}"] = (("station",), f"{axis} of the station", "m")
    for name, (meaning, own_units) in SITE_TERMS[quantity].items():
        layout[name] = (("station",), meaning, own_units)
        layout[f"{name}_error"] = (("station",), f"standard error of {name}", own_units)
    return layout


def _azimuth(data: Observations, grid: Grid) -> np.ndarray:
    ray = {axis: (data.rows[f"receiver_{axis}"] - data.rows[f"source_{axis}"]).to_numpy(float) for axis in grid.names}
    ahead = ray["y"] if "y" in ray else -ray["z"]
    return np.degrees(np.arctan2(ray["x"], ahead)) % 360


def is_blank(image: xr.Dataset) -> bool:
    """Whether there were too few data to invert."""
    return bool(np.isnan(image["regularisation"]))


def has_open_depth(image: xr.Dataset) -> bool:
    """Whether the change at the peak could lie over much of the grid's depth."""
    if "least_depth" not in image:
        return False
    return bool(image["greatest_depth"] - image["least_depth"] > _OPEN_DEPTH * np.ptp(image["z"].values))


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

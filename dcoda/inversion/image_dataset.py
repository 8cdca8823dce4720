"""An image as a labelled dataset, with the attributes of the CF conventions."""

from typing import Any

import numpy as np
import xarray as xr

from dcoda.inversion.geometry import Projection
from dcoda.scattering.grid import Grid

_MEANINGS = {
    "dvv": ("relative velocity change", "1"),
    "scattering": ("added scattering cross-section per volume", "m-1"),
}


def labelled_image(
    grid: Grid, waves: tuple[str, ...], quantity: str, fields: dict, numbers: dict, points: int, note: str
) -> xr.Dataset:
    """`fields` are over the flattened (wave, x, ..., z). Those that it lacks are blank."""
    meaning, unit = _MEANINGS[quantity]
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
    meanings |= (
        {"cross_talk": ("the image of a uniform change of one in the other wave's velocity", "1")} if waves else {}
    )
    variables: dict[str, Any] = {"note": ((), note)}
    for name, (text, units) in meanings.items():
        extra = ("point",) if name == "point_spread" else ()
        shape = (*[len(waves)] * bool(waves), *grid.shape, *[points] * len(extra))
        values = np.reshape(
            fields.get(name, np.full(shape, False if name in ("resolved", "significant") else np.nan)), shape
        )
        variable = xr.Variable(
            (*["wave"] * bool(waves), *grid.names, *extra), values, {"long_name": text, "units": units}
        )
        variables[name] = variable.transpose(..., *grid.names[::-1])
    for name, text in (
        ("regularisation", "trade-off over the largest eigenvalue"),
        ("misfit", "rms residual over that of noise"),
    ):
        variables[name] = ((), numbers.get(name, np.nan), {"long_name": text, "units": "1"})
    for name in ("resolution_length", *(f"point_{axis}" for axis in grid.names)):
        variables[name] = ("point", numbers.get(name, np.full(points, np.nan)), {"units": "m"})
    return xr.Dataset(variables, grid.coordinates() | ({"wave": list(waves)} if waves else {}))


def is_blank(image: xr.Dataset) -> bool:
    """Whether there were too few data to invert."""
    return bool(np.isnan(image["regularisation"]))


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

"""The figure of an image, beside the tests of its resolution."""

from typing import Literal

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from dcoda.arguments import require_choice
from dcoda.errors import InputError
from dcoda.report import style


def plot_image(image: xr.Dataset | xr.DataTree, *, depth: float | None = None, wave: str = "S") -> Figure:
    """Draw a result of `image_change`, or one `image` of a study's, with its point spread and checkerboard.

    Unresolved cells are grey, and significant ones are outlined. A volume is cut through its peak, or at `depth`.
    `wave` chooses between images of P and of S.
    """
    image = one_image(image).isel(point=0)
    if "wave" in image.dims:
        require_choice(wave, "wave", Literal["P", "S"])
        image = image.sel(wave=wave)
    quantity = "dvv" if "dvv" in image else "scattering"
    length, unit = (1e3, "km") if np.ptp(image["x"].values) > 2e3 else (1.0, "m")
    factor, label = (100.0, "dv/v (%)") if quantity == "dvv" else (length, f"added scattering (1/{unit})")
    peak = {axis: np.nan_to_num(image[f"point_{axis}"].item()) for axis in "xyz" if axis in image.dims}
    plan = image.sel(z=peak["z"] if depth is None else depth, method="nearest") if len(peak) == 3 else image
    where = f" at a depth of {plan['z'].item() / length:.3g} {unit}" if len(peak) == 3 else ""

    figure = style.new_figure(10, 8)
    figure.set_layout_engine("compressed" if len(peak) == 2 and "y" in peak else "constrained", w_pad=0.15)
    first, second, third, fourth = figure.subplots(2, 2).ravel()
    limit = factor * float(np.nan_to_num(np.abs(image[quantity]).max())) or 1.0
    panels = [(first, plan, f"Change{where}")]
    if len(peak) == 3:
        panels.append(
            (second, image.sel(y=peak["y"], method="nearest"), f"Section at y = {peak['y'] / length:.3g} {unit}")
        )
    else:
        _draw(second, factor * plan[f"{quantity}_error"], length, unit, None, f"standard error of {label}", "Error")
    for axes, cut, title in panels:
        _draw(axes, factor * cut[quantity], length, unit, limit, label, title)
        if cut["significant"].any() and min(cut["significant"].shape) > 1:
            across, down = (cut[name] / length for name in cut["significant"].dims[::-1])
            axes.contour(across, down, cut["significant"], [0.5], colors="k", linewidths=0.7)
    _draw_stations(first, plan, length)
    spread = plan["point_spread"] / np.abs(image["point_spread"]).max()
    width = image["resolution_length"].item() / length
    _draw(third, spread, length, unit, 1.0, "relative amplitude", f"Point spread at the peak: {width:.3g} {unit} wide")
    _draw(fourth, plan["checkerboard"], length, unit, 1.0, "recovered, of ±1", "Checkerboard")
    heading = [style.plain(image[name].item()) for name in ("period", "wave") if name in image.coords]
    finding = str(image["note"].item())
    if "least_depth" in image and np.isfinite(image["least_depth"]):
        least, greatest = (image[name].item() / length for name in ("least_depth", "greatest_depth"))
        finding = f"the data allow the change to be centred from {least:.2g} to {greatest:.2g} {unit} deep"
    figure.suptitle(": ".join(filter(None, [*heading, finding])))
    return figure


def one_image(image: xr.Dataset | xr.DataTree) -> xr.Dataset:
    image = image.to_dataset() if isinstance(image, xr.DataTree) else image
    if image.sizes.get("image", 1) > 1:
        raise InputError(f"this holds {image.sizes['image']} images: choose one with .isel(image=NUMBER)")
    return image.isel(image=0, missing_dims="ignore")


def plot_kernel(kernel: xr.DataArray) -> Figure:
    """Draw a sensitivity kernel, analytic or simulated, over three decades. A volume is summed along y."""
    kernel = kernel.integrate("y") if {"x", "y", "z"} <= set(kernel.dims) else kernel
    panels = [kernel.isel(wave=k) for k in range(kernel.sizes["wave"])] if "wave" in kernel.dims else [kernel]
    figure = style.new_figure(1 + 4.5 * len(panels), 4.2)
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        mesh = draw_kernel(
            axes, panel, float(kernel.max()), str(panel["wave"].item()) if "wave" in panel.coords else ""
        )
    figure.colorbar(mesh, ax=figure.axes, label="kernel (s/m²)", shrink=0.8)
    return figure


def draw_kernel(axes: Axes, kernel: xr.DataArray, highest: float, title: str) -> QuadMesh:
    down, across = kernel.dims
    length, unit = (1e3, "km") if np.ptp(kernel["x"].values) > 2e3 else (1.0, "m")
    scale = LogNorm(highest / 1e3, highest, clip=True)
    mesh = axes.pcolormesh(
        kernel[across] / length, kernel[down] / length, kernel + 1e-9 * highest, norm=scale, cmap="magma_r"
    )
    axes.set(xlabel=f"x ({unit})", ylabel=f"{'depth' if down == 'z' else down} ({unit})", title=title, aspect="equal")
    axes.yaxis.set_inverted(down == "z")
    return mesh


def _draw_stations(axes: Axes, cut: xr.Dataset, length: float) -> None:
    """Images of the first release do not say where their stations are."""
    if "station_x" in cut:
        down, across = cut["significant"].dims
        places = (cut[f"station_{axis}"] / length for axis in (across, down))
        axes.plot(*places, "^", color="w", mec="k", mew=0.6, ms=5, scalex=False, scaley=False)


def _draw(
    axes: Axes, values: xr.DataArray, length: float, unit: str, limit: float | None, label: str, title: str
) -> None:
    down, across = values.dims
    colours = colormaps["viridis" if limit is None else "RdBu"].with_extremes(bad="0.85")
    edges = []
    for centres in (values[across].values, values[down].values):
        half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else abs(centres[0])
        edges.append(np.r_[centres - half, centres[-1] + half] / length)
    mesh = axes.pcolormesh(*edges, values, cmap=colours, vmin=-limit if limit else 0, vmax=limit)
    axes.set(xlabel=f"{across} ({unit})", ylabel=f"{'depth' if down == 'z' else down} ({unit})", title=title)
    axes.yaxis.set_inverted(down == "z")
    axes.set_aspect("auto" if down == "z" else "equal")
    axes.figure.colorbar(mesh, ax=axes, label=label, shrink=0.8)

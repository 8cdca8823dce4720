"""The figure of what an image was made from: each station's own terms, and the resolution of the data."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dcoda.errors import InputError
from dcoda.report import style
from dcoda.report.images import one_image

_MAX_NAMES = 40
_MOST_POINTS = 5000
_SITE_TERMS = {
    "site_dvv": (100.0, "dv/v (%)"),
    "site_delay": (1e3, "delay (ms)"),
    "site_decorrelation": (1.0, "decorrelation"),
}


def plot_image_data(image: xr.Dataset | xr.DataTree, *, point: int = 0) -> Figure:
    """Draw an image's site terms, its data, and how a change at a `point` spreads over the data (Kanu 2014, 6.3).

    Point 0 is the image's peak, and the others are those that were asked for.
    """
    image = one_image(image)
    if "data_spread" not in image:
        raise InputError("this image has no site terms or data resolution: run the study again")
    if image["data_resolution"].isnull().all():
        raise InputError(str(image["note"].item()))
    if not 0 <= point < image.sizes["point"]:
        raise InputError(f"point must be from 0 to {image.sizes['point'] - 1}, not {point}")
    names = [name for name in _SITE_TERMS if name in image]
    figure = style.new_figure(11, 7)
    halves = figure.add_gridspec(2, 1)
    above = figure.add_subfigure(halves[0])
    below = figure.add_subfigure(halves[1])
    for axes, name in zip(above.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        _draw_site_term(style.tidy(axes), image, name)

    data = image.isel(point=point).dropna("datum", subset=["data_lapse_time"])
    data = data.isel(datum=slice(None, None, 1 + data.sizes["datum"] // _MOST_POINTS))
    factor, label = (100.0, "apparent dv/v (%)") if "dvv" in image else (1e3, "apparent scattering (1/km)")
    panels = (
        (factor * data["data_measured"], label, "Data, less their terms"),
        (100 * data["data_spread"], "apparent change (% of the cell's)", f"Data spread of point {point}"),
        (data["data_resolution"], "share of its own prediction", "Data resolution"),
    )
    for axes, (values, label, title) in zip(below.subplots(1, len(panels)), panels, strict=True):
        marks = axes.scatter(data["data_azimuth"], values, c=data["data_lapse_time"], s=9, cmap="viridis")
        style.tidy(axes).set(xlabel="azimuth of the station (°)", ylabel=label, title=title)
        axes.set(xlim=(0, 360), xticks=range(0, 361, 90))
    below.colorbar(marks, ax=below.axes, label="lapse time (s)")
    return figure


def _draw_site_term(axes: Axes, image: xr.Dataset, name: str) -> None:
    factor, label = _SITE_TERMS[name]
    sites = image[[name, f"{name}_error"]].dropna("station")
    place = np.arange(sites.sizes["station"])
    axes.axhline(0, color=style.GREY, lw=0.6)
    axes.errorbar(place, factor * sites[name], factor * sites[f"{name}_error"], **style.look(style.BLUE, "^"))
    axes.set(ylabel=label, title=f"Site term: {label.partition(' ')[0]}")
    if len(place) <= _MAX_NAMES:
        axes.set_xticks(place, map(style.plain, sites["station"].values), rotation=90, fontsize="x-small")
    else:
        axes.set_xlabel("station")

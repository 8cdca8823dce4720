"""A study's figures, written to a folder."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from dcoda.errors import InputError
from dcoda.io.export import replacing
from dcoda.pipeline.study import Study
from dcoda.report.ground import plot_drivers, plot_lapse, plot_layers, plot_scattering
from dcoda.report.history import plot_dvv
from dcoda.report.images import plot_image
from dcoda.report.results import Results
from dcoda.report.waveforms import plot_family
from dcoda.store import tables
from dcoda.store.schema import IMAGES

FAMILIES_DRAWN = 20


def write_figures(study: Study, folder: Path) -> list[Path]:
    """The largest families, whatever was fitted or imaged, and dv/v for the network and each station."""
    results = Results(study)
    present = {name for name, rows in results.attributes["rows"].items() if rows}
    if not present & {"families", "envelopes"}:
        raise InputError("there is no family to draw. `dcoda status` says why")
    families = results.table("families")["family"].value_counts().index[:FAMILIES_DRAWN]
    written = [save(plot_family(results, name), folder / f"family-{file_name(name)}.png") for name in families]
    for name in (
        families.intersection(results.table("lapse_windows")["family"].unique()) if "lapse_windows" in present else ()
    ):
        written.append(save(plot_lapse(results, name), folder / f"lapse-{file_name(name)}.png"))
    for table, name, plot in (
        ("envelopes", "scattering", plot_scattering),
        ("layers", "layers", plot_layers),
        ("driver_series", "drivers", plot_drivers),
    ):
        for band, _ in results.table(table).groupby(["band_low", "band_high"]) if table in present else ():
            written.append(save(plot(results, band=band), folder / f"{name}-{band[0]:g}-{band[1]:g}Hz.png"))
    for name in present.intersection(IMAGES):
        images = tables.open_result(results.store, name)[0]
        for number in range(images.sizes["image"]):
            written.append(save(plot_image(images.isel(image=number).load()), folder / f"{name[:-1]}-{number}.png"))
    if "station_series" not in present:
        return written
    curves = results.table("station_series").dropna(subset="dvv")
    bands = curves.groupby(["band_low", "band_high"])
    for band, rows in bands:
        suffix = f"-{band[0]:g}-{band[1]:g}Hz" if bands.ngroups > 1 else ""
        for station in (None, *rows["station"].unique()):
            figure = plot_dvv(results, station=station, band=band)
            written.append(save(figure, folder / f"dvv-{file_name(station or 'network')}{suffix}.png"))
    return written


def save(figure: Figure, path: Path) -> Path:
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg")
    with replacing(path) as partial:
        figure.savefig(partial)
    return path


def file_name(text: str) -> str:
    """Safe on any system, and different for different texts."""
    return re.sub(r"[^A-Za-z0-9.-]", lambda match: f"_{ord(match[0]):x}_", text)[-150:]

"""A study's figures, written to a folder."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from dcoda.errors import InputError
from dcoda.io.export import replacing
from dcoda.pipeline.study import Study
from dcoda.report.history import plot_dvv
from dcoda.report.results import Results
from dcoda.report.waveforms import plot_family

FAMILIES_DRAWN = 20


def write_figures(study: Study, folder: Path) -> list[Path]:
    """dv/v for the network and each station, and the waveforms of the largest families."""
    results = Results(study)
    families = results.rows("families")["family"].value_counts().index[:FAMILIES_DRAWN]
    written = [save(plot_family(results, name), folder / f"family-{file_name(name)}.png") for name in families]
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

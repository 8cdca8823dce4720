"""The commands that give results: export, report and pair."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from cyclopts import Parameter

from dcoda.cli.console import Overrides, StudyFile, load_study, say
from dcoda.errors import InputError

_ONLY_FOR = {"hypodd": "differential_times", "growclust": "differential_times", "quakeml": "families"}


def export(
    study: StudyFile,
    table: str,
    /,
    *,
    format: Literal["csv", "parquet", "netcdf", "hypodd", "growclust", "quakeml"] | None = None,
    output: Path | None = None,
    overrides: Overrides = (),
) -> None:
    """Write a result table, by default as CSV on standard output.

    Parameters
    ----------
    table
        pairs, families, measurements, series, skipped, or another from the manual. Images need --output.
    format
        By default what the output's name says, or CSV. hypodd and growclust are for differential_times, and
        quakeml is for families.
    output
        The file to write; for hypodd and growclust, the folder.
    """
    from dcoda.io import export as formats
    from dcoda.pipeline.status import changed_keys
    from dcoda.store import tables
    from dcoda.store.root import Store
    from dcoda.store.schema import IMAGES, TABLES

    if table not in (*TABLES, *IMAGES):
        raise InputError(f"{table!r} is not a table. There are {', '.join((*TABLES, *IMAGES))}")
    loaded = load_study(study, overrides)
    store = Store(loaded.store)
    stored = tables.require_results(store)
    if changed := changed_keys(loaded, stored):
        say(f"dcoda: warning: these results were made with another {', '.join(changed)}")
    kind = format or formats.SUFFIXES.get(output.suffix.lower() if output else "", "csv")
    about = {"source": f"dcoda {stored['dcoda_version']}", "study": stored["study"]}
    if table in IMAGES:
        if output is None or kind != "netcdf":
            raise InputError(f"{table} is a grid, which is written as NetCDF: give --output FILE.nc")
        with formats.replacing(output) as path:
            formats.write_grid(tables.open_result(store, table)[0].assign_attrs(about), path)
        return
    if _ONLY_FOR.get(kind, table) != table:
        raise InputError(f"--format {kind} is for the table {_ONLY_FOR[kind]}")
    frames = tables.read_chunks(store, table)
    if output is None:
        if kind != "csv":
            raise InputError(f"--format {kind} needs --output")
        formats.write_csv(frames, sys.stdout)
        return
    if kind in _ONLY_FOR:
        from dcoda.io import doublet_files

        members = tables.read(store, "families")[["family", "event_id"]].merge(tables.read(store, "events"))
        if kind == "quakeml":
            doublet_files.write_quakeml(members, output)
        else:
            doublet_files.write_relocation_inputs(frames, members, tables.read(store, "stations"), output, kind)
        return
    attributes = {name: column.attributes for name, column in TABLES[table].columns.items()}
    with formats.replacing(output) as path:
        if kind == "csv":
            with path.open("w", encoding="utf-8", newline="") as file:
                formats.write_csv(frames, file)
        elif kind == "parquet":
            formats.write_parquet(frames, path, attributes)
        else:
            about["title"] = TABLES[table].meaning
            formats.write_netcdf(frames, path, TABLES[table].dimension, attributes, about)


def report(
    study: StudyFile,
    /,
    *,
    output: Path | None = None,
    families: int = 20,
    family: Annotated[tuple[str, ...], Parameter(show_default=False, json_list=False)] = (),
    overrides: Overrides = (),
) -> None:
    """Write the HTML report, which opens without a network.

    Parameters
    ----------
    output
        The folder to write. By default beside the study, as STUDY-report.
    families
        How many of the largest families get figures. Every family gets a page.
    family
        A family to draw instead of the largest. It may be given several times.
    """
    from dcoda.report.site import write_report

    folder = output or study.with_name(f"{study.stem}-report")
    say(f"Wrote {write_report(load_study(study, overrides), folder, families=family or families, progress=True)}")


def pair(
    reference: Path,
    current: Path,
    /,
    *,
    band: tuple[float, float] = (2, 10),
    window: tuple[float, float] | None = None,
    origins: tuple[str, str] | None = None,
    max_dvv: float = 0.01,
    max_shift: float | None = None,
    all_methods: bool = False,
    figure: Path | None = None,
) -> None:
    """Compare two recordings, with no study. Prints CSV, with a row per station and component.

    Parameters
    ----------
    reference
        The earlier waveform file.
    current
        The later one.
    band
        The corners of the band-pass, in Hz.
    window
        The first and last lapse time, in s. By default from the strongest arrival until similarity ends.
    origins
        The two origin times, in UTC. By default lapse time counts from the start of each trace.
    max_dvv
        The largest change to search, as a fraction.
    max_shift
        The largest time shift to search, in s. By default a twentieth of the recording.
    all_methods
        Print rows for mwcs, windowed correlation and warping too, beside stretching's.
    figure
        An image file in which to draw the best-correlated row, with all four methods.
    """
    from dcoda.delays.comparison import Method
    from dcoda.io.export import write_csv
    from dcoda.pipeline.pair import compare_files

    methods = get_args(Method)[: None if all_methods or figure else 1]
    limits: dict[str, Any] = {"max_dvv": max_dvv, "max_shift": max_shift}
    found = compare_files((reference, current), band=band, window=window, origins=origins, methods=methods, **limits)
    stretched = found.table[found.table["method"] == "stretching"]
    good = stretched.dropna(subset="dvv")
    if figure and len(good):
        from dcoda.report.folder import save
        from dcoda.report.waveforms import plot_pair

        best = good["cc"].idxmax()
        first, second = found.codas[best]
        save(
            plot_pair(first, second, found.rate, found.table.loc[[best]], found.curves[found.curves.index == best]),
            figure,
        )
    write_csv([found.table if all_methods else stretched], sys.stdout)
    if len(good) == 0:
        say("No dv/v could be measured: the flags say why. Check --band, --window, --origins and --max-shift")
    else:
        which = f" (the median value and error of {len(good)} rows)" if len(good) > 1 else ""
        say(f"dv/v = {100 * good['dvv'].median():+.4f} ± {100 * good['dvv_error'].median():.4f} %{which}")

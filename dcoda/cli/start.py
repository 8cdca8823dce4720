"""The commands that change things: init, run and clean."""

import json
import os
import shlex
from pathlib import Path

from dcoda.cli.console import Overrides, StudyFile, load_study, say, show
from dcoda.errors import InputError

INCOMPLETE = 6  # the exit code when some data could not be fetched

_EXAMPLES = {
    "inputs.catalog": '"events.csv"',
    "inputs.stations": '"stations.xml"',
    "inputs.encoding": '"cp1252"',
    "inputs.day_first": "true",
    "inputs.depth_unit": '"km"',
    "inputs.columns": '{ time = "Herdzeit" }',
    "exclude.events": '["ci38457487"]',
    "exclude.stations": '["NC.NSH"]',
    "exclude.periods": '[{ station = "NC.GMK", start = 2003-01-01T00:00:00Z, end = 2005-06-01T00:00:00Z }]',
    "windows.max_distance": '"60 km"',
    "windows.p_velocity": '"6 km/s"',
    "windows.s_velocity": '"3.5 km/s"',
    "similarity.max_separation": '"5 km"',
    "phases.length": "1.28",
    "phases.max_s_minus_p": "0.01",
    "measure.delay_window": "1.28",
    "measure.clock_drifts": '[{ station = "NC.HOR", drift = 3e-4, start = 1980-01-01T00:00:00Z }]',
    "slip.stress_drop": '"3 MPa"',
    "slip.rigidity": '"30 GPa"',
    "relocate.layers": '[{ p_velocity = "4.4 km/s" }, { top = "3 km", p_velocity = "5.8 km/s" }]',
    "splitting.max_delay": "0.2",
    "splitting.known": '[{ station = "BP.CCRB", fast_direction = -43, delay = 0.05 }]',
    "measure.bands": "[[2, 4], [4, 8]]",
    "measure.components": '["Z"]',
    "measure.window": "[5, 25]",
    "measure.max_shift": "0",
    "series.start": "2020-01-01T00:00:00Z",
    "series.interval": '"30 d"',
    "slip.burst_interval": '"1 d"',
    "series.change_dates": "[2019-07-06T03:19:53Z]",
    "measure.lapse_window": "4",
    "measure.lapse_step": "2",
    "medium.velocity": '"3.5 km/s"',
    "medium.diffusivity": '"106 km2/s"',
    "medium.diffusivity_error": '"10 km2/s"',
    "medium.mean_free_path": '"90 km"',
    "medium.moho_depth": '"30 km"',
    **dict.fromkeys(("image.cell", "image.cell_height", "image.smoothing"), '"2 km"'),
    **dict.fromkeys(("image.margin", "image.depth", "image.checkerboard"), '"20 km"'),
    "image.regularisation": "0.01",
    "image.points": '[{ latitude = 36.0, longitude = -120.5, depth = "5 km" }]',
    "simulation.section": "135",
    "simulation.correlation_length": '"500 m"',
    "simulation.layers": '[{ top = "2 km", s_velocity = "3.8 km/s", fluctuation = 0.02 }]',
    "simulation.topography": '["100 m", "1 km"]',
    "drivers.files": '["wells.csv"]',
    "drivers.gps": '"gps.csv"',
    "drivers.shaking": "true",
    "drivers.shaking_recovery": '"1 y"',
    "drivers.shaking_coefficients": "{ c3 = -0.005, h = 6 }",
    "drivers.max_lag": '"60 d"',
    "drivers.steps": "[2019-07-06T03:19:53Z]",
}
_WRITTEN_OUT = ("signal.band", "similarity.min_cc", "similarity.min_stations")


def init(
    study: StudyFile = Path("study.toml"),
    /,
    *,
    waveforms: str,
    catalog: str | None = None,
    stations: str | None = None,
    store: str | None = None,
) -> None:
    """Write a commented study file for your inputs.

    Parameters
    ----------
    waveforms
        The archive: a folder, a bucket, a path template or an FDSN service.
    catalog
        The event catalog. A folder of SAC files needs neither this nor the stations.
    stations
        The station file.
    store
        Where results go. By default beside the study, with its name.
    """
    from dcoda.io import urls
    from dcoda.io.export_files import replacing
    from dcoda.study.study import Study

    if study.exists():
        raise InputError(f"{study} exists already: give another name, or remove it")
    inputs = {
        name: place
        for name, place in {"catalog": catalog, "stations": stations, "waveforms": waveforms}.items()
        if place
    }
    checked = Study(store=store or study.with_suffix(".zarr"), inputs=inputs)
    values = {"store": checked.store} | {f"inputs.{name}": getattr(checked.inputs, name) for name in inputs}
    for key, place in values.items():
        if not urls.is_url(place):
            if key != "store" and not Path(place.partition("{")[0]).exists():
                raise InputError(f"--{key.removeprefix('inputs.')}: {place} does not exist")
            relative = os.path.relpath(place, study.absolute().parent)
            values[key] = place if relative.startswith(f"..{os.sep}..{os.sep}") else relative
    with replacing(study) as partial:
        partial.write_text(study_text(values), encoding="utf-8")
    say(f"Wrote {study}. Next: dcoda check {shlex.quote(str(study))}")


def study_text(values: dict[str, object]) -> str:
    """Every key under its description. Those not given are commented out, with their default or an example."""
    from dcoda.study.settings import all_keys, is_optional, section_type

    lines, section = ["# A dcoda study. Paths are relative to this file."], ""
    for key, field in all_keys().items():
        parent, _, name = key.rpartition(".")
        if parent != section:
            section, wanted = parent, any(given.partition(".")[0] == parent for given in values)
            if is_optional(section):
                lines += [
                    "",
                    "",
                    f"# Optional. {section_type(section).__doc__}",
                    f"{'' if wanted else '# '}[{section}]",
                ]
            else:
                lines += ["", "", f"[{section}]"]
        else:
            lines.append("")
        lines.append(f"# {field.description}")
        if key in values or key in _WRITTEN_OUT:
            lines.append(f"{name} = {json.dumps(values.get(key, field.default), ensure_ascii=False)}")
        else:
            lines.append(f"# {name} = {_EXAMPLES.get(key) or json.dumps(field.default)}")
    return "\n".join(lines) + "\n"


def run(
    study: StudyFile,
    /,
    *,
    until: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: Path | None = None,
    tls_ca_file: Path | None = None,
    tls_cert: Path | None = None,
    tls_key: Path | None = None,
    overrides: Overrides = (),
) -> int:
    """Run what is not yet done.

    Parameters
    ----------
    until
        The last stage to run: catalog, index, ingest, prepare, correlate, screen, cluster, measure, arrivals,
        invert, series, times, relocate, splitting, envelopes, fit, simulate, kernels or image.
    workers
        Processes in the local cluster, by default one per core. 0 works in this process, without Dask.
    scheduler
        The address of a Dask scheduler, to use instead of a local cluster.
    scheduler_file
        A file in which a Dask scheduler wrote its address.
    tls_ca_file
        The certificate authority of a tls:// scheduler.
    tls_cert
        This client's certificate.
    tls_key
        Its private key, unless that is in the certificate's file.
    """
    loaded = load_study(study, overrides)
    from dcoda.cli.scheduler import connect
    from dcoda.engine.progress import Progress
    from dcoda.study.pipeline import executor_for, run_study

    with (
        connect(scheduler, scheduler_file, tls_ca_file, tls_cert, tls_key) as client,
        executor_for(loaded, client, workers) as executor,
        Progress(show=True) as progress,
    ):
        finished = run_study(loaded, until, executor, progress)
    show({**finished.notes, "store": [loaded.store]})
    return INCOMPLETE if finished.failures else 0


def clean(
    study: StudyFile,
    /,
    *,
    waveforms: bool = False,
    no_data: bool = False,
    dry_run: bool = False,
    overrides: Overrides = (),
) -> None:
    """Remove from the store what the latest results do not rest on.

    Parameters
    ----------
    waveforms
        Also delete unused waveforms that cannot be read again from the archive, or that belong to other events.
    no_data
        Also forget which records were absent or incomplete, so that the next run asks for them again.
    dry_run
        Only say what would be removed.
    """
    loaded = load_study(study, overrides)
    from rich.filesize import decimal

    from dcoda.study import cleaning

    cleaned = cleaning.clean(loaded, all_waveforms=waveforms, no_data=no_data, dry_run=dry_run)
    for caution in cleaned.cautions:
        say(f"dcoda: warning: {caution}")
    verb = "Would remove" if dry_run else "Removed"
    say(f"{verb} {len(cleaned.removed):,} stale parts, {decimal(sum(cleaned.removed.values()))}")
    if cleaned.spared:
        say(
            f"Kept {decimal(sum(cleaned.spared.values()))} of unused waveforms, which may not be in the archive any "
            "more or belong to other events. --waveforms deletes those too"
        )

"""The commands that change a store: run and clean."""

import os
from pathlib import Path

from dcoda.cli.console import Overrides, StudyFile, load_study, say, show
from dcoda.engine import forking
from dcoda.study import WORKER_PRELOAD

INCOMPLETE = 6  # the exit code when some data could not be fetched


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
        The last stage to run: catalog, index, trigger, templates, detect, ingest, prepare, correlate, screen, cluster,
        measure, arrivals, invert, series, times, relocate, splitting, envelopes, fit, simulate, kernels or image.
    workers
        Processes in a local cluster. By default there is one only for large work, with a process per core. 0 keeps
        all work in this process.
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
    if workers and not os.path.lexists(loaded.store):
        forking.prepare(WORKER_PRELOAD)  # they will have work, and can import while this process does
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
        Also delete unused waveforms and scans that cannot be made again from the archive, or that belong to other
        events.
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
            f"Kept {decimal(sum(cleaned.spared.values()))} of unused waveforms or scans, which may not be in the "
            "archive any more or belong to other events. --waveforms deletes those too"
        )

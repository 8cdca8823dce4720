"""The demo: three studies, written as files and run like any other."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from dcoda.cli.console import say, show
from dcoda.cli.study_text import study_text
from dcoda.errors import InputError

if TYPE_CHECKING:
    from dcoda.simulation.continuous_network import ContinuousNetwork
    from dcoda.simulation.network import Network

_MARKER = ".dcoda-demo"  # it lists the folders that are the demo's own
_UNLISTED = ("unterhaching", "simulated")  # which are its own even if the marker is empty
_SIMULATED_INPUTS: dict[str, object] = {
    "inputs.catalog": "events.csv",
    "inputs.stations": "stations.txt",
    "inputs.waveforms": "archive",
}

# Onsets in the recording of 27 May 2010 that ships with ObsPy. The first and last are a doublet.
_UNTERHACHING = ("16:24:33.0", "16:25:26.7", "16:27:01.3", "16:27:30.3")


def demo(folder: Path = Path("dcoda-demo"), /, *, workers: int | None = None) -> None:
    """Run the example studies, and say where the results are.

    Parameters
    ----------
    folder
        Where to put the inputs and the results.
    workers
        Processes in a local cluster. By default there is one only for large work, with a process per core.
    """
    from dcoda.engine.executor import Executor
    from dcoda.engine.progress import Progress
    from dcoda.report.folder import save
    from dcoda.report.site import write_report
    from dcoda.report.truth import against_truth, with_catalog_ringed
    from dcoda.simulation.scattering_network import ScatteringNetwork
    from dcoda.study.pipeline import WORKER_PRELOAD, run_study
    from dcoda.study.study import Study

    network = ScatteringNetwork()
    continuous = continuous_network()
    examples = {
        "unterhaching": ("a real doublet, three minutes apart, so dv/v should be zero", write_unterhaching),
        "simulated": (
            "four years at six stations, with sources up to 60 m apart and a drop of 0.3 % that heals",
            lambda to: write_simulated(network, to),
        ),
        "continuous": (
            "records with gaps and spikes, where templates find the four repeats in five that no catalog lists",
            lambda to: write_continuous(continuous, to),
        ),
    }
    _claim(folder, list(examples))
    studies = {}
    with Executor(None, workers, log_file=folder.absolute() / "workers.log", preload=WORKER_PRELOAD) as executor:
        for name, (description, write) in examples.items():
            say(f"\n{name.capitalize()}: {description}")
            path = folder / name / "study.toml"
            if not path.exists():
                path.write_text(study_text({"store": "study.zarr", **write(path.parent)}), encoding="utf-8")
            study = Study.from_toml(path)
            studies[name] = study
            with Progress(True) as progress:
                finished = run_study(study, None, executor, progress)
            report = write_report(study, path.with_name("study-report"))
            show({**finished.notes, "study": [str(path)], "report": [str(report)]})
    figure = save(against_truth(studies["simulated"], network), folder / "simulated" / "truth.png")
    detected = save(with_catalog_ringed(studies["continuous"], continuous), folder / "continuous" / "truth.png")
    say(f"\nThe results against their truth are in {figure} and {detected}.")
    say(f"Next: dcoda export {folder / 'simulated' / 'study.toml'} series")


def _claim(folder: Path, names: list[str]) -> None:
    """The demo writes only where it cannot overwrite anything of the user's."""
    marker = folder / _MARKER
    try:
        folder.mkdir(parents=True, exist_ok=True)
        own = [*_UNLISTED, *marker.read_text(errors="replace").split()] if marker.exists() else []
        if any((folder / name).exists() for name in names if name not in own):
            raise InputError(f"{folder} has files that the demo would overwrite: name another folder")
        marker.write_text("\n".join(names) + "\n")
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror})") from None


def write_unterhaching(folder: Path) -> dict[str, object]:
    """Write the inputs, and return the study's keys."""
    from importlib.resources import files

    (folder / "waveforms").mkdir(parents=True, exist_ok=True)
    for recording in Path(str(files("obspy")), "signal/tests/data").glob("BW.UH*.cut.slist.gz"):
        shutil.copyfile(recording, folder / "waveforms" / recording.name)
    rows = (f"uh{number},2010-05-27T{time}Z" for number, time in enumerate(_UNTERHACHING, 1))
    (folder / "events.csv").write_text("\n".join(["id,time", *rows]) + "\n")
    return {
        "inputs.catalog": "events.csv",
        "inputs.waveforms": "waveforms",
        "windows.after": 20,
        "signal.band": [2, 15],
        "similarity.min_cc": 0.85,
        "similarity.window": [-0.5, 4.5],
    }


def write_simulated(network: "Network", folder: Path) -> dict[str, object]:
    from dcoda.io.simulated_archive import write_archive

    write_archive(network, folder)
    return _SIMULATED_INPUTS


def continuous_network() -> "ContinuousNetwork":
    """One family, so that each repeat with a coda is an epoch."""
    from dcoda.simulation.continuous_network import ContinuousNetwork

    return ContinuousNetwork(
        station_count=4,
        family_sizes=(25,),
        single_count=2,
        neighbour_count=0,
        day_count=12,
        hours=0.15,
        magnitudes=(0.0, 2.3),
        b_value=0.3,
    )


def write_continuous(network: "ContinuousNetwork", folder: Path) -> dict[str, object]:
    from dcoda.io.continuous_archive import write_continuous_archive

    write_continuous_archive(network, folder)
    return {**_SIMULATED_INPUTS, "detect.templates": "families"}

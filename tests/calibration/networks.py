"""Simulated studies, and how far their results lie from the truth."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from dcoda.io.simulated_archive import write_archive, write_stationxml
from dcoda.simulation.scattering_network import ScatteringNetwork
from tests.benchmarks.harness import ROOT
from tests.studies import run, study_of, table

RELEASE = "45934eb"
WAVELENGTH = 583.0  # m; of S at 6 Hz and 3.5 km/s
CURVES = ("series", "station_series", "network_series")
TABLES = ("measurements", *CURVES, "clock_errors")


@dataclass(frozen=True)
class ForwardNetwork(ScatteringNetwork):
    """Its paths forget the station's direction exponentially, which is not how dcoda's model has it."""

    memory: float = 8.0

    def paths(self, family, station):
        rng = np.random.default_rng([self.seed, 7, family, station])
        return [self._redirected(rng, paths) for paths in super().paths(family, station)]

    def _redirected(self, rng, paths):
        ahead = paths.slowness[0]
        size = np.linalg.norm(ahead)
        anywhere = rng.standard_normal(paths.slowness.shape)
        anywhere *= size / np.linalg.norm(anywhere, axis=1, keepdims=True)
        remembers = rng.random(len(paths.time)) < np.exp(-(paths.time - paths.time[0]) / self.memory)
        return replace(paths, slowness=np.where(remembers[:, None], ahead, anywhere))


def results_of(network, names=TABLES, responses=None, **sections):
    """The tables of a study with default settings. With `responses` true or false, it has a StationXML file."""
    with simulated_study(network, responses, **sections) as study:
        return tables_of(run(study), names)


@contextmanager
def simulated_study(network, responses=None, **sections):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_archive(network, folder, faults=False)
        if responses is not None:
            write_stationxml(network, folder / "stations.xml", responses=responses)
            sections["inputs"] = {"stations": folder / "stations.xml"}
        yield study_of(folder, folder / "study.zarr", **sections)


def tables_of(study, names):
    return {name: table(study, name) for name in names}


@cache
def _release_folder():
    folder = tempfile.TemporaryDirectory()
    source = subprocess.run(["git", "archive", RELEASE, "dcoda"], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "x", "-C", folder.name], input=source.stdout, check=True)
    return folder


def released_results(study, names):
    """The same study's tables by release 0.1, which is taken from the repository's history."""
    older = study.model_copy(update={"store": f"{study.store}-released.zarr"})
    path = Path(f"{older.store}.json")
    path.write_text(older.model_dump_json(exclude_unset=True))
    program = "import dcoda, json, sys; dcoda.Study(**json.load(open(sys.argv[1]))).run(workers=0, progress=False)"
    subprocess.run([sys.executable, "-c", program, path], cwd=_release_folder().name, check=True)
    return tables_of(older, names)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def series_misses(series, network):
    """The rows other than the references, with their `miss`."""
    truth = 1 + series["event_id"].map(network.events.set_index("event_id")["dvv"])
    reference = truth.where(series["reference"]).groupby([series["family"], series["station"]]).transform("max")
    rows = series.assign(miss=series["dvv"] - (truth / reference - 1))
    return rows[~rows["reference"]].dropna(subset="dvv")


def curve_misses(curve, network, series):
    """The rows with their `miss`, about its mean in each segment. The truth is the mean over the epoch's events."""
    events = network.events[network.events["event_id"].isin(series["event_id"][series["dvv"].notna()])]
    rows = curve.dropna(subset="dvv")
    truth = [events["dvv"][events["time"].between(row.start, row.end)].mean() for row in rows.itertuples()]
    miss = rows["dvv"] - truth
    segment = [rows.get("station", 0 * miss), rows.get("segment", 0 * miss)]
    count = miss.groupby(segment).transform("size")
    about_mean = miss - miss.groupby(segment).transform("mean")
    return rows.assign(miss=about_mean * np.sqrt(count / (count - 1)))


def score(rows):
    """Actual over stated error."""
    return rms(rows["miss"] / rows["dvv_error"])


def misses_of(results, network):
    """For each of the three tables of dv/v against time."""
    series = results["series"]
    curves = {name: curve_misses(results[name], network, series) for name in CURVES[1:]}
    return {"series": series_misses(series, network), **curves}

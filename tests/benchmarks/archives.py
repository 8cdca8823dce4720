"""Simulated archives for the benchmarks of whole runs.

They take 10 GB and many minutes to write, so they are kept in BENCH_DATA if that names a folder.
"""

import contextlib
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dcoda.io.simulated_archive import write_metadata, write_station
from dcoda.simulation.network import Network


@dataclass(frozen=True)
class Archive:
    name: str
    network: Network
    components: str = "Z"
    rate: float = 50.0

    @contextlib.contextmanager
    def written(self):
        """The folder with events.csv, stations.txt and archive/."""
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(os.environ.get("BENCH_DATA", scratch), self.name)
            if not (folder / "whole").exists():
                self._write(folder)
            yield folder

    def _write(self, folder):
        write_metadata(self.network, folder)
        write = partial(write_station, self.network, folder, components=self.components, rate=self.rate, faults=False)
        with ProcessPoolExecutor(2) as pool:
            list(pool.map(write, range(self.network.station_count)))
        (folder / "whole").touch()


def _region(event_count, years):
    """A tenth of the events repeat, in families of five."""
    family_sizes = (5,) * (event_count // 50)
    single_count = event_count - sum(family_sizes)
    return Network(station_count=8, family_sizes=family_sizes, single_count=single_count, years=years, drop=0.001)


def _family(event_count):
    return Network(station_count=4, family_sizes=(event_count,), single_count=0, years=2, drop=0.001)


REGION = Archive("region", _region(50_500, years=2))
BROADBAND = Archive("broadband", _region(20_000, years=1), components="ZNE", rate=100.0)
FAMILY = Archive("family", _family(5000))
SWARM = Archive("swarm", _family(2000))

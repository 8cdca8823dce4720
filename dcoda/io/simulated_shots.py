"""Simulated surface shots, written as a miniSEED file each."""

from pathlib import Path

import numpy as np
import pandas as pd

from dcoda.io.simulated_archive import as_miniseed
from dcoda.signal.geometry import cartesian
from dcoda.simulation.shots import SAMPLING_RATE, ChangingLayer

_COUNTS = 1e5  # at the envelope's peak


def write_shots(
    shots: pd.DataFrame, stations: pd.DataFrame, layer: ChangingLayer, folder: Path, components: str = "ZNE"
) -> None:
    """All shots are at the first one's position."""
    source = _surface_points(shots)[0]
    distances = np.linalg.norm(_surface_points(stations) - source, axis=1)
    files: list[list[bytes]] = [[] for _ in range(len(shots))]
    for seed, (station, distance) in enumerate(zip(stations["station"], distances, strict=True)):
        rng = np.random.default_rng(seed)
        for component in components:
            start, records = layer.records(distance, rng)
            for file, origin, samples in zip(files, shots["time"], records, strict=True):
                time = origin.value + round(start * 1e9)
                file.append(as_miniseed(f"{station}..BH{component}", time, SAMPLING_RATE, _COUNTS * samples))

    folder.mkdir(parents=True, exist_ok=True)
    for file, name in zip(files, shots["event_id"], strict=True):
        (folder / f"{name}.mseed").write_bytes(b"".join(file))


def _surface_points(rows: pd.DataFrame) -> np.ndarray:
    return cartesian(rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), np.zeros(len(rows)))

"""Repeated surface shots in a diffusive half-space whose top layer changes between them."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.fft
from scipy.interpolate import CubicSpline
from scipy.special import erfc

from dcoda.signal.geometry import cartesian
from dcoda.simulation.archive import as_miniseed

_RATE, _BAND = 20.0, (0.7, 6.0)


def write_shots(
    shots: pd.DataFrame,
    stations: pd.DataFrame,
    layer_dvv: np.ndarray,
    folder: Path,
    *,
    thickness: float,
    diffusivity: float,
    absorption: float = 0.03,
    noise: float = 0.005,
    components: str = "ZNE",
) -> None:
    """A file per shot, whose layer has changed by `layer_dvv` since the first.

    The coda is random, under the envelope of diffusion from the S arrival on. It is delayed by the closed form
    for the time that diffuse waves spend in the layer. `noise` is a share of the envelope's peak.
    """
    folder.mkdir(parents=True, exist_ok=True)
    source, sites = (
        cartesian(rows["latitude"].to_numpy(), rows["longitude"].to_numpy(), np.zeros(len(rows)))
        for rows in (shots, stations)
    )
    files: list[list[bytes]] = [[] for _ in range(len(shots))]
    for number, (station, distance) in enumerate(
        zip(stations["station"], np.linalg.norm(sites - source[0], axis=1), strict=True)
    ):
        rng, s_time = np.random.default_rng(number), distance / 3500
        time = np.arange(np.floor(distance / 6000) - 12, s_time + 85, 1 / _RATE)
        lapse = np.maximum(time, s_time / 2)
        x = thickness / np.sqrt(diffusivity * lapse)
        residence = lapse * (1 - np.exp(-(x**2)) + np.sqrt(np.pi) * x * erfc(x))
        energy = lapse**-1.5 * np.exp(-(distance**2) / (4 * diffusivity * lapse) - absorption * lapse)
        envelope = np.sqrt(energy) * (1 + np.tanh((time - s_time) / 0.2)) / 2
        for letter in components:
            length = scipy.fft.next_fast_len(len(time) + 100)
            frequency = scipy.fft.rfftfreq(length, 1 / _RATE)
            spectrum = scipy.fft.rfft(rng.normal(size=length)) * (frequency > _BAND[0]) * (frequency < _BAND[1])
            fine = scipy.fft.irfft(spectrum, 8 * length)
            coda = CubicSpline(time[0] - 2 + np.arange(8 * length) / (8 * _RATE), fine / fine.std())
            for records, origin, dvv in zip(files, shots["time"], layer_dvv, strict=True):
                samples = envelope / envelope.max() * coda(time + dvv * residence) + rng.normal(0, noise, len(time))
                records.append(
                    as_miniseed(f"{station}..BH{letter}", origin.value + round(time[0] * 1e9), _RATE, 1e5 * samples)
                )
    for records, name in zip(files, shots["event_id"], strict=True):
        (folder / f"{name}.mseed").write_bytes(b"".join(records))

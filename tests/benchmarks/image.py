"""An image from 100,000 measurements, each with a kernel of its own, on 100,000 cells."""

import json
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import dcoda
from tests.benchmarks.harness import report

DIFFUSIVITY, ANOMALY = 30e6, np.array([12e3, -8e3, 6e3])


def measurements(rng):
    """100 sources, 100 stations and 10 lapse times. Delays are the closed form for a small, slow body."""
    sources = rng.uniform([-40e3, -40e3, 2e3], [40e3, 40e3, 15e3], (100, 3))
    stations = rng.uniform([-45e3, -45e3, 0], [45e3, 45e3, 0], (100, 3))
    i, j, time = (axis.ravel() for axis in np.meshgrid(range(100), range(100), np.geomspace(15, 50, 10)))
    source, receiver, kernel = sources[i], stations[j], 0
    r, direct = np.linalg.norm(receiver - ANOMALY, axis=1), np.sum((source - receiver) ** 2, axis=1)
    for image in (source, source * [1, 1, -1]):
        s = np.linalg.norm(image - ANOMALY, axis=1)
        kernel += (
            (1 / s + 1 / r) * np.exp((direct - (s + r) ** 2) / (4 * DIFFUSIVITY * time)) / (4 * np.pi * DIFFUSIVITY)
        )
    ends = {
        f"{end}_{axis}": points[:, k]
        for end, points in (("source", source), ("receiver", receiver))
        for k, axis in enumerate("xyz")
    }
    delay = 0.01 * 4e3**3 * kernel + rng.normal(0, 2e-3, len(time))
    return pd.DataFrame(ends | {"lapse_time": time, "delay": delay, "delay_error": 2e-3})


def main():
    result = json.loads(subprocess.run([sys.executable, "-m", __name__], stdout=subprocess.PIPE, check=True).stdout)
    report("100,000 measurements on 100,000 cells", result["seconds"], unit="s")
    report("  peak memory (the dense matrix would be 40 GB)", result["bytes"] / 1e9, at_most=4, unit="GB")
    report(
        "  from the peak to the truth", result["miss"] / 1e3, at_most=round(result["resolution"] / 1e3, 1), unit="km"
    )


if __name__ == "__main__":
    grid = {"x": np.linspace(-100e3, 100e3, 81), "y": np.linspace(-62.5e3, 62.5e3, 51), "z": np.linspace(0, 62.5e3, 26)}
    table, start = measurements(np.random.default_rng(0)), time.perf_counter()
    image = dcoda.image_change(table, dcoda.Medium(diffusivity=DIFFUSIVITY, boundary="free_surface"), grid=grid).isel(
        point=0
    )
    miss = np.linalg.norm([image[f"point_{axis}"] for axis in "xyz"] - ANOMALY)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        json.dumps(
            {
                "seconds": time.perf_counter() - start,
                "bytes": peak,
                "miss": miss,
                "resolution": image["resolution_length"].item(),
            }
        )
    )

"""2-D radiative-transfer kernels against SeisMIC's, on one grid, both judged by brute-force integration."""

import numpy as np

import dcoda
from tests.benchmarks.harness import report, run_peer, seconds

VELOCITY, FREE, TIME = 3.0, 20.0, 25.0  # km and s
SOURCE, RECEIVER = np.array([-10.3, 0.4]), np.array([10.3, 0.4])
EDGES = np.linspace(-50, 50, 101)


def reference(count=20_000_000):
    """Equation 4.3 by Monte Carlo. A path with n scatterings adds the mean free time at each of them.

    Its end is put at the receiver by weighting the last flight, whose direction and length are then fixed.
    """
    rng, path, cells, total = np.random.default_rng(0), VELOCITY * TIME, 0, 0
    for _ in range(count // 500_000):
        at, gone, corners = np.tile(SOURCE, (500_000, 1)), np.zeros(500_000), []
        while len(at):
            angle = rng.uniform(0, 2 * np.pi, len(at))
            heading, offset, left = np.column_stack([np.cos(angle), np.sin(angle)]), RECEIVER - at, path - gone
            along = np.sum(offset * heading, axis=1)
            flight = (left**2 - np.sum(offset**2, axis=1)) / (2 * (left - along))
            weight = np.exp(-left / FREE) / (left - along)
            total += weight.sum()
            for corner in (*corners, at + flight[:, None] * heading):
                cells = cells + np.histogram2d(*corner.T, 100, [EDGES[[0, -1]]] * 2, weights=weight)[0]
            step = rng.exponential(FREE, len(at))
            keep = step < flight
            at, gone = (at + step[:, None] * heading)[keep], (gone + step)[keep]
            corners = [*(corner[keep] for corner in corners), at]
    return cells.T / total * FREE / VELOCITY


def main():
    medium = dcoda.Medium(model="radiative_transfer", dimensions=2, velocity=VELOCITY, mean_free_path=FREE)
    ends = {"source": SOURCE, "receiver": RECEIVER}
    took, ours = seconds(
        lambda: dcoda.sensitivity_kernel(
            medium, **ends, lapse_time=TIME, grid={"x": EDGES, "y": EDGES}, kind="decorrelation"
        ),
        20,
    )
    peer = run_peer("seismic", "seismic_kernel", **ends, centres=EDGES[1:] - 0.5, settings=[TIME, VELOCITY, FREE])
    truth = reference()
    # Shapes are compared, since SeisMIC scales its kernel in its own way.
    errors = [np.abs(kernel / kernel.sum() - truth / truth.sum()).sum() for kernel in (peer["dvv"], ours.values)]
    report("SeisMIC, 100 x 100 cells", 1e3 * peer["seconds"], unit="ms")
    report("  its misfit", 100 * errors[0], unit="%")
    report("dcoda", 1e3 * took, unit="ms")
    report("  its misfit", 100 * errors[1], at_most=round(100 * errors[0], 1), unit="%")
    report("  against SeisMIC", peer["seconds"] / took, at_least=20)

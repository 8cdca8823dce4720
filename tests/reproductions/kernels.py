"""Kernels against the time that random walks spend in each cell."""

from tests.benchmarks.harness import report
from tests.scattering.test_sensitivity import WALKS, against_walks


def main():
    for name in WALKS:
        misfit, ratio = against_walks(name, 60_000_000)
        report(f"{name}: travel-time kernel's misfit", 100 * misfit, unit="%")
        report("  intensity of the walks over the model's", ratio)
    report(
        "2-D: misfit of equation 4.3, rescaled", 100 * against_walks("2-D", 20_000_000, "decorrelation")[0], unit="%"
    )

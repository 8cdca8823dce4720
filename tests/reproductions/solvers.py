"""The wave solvers against exact solutions."""

from tests.benchmarks.harness import report
from tests.simulation import test_solvers as exact


def main():
    acoustic = [exact.acoustic_against_exact(dimensions, free)[0] for dimensions in (2, 3) for free in (False, True)]
    elastic = [exact.elastic_against_exact(mechanism)[0] for mechanism in ("explosion", "x", "z")]
    for name, values in (("Acoustic", acoustic), ("Elastic", elastic)):
        report(f"{name}: the least correlation is short of one by", 1 - min(values), at_most=0.005, unit="")
    for mechanism in (None, "explosion", "z"):
        report(f"Echo, {mechanism or 'acoustic'}", 100 * exact.echo(mechanism), at_most=1, unit="%")
    report("Rayleigh speed, off by", 100 * abs(exact.rayleigh_speed_over_exact() - 1), at_most=1, unit="%")

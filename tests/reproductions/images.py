"""Images of changes whose data came from random walks."""

import dcoda
from tests.benchmarks.harness import report
from tests.inversion.test_imaging import concrete_block, miss, regional_network


def main():
    region, block = regional_network(), concrete_block()
    cases = (
        ("Regional network, dv/v", region, "dvv", 4e3, (14e3, -11e3)),
        ("Concrete block, dv/v", block, "dvv", 0.06, (0.95, 0.325)),
        ("Concrete block, scattering", block, "scattering", 0.06, (0.95, 0.325)),
    )
    for title, (table, medium, grid), quantity, smoothing, truth in cases:
        image = dcoda.image_change(
            table.drop(columns="record", errors="ignore"), medium, grid=grid, quantity=quantity, smoothing=smoothing
        )
        report(
            f"{title}: from the peak to the truth",
            miss(image, truth),
            at_most=round(image["resolution_length"][0].item(), 2),
            unit="m",
        )

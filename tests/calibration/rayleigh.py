"""The elastic solver's Rayleigh wave, beside the closed form for a uniform half-space."""

import numpy as np

import dcoda
from tests.calibration.table import Row
from tests.simulation import exact

S_VELOCITY = 2000.0
SPACING = 10.0
FREQUENCY = 10.0
DISTANCE = 5000.0  # far enough for the body waves to have faded
HALF_WINDOW = 0.4  # s
DEPTHS = (0.0, 0.5, 1.0)  # cells
TOLERANCES = {10: 0.03, 20: 0.01, 40: 0.005}  # by the cells in a wavelength


def ellipticity_over_exact(velocity_ratio):
    """By the cells in a wavelength, for each of DEPTHS."""
    p_velocity = velocity_ratio * S_VELOCITY
    speed = exact.rayleigh_speed(p_velocity, S_VELOCITY)
    arrival = DISTANCE / speed
    records = dcoda.simulate_elastic(
        np.full((80, round(DISTANCE / SPACING) + 20), p_velocity),
        S_VELOCITY,
        spacing=SPACING,
        source=(100, 0),
        mechanism="z",
        receivers=[(100 + DISTANCE, depth * SPACING) for depth in DEPTHS],
        peak_frequency=FREQUENCY,
        duration=arrival + HALF_WINDOW,
        free_surface=True,
    ).sel(time=slice(arrival - HALF_WINDOW, None))
    ratios = {}
    for cells in TOLERANCES:
        frequency = speed / (cells * SPACING)
        horizontal, vertical = np.abs(records.values @ np.exp(2j * np.pi * frequency * records["time"].values)).T
        expected = exact.rayleigh_ellipticity(p_velocity, S_VELOCITY, np.array(DEPTHS) / cells)
        ratios[cells] = horizontal / vertical / expected
    return ratios


def rows(quick=False):
    table = []
    for velocity_ratio in (1.75,) if quick else (1.5, 1.75, 2.5):
        for cells, ratios in ellipticity_over_exact(velocity_ratio).items():
            case = f"Rayleigh wave, Vp/Vs {velocity_ratio:g}, {cells} cells a wavelength"
            miss = np.abs(ratios - 1).max()
            table.append(Row(case, "largest relative miss of H/V in the top cell", miss, at_most=TOLERANCES[cells]))
    return table

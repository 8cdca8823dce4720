"""New sensors and wrong clocks, over ground that does not change."""

import numpy as np
import pandas as pd

from dcoda.simulation.scattering_network import Incident, ScatteringNetwork
from tests.calibration.networks import TABLES, results_of, rms
from tests.calibration.table import Row

SENSORS = (1.0, 2.0, 4.5)  # natural frequencies in Hz, at the first three stations
JUMP = 0.15  # s


def swapped_network(seed, sizes=(8, 8), station_count=6):
    swaps = tuple(Incident(station, 0.5, frequency) for station, frequency in enumerate(SENSORS))
    return ScatteringNetwork(
        seed=seed,
        station_count=station_count,
        family_sizes=sizes,
        single_count=0,
        source_radius=0,
        drop=0,
        sensor_swaps=swaps,
    )


def false_steps(curves, network):
    """At each station with a new sensor: the mean of the epochs after it less that of those before, and its error."""
    steps = []
    for station in network.stations["station"][: len(SENSORS)]:
        curve = curves[curves["station"] == station]
        curve = curve[~((curve["start"] < network.time_at(0.5)) & (network.time_at(0.5) < curve["end"]))]
        sides = curve.assign(variance=curve["dvv_error"] ** 2).groupby(curve["time"] > network.time_at(0.5))
        error = np.sqrt((sides["variance"].mean() / sides.size()).sum())
        steps.append({"step": sides["dvv"].mean().diff().iloc[-1], "error": error})
    return pd.DataFrame(steps)


def jumping_network(seed, jump=JUMP, radius=0.0, sizes=(8, 8)):
    return ScatteringNetwork(
        seed=seed,
        family_sizes=sizes,
        single_count=0,
        source_radius=radius,
        drop=0,
        clock_jumps=(Incident(0, 0.5, jump),),
    )


def location_misses(locations, network):
    """In metres, against each family's reference."""
    axes = ["east", "north", "down"]
    truth = network.events.set_index("event_id").loc[locations["event_id"], axes].reset_index(drop=True)
    reference = truth.where(locations["reference"]).groupby(locations["family"]).transform("max")
    return np.linalg.norm(locations[axes] - (truth - reference), axis=1)


def clock_misses(clocks, network):
    (jump,) = network.clock_jumps
    is_after = clocks["time"] > network.time_at(jump.share)
    return clocks["clock_error"] - jump.size * (is_after & (clocks["station"] == "XX.S01"))


def rows():
    result = []
    for responses, case in (
        (True, "new sensors, with responses"),
        (False, "new sensors, named"),
        (None, "new sensors, undeclared"),
    ):
        networks = [swapped_network(seed) for seed in range(4)]
        steps = pd.concat(false_steps(results_of(own, responses=responses)["station_series"], own) for own in networks)
        result.append(
            Row(case, "rms of 12 false steps, over their errors", rms(steps["step"] / steps["error"]), at_most=1.5)
        )
        result.append(Row(case, "rms of those steps, in parts per million", 1e6 * rms(steps["step"])))
    for jump, radius in ((JUMP, 0), (0.02, 0), (1.0, 0), (JUMP, 50)):
        network = jumping_network(0, jump, radius)
        results = results_of(network, (*TABLES, "locations"), relocate={})
        case = f"a clock jump of {jump:g} s, sources within {radius} m"
        worst = location_misses(results["locations"], network).max()
        result.append(Row(case, "the worst location's miss, in m", worst, at_most=None if radius else 30))
        clocks = results["clock_errors"]
        result.append(Row(case, "rms miss of clock_errors, in ms", 1e3 * rms(clock_misses(clocks, network)), at_most=5))
    return result

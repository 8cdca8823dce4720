"""Sources that differ: the errors of dv/v at eight stations, against a drop of 0.2 % that heals."""

import pandas as pd

from dcoda.simulation.scattering_network import ScatteringNetwork
from tests.calibration import networks
from tests.calibration.networks import CURVES, WAVELENGTH, ForwardNetwork, misses_of, rms, score
from tests.calibration.table import Row
from tests.studies import run

RADII = (0.0, 0.03, 0.08, 0.25)  # wavelengths
LAYOUTS = {"one family": ((16,), 12), "six families": ((8,) * 6, 4)}  # the families' sizes, and the number of trials


def network_of(kind, sizes, radius, seed):
    return kind(
        seed=seed, station_count=8, family_sizes=sizes, single_count=0, source_radius=radius * WAVELENGTH, drop=0.002
    )


def pooled_misses(all_networks, with_release=False):
    """For each table, the rows of all these networks: by today's code, and by release 0.1 if that is asked for."""
    today = []
    released = []
    for network in all_networks:
        with networks.simulated_study(network) as study:
            today.append(misses_of(networks.tables_of(run(study), CURVES), network))
            if with_release:
                released.append(misses_of(networks.released_results(study, CURVES), network))
    return [{name: pd.concat(own[name] for own in trials) for name in CURVES} for trials in (today, released) if trials]


def rows():
    result = []
    for layout, (sizes, trial_count) in LAYOUTS.items():
        for radius in RADII:
            trials = [network_of(ScatteringNetwork, sizes, radius, seed) for seed in range(trial_count)]
            case = f"{layout}, within {radius:g} wavelengths"
            today, *released = pooled_misses(trials, with_release=radius != 0.03)
            result += _scores(case, today)
            result += _against_release(case, radius, today["series"], released[0]["series"]) if released else []
    for radius in RADII[1:]:
        trials = [network_of(ForwardNetwork, (16,), radius, seed) for seed in range(8)]
        result += _scores(f"forward scattering, within {radius:g} wavelengths", pooled_misses(trials)[0])
    return result


def _scores(case, misses):
    return [Row(case, f"{name}: actual over stated error", score(misses[name]), 0.8, 1.25) for name in CURVES]


def _against_release(case, radius, today, released):
    limit = {0.0: 1.15, 0.08: 0.5}.get(radius)
    result = [
        Row(case, "series: rms miss over release 0.1's", rms(today["miss"]) / rms(released["miss"]), at_most=limit),
        Row(case, "series: values over release 0.1's", len(today) / len(released), at_least=0.99),
    ]
    if radius == 0:
        widening = today["dvv_error"].median() / released["dvv_error"].median()
        result.append(Row(case, "series: stated error over release 0.1's", widening, at_most=1.15))
    return result

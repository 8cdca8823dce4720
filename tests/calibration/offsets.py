"""Sources that differ: the errors of dv/v at eight stations, against a drop of 0.2 % that heals."""

import pandas as pd

from dcoda.simulation.scattering_network import ScatteringNetwork
from tests.calibration import networks
from tests.calibration.networks import CURVES, WAVELENGTH, ForwardNetwork, misses_of, rms, score
from tests.calibration.table import Row
from tests.studies import run

RADII = (0.0, 0.03, 0.08, 0.25)  # wavelengths
COMPARED_RADII = (0.0, 0.08, 0.25)  # with release 0.1


def network_of(kind, sizes, radius, seed):
    return kind(
        seed=seed, station_count=8, family_sizes=sizes, single_count=0, source_radius=radius * WAVELENGTH, drop=0.002
    )


def misses_by_trial(all_networks, compared_count=0):
    """Each network's misses; and for the first few, those of its series by release 0.1."""
    today = []
    released = []
    for network in all_networks:
        with networks.simulated_study(network) as study:
            today.append(misses_of(networks.tables_of(run(study), CURVES), network))
            if len(released) < compared_count:
                released.append(networks.series_misses(networks.released_results(study, ["series"])["series"], network))
    return today, released


def pooled(trials):
    return {name: pd.concat(own[name] for own in trials) for name in CURVES}


def layout_rows(layout, sizes, trial_count, compared_count):
    result = []
    for radius in RADII:
        trials = [network_of(ScatteringNetwork, sizes, radius, seed) for seed in range(trial_count)]
        case = f"{layout}, within {radius:g} wavelengths"
        today, released = misses_by_trial(trials, compared_count * (radius in COMPARED_RADII))
        result += _scores(case, pooled(today))
        if released:
            result += _against_release(case, radius, pooled(today[:compared_count])["series"], pd.concat(released))
    return result


def rows():
    result = layout_rows("one family", (16,), trial_count=12, compared_count=4)
    for radius in RADII[1:]:
        today, _ = misses_by_trial([network_of(ForwardNetwork, (16,), radius, seed) for seed in range(8)])
        result += _scores(f"forward scattering, within {radius:g} wavelengths", pooled(today))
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

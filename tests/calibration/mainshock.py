"""Curves across a drop of 0.2 %."""

import numpy as np
import pandas as pd

from dcoda.series.averages import station_and_network
from dcoda.simulation.scattering_network import ScatteringNetwork
from tests.calibration.networks import CURVES, results_of
from tests.calibration.table import Row

DROP = 0.002
DROP_DAY = 511  # of the simulated network's mainshock
START = pd.Timestamp("2018-01-01")


def aftershock_network(seed, family_count=4, station_count=6):
    """Families that repeat twice a year, and within days of the mainshock as Omori's law has it."""
    rng = np.random.default_rng(seed)
    days = []
    for _ in range(family_count):
        before = np.sort(rng.uniform(0, DROP_DAY - 20, 3))
        after = DROP_DAY + np.array([1, 4, 16, 64, 256, 700]) * rng.uniform(0.5, 1.3, 6)
        days.append((*before, *after))
    sizes = tuple(map(len, days))
    return ScatteringNetwork(
        seed=seed, station_count=station_count, family_sizes=sizes, single_count=0, drop=DROP, days=tuple(days)
    )


def kept_depth(curve, network):
    """The curve's drop from before the mainshock to its lowest epoch, as a share of the true one."""
    before = curve["dvv"][curve["time"] < network.drop_time].mean()
    return (before - curve["dvv"].min()) / network.drop


def ending_network(seed, station_count=6):
    """Three families end before the mainshock, and three start after it."""
    rng = np.random.default_rng(seed)
    before = [tuple(np.sort(rng.uniform(0, DROP_DAY - 0.1, 4))) for _ in range(3)]
    after = [tuple(np.sort(rng.uniform(DROP_DAY + 0.1, 1400, 4))) for _ in range(3)]
    return ScatteringNetwork(
        seed=seed, station_count=station_count, family_sizes=(4,) * 6, single_count=0, drop=DROP, days=(*before, *after)
    )


def random_series(rng, station_count=4, error=5e-5):
    """The series of families that each live for a random time. Many end or begin at the mainshock. With the `truth`."""
    heals = rng.random() < 0.5
    frames = []
    for family in range(rng.integers(2, 9)):
        first, last = np.sort(rng.uniform(0, 1400, 2))
        lives = {0: (rng.uniform(0, 400), DROP_DAY), 1: (DROP_DAY, rng.uniform(550, 1400)), 2: (first, last)}
        days = np.sort(rng.uniform(*lives[rng.integers(3)], rng.integers(2, 10)))
        healed = heals * np.log1p(np.maximum(days - DROP_DAY, 0) / 20) / np.log1p(1400 / 20)
        truth = np.where(days > DROP_DAY, -DROP * (1 - healed), 0)
        for station in range(station_count):
            dvv = truth + rng.normal(0, error, len(days))
            columns = {"time": START + pd.to_timedelta(days, "D"), "truth": truth, "dvv": dvv - dvv[0]}
            frames.append(pd.DataFrame({"family": family, "station": f"XX.S{station}", **columns}))
    series = pd.concat(frames, ignore_index=True)
    event = series["time"].rank(method="dense").astype(int)
    return series.assign(event=event, band_low=2.0, band_high=10.0, own_error=error, shared_error=0.0, flags=0)


def has_false_tie(curve, events):
    """Whether two epochs of one segment are wrong against each other by a tenth of the drop, and four errors."""
    curve = curve.dropna(subset="dvv")
    truth = [events["truth"][events["time"].between(row.start, row.end)].mean() for row in curve.itertuples()]
    miss = (curve["dvv"] - truth).to_numpy()
    error = curve["dvv_error"].to_numpy()
    segment = curve.groupby([curve.get("station", 0 * miss), "segment"]).ngroup().to_numpy()
    allowed = np.maximum(DROP / 10, 4 * np.hypot.outer(error, error))
    return bool((np.equal.outer(segment, segment) & (np.abs(np.subtract.outer(miss, miss)) > allowed)).any())


def false_ties(catalog_count):
    count = 0
    for seed in range(catalog_count):
        series = random_series(np.random.default_rng(seed))
        curves = station_and_network(series, None, ())
        count += has_false_tie(curves.network, series) or has_false_tie(curves.stations, series)
    return count


def rows():
    depths = []
    ties = 0
    for seed in range(3):
        network = aftershock_network(seed)
        depths.append(kept_depth(results_of(network, CURVES)["network_series"], network))
        network = ending_network(seed)
        events = network.events.assign(truth=network.events["dvv"])
        ties += has_false_tie(results_of(network, CURVES)["network_series"], events)
    return [
        Row("aftershocks repeat within days", "the least share of the drop that 3 curves keep", min(depths), 0.9, 1.05),
        Row("families end and begin at the mainshock", "false ties in 3 studies", ties, at_most=0),
        Row("random catalogs, without waveforms", "false ties in 40", false_ties(40), at_most=0),
        Row("random catalogs, without waveforms", "false ties in 1,000", false_ties(1000)),
    ]

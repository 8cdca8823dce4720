"""Curves across a drop of 0.2 %."""

import numpy as np
import pandas as pd

from dcoda.series.averages import station_and_network
from dcoda.simulation.scattering_network import ScatteringNetwork
from tests.calibration.networks import CURVES, results_of, score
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
    """The series of families that each live for a random time. Many end or begin at the mainshock. With `truth`."""
    healing_days = rng.choice([np.inf, 1400, 200])
    frames = []
    for family in range(rng.integers(2, 9)):
        first, last = np.sort(rng.uniform(0, 1400, 2))
        lives = {
            0: (rng.uniform(0, 400), DROP_DAY),
            1: (DROP_DAY, rng.uniform(550, 1400)),
            2: (first, last),
            3: (DROP_DAY, DROP_DAY + 60),
        }
        days = np.sort(rng.uniform(*lives[rng.integers(4)], rng.integers(2, 10)))
        healed = np.minimum(1, np.log1p(np.maximum(days - DROP_DAY, 0) / 20) / np.log1p(healing_days / 20))
        truth = np.where(days > DROP_DAY, -DROP * (1 - healed), 0)
        for station in range(station_count):
            dvv = truth + rng.normal(0, error, len(days))
            columns = {"time": START + pd.to_timedelta(days, "D"), "truth": truth, "dvv": dvv - dvv[0]}
            frames.append(pd.DataFrame({"family": family, "station": f"XX.S{station}", **columns}))
    series = pd.concat(frames, ignore_index=True)
    event = series["time"].rank(method="dense").astype(int)
    return series.assign(event=event, band_low=2.0, band_high=10.0, own_error=error, shared_error=0.0, flags=0)


def misses(curve, events):
    """Each epoch's `miss` about its segment's mean, with a label for the `segment`. `events` have their `truth`."""
    curve = curve.dropna(subset="dvv")
    time = events["time"].to_numpy()
    is_within = (curve[["start"]].to_numpy() <= time) & (time < curve[["end"]].to_numpy())
    miss = curve["dvv"] - is_within @ events["truth"].to_numpy() / is_within.sum(axis=1)
    segment = curve.groupby([curve.get("station", 0 * miss), "segment"]).ngroup()
    count = miss.groupby(segment).transform("size")
    about_mean = miss - miss.groupby(segment).transform("mean")
    return curve.assign(segment=segment, miss=about_mean * np.sqrt(count / (count - 1)))


def has_false_tie(rows):
    """Whether two epochs of one segment are wrong against each other by a quarter of the drop, and by four errors."""
    segment, miss, error = rows[["segment", "miss", "dvv_error"]].to_numpy().T
    allowed = np.maximum(DROP / 4, 4 * np.hypot.outer(error, error))
    return bool((np.equal.outer(segment, segment) & (np.abs(np.subtract.outer(miss, miss)) > allowed)).any())


def random_catalogs(seeds):
    """How many have a false tie in any curve, and the actual over the stated error of all their epochs."""
    tie_count = 0
    all_rows = []
    for seed in seeds:
        series = random_series(np.random.default_rng(seed))
        curves = station_and_network(series, None, ())
        own = [misses(curve, series) for curve in (curves.network, curves.stations)]
        tie_count += any(map(has_false_tie, own))
        all_rows += own
    return tie_count, score(pd.concat(all_rows))


def rows():
    depths = []
    ties = 0
    for seed in range(3):
        network = aftershock_network(seed)
        depths.append(kept_depth(results_of(network, CURVES)["network_series"], network))
        network = ending_network(seed)
        events = network.events.assign(truth=network.events["dvv"])
        ties += has_false_tie(misses(results_of(network, CURVES)["network_series"], events))
    random = "random catalogs, without waveforms"
    in_forty, _ = random_catalogs(range(40))
    in_more, ratio = random_catalogs(range(40, 440))
    return [
        Row("aftershocks repeat within days", "the least share of the drop that 3 curves keep", min(depths), 0.9, 1.05),
        Row("families end and begin at the mainshock", "false ties in 3 studies", ties, at_most=0),
        Row(random, "false ties in 40", in_forty, at_most=0),
        Row(random, "false ties in 400 more", in_more),
        Row(random, "curves: actual over stated error", ratio, 0.8, 1.25),
    ]

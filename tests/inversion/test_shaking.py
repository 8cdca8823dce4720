"""Shaking from a catalog."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from dcoda.inversion.shaking import GroundMotion, accumulated, peak_accelerations

G = 9.80665
DAY = 86_400
# Magnitude, distance in km, and median PGA in g at a Vs30 of 760 m/s, for an unspecified mechanism. They are from the
# OpenQuake engine's verification table for Boore et al. (2014), BSSA_2014_NOSOF_MEAN.csv.
VERIFICATION = [
    (3, 0, 0.00686845),
    (3, 20, 0.00069905),
    (4, 100, 0.00031848),
    (6, 50, 0.0351373),
    (7, 0, 0.442594),
    (7, 100, 0.026798),
    (8, 50, 0.113101),
]


@pytest.mark.parametrize(("magnitude", "kilometres", "expected"), VERIFICATION)
def test_the_relation_gives_the_published_accelerations(magnitude, kilometres, expected):
    assert GroundMotion().acceleration(magnitude, 1000 * kilometres) == pytest.approx(expected * G, rel=1e-4)


def test_the_shaking_of_a_network_is_the_mean_of_its_sites():
    events = pd.DataFrame({"time": [pd.Timestamp("2020")], "latitude": 0.0, "longitude": 180.0, "magnitude": 7.0})
    sites = pd.DataFrame({"latitude": 0.0, "longitude": [180.0, -180 + 100 / 111.195]})
    (mean,) = peak_accelerations(events, sites, GroundMotion())
    assert mean == pytest.approx(G * (0.442594 + 0.026798) / 2, rel=1e-3)


@given(
    origins=st.lists(st.integers(0, 50), max_size=10),
    days=st.lists(st.integers(0, 50), max_size=10),
    recovery=st.none() | st.floats(0.01, 100),
)
@settings(deadline=None, max_examples=50, derandomize=True)
def test_shaking_is_the_faded_sum_over_earlier_events(origins, days, recovery):
    sizes = np.arange(1.0, len(origins) + 1)
    accelerations = pd.Series(sizes, pd.to_datetime(origins, unit="D"))
    total = accumulated(accelerations, pd.Series(pd.to_datetime(days, unit="D")), recovery and recovery * DAY)

    def expected(day):
        ages = day - np.array(origins)
        return sum(sizes[ages > 0] * np.exp(-ages[ages > 0] / (recovery or np.inf)))

    np.testing.assert_allclose(total, [expected(day) for day in sorted(set(days))], atol=1e-12)

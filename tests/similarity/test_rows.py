"""The rows that a search's matches become, against loops over pairs and stations."""

import numpy as np
import pandas as pd
import pytest

from dcoda.similarity.search import Matches
from dcoda.similarity.windows import Criteria, EventSpectra, pair_rows, station_rows

CRITERIA = Criteria((2, 10), (-1, 7), 1.0, 0.9, 1, None)
STATIONS = ["XX.A", "XX.B", "XX.C"]


def spectra_of(p_times):
    event, station = np.indices(p_times.shape).reshape(2, -1)
    table = pd.DataFrame({"event": event, "station": np.take(STATIONS, station), "p_time": p_times.ravel()})
    return EventSpectra(pd.DataFrame(index=range(len(p_times))), table, {}, CRITERIA)


def matches_of(cc):
    lag = np.arange(6, dtype=np.float32).reshape(2, 3)
    return Matches(np.array([0, 1]), np.array([1, 0]), STATIONS, np.array(cc, np.float32), lag)


@pytest.mark.parametrize(
    ("cc", "means", "counts"),
    [
        ([[0.92, 0.94, 0.5], [np.nan, 0.91, -0.2]], [0.93, 0.91], [2, 1]),
        ([[0.92, -0.94, np.nan], [0.91, -0.95, -0.97]], [0.93, 0.91], [2, 1]),
    ],
)
def test_a_pair_has_the_mean_of_the_stations_that_count(cc, means, counts):
    rows = pair_rows(matches_of(cc), CRITERIA.min_cc)
    assert rows["cc"].tolist() == pytest.approx(means)
    assert rows["station_count"].tolist() == counts


@pytest.mark.parametrize("last", [0.95, np.nan])
def test_each_measured_station_has_a_row_with_the_difference_of_travel_times(last):
    first_p, second_p = np.random.default_rng(0).uniform(1, 5, (2, 2, 3))
    found = matches_of([[0.91, 0.92, last], [0.93, last, 0.94]])
    expected = [
        (first, second, found.cc[pair, site], station, second_p[second, site] - first_p[first, site] + samples / 40)
        for pair, (first, second) in enumerate(zip(found.first, found.second, strict=True))
        for site, (station, samples) in enumerate(zip(STATIONS, found.lag[pair], strict=True))
        if np.isfinite(found.cc[pair, site])
    ]
    rows = station_rows(found, spectra_of(first_p), spectra_of(second_p)).astype({"station": "str"})
    pd.testing.assert_frame_equal(rows, pd.DataFrame(expected, columns=rows.columns), check_dtype=False, atol=1e-6)

"""The map of lines from families to stations."""

import numpy as np
import pandas as pd
import pytest

import dcoda
from dcoda.report.results import Results

DATES = pd.to_datetime(["2001-01-01", "2002-01-01", "2003-01-01", "2004-01-01"])
# In %. The largest step, the last at XX.NORTH, is no larger than its error.
CURVES = {"XX.EAST": [0.0, 0.01, -0.19, -0.1], "XX.NORTH": [0.0, -0.02, 0.03, 0.53]}
KM_PER_DEGREE = 111.19


@pytest.fixture
def results(finished):
    """One family on the equator, with a station a tenth of a degree east of it and one twice as far north."""
    ids = list("abcd")
    rows = [
        pd.DataFrame({"station": name, "time": DATES, "dvv": np.array(dvv) / 100, "dvv_error": 1e-5, "flags": ""})
        for name, dvv in CURVES.items()
    ]
    rows[1].loc[3, ["dvv_error", "flags"]] = [0.005, "instrument_change"]
    results = Results(finished)
    results.table = {
        "series": pd.concat(rows, ignore_index=True).assign(family="a", band_low=2.0, band_high=10.0),
        "families": pd.DataFrame({"family": "a", "event_id": ids}),
        "events": pd.DataFrame({"event_id": ids, "latitude": 0.0, "longitude": 0.0}),
        "stations": pd.DataFrame({"station": list(CURVES), "latitude": [0.0, 0.2], "longitude": [0.1, 0.0]}),
    }.get
    return results


def lines_of(figure):
    """In the order of CURVES: how far east and north each leads, its value, and whether it is dashed."""
    lines = figure.axes[0].collections[0]
    east, north = np.transpose([end - start for start, end in lines.get_segments()])
    dashed = [dashes is not None for _, dashes in lines.get_linestyle()]
    drawn = pd.DataFrame({"east": east, "north": north, "dvv": lines.get_array(), "dashed": dashed})
    return drawn.sort_values("north")


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (None, [-0.2, 0.05]),
        ("2001-06-01", [0.01, -0.02]),
        ("2002-01-01T02:00+03:00", [0.01, -0.02]),
        (DATES[1], [0.01, -0.02]),
        (("2000-01-01", "2003-02-01"), [-0.19, 0.03]),
        (("2001-11-01", "2005-01-01"), [-0.11, 0.55]),
    ],
)
def test_each_line_has_its_own_change(results, time, expected):
    assert lines_of(dcoda.plot_paths(results, time=time))["dvv"].tolist() == pytest.approx(expected)


def test_lines_lead_from_the_family_to_its_stations(results):
    lines = lines_of(dcoda.plot_paths(results))
    np.testing.assert_allclose(lines[["east", "north"]], KM_PER_DEGREE * np.array([[0.1, 0], [0, 0.2]]), atol=0.1)


def test_changes_within_their_errors_stay_pale(results):
    results.table("series")["dvv_error"] = 0.01
    _, darkest = dcoda.plot_paths(results, time="2002-06-01").axes[0].collections[0].get_clim()
    assert darkest > 2 * np.hypot(1, 1)


def test_a_line_is_dashed_only_across_a_change_of_instrument(results):
    assert lines_of(dcoda.plot_paths(results, time="2003-06-01"))["dashed"].tolist() == [False, True]
    assert lines_of(dcoda.plot_paths(results, time="2002-06-01"))["dashed"].tolist() == [False, False]


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ("1990-01-01", "before and after 1990-01-01"),
        ("spring", "must be a date"),
        ("01/02/2003", "must be a date"),
        (("2003-01-01", "2002-01-01"), "earlier first"),
    ],
)
def test_a_time_that_gives_no_map_is_refused(results, time, message):
    with pytest.raises(dcoda.DcodaError, match=message):
        dcoda.plot_paths(results, time=time)


def test_a_simulated_drop_is_mapped_as_slower_on_every_line(finished):
    assert (lines_of(dcoda.plot_paths(finished))["dvv"] < 0).all()

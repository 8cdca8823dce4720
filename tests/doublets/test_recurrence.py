import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import dcoda
from dcoda.doublets.recurrence import recurrence
from dcoda.stages.settings.doublets import SlipSettings
from tests import ktb
from tests.studies import run, study_of, table, work_of

SLIP = 0.0771  # m, by hand for a magnitude of 2: see test_sources.py
MINUTE = 1 / 1440  # days


def history(days, magnitudes=2.0, families="a"):
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    members = pd.DataFrame({"time": time, "magnitude": magnitudes, "family": families}).astype({"family": "category"})
    return recurrence(members, **SlipSettings().model_dump())


def cycles(rows):
    return pytest.approx(rows["nadeau_johnson_slip"].to_numpy() / SLIP, rel=2e-3, nan_ok=True)


def test_events_minutes_apart_add_no_slip():
    rows = history([0, 300, 300 + 2 * MINUTE, 300 + 9 * MINUTE, 600])
    assert rows["burst"].tolist() == [False, False, True, True, False]
    assert cycles(rows) == [1, 2, 2, 2, 3]
    assert rows["crack_slip"].iloc[-1] == pytest.approx(3 * 4.14e-3, rel=2e-3)


def test_a_doublet_minutes_apart_slips_once():
    assert cycles(history([0, 3 * MINUTE])) == [1, 1]


def test_aftershocks_that_repeat_within_days_all_count():
    assert cycles(history([0, 2000, 2001.5, 2004, 2010, 4000])) == [1, 2, 3, 4, 5, 6]


def test_a_small_foreshock_does_not_stand_for_its_burst():
    assert cycles(history([0, MINUTE, 300], magnitudes=[0.5, 2.0, 2.0])) == [1, 1, 2]


def test_a_burst_needs_one_magnitude():
    assert cycles(history([0, MINUTE, 300, 600], magnitudes=[2.0, np.nan, np.nan, 2.0])) == [1, 1, np.nan, np.nan]


def test_another_family_makes_no_burst():
    assert not history([0, 300, 300 + MINUTE, 600], families=list("aabb"))["burst"].any()


@given(st.lists(st.integers(0, 4), min_size=1, max_size=6))
def test_followers_do_not_change_the_total(followers):
    days = [100 * cycle + MINUTE * place for cycle, count in enumerate(followers) for place in range(count + 1)]
    rows = history(days)
    assert rows["burst"].sum() == sum(followers)
    assert cycles(rows.tail(1)) == [len(followers)]


def test_a_real_swarm_is_one_burst(real_data):
    times = pd.to_datetime((real_data / "augustine-multiplet/times.txt").read_text().split())
    rows = history((times - times[0]) / pd.Timedelta("1D"))
    assert rows["burst"].sum() == 99
    assert cycles(rows.tail(1)) == [1]


def test_bursts_are_drawn_and_a_shorter_interval_redoes_no_work(tmp_path):
    """The 13 events are an hour apart."""
    ktb.write_cluster(tmp_path)
    settings = {
        "signal": {"band": ktb.BAND},
        "windows": {"before": 0.4, "after": 0.5},
        "similarity": {"families": "catalog", "window": [-0.02, 0.1], "max_lag": 0.03},
    }
    study = run(study_of(tmp_path, tmp_path / "s.zarr", **settings), until="cluster")
    _, crosses = dcoda.plot_slip(study, "cluster 1").axes[0].lines
    assert crosses.get_ydata().tolist() == [60] * 12

    study = study_of(tmp_path, tmp_path / "s.zarr", slip={"burst_interval": "30 min"}, **settings)
    assert work_of(study, until="cluster") == {}
    assert not table(study, "recurrence")["burst"].any()

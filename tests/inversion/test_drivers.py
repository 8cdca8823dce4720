"""Relations between dv/v and a driver, healing steps, and curves in segments."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import dcoda
from dcoda.errors import InputError
from dcoda.inversion.red_noise import Noise
from tests.calibration import drivers as cases
from tests.calibration.drivers import DAY, ERROR, SAMPLINGS, SIGNAL, as_driver, curve_of

LONG = SAMPLINGS[0]
STEP_TIME = pd.Timestamp("2019-03-01")


@given(
    gaps=st.lists(st.floats(0, 30), min_size=1, max_size=12),
    amplitude=st.floats(0, 100),
    memory=st.floats(0.1, 1000),
    is_smooth=st.booleans(),
)
@settings(deadline=None, max_examples=50, derandomize=True)
def test_whitening_inverts_the_covariance(gaps, amplitude, memory, is_smooth):
    time = np.cumsum(gaps)
    error = np.linspace(0.5, 2, len(time))
    apart = np.abs(time[:, None] - time) / memory
    covariance = np.diag(error**2) + amplitude**2 * (1 + is_smooth * apart) * np.exp(-apart)

    whitener, log_determinant = Noise(amplitude, memory, is_smooth, 1).whiten(time, error, np.eye(len(time)))

    np.testing.assert_allclose(whitener @ covariance @ whitener.T, np.eye(len(time)), atol=1e-8)
    assert log_determinant == pytest.approx(np.linalg.slogdet(covariance).logabsdet, abs=1e-8)


def test_the_quick_calibration_holds():
    assert [row for row in cases.rows(quick=True) if not row.holds] == []


@pytest.mark.parametrize(
    ("make", "max_lag", "words"),
    [(cases.seasonal, 180, "a season explains"), (cases.wet_season, 180, "a season"), (cases.trend, 0, "a trend")],
)
def test_the_note_names_what_else_explains_a_relation(make, max_lag, words):
    rng = np.random.default_rng(0)
    curve = curve_of(rng, LONG, SIGNAL * make(rng, LONG.record_length))
    driver = as_driver(make(rng, LONG.record_length))
    with pytest.warns(UserWarning, match=words):
        result = dcoda.regress_driver(curve, driver, max_lag=max_lag * DAY)
    assert abs(result["slope"]) < 3 * result["slope_error"]


def test_a_purely_seasonal_relation_keeps_its_slope_but_is_not_shown():
    rng = np.random.default_rng(0)
    driver = cases.sinusoid(rng, LONG.record_length)
    with pytest.warns(UserWarning, match="a season explains dv/v as well"):
        result = dcoda.regress_driver(curve_of(rng, LONG, SIGNAL * driver), as_driver(driver))
    assert result["slope"] == pytest.approx(SIGNAL, rel=0.1)
    assert result["slope_error"] > SIGNAL / 3


def test_a_relation_is_found_beneath_an_unrelated_season_and_trend():
    rng = np.random.default_rng(0)
    driver = cases.weather(rng, LONG.record_length)
    unrelated = cases.sinusoid(rng, LONG.record_length) + np.linspace(-2, 2, LONG.record_length)
    result = dcoda.regress_driver(curve_of(rng, LONG, SIGNAL * (driver + 2 * unrelated)), as_driver(driver))
    assert result["slope"] == pytest.approx(SIGNAL, rel=0.1)
    assert result["note"] == ""


def test_a_shared_daily_cycle_is_no_relation():
    rng = np.random.default_rng(0)
    hours = pd.date_range("2020-01-01", periods=240, freq="h")
    cycle = np.sin(2 * np.pi * np.arange(240) / 24)
    curve = {"time": hours, "dvv": SIGNAL * cycle + rng.normal(0, ERROR, 240), "dvv_error": ERROR}
    with pytest.warns(UserWarning, match="a daily cycle explains"):
        dcoda.regress_driver(curve, pd.Series(cycle + rng.normal(0, 0.05, 240), hours))


def test_in_white_noise_a_white_driver_has_the_textbook_error():
    rng = np.random.default_rng(0)
    days = pd.date_range("2020-01-01", periods=400, freq="5D")
    driver = pd.Series(rng.normal(1000, 2, 400), days)
    curve = {"time": days, "dvv": SIGNAL * driver.to_numpy() + rng.normal(0, ERROR, 400), "dvv_error": ERROR}
    result = dcoda.regress_driver(curve, driver)
    assert result["slope_error"] == pytest.approx(ERROR / (2 * np.sqrt(400)), rel=0.12)


def test_the_zero_of_a_segment_does_not_change_a_relation():
    rng = np.random.default_rng(0)
    driver = cases.random_walk(rng, LONG.record_length)
    curve = curve_of(rng, LONG, SIGNAL * driver).assign(segment=np.repeat([4, 7], [100, 50]))
    moved = curve.assign(dvv=curve["dvv"] + 0.01 * (curve["segment"] == 7))
    with_coordinate = moved.set_index("time").to_xarray().set_coords("segment")

    plain = dcoda.regress_driver(curve, as_driver(driver))
    result = dcoda.regress_driver(with_coordinate, as_driver(driver))

    assert result["slope"] == pytest.approx(SIGNAL, rel=0.15)
    for name in ("slope", "slope_error", "intercept", "r_squared"):
        assert result[name].item() == pytest.approx(plain[name].item(), rel=1e-6)
    np.testing.assert_allclose(result["fitted"] - plain["fitted"], 0.01 * (result["segment"] == 7), atol=1e-9)


def test_a_driver_that_differs_only_between_segments_is_not_fitted():
    days = pd.date_range("2020-01-01", periods=20)
    segment = np.repeat([0, 1], 10)
    curve = {"time": days, "dvv": 1e-3 * segment, "dvv_error": ERROR, "segment": segment}
    with pytest.warns(UserWarning, match="does not vary"):
        result = dcoda.regress_driver(curve, pd.Series(3.0 + segment, days))
    assert np.isnan(result["slope"])


def test_a_value_without_its_segment_is_refused():
    curve = {"time": pd.date_range("2020-01-01", periods=2), "dvv": 0.0, "dvv_error": ERROR, "segment": [0, np.nan]}
    with pytest.raises(InputError, match="segment is missing"):
        dcoda.fit_healing(curve)


def healing_curve(steps):
    """Each step is -0.3 %, and heals by 0.1 % for each tenfold time beyond 20 days."""
    time = pd.date_range("2018-01-02", "2022-01-01", freq="5D")
    dvv = np.random.default_rng(0).normal(0, 1e-5, len(time))
    for step in steps:
        days = (time - step).days.to_numpy()
        dvv += (days >= 0) * (-3e-3 + 1e-3 * np.log10(1 + np.maximum(days, 0) / 20))
    return pd.DataFrame({"time": time, "dvv": dvv, "dvv_error": 1e-5})


def in_segments(curve, segment):
    return curve.assign(segment=segment, dvv=curve["dvv"] - curve["dvv"].groupby(segment).transform("mean"))


def test_a_step_that_no_segment_spans_is_not_resolved_but_its_healing_is():
    steps = [STEP_TIME, pd.Timestamp("2020-09-01")]
    curve = healing_curve(steps)
    curve = in_segments(curve, (curve["time"] >= STEP_TIME).astype(int))
    with pytest.warns(UserWarning, match="no segment spans the step of 2019-03-01"):
        result = dcoda.fit_healing(curve, steps=steps, seasonal=False)
    np.testing.assert_allclose(result["step"], [np.nan, -3e-3], rtol=0.02)
    np.testing.assert_array_equal(np.isnan(result["step_error"]), [True, False])
    np.testing.assert_allclose(result["healing"], 1e-3, rtol=0.03)
    np.testing.assert_allclose(result["fitted"], curve["dvv"], atol=5e-5)


def test_two_steps_that_one_segment_spans_only_together_are_not_resolved():
    steps = [STEP_TIME, pd.Timestamp("2020-09-01")]
    curve = healing_curve(steps)
    curve = in_segments(curve, curve["time"].between(*steps, inclusive="left").astype(int))
    with pytest.warns(UserWarning, match="no segment spans"):
        result = dcoda.fit_healing(curve, steps=steps, seasonal=False)
    assert result["step"].isnull().all()
    np.testing.assert_allclose(result["healing"], 1e-3, rtol=0.03)


@given(
    values=st.lists(st.tuples(st.integers(0, 40), st.integers(-3, 3), st.integers(0, 2)), max_size=14),
    driver=st.lists(st.integers(0, 1), min_size=2, max_size=8),
    error=st.sampled_from([1e-12, 1e-4, 1.0]),
    max_lag=st.sampled_from([0, 200 * DAY]),
)
@settings(deadline=None, max_examples=40, derandomize=True)
def test_any_curve_gives_values_with_errors_or_a_note(values, driver, error, max_lag):
    month, dvv, segment = np.array(values, int).reshape(-1, 3).T
    curve = {"time": cases.times_of(30 * month), "dvv": 1e-3 * dvv, "dvv_error": error, "segment": segment}
    driver = pd.Series(driver, cases.times_of(np.linspace(-200, 1200, len(driver))))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        regression = dcoda.regress_driver(curve, driver, max_lag=max_lag)
        healing = dcoda.fit_healing(curve, steps=[cases.times_of(300)], seasonal=False)
    for result, name in ((regression, "slope"), (healing, "step"), (healing, "healing")):
        if np.isnan(result[name]).all():
            assert result["note"] != ""
        else:
            assert 0 < result[f"{name}_error"].item() < np.inf

"""Shaking from the catalog, and curves in segments, through the study's fits and their figure."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import dcoda
from dcoda.engine.output import Output
from dcoda.errors import InputError
from dcoda.report.results import Results
from dcoda.stages.imaging.drivers import fit_drivers
from dcoda.stages.inputs import DriverSeries, ShakingSources
from dcoda.stages.settings.drivers import DriverSettings
from tests.studies import SMALL, run, study_of, summary, table

SHAKING = "catalog shaking (m/s2)"
G = 9.80665
MAINSHOCK = pd.Timestamp("2019-03-01")
NEW_SEGMENT = pd.Timestamp("2020-06-01")
PGA = {"XX.NEAR": 0.442594 * G, "XX.FAR": 0.026798 * G}  # of a magnitude 7 at 0 and 100 km, as OpenQuake tabulates it
SLOPE = -1e-3


def curve_of(acceleration):
    """It drops at the mainshock, recovers in 200 days, and has a second segment with another zero."""
    time = pd.date_range("2018-01-02", "2021-06-01", freq="15D")
    days = (time - MAINSHOCK).days.to_numpy()
    segment = (time >= NEW_SEGMENT).astype(int)
    dvv = SLOPE * acceleration * (days > 0) * np.exp(-days / 200) + 2e-3 * segment
    dvv += np.random.default_rng(0).normal(0, 5e-6, len(time))
    columns = {"time": time, "dvv": dvv, "dvv_error": 5e-6, "segment": segment}
    return pd.DataFrame(columns).assign(band_low=2.0, band_high=8.0)


@pytest.fixture(scope="module")
def tables():
    stations = pd.concat(curve_of(acceleration).assign(station=name) for name, acceleration in PGA.items())
    network = curve_of(np.mean(list(PGA.values())))
    events = pd.DataFrame({"time": [MAINSHOCK], "latitude": 0.0, "longitude": 0.0, "magnitude": 7.0})
    sites = pd.DataFrame({"latitude": [0, 100 / 111.195], "longitude": 0.0}, index=list(PGA))
    settings = DriverSettings(shaking=True, shaking_recovery="200 d", steps=[MAINSHOCK])

    output = Output()
    curves = SimpleNamespace(stations=stations, network=network)
    fit_drivers(curves, DriverSeries({}, ShakingSources(events, sites)), settings, output)
    return {name: pd.concat(result.make()) for name, result in output.results.items()} | {"network_series": network}


def test_each_curve_is_fitted_with_its_own_shaking(tables):
    assert list(tables["drivers"]["station"]) == ["", "XX.FAR", "XX.NEAR"]
    np.testing.assert_allclose(tables["drivers"]["slope"], SLOPE, rtol=0.03)
    assert (tables["drivers"]["note"] == "").all()


def lines_drawn(finished, tables, steps=()):
    results = Results(finished)
    results.study = results.study.model_copy(update={"drivers": DriverSettings(steps=steps)})
    results.table = tables.__getitem__
    lines = dcoda.plot_drivers(results).axes[0].get_lines()
    return [pd.DatetimeIndex(line.get_xdata()) for line in lines if line.get_linestyle() != "None"]


def test_no_line_joins_two_segments(finished, tables):
    lines = lines_drawn(finished, tables)
    assert len(lines) == 4
    assert not any(times.min() < NEW_SEGMENT <= times.max() for times in lines)


def test_no_line_crosses_a_step(finished, tables):
    lines = lines_drawn(finished, tables, [MAINSHOCK])
    assert len(lines) == 6
    assert not any(times.min() < MAINSHOCK <= times.max() for times in lines)


def test_tables_without_segments_are_drawn_whole(finished, tables):
    older = {name: rows.drop(columns="segment", errors="ignore") for name, rows in tables.items()}
    assert len(lines_drawn(finished, older)) == 2


def test_a_mainshock_in_the_catalog_explains_the_drop(archive, own_store, tmp_path):
    events = pd.read_csv(archive / "events.csv")
    time = [f"{SMALL.drop_time + pd.Timedelta(days=days):%Y-%m-%dT%H:%M:%SZ}" for days in (0, 1)]
    added = events.iloc[:2].assign(event_id=["main", "unsized"], time=time, magnitude=[6.5, np.nan])
    pd.concat([events, added]).to_csv(tmp_path / "events.csv", index=False)
    drivers = {"shaking": True, "shaking_recovery": "1 y", "shaking_coefficients": {"h": 6}}
    inputs = {"catalog": tmp_path / "events.csv"}

    study = run(study_of(archive, own_store, inputs=inputs, series={"interval": "200 d"}, drivers=drivers))

    (network,) = table(study, "drivers").query("station == ''").itertuples()
    assert network.driver == SHAKING
    assert network.slope < 0
    assert network.r_squared > 0.5  # the true healing is logarithmic, so an exponential explains only most of it
    assert "leaves out 1 events that have no magnitude" in summary(study)
    assert any(SHAKING in text.get_text() for text in dcoda.plot_drivers(study).axes[0].get_legend().get_texts())


def test_shaking_needs_magnitudes(archive, tmp_path):
    pd.read_csv(archive / "events.csv").drop(columns="magnitude").to_csv(tmp_path / "events.csv", index=False)
    inputs = {"catalog": tmp_path / "events.csv"}
    with pytest.raises(InputError, match="needs magnitudes"):
        run(study_of(archive, tmp_path / "store.zarr", inputs=inputs, drivers={"shaking": True}))


@pytest.mark.parametrize(
    ("drivers", "message"),
    [
        ({"shaking_recovery": "1 y"}, "no effect without drivers.shaking"),
        ({"shaking": True, "shaking_coefficients": {"c4": 1}}, "no coefficient c4"),
        ({"shaking": True, "shaking_coefficients": {"h": 0}}, "positive depth"),
        ({"shaking": True, "shaking_coefficients": {"c3": 0.8}}, "natural logarithm of acceleration in g"),
    ],
)
def test_shaking_that_cannot_be_meant_is_refused(tmp_path, drivers, message):
    with pytest.raises(InputError, match=message):
        study_of(tmp_path, tmp_path / "store.zarr", drivers=drivers)

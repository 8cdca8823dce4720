from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import erfc

import dcoda
from dcoda import Medium
from tests.walks import residence_times

CATALOGS = Path(__file__).parents[2] / "catalogs"
CRUST = Medium(diffusivity=106e6)
DAY = 86_400


def spread(results, name, truth):
    """Actual over stated error."""
    return np.sqrt(np.mean([((result[name] - truth) / result[f"{name}_error"]).values ** 2 for result in results]))


def test_table_8_1_follows_from_its_values_of_a():
    distance = np.array([40e3, 90e3, 200e3])
    for row in pd.read_csv(CATALOGS / "kanu-2014-table-8.1.csv").itertuples():
        result = dcoda.fit_inverse_distance({"distance": distance, "dvv": 10 * row.a / distance, "dvv_error": 1e-5})
        assert result["h_dvv"] / 10 == pytest.approx(row.h_dvv, rel=0.006) and result["r_squared"] == pytest.approx(1)


def layer_table(rng, thickness, noise, times=(10, 80), shifts=False):
    time = rng.uniform(*times, 120)
    x = thickness / np.sqrt(106e6 * time)
    delay = 10 / thickness * time * (1 - np.exp(-(x**2)) + np.sqrt(np.pi) * x * erfc(x)) + rng.normal(0, noise, 120)
    table = pd.DataFrame({"lapse_time": time, "delay": delay, "delay_error": noise, "station": np.arange(120) % 12})
    return (
        table.assign(record=table["station"], delay=delay + rng.normal(0, 0.1, 12)[table["station"]])
        if shifts
        else table
    )


@pytest.mark.parametrize("shifts", [False, True])
def test_a_thick_layer_is_resolved_within_its_errors(shifts):
    rng = np.random.default_rng(0)
    results = [dcoda.fit_layer(layer_table(rng, 30e3, 3e-5, shifts=shifts), CRUST) for _ in range(30)]
    for name, truth in (("thickness", 30e3), ("layer_dvv", -10 / 30e3), ("h_dvv", -10)):
        assert 0.5 < spread(results, name, truth) < 1.4, name


def test_a_thin_layer_gives_only_the_product_and_carries_the_diffusivitys_error():
    table = layer_table(np.random.default_rng(0), 300.0, 2e-4)
    with pytest.warns(UserWarning, match="do not resolve the thickness"):
        exact, unsure = (dcoda.fit_layer(table, CRUST, diffusivity_error=error) for error in (0, 21.2e6))
    assert np.isnan(exact["thickness"]) and np.isnan(exact["layer_dvv"])
    assert abs(exact["h_dvv"] + 10) < 2 * exact["h_dvv_error"] < 1.5
    assert exact["thin_h_dvv_error"] < 0.05 and unsure["thin_h_dvv_error"] == pytest.approx(1.0, rel=0.02)
    np.testing.assert_allclose((exact["trial_dvv"] * exact["trial_thickness"])[:40], -10, rtol=0.02)


def test_one_lapse_time_does_not_even_give_the_product():
    with pytest.warns(UserWarning, match="nor whether the layer is thin"):
        assert np.isnan(
            dcoda.fit_layer(layer_table(np.random.default_rng(0), 300.0, 2e-4, (20, 20.01)), CRUST)["h_dvv"]
        )


def test_two_stations_give_a_message_and_no_number():
    table = pd.DataFrame(
        {"distance": 1e4, "lapse_time": [9, 9, 20, 20], "dvv": 1e-4, "dvv_error": 1e-5, "station": list("ABAB")}
    )
    with pytest.warns(UserWarning, match="only 2 stations"):
        assert np.isnan(dcoda.fit_inverse_distance(table)["h_dvv"]) and np.isnan(dcoda.fit_layer(table, CRUST)["h_dvv"])


def diffuse_envelopes(rng, distances):
    start = np.arange(20, 80, 4.0)
    time, rows = start[:, None] + np.linspace(0.1, 3.9, 20), []
    for record, distance in enumerate(distances):
        energy = (time**-1.5 * np.exp(-(distance**2) / (4 * 30e6 * time) - 0.04 * time)).mean(axis=1) * rng.lognormal(
            0, 1
        )
        rows.append(
            pd.DataFrame(
                {
                    "record": record,
                    "distance": distance,
                    "start": start,
                    "end": start + 4,
                    "energy": energy * rng.lognormal(0, 0.15, len(start)),
                }
            )
        )
    return pd.concat(rows)


def test_envelopes_give_diffusivity_and_absorption_within_their_errors():
    rng = np.random.default_rng(0)
    results = [
        dcoda.fit_envelopes(diffuse_envelopes(rng, np.linspace(20e3, 68e3, 12)), Medium(velocity=3500))
        for _ in range(40)
    ]
    assert 0.6 < spread(results, "diffusivity", 30e6) < 1.3 and 0.6 < spread(results, "absorption", 0.04) < 1.3


def test_the_peak_gives_the_diffusivity_and_a_near_record_does_not_resolve_it():
    start = np.arange(1, 90, 1.0)
    table = pd.concat(
        pd.DataFrame(
            {
                "record": r,
                "distance": r,
                "start": start,
                "end": start + 1,
                "energy": (start + 0.5) ** -1.5 * np.exp(-(r**2) / (4 * 106e6 * (start + 0.5))),
            }
        )
        for r in (90e3, 150e3, 200e3)
    )
    assert dcoda.fit_envelopes(table, Medium(velocity=3500), method="peak")["diffusivity"] == pytest.approx(
        106e6, rel=0.005
    )
    with pytest.warns(UserWarning, match="do not resolve"):
        assert np.isnan(
            dcoda.fit_envelopes(diffuse_envelopes(np.random.default_rng(0), [2e3]), Medium(velocity=3500))[
                "diffusivity"
            ]
        )


def test_the_mean_free_path_of_random_walks_is_found():
    distances, times = (10.0, 20.0, 30.0), np.arange(0.125, 30, 0.25)
    receivers = [(r * np.cos(a), r * np.sin(a)) for r in distances for a in np.arange(8) * np.pi / 4]
    _, share = residence_times(
        (0, 0), receivers, times, [[0, 1e3]] * 2, velocity=3.5, free=15.0, radius=1.5, count=100_000, direct=True
    )
    energy, rows = share.reshape(3, 8, -1).mean(axis=1), []
    for distance, own in zip(distances, energy, strict=True):
        edges = np.floor(4 * (distance / 3.5 - 1)) / 4 + 2.5 * np.arange(9)
        means = [own[(times > a) & (times < a + 2.5)].mean() for a in edges[:-1]]
        rows.append(
            pd.DataFrame(
                {"record": distance, "distance": distance, "start": edges[:-1], "end": edges[1:], "energy": means}
            )
        )
    result = dcoda.fit_envelopes(pd.concat(rows), Medium(model="radiative_transfer", dimensions=2, velocity=3.5))
    assert result["mean_free_path"] == pytest.approx(15, rel=0.05) and result["absorption"] < 0.004


def series(rng, model, error=3e-5, memory=0.0):
    time = pd.date_range("2018-01-01", "2022-01-01", freq="10D")
    noise = rng.normal(0, error, len(time))
    for k in range(1, len(noise)):
        noise[k] += memory * noise[k - 1]
    return pd.DataFrame({"time": time, "dvv": model(time) + noise, "dvv_error": error})


def level(time):
    days = (time - pd.Timestamp("2017-01-01")).days.to_numpy()
    return np.sin(days / 58) + 0.5 * np.sin(days / 23)


@pytest.mark.parametrize("memory", [0, 0.7])
def test_a_drivers_slope_and_lag_are_within_their_errors(memory):
    rng, days = np.random.default_rng(0), pd.date_range("2017-01-01", "2022-06-01")
    tables = [
        series(rng, lambda time: 1e-4 - 2e-4 * level(time - pd.Timedelta("30D")), memory=memory) for _ in range(40)
    ]
    results = [dcoda.regress_driver(table, pd.Series(level(days), days), max_lag=60 * DAY) for table in tables]
    assert 0.6 < spread(results, "slope", -2e-4) < 1.35 and 0.6 < spread(results, "lag", 30 * DAY) < 1.35
    assert results[0]["r_squared"] > 0.85


def test_a_step_its_healing_and_the_season_are_within_their_errors():
    def model(time):
        since = (time - pd.Timestamp("2019-03-01")).days.to_numpy()
        season = 1e-4 * np.cos(2 * np.pi * (time.day_of_year.to_numpy() - 101) / 365.25)
        return season + (since >= 0) * (-2e-3 + 6e-4 * np.log10(1 + np.maximum(since, 0) / 20))

    rng = np.random.default_rng(0)
    results = [dcoda.fit_healing(series(rng, model), steps=["2019-03-01"]) for _ in range(30)]
    truths = {
        "step": -2e-3,
        "healing": 6e-4,
        "healing_time": 20 * DAY,
        "seasonal_amplitude": 1e-4,
        "seasonal_peak": 100 * DAY,
    }
    for name, truth in truths.items():
        assert 0.5 < spread(results, name, truth) < 1.4, name
    with pytest.warns(UserWarning, match="too few values"):
        assert dcoda.fit_healing(series(rng, model), steps=["2021-12-20"])["step"].isnull().all()


def test_gps_strain_ignores_plate_motion():
    days, rows = pd.date_range("2019-01-01T12", periods=1461), []
    strain = 1e-8 * np.cos(2 * np.pi * (np.arange(1461) - 730) / 365.25)
    for name, (east, north) in {"A": (-60e3, 0), "B": (0, 40e3), "C": (50e3, -30e3)}.items():
        place = {"latitude": 41 + north / 111_195, "longitude": -113 + east / 83_920}
        drift = np.arange(1461) * (1e-5 + 1e-10 * east)
        rows.append(
            pd.DataFrame(
                {"time": days, "station": name, **place, "east": east * strain + drift, "north": -0.5 * north * strain}
            )
        )
    result = dcoda.gps_strain(pd.concat(rows))
    np.testing.assert_allclose(result, np.column_stack([strain, -0.5 * strain]), atol=2e-10)

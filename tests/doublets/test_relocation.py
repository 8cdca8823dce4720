from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dcoda
from dcoda.doublets.rays import takeoff_angles
from tests.signals import Medium, filtered_noise

POUPINET = Path(__file__).parents[2] / "catalogs/poupinet-1984-table-1.csv"
SPEEDS = {"p_velocity": 6000, "s_velocity": 3500}


def calaveras():
    rows = pd.read_csv(POUPINET).dropna(subset=["p_delay_ms", "p_residual_ms"])
    takeoff = 180 - np.degrees(np.arctan2(rows["distance_km"], 5))
    table = rows.assign(first_id="1978", second_id="1980", takeoff=takeoff, p_delay=rows["p_delay_ms"] / 1e3)
    return dcoda.relocate(table, p_velocity=6000)


def family(seed, count=6, stations=12, noise=2e-4, clocks=0.0, dvv=0.0, two_theta=0.0):
    """All pairs' delays, from exact distances. Returns the table and the true offsets."""
    rng = np.random.default_rng(seed)
    sites = np.column_stack([rng.uniform(-12e3, 12e3, (stations, 2)), np.full(stations, -5e3)])
    offsets, later = rng.normal(0, 15, (count, 3)), (np.arange(count) > 0)[:, None]
    distance = np.linalg.norm(sites - offsets[:, None], axis=2)
    azimuth, takeoff = np.arctan2(sites[:, 0], sites[:, 1]), np.arccos(sites[:, 2] / np.linalg.norm(sites, axis=1))
    wrong = rng.normal(0, 0.1, (count, 1)) + rng.normal(0, clocks, (count, stations))
    first, second = np.triu_indices(count, 1)
    table = {"first_id": first.repeat(stations), "second_id": second.repeat(stations)}
    sites = {"station": np.arange(stations), "azimuth": np.degrees(azimuth), "takeoff": np.degrees(takeoff)}
    table |= {name: np.tile(values, len(first)) for name, values in sites.items()}
    for phase, speed in (("p", 6000), ("s", 3500)):
        time = distance / speed / (1 + dvv * later) + wrong + rng.normal(0, noise, distance.shape)
        time += (phase == "p") * later * two_theta * np.cos(2 * (azimuth - np.radians(30)))
        table |= {
            f"{phase}_delay": (time[second] - time[first]).ravel(),
            f"{phase}_time": distance[first].ravel() / speed,
        }
        table[f"{phase}_delay_error"] = np.full(len(table["station"]), np.sqrt(2) * noise)
    return pd.DataFrame(table), offsets - offsets[0]


def misses(result, truth):
    axes = ["east", "north", "down"]
    return (
        (result[axes].to_array().T - truth) / result[[f"{axis}_error" for axis in axes]].to_array().T.values
    ).values[1:]


def test_poupinets_table():
    event = calaveras().isel(event=1)
    found = [event[name].item() for name in ("east", "east_error", "north", "north_error")]
    assert found == pytest.approx([6.8, 3.7, 5.6, 2.9], abs=0.06) and event["down_error"].item() == pytest.approx(
        12, abs=1
    )
    assert event["station_count"] == 19 and event["anisotropy"] < 1e-3 + event["anisotropy_error"]


@pytest.mark.parametrize(
    ("faults", "options"), [({}, {}), ({"clocks": 0.05}, {"times": "s_minus_p"}), ({"dvv": -0.003}, {"fit_dvv": True})]
)
def test_offsets_are_found_within_honest_errors(faults, options):
    cases = [family(seed, **faults) for seed in range(25)]
    results = [dcoda.relocate(table, **SPEEDS, **options) for table, _ in cases]
    scores = np.array([misses(result, truth) for result, (_, truth) in zip(results, cases, strict=True)])
    assert 0.75 < np.sqrt(np.mean(scores**2)) < 1.25
    assert np.median([result["east_error"].median() for result in results]) < 2
    assert all((result["rms_after"] < result["rms_before"])[1:].all() for result in results)


def test_a_two_theta_pattern_is_told_from_an_offset():
    result = dcoda.relocate(family(1, count=2, stations=30, noise=1e-4, two_theta=2e-3)[0], **SPEEDS).isel(event=1)
    assert result["anisotropy"].item() == pytest.approx(2e-3, abs=1.5e-4) and result[
        "slow_azimuth"
    ].item() == pytest.approx(30, abs=3)


def test_a_skipped_cycle_is_left_out_and_the_order_of_pairs_is_free():
    table, truth = family(2)
    table.loc[(table["station"] == 3) & (table["second_id"] == 5), "s_delay"] += 0.12
    turned = table.index[100:]
    table.loc[turned, ["first_id", "second_id"]] = table.loc[turned, ["second_id", "first_id"]].to_numpy()
    table.loc[turned, ["p_delay", "s_delay"]] *= -1
    result = dcoda.relocate(table, **SPEEDS)
    assert np.abs(misses(result, truth)).max() < 3.5 and result["residual_outlier"].sum() == 1


def test_too_few_stations_give_a_message():
    with pytest.warns(UserWarning, match="fewer than 4"):
        assert dcoda.relocate(family(3, stations=3)[0], **SPEEDS)["east"].isnull().all()
    with pytest.raises(dcoda.DcodaError, match="s_velocity"):
        dcoda.relocate(family(3)[0], p_velocity=6000)


def test_a_phases_delay_has_its_sign_and_an_honest_error():
    time, rng = np.arange(800) / 100, np.random.default_rng(0)
    truth = rng.uniform(-0.5, 0.5, 300)
    media = [Medium(seed, duration=8, first=2.3) for seed in range(300)]
    records = np.array(
        [[medium.record(time - late * k) for medium, late in zip(media, truth, strict=True)] for k in (0, 1)]
    )
    result = dcoda.phase_delay(
        *records + 0.05 * filtered_noise(rng, records.shape), sampling_rate=100, window=(2.8, 4.08)
    )
    error = result["delay"].values - truth
    assert np.abs(error).max() < 3e-3 and 0.75 < np.std(error / result["delay_error"].values) < 1.25


def test_takeoff_angles_follow_snells_law():
    tops, velocities = np.array([0, 2e3, 10e3]), np.array([3e3, 5e3, 8e3])
    # From 5 km, a ray 30 degrees from straight up has a sine of 0.3 in the top layer.
    near = 3e3 * np.tan(np.radians(30)) + 2e3 * np.tan(np.arcsin(0.3))
    angles, velocity = takeoff_angles(tops, velocities, 5e3, np.array([0, near, 100e3]))
    assert angles == pytest.approx([180, 150, np.degrees(np.arcsin(5 / 8))]) and velocity == 5e3

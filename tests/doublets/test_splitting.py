import numpy as np
import obspy
import pandas as pd
import pytest

import dcoda
from tests import ktb
from tests.calibration import splitting as calibration

SETTINGS = {"sampling_rate": ktb.RATE, "p_time": ktb.P_TIME, "s_time": ktb.S_TIME, "start": ktb.START, "length": 0.08}


def fall(hours, result):
    """Over the twelve hours, as a share of the splitting."""
    return -12 * np.polyfit(hours, result["change"], 1)[0] / float(result["splitting"])


@pytest.mark.parametrize("true_fall", [0.02, 0.0])
def test_the_fall_at_the_ktb_is_recovered_and_none_is_invented(true_fall):
    scores = []
    for seed in range(8):
        motion, hours, splitting = ktb.cluster(seed, true_fall)
        result = dcoda.splitting_change(*motion, band=ktb.BAND, **SETTINGS)
        assert result["fast_direction"].item() == pytest.approx(ktb.FAST, abs=3)
        assert result["splitting"].item() == pytest.approx(0.01, rel=0.03)
        assert fall(hours, result) == pytest.approx(true_fall, abs=0.002)
        assert (result["reference_error"] < result["matching_error"]).all()
        scores.append(((result["change"] - (splitting - splitting[0])) / result["change_error"])[1:])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_given_direction_and_delay_are_used():
    motion, hours, _ = ktb.cluster()
    result = dcoda.splitting_change(*motion, fast_direction=-45, delay=0.014, **SETTINGS)
    assert result["delay"] == 0.014 and fall(hours, result) == pytest.approx(0.02, abs=0.002)


@pytest.mark.parametrize("polarisation", [ktb.FAST, ktb.FAST + 90])
def test_a_null_is_reported_as_one(polarisation):
    for seed in range(5):
        with pytest.warns(UserWarning, match="null"):
            result = dcoda.splitting_change(*ktb.cluster(seed, polarisation=polarisation)[0], band=ktb.BAND, **SETTINGS)
        assert result["change"].isnull().all()


def beside_sheba(folder):
    rows = pd.read_csv(folder / "Sample_SKS_SKKS_data.sdb", sep=r"\s+")
    found = []
    for row in rows.itertuples():
        north, east = (obspy.read(folder / f"{row.STAT}_*.BH{letter}", "SAC")[0] for letter in "NE")
        window, start = (row.WBEG, row.WEND), north.stats.sac.b
        found.append(dcoda.find_splitting(north, east, window=window, start=start, max_delay=4).to_pandas())
    return rows.join(pd.DataFrame(found).infer_objects())


@pytest.mark.filterwarnings("ignore:null")
def test_teleseisms_split_as_sheba_finds(real_data):
    rows = beside_sheba(real_data / "sks-splitting")
    assert (rows["note"].str.startswith("null") == (rows["Q"] < 0)).all()
    turn = ((rows["fast_direction"] - rows["FAST"] + 90) % 180 - 90) / np.hypot(
        rows["fast_direction_error"], rows["DFAST"]
    )
    late = (rows["delay"] - rows["TLAG"]) / np.hypot(rows["delay_error"], rows["DTLAG"])
    apart, constrained = np.fmax(turn.abs(), late.abs()), (rows["Q"] > 0) & (rows["DTLAG"] < 0.2)
    assert constrained.sum() == 7 and apart[constrained].max() < 1.01 and apart.max() < 2


def test_the_errors_cover_at_small_and_large_delays():
    assert [row for row in calibration.rows(quick=True) if not row.holds] == []


def test_a_wave_without_noise_has_the_errors_of_the_grid():
    motion = calibration.split_wave(fast_direction=30, delay=0.05, polarisation=40)
    result = dcoda.find_splitting(*motion, sampling_rate=calibration.RATE, window=calibration.WINDOW, max_delay=0.2)
    assert result["fast_direction"] == 30
    assert result["fast_direction_error"] == pytest.approx(0.5 / np.sqrt(12), rel=0.01)
    assert result["delay_error"] == pytest.approx(0.001 / np.sqrt(12), rel=0.01)

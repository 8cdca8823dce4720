import numpy as np
import pytest

from dcoda.series.curves import choose_interval, combine


def points(rng, epochs=30, families=12):
    series, epoch = np.nonzero(rng.random((families, epochs)) < 0.5)
    truth = np.cumsum(rng.normal(0, 3e-4, epochs))
    return series, epoch, truth, truth[epoch] + rng.normal(0, 0.01, families)[series]


def test_offsets_drop_out():
    series, epoch, truth, dvv = points(np.random.default_rng(0))
    assert np.ptp(combine(series, epoch, dvv, np.full(len(dvv), 1e-4)).dvv - truth) < 1e-12


@pytest.mark.parametrize("understated", [1, 4])
def test_errors_cover_the_truth_even_if_the_points_understate_theirs(understated):
    rng, scores = np.random.default_rng(1), []
    for _ in range(40):
        series, epoch, truth, dvv = points(rng)
        error = rng.uniform(0.5e-4, 2e-4, len(dvv))
        curve = combine(series, epoch, dvv + understated * rng.normal(0, error), error)
        miss = curve.dvv - truth
        scores += list((miss - np.nanmean(miss)) / curve.error)
    assert 0.85 < np.nanstd(scores) < 1.15


def test_epochs_that_no_series_ties_in_are_nan():
    curve = combine(np.array([0, 0, 0, 1, 1]), np.arange(5), np.array([0, 1e-3, 2e-3, 0, 5e-3]), np.full(5, 1e-4))
    np.testing.assert_allclose(curve.dvv, [-1e-3, 0, 1e-3, np.nan, np.nan], atol=1e-12)


def test_the_interval_is_long_enough_to_tie_families_together():
    family, day = np.repeat(np.arange(4), 10), np.tile(np.arange(10) * 30, 4) + np.repeat([1, 8, 15, 22], 10)
    assert choose_interval(0 * family, family, day * 86_400) == 30 * 86_400
    assert choose_interval(0 * family[:10], family[:10], day[:10] * 86_400) == 1

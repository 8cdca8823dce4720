import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dcoda.series import inversion_kernels
from dcoda.series.design import earlier_partners
from dcoda.series.inversion import invert, merge_components


def pairs_of(count, per_event=8):
    partners = earlier_partners(np.arange(count), per_event)
    second, column = np.nonzero(partners >= 0)
    return partners[second, column], second


def relative(truth, first, second):
    return (1 + truth[second]) / (1 + truth[first]) - 1


@given(st.integers(2, 400), st.integers(2, 12))
def test_the_subset_grows_linearly_and_survives_appending(count, per_event):
    first, second = pairs_of(count, per_event)
    pairs = set(zip(first.tolist(), second.tolist(), strict=True))
    assert len(pairs) == len(first) <= per_event * count and (first < second).all()
    assert all((0, event) in pairs and (event - 1, event) in pairs for event in range(1, count))
    assert pairs <= set(zip(*pairs_of(count + 5, per_event), strict=True))


@given(st.integers(0, 999), st.integers(2, 60), st.sampled_from(["inversion", "first", "chain"]))
def test_exact_pairs_give_the_exact_history(seed, count, method):
    rng = np.random.default_rng(seed)
    truth, (first, second) = np.r_[0, rng.uniform(-0.01, 0.01, count - 1)], pairs_of(count)
    series = invert(
        np.zeros(count, int), first, second, relative(truth, first, second), rng.uniform(1e-5, 1e-3, len(first)), method
    )
    np.testing.assert_allclose(series.dvv, truth, atol=1e-9)
    assert series.reference.tolist() == [True] + [False] * (count - 1) and (series.error > 0).all()


def test_first_and_chain_use_only_their_own_pairs():
    first, second, dvv = np.array([0, 0, 1]), np.array([1, 2, 2]), np.array([1e-4, 5e-4, 2e-4])
    last = {
        m: invert(np.zeros(3, int), first, second, dvv, np.full(3, 1e-4), m).dvv[2]
        for m in ("first", "chain", "inversion")
    }
    assert last == pytest.approx({"first": 5e-4, "chain": 3e-4, "inversion": 13e-4 / 3}, rel=1e-3)


@pytest.mark.parametrize("method", ["inversion", "first", "chain"])
@pytest.mark.parametrize(("count", "own_share"), [(2, 0.0), (6, 0.0), (12, 0.3), (40, 0.1), (12, 1.0)])
def test_errors_cover_the_truth_though_pairs_share_events(method, count, own_share):
    rng, families = np.random.default_rng(0), 400
    first, second = (np.add.outer(count * np.arange(families), side).ravel() for side in pairs_of(count))
    sigma = rng.uniform(0.5e-4, 2e-4, count * families)
    error = np.hypot(sigma[first], sigma[second])
    noise = np.sqrt(1 - own_share) * rng.normal(0, sigma)
    dvv = noise[second] - noise[first] + np.sqrt(own_share) * rng.normal(0, error)
    series = invert(np.repeat(np.arange(families), count), first, second, dvv, error, method)
    # Where all the noise belongs to the pairs, chance shortfalls in misclosure make the errors cautious.
    assert (
        (0.75 if own_share == 1 else 0.85)
        < np.sqrt(np.mean((series.dvv / series.error)[~series.reference] ** 2))
        < 1.15
    )


def test_a_cycle_skip_in_one_pair_barely_moves_the_series():
    first, second = pairs_of(10)
    dvv = np.where((first == 2) & (second == 5), 8e-3, 0.0)
    assert np.abs(invert(np.zeros(10, int), first, second, dvv, np.full(len(dvv), 1e-4), "inversion").dvv).max() < 1e-5


def test_an_event_that_no_pair_connects_is_nan():
    series = invert(
        np.zeros(6, int), np.array([1, 2, 0]), np.array([2, 3, 5]), np.full(3, 1e-3), np.full(3, 1e-4), "inversion"
    )
    np.testing.assert_allclose(series.dvv, [np.nan, 0, 1e-3, 2.001e-3, np.nan, np.nan])


def test_components_that_disagree_get_the_error_of_their_scatter():
    first, second = np.zeros(4, int), np.array([1, 1, 2, 2])
    _, _, dvv, error = merge_components(first, second, np.array([1e-4, 2e-4, 0, 2e-3]), np.full(4, 1e-4))
    np.testing.assert_allclose([dvv, error], [[1.5e-4, 1e-3], [1e-4 / np.sqrt(2), 1e-3]])


def random_pairs(rng, count, share):
    first, second = np.triu_indices(count, 1)
    kept = rng.random(len(first)) < share
    return first[kept], second[kept]


@given(st.integers(0, 999), st.integers(1, 40), st.floats(0, 0.2))
def test_events_are_labelled_by_the_earliest_that_they_are_connected_to(seed, count, share):
    rng = np.random.default_rng(seed)
    first, second = rng.permutation(np.array(random_pairs(rng, count, share), np.uint32), axis=1)
    _, component = connected_components(coo_array((np.ones(len(first)), (first, second)), (count, count)), False)
    labels = np.arange(count)

    inversion_kernels.join(first.copy(), second.copy(), labels)

    np.testing.assert_array_equal(labels, np.unique(component, return_index=True)[1][component])


@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=30), min_size=1, max_size=4))
def test_the_groups_medians_are_numpys(groups):
    starts = np.cumsum([0, *map(len, groups)]).astype(np.uint32)
    medians = np.zeros(len(groups))

    inversion_kernels.find_medians(starts, np.ones(len(groups), bool), np.concatenate(groups, dtype=float), medians)

    assert medians.tolist() == [np.median(values) for values in groups]


@given(st.integers(0, 999), st.sampled_from(["inversion", "first", "chain"]))
def test_a_familys_series_does_not_depend_on_the_families_solved_with_it(seed, method):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 25, 4)
    starts = np.cumsum(counts) - counts
    families = []
    for count in counts:
        first, second = random_pairs(rng, count, rng.uniform())
        error = rng.uniform(1e-5, 1e-3, len(first))
        families.append((first, second, error * rng.standard_t(3, len(first)), error))
    first, second, dvv, error = map(np.concatenate, zip(*families, strict=True))
    offset = np.repeat(starts, [len(family[0]) for family in families])

    together = invert(np.repeat(np.arange(4), counts), first + offset, second + offset, dvv, error, method)

    alone = [invert(np.zeros(count, int), *family, method) for count, family in zip(counts, families, strict=True)]
    for name, column in vars(together).items():
        np.testing.assert_array_equal(column, np.concatenate([getattr(series, name) for series in alone]), name)

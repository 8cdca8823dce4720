import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from dcoda.similarity.families import single_linkage, split_component


def partition(labels):
    return sorted(tuple(np.flatnonzero(labels == label)) for label in np.unique(labels))


def split(similarity, threshold, linkage):
    first, second = np.nonzero(np.triu(similarity >= threshold, 1))
    return split_component(
        len(similarity), first, second, lambda a, b: similarity[a, b], threshold=threshold, linkage=linkage
    )


@given(st.integers(0, 9999), st.integers(2, 40), st.sampled_from(["single", "complete", "average"]))
def test_families_are_those_of_scipys_dense_clustering(seed, count, linkage):
    rng = np.random.default_rng(seed)
    distance = pdist(rng.random((count, 2)))
    expected = hierarchy.fcluster(hierarchy.linkage(distance, linkage), 0.25, "distance")
    similarity = 1 - squareform(distance)
    if linkage == "single":
        links = rng.permutation(np.argwhere(np.triu(similarity >= 0.75, 1)))
        labels = single_linkage(count, (batch.T for batch in np.array_split(links, 4)))
    else:
        labels = split(similarity, 0.75, linkage)
    assert partition(labels) == partition(expected)


@pytest.mark.parametrize("linkage", ["complete", "average"])
def test_a_pair_that_was_not_measured_is_not_taken_as_dissimilar(linkage):
    def chain(ends):
        return np.array([[1, 0.95, ends], [0.95, 1, 0.92], [ends, 0.92, 1]])

    assert partition(split(chain(np.nan), 0.9, linkage)) == [(0, 1, 2)]
    assert partition(split(chain(0.3), 0.9, linkage)) == [(0, 1), (2,)]


def test_a_long_chain_asks_about_few_pairs():
    count, asked = 600, []
    position = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.09, count))

    def similarity(first, second):
        asked.append(len(first))
        return 1 - np.abs(position[first] - position[second])

    links = np.argwhere(np.triu(np.abs(position - position[:, None]) <= 0.1, 1))
    labels = split_component(count, *links.T, similarity, threshold=0.9, linkage="average")
    assert len(np.unique(labels)) > 100 and sum(asked) < 20 * count

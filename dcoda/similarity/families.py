"""Families from linked pairs. Nothing here holds a matrix of events by events."""

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

Linkage = Literal["complete", "average"]
Similarity = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of pairs of events; NaN is not measured

_PAIRS_PER_CALL = 200_000


def single_linkage(count: int, links: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """For each event, the lowest-numbered event that a chain of links joins it to. Links come in batches."""
    labels = np.arange(count)
    for first, second in links:
        first, second = labels[first], labels[second]
        new = first != second
        if new.any():
            graph = sparse.coo_array((np.ones(new.sum(), bool), (first[new], second[new])), shape=(count, count))
            component = connected_components(graph, directed=False)[1]
            labels = np.unique(component, return_index=True)[1][component][labels]
    return labels


def family_numbers(labels: np.ndarray) -> np.ndarray:
    """Each event's family, counted in the order of the labels. An event that shares its label with no other has -1."""
    is_member = np.bincount(labels)[labels] > 1
    numbers = np.full(len(labels), -1)
    _, numbers[is_member] = np.unique(labels[is_member], return_inverse=True)
    return numbers


def split_component(
    count: int, first: np.ndarray, second: np.ndarray, similarity: Similarity, *, threshold: float, linkage: Linkage
) -> np.ndarray:
    """Labels as from `single_linkage`, by complete or average linkage cut at `threshold`.

    Only clusters with a link between them can merge, so only their similarities are asked for.
    Pairs that were not measured count neither for nor against a merge. The method is the
    nearest-neighbour chain, which gives the same tree as always merging the best pair.
    """
    if len(first) == count * (count - 1) // 2:
        return np.zeros(count, int)
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count)).tocsr()
    graph = (graph + graph.T).tocsr()
    labels, open_ = np.arange(count), np.ones(count, bool)
    clusters: dict[int, _Cluster] = {}

    def cluster(label: int) -> _Cluster:
        if label not in clusters:
            linked = graph.indices[graph.indptr[label] : graph.indptr[label + 1]]
            clusters[label] = _Cluster(label, linked, similarity, linkage == "complete")
        return clusters[label]

    chain: list[int] = []
    while chain or open_.any():
        chain = chain or [int(open_.argmax())]
        here = chain[-1]
        neighbours, scores = cluster(here).scores(labels, open_)
        if not (scores >= threshold).any():
            open_[labels == chain.pop()] = False
            del clusters[here]
            continue
        best = neighbours[scores >= np.nanmax(scores) - 1e-9]
        if len(chain) > 1 and chain[-2] in best:
            low, high = sorted((chain.pop(), chain.pop()))
            clusters[low].absorb(clusters.pop(high))
            labels[labels == high] = low
        else:
            chain.append(int(best[0]))
    return labels


class _Cluster:
    """A cluster's summed, or least, similarity to each outside event that has mattered so far."""

    def __init__(self, event: int, linked: np.ndarray, similarity: Similarity, least: bool) -> None:
        self.members, self.linked = np.array([event]), linked
        self.events, self.value, self.measured = np.empty(0, int), np.empty(0), np.empty(0)
        self._similarity = similarity
        self._combine: np.ufunc = np.minimum if least else np.add
        self._neutral = np.inf if least else 0.0

    def scores(self, labels: np.ndarray, open_: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The open clusters linked to this one, and its similarity to each."""
        near = np.zeros(len(labels), bool)
        near[labels[self.linked]] = True
        near[labels[self.members[0]]] = False
        self._cover(np.flatnonzero(near[labels] & open_))
        neighbours, index = np.unique(labels[self.events], return_inverse=True)
        value = np.full(len(neighbours), self._neutral)
        self._combine.at(value, index, self.value)
        measured = np.bincount(index, self.measured, len(neighbours))
        divisor = measured if self._combine is np.add else np.sign(measured)
        return neighbours, np.divide(value, divisor, out=np.full(len(value), np.nan), where=measured > 0)

    def absorb(self, other: "_Cluster") -> None:
        members = np.union1d(self.members, other.members)
        outside = np.setdiff1d(np.union1d(self.events, other.events), members)
        self._cover(outside)
        other._cover(outside)
        self.value, self.measured = self._combine(self.value, other.value), self.measured + other.measured
        self.members, self.linked = members, np.union1d(self.linked, other.linked)

    def _cover(self, events: np.ndarray) -> None:
        """Hold exactly these events, asking only about those that are new."""
        value, measured = np.empty(len(events)), np.empty(len(events))
        known, kept = np.isin(events, self.events), np.isin(self.events, events)
        value[known], measured[known] = self.value[kept], self.measured[kept]
        new, size = np.flatnonzero(~known), max(1, _PAIRS_PER_CALL // len(self.members))
        for start in range(0, len(new), size):
            batch = new[start : start + size]
            a, b = np.meshgrid(self.members, events[batch])
            found = self._similarity(np.minimum(a, b).ravel(), np.maximum(a, b).ravel()).reshape(a.shape)
            value[batch] = self._combine.reduce(np.nan_to_num(found, nan=self._neutral), axis=1, dtype=float)
            measured[batch] = np.isfinite(found).sum(axis=1)
        self.events, self.value, self.measured = events, value, measured

"""Least squares with terms whose variances are estimated from the data: a linear mixed model.

Terms that lie within a pair of events are eliminated pair by pair, so the work grows only as the number of pairs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.linalg
from scipy import sparse

from dcoda.inversion.observations import Observations
from dcoda.inversion.terms import Term

# Variances are of multiples of shapes that are scaled so that the data's errors alone would give a variance of one.
_LEAST_VARIANCE = 1e-4
_FREE_VARIANCE = 1e11
_MOST_ITERATIONS = 80
_SETTLED = 0.01  # of the deviance


@dataclass(frozen=True)
class Variances:
    noise: float
    """Over what the data's errors say. It is never less than one."""
    of_term: dict[str, float]
    deviance: float = np.inf
    """Minus twice the logarithm of their likelihood, but for a constant."""
    decided: dict[str, float] = field(default_factory=dict)
    """How many of each term's multiples the data decide."""

    def without(self, *names: str) -> "Variances":
        of_term = {name: _LEAST_VARIANCE if name in names else own for name, own in self.of_term.items()}
        return Variances(self.noise, of_term)


@dataclass(frozen=True)
class _Columns:
    """Weighted shapes, over (datum, unknown)."""

    matrix: sparse.csr_array
    term: np.ndarray
    """The name of each unknown's term."""

    def precision(self, variances: Variances) -> np.ndarray:
        names, number = self._distinct
        return variances.noise / np.array([variances.of_term[name] for name in names])[number]

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.term, return_inverse=True)


class Terms:
    """Some terms, ready to be taken out of any columns of weighted data."""

    def __init__(self, data: Observations, terms: Sequence[Term]) -> None:
        self.data = data
        terms = [term for term in terms if term.shapes.any()]
        self.terms = {term.name: term for term in reversed(terms)}
        self.scale: dict[str, float] = {}
        """By which each term's weighted shapes were divided."""
        self.shared, _ = self._columns([term for term in terms if not term.is_within_pair])
        self.local, pair = self._columns([term for term in terms if term.is_within_pair])
        edges = [*np.unique(pair, return_index=True)[1], len(pair)]
        self.blocks = [slice(start, stop) for start, stop in pairwise(edges)]

    @property
    def free_count(self) -> int:
        return sum(len(np.unique(term.group)) for term in self.terms.values() if term.is_free)

    @cached_property
    def weighted(self) -> np.ndarray:
        """The data over their errors, less any free constants, which may be so large as to cost digits."""
        value = self.data.value
        weight = self.data.error**-2.0
        for term in self.terms.values():
            if term.is_free:
                _, group = np.unique(term.group, return_inverse=True)
                value = value - (np.bincount(group, weight * value) / np.bincount(group, weight))[group]
        return value / self.data.error

    def _columns(self, terms: list[Term]) -> tuple[_Columns, np.ndarray]:
        """With the pair of each unknown. Those within a pair are in order of it."""
        count = len(self.data)
        matrices = [sparse.csc_array((count, 0))]
        names: list[str] = []
        pairs: list[int] = []
        for term in terms:
            rows = np.flatnonzero(np.isin(term.group, term.group[term.shapes.any(axis=1)]))
            _, first, group = np.unique(term.group[rows], return_index=True, return_inverse=True)
            shapes = term.shapes[rows] / self.data.error[rows, None]
            width = shapes.shape[1]
            self.scale.setdefault(term.name, float(np.sqrt(np.sum(shapes**2) / (width * len(first)))))
            column = width * group[:, None] + np.arange(width)
            values = shapes.ravel() / self.scale[term.name]
            matrices.append(
                sparse.csc_array((values, (rows.repeat(width), column.ravel())), shape=(count, column.max() + 1))
            )
            names += [term.name] * (width * len(first))
            pairs.extend(self.data.pair[rows[first]].repeat(width) * term.is_within_pair)
        order = np.argsort(pairs, kind="stable")
        matrix = sparse.hstack(matrices, format="csc")[:, order].tocsr()
        return _Columns(matrix, np.array(names, str)[order]), np.array(pairs, int)[order]


class MixedModel:
    """The data, as the terms plus multiples of the `ground`'s orthonormal columns of weighted data."""

    def __init__(self, terms: Terms, ground: np.ndarray) -> None:
        self.terms = terms
        self._shared_count = len(terms.shared.term)
        self._dense = np.column_stack([terms.shared.matrix.toarray(), ground, terms.weighted])
        self._gram = self._dense.T @ self._dense
        self._cross = terms.local.matrix.T @ self._dense
        self._grams = self._local_grams(terms.local.matrix)

    def products(self, variances: Variances, left_out: np.ndarray | None = None) -> np.ndarray:
        """The normal equations once the terms are eliminated: the products of the ground's columns and, last, the data.

        The data that are `left_out` take no part.
        """
        rows = np.empty(0, int) if left_out is None else np.flatnonzero(left_out)
        dense = self._dense[rows]
        local = self.terms.local.matrix[rows]
        grams = [whole - lost for whole, lost in zip(self._grams, self._local_grams(local), strict=True)]
        _, whitened = self._eliminated(grams, self._cross - local.T @ dense, variances)
        products = self._gram - dense.T @ dense - whitened.T @ whitened

        count = self._shared_count
        shared = products[:count, :count] + np.diag(self.terms.shared.precision(variances))
        whitened = _inverse_root(shared) @ products[:count, count:]
        return (products[count:, count:] - whitened.T @ whitened) / variances.noise

    def explained(self, variances: Variances, weighted: np.ndarray) -> np.ndarray:
        """What the terms explain of each column of weighted data."""
        shared, local = self._fitted(variances, weighted)
        return self.terms.shared.matrix @ shared + self.terms.local.matrix @ local

    def multiples(self, name: str, variances: Variances, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of a term that pairs share, as these weighted data give them, and their standard errors.

        They are not damped, or a single large one would read too small, and many small ones would read as zero.
        """
        terms = self.terms
        is_own = terms.shared.term == name
        columns = terms.shared.matrix[:, np.flatnonzero(is_own)].toarray()
        others = variances.without(name)
        left = columns - self.explained(others, columns)
        normal = left.T @ columns / variances.noise
        # Each is fitted while the rest of its term keep their variance.
        covariance = np.linalg.inv(normal + np.eye(len(normal)) / variances.of_term[name])
        damped = covariance @ (left.T @ weighted) / variances.noise
        decided = np.maximum(np.sum(covariance * normal, axis=1), 1e-12)
        errors = np.sqrt(np.diag(covariance) / decided)
        return damped / decided / terms.scale[name], errors / terms.scale[name]

    def _fitted(self, variances: Variances, weighted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shared and the local unknowns of the terms alone."""
        count = self._shared_count
        shared = self._dense[:, :count]
        columns = np.column_stack([shared, weighted])
        roots, whitened = self._eliminated(self._grams, self.terms.local.matrix.T @ columns, variances)
        products = shared.T @ columns - whitened[:, :count].T @ whitened
        root = _inverse_root(products[:, :count] + np.diag(self.terms.shared.precision(variances)))
        unknowns = root.T @ (root @ products[:, count:])
        return unknowns, self._back_substituted(roots, whitened[:, count:] - whitened[:, :count] @ unknowns)

    def estimate(self, kinds: Mapping[str, np.ndarray]) -> Variances:
        """The likeliest variances, if the ground may change in these kinds of ways.

        A kind has patterns over (column of the ground, pattern), whose multiples share a variance.
        In each step, a term's variance becomes the sum of its squared unknowns over the number that the data decide.
        """
        terms = self.terms
        patterns = [np.zeros((len(self._gram) - self._shared_count - 1, 0))]
        patterns += [own / np.linalg.norm(own, axis=0).max() for own in kinds.values()]
        used = scipy.linalg.block_diag(np.eye(self._shared_count), np.hstack(patterns), 1)
        gram = used.T @ self._gram @ used
        cross = self._cross @ used
        of_ground = [[name] * own.shape[1] for name, own in kinds.items()]
        kind = np.concatenate([terms.local.term, terms.shared.term, *of_ground])
        names, kind_number = np.unique(kind, return_inverse=True)
        least = np.array([self._least_variance(name) for name in names])

        start = np.clip(gram[-1, -1], least, _FREE_VARIANCE)  # as if each unknown could explain all the data
        variances = Variances(1.0, _named(names, start))
        for _ in range(_MOST_ITERATIONS):
            precision = variances.noise / np.array(list(variances.of_term.values()))[kind_number]
            unknowns, spread, misfit, log_determinant = self._solved(gram, cross, variances, precision)
            deviance = len(terms.data) * np.log(variances.noise) + misfit / variances.noise + log_determinant
            if abs(variances.deviance - deviance) < _SETTLED:
                break
            decided = np.bincount(kind_number, np.maximum(1 - precision * spread, 1e-12), len(names))
            of_term = np.clip(np.bincount(kind_number, unknowns**2, len(names)) / decided, least, _FREE_VARIANCE)
            noise = (misfit - precision @ unknowns**2) / max(1.0, len(terms.data) - decided.sum())
            variances = Variances(max(1.0, noise), _named(names, of_term), deviance, _named(names, decided))
        return variances

    def _least_variance(self, name: str) -> float:
        term = self.terms.terms.get(name)
        if term is None:
            return _LEAST_VARIANCE
        if term.is_free:
            return _FREE_VARIANCE
        return float(np.clip(term.least_variance * self.terms.scale[name] ** 2, _LEAST_VARIANCE, _FREE_VARIANCE))

    def _solved(
        self, gram: np.ndarray, cross: np.ndarray, variances: Variances, precision: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """All unknowns and their variances; the misfit with its penalty; and the covariance's log determinant."""
        roots, whitened = self._eliminated(self._grams, cross, variances)
        products = gram - whitened.T @ whitened
        root = _inverse_root(products[:-1, :-1] + np.diag(precision[len(cross) :]))
        projected = root @ products[:-1, -1]
        shared = root.T @ projected
        coupling = self._back_substituted(roots, whitened)
        local = coupling[:, -1] - coupling[:, :-1] @ shared

        spread = np.concatenate([np.sum(own**2, axis=0) for own in [*roots, root]])
        spread[: len(local)] += np.sum((coupling[:, :-1] @ root.T) ** 2, axis=1)
        diagonals = np.concatenate([np.diag(own) for own in [*roots, root]])
        log_determinant = -float(np.sum(np.log(diagonals**2 * precision)))
        return np.r_[local, shared], spread, products[-1, -1] - projected @ projected, log_determinant

    def _local_grams(self, local: sparse.csr_array) -> list[np.ndarray]:
        gram = (local.T @ local).tocsr()
        return [gram[block, block].toarray() for block in self.terms.blocks]

    def _eliminated(
        self, local_grams: list[np.ndarray], cross: np.ndarray, variances: Variances
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The inverse root of each pair's own equations, and that times the pair's products with other columns."""
        precision = self.terms.local.precision(variances)
        roots = []
        whitened = np.empty(cross.shape)
        for block, gram in zip(self.terms.blocks, local_grams, strict=True):
            roots.append(_inverse_root(gram + np.diag(precision[block])))
            whitened[block] = roots[-1] @ cross[block]
        return roots, whitened

    def _back_substituted(self, roots: list[np.ndarray], whitened: np.ndarray) -> np.ndarray:
        unknowns = np.empty(whitened.shape)
        for block, root in zip(self.terms.blocks, roots, strict=True):
            unknowns[block] = root.T @ whitened[block]
        return unknowns


def _named(names: np.ndarray, values: np.ndarray) -> dict[str, float]:
    return dict(zip(names.tolist(), values.tolist(), strict=True))


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The inverse of its lower Cholesky factor."""
    if len(matrix) == 0:
        return matrix
    return scipy.linalg.lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]

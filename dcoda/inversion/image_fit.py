"""One image: the bodies that the data demand, and a damped inversion of what they leave (Kanu 2014, chapter 6)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcoda.inversion.image_bodies import Bodies
from dcoda.inversion.image_search import Finding, Search
from dcoda.inversion.mixed_model import MixedModel, Terms
from dcoda.inversion.solver import TRADE_OFFS, Equations, Modes, Problem, validation_scores

_HEAVIEST_TRADE_OFF = 0.1  # with more, an image of noise would claim small errors by recovering nothing
_EQUALLY_GOOD = 1.0  # of chi-square
_COVERED = 0.95  # of the weighted time that the waves spend in the grid
_RECOVERED = 0.3  # of a uniform change
_WIDEST_SPREAD = 0.2  # of the covered cells
_SAMPLED_CELLS = 1000
_CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class ImageFit:
    """Arrays are over the flattened cells, unless they are said to be over the data."""

    problem: Problem
    terms: Terms
    bodies: Bodies
    given_regularisation: float | None

    @cached_property
    def finding(self) -> Finding:
        return self._search.find()

    @cached_property
    def regularisation(self) -> float:
        """Of the trade-offs that predict whole stations and families about equally well, the smoothest."""
        if self.given_regularisation:
            return self.given_regularisation
        search = self._search
        products = (search.model.products(self.finding.variances, left_out) for _, left_out in search.folds)
        scores = validation_scores(self._equations, map(search.equations, products))
        return min(_HEAVIEST_TRADE_OFF, float(TRADE_OFFS[scores <= scores.min() + _EQUALLY_GOOD].max()))

    @cached_property
    def change(self) -> np.ndarray:
        start = self._body_changes.sum(axis=0)
        equations = self._equations.less(start @ self._search.responses / self._modes.strength)
        if self.bodies.is_positive:
            unknowns = equations.solve_non_negative(self._modes.unknowns, self._trade_off)
            return start + self.problem.model(unknowns[:, None])[:, 0]
        return start + self._mode_images @ equations.solve(self._trade_off)[:, 0].astype(np.float32)

    @cached_property
    def error(self) -> np.ndarray:
        noise = self._mode_images @ self._equations.noise(self._trade_off).astype(np.float32)
        variance = np.linalg.norm(noise, axis=1).astype(float) ** 2
        return np.sqrt(variance + sum(body.spread**2 for body in self.finding.bodies))

    @cached_property
    def significant(self) -> np.ndarray:
        """The upper half of each body."""
        size = np.abs(self._body_changes)
        is_within = size >= size.max(axis=1, keepdims=True) / 2
        return self.covered & (is_within & (self._body_changes * self.change > 0)).any(axis=0)

    @cached_property
    def covered(self) -> np.ndarray:
        by_wave = self.problem.coverage().reshape(self.bodies.wave_count, -1)
        return np.concatenate([_covered(coverage) for coverage in by_wave])

    @cached_property
    def uniform_images(self) -> np.ndarray:
        """Over (cell, wave): the image of a uniform change of one in each wave's velocity."""
        return self.image_of(np.eye(self.bodies.wave_count).repeat(self.bodies.grid.size, axis=0))

    @cached_property
    def recovery(self) -> np.ndarray:
        cell = np.arange(len(self.uniform_images))
        return self.uniform_images[cell, cell // self.bodies.grid.size]

    @cached_property
    def resolved(self) -> np.ndarray:
        return self.significant | (self.covered & (self.recovery > _RECOVERED) & self._has_own_spread())

    def image_of(self, models: np.ndarray) -> np.ndarray:
        """What the damped inversion makes of each column (equation 6.8)."""
        amounts = self._resolving @ (self._search.responses.T @ models.astype(np.float32))
        return (self._mode_images @ amounts).astype(float)

    @cached_property
    def residual(self) -> np.ndarray:
        """The weighted data less those of the image."""
        return self.terms.weighted - self.problem.predict(self.change[:, None])[:, 0]

    @cached_property
    def term_values(self) -> np.ndarray:
        """Over the data: what all the terms add to each."""
        data = self.terms.data
        explained = self._search.model.explained(self.finding.variances, self.residual[:, None])[:, 0]
        return data.value - (self.terms.weighted - explained) * data.error

    def site_term(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each station's value, and its standard error."""
        return self._search.model.multiples(name, self.finding.variances, self.residual)

    @cached_property
    def data_resolution(self) -> np.ndarray:
        """Over the data: the share of each one's prediction that is its own value."""
        variances = self.finding.variances
        design = self._modes.data * self._modes.strength
        left = (design - self._search.model.explained(variances, design)) / variances.noise
        return np.sum((design @ self._equations.inverse(self._trade_off)) * left, axis=1)

    @property
    def misfit(self) -> float:
        """What the image and the terms leave, over what would be left of noise as large as the errors say."""
        left = self.residual - self._search.model.explained(self.finding.variances, self.residual[:, None])[:, 0]
        freedom = len(left) - self.terms.free_count - self.data_resolution.sum()
        return float(np.sqrt(max(0.0, left @ self.residual) / max(1.0, freedom)))

    def _has_own_spread(self) -> np.ndarray:
        """Whether each cell lies in the upper half of its own point spread, and that half is compact.

        A point spread is sampled in the cells that the inversion moves most, where it may peak, and at random.
        """
        covered = np.flatnonzero(self.covered)
        mobility = np.linalg.norm(self._mode_images @ self._resolving, axis=1)[covered]
        drawn = np.random.default_rng(0).permutation(covered)[:_SAMPLED_CELLS]
        sampled = np.r_[drawn, covered[np.argsort(mobility)[-_SAMPLED_CELLS:]]]

        result = np.zeros(len(self.covered), bool)
        for cells in np.array_split(covered, 1 + len(covered) // _CELLS_AT_ONCE):
            amounts = self._search.responses[cells] @ self._resolving.T
            own = np.sum(amounts * self._mode_images[cells], axis=1)
            spread = amounts @ self._mode_images[sampled].T
            half = np.maximum(own, spread.max(axis=1)) / 2
            share = np.mean(spread[:, : len(drawn)] >= half[:, None], axis=1)
            result[cells] = (own >= half) & (share <= max(_WIDEST_SPREAD, 1 / len(drawn)))
        return result

    @cached_property
    def _modes(self) -> Modes:
        return self.problem.modes()

    @cached_property
    def _mode_images(self) -> np.ndarray:
        return self.problem.model(self._modes.unknowns)

    @cached_property
    def _search(self) -> Search:
        modes = self._modes
        responses = self.problem.back_project(modes.data)
        return Search(MixedModel(self.terms, modes.data), modes.strength, responses, self.bodies)

    @cached_property
    def _products(self) -> np.ndarray:
        return self._search.model.products(self.finding.variances)

    @cached_property
    def _equations(self) -> Equations:
        return self._search.equations(self._products)

    @property
    def _trade_off(self) -> float:
        return self.regularisation * self._equations.largest

    @cached_property
    def _resolving(self) -> np.ndarray:
        """From amounts of the modes' data, to the amounts of their unknowns that the inversion finds."""
        pull = self._modes.strength[:, None] * self._products[:-1, :-1]
        return (self._equations.inverse(self._trade_off) @ pull).astype(np.float32)

    @cached_property
    def _body_changes(self) -> np.ndarray:
        """Over (body, cell), at the sizes that fit best together."""
        bodies = self.finding.bodies
        amounts, _ = self._search.amounts(self._products, bodies)
        if self.bodies.is_positive:
            amounts = np.maximum(amounts, 0)
        changes = [amount * body.change for amount, body in zip(amounts, bodies, strict=True)]
        return np.reshape(changes, (len(bodies), len(self._mode_images)))


def _covered(coverage: np.ndarray) -> np.ndarray:
    ranked = np.sort(np.maximum(coverage, 0))[::-1]
    last = np.searchsorted(np.cumsum(ranked), _COVERED * ranked.sum())
    level = ranked[min(last, len(ranked) - 1)]
    return coverage >= level / 2  # so that a block which the waves fill evenly is covered throughout

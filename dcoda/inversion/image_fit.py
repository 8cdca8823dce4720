"""One image: the bodies that the data demand, and a damped inversion of what they leave (Kanu 2014, chapter 6)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcoda.inversion.image_bodies import Bodies
from dcoda.inversion.image_search import Finding, Search
from dcoda.inversion.mixed_model import MixedModel, Terms
from dcoda.inversion.solver import TRADE_OFFS, Equations, Modes, Problem, validation_scores

_HEAVIEST_TRADE_OFF = 0.1  # with more, an image of noise would claim small errors by recovering nothing
_EQUALLY_GOOD = 4.0  # of chi-square: two standard errors
_COVERED = 0.95  # of the weighted time that the waves spend in the grid
_RECOVERED = 0.3  # of a uniform change
_WIDEST_SPREAD = 0.25  # of the grid's side; a spread over the whole side would give 0.29 or more
_KERNEL_ROUNDING = 1e-3  # of the lapse time
_SAMPLED_CELLS = 1000
_CELLS_AT_ONCE = 4096


@dataclass(frozen=True)
class ImageFit:
    """Arrays are over the flattened cells, unless they are said to be over the data."""

    problem: Problem
    terms: Terms
    bodies: Bodies
    open_faces: np.ndarray
    """A body that reaches these cells goes on beyond them."""
    given_regularisation: float | None

    @cached_property
    def finding(self) -> Finding:
        return self._search.find()

    @property
    def regularisation(self) -> float:
        """For the data as they are. The errors and the tests of resolution follow from it."""
        return self._regularisations[0]

    @cached_property
    def change(self) -> np.ndarray:
        """What the bodies leave may be mere noise, so it has a trade-off of its own."""
        start = self._body_changes.sum(axis=0)
        trade_off = self._regularisations[1] * self._equations.largest
        if self.bodies.is_positive:
            unknowns = self._equations.solve_non_negative(self._modes.unknowns, trade_off, self._body_amounts)
            return start + self.problem.model(unknowns[:, None])[:, 0]
        amounts = self._equations.solve(trade_off, self._body_amounts)[:, 0]
        return start + self._mode_images @ amounts.astype(np.float32)

    @cached_property
    def error(self) -> np.ndarray:
        noise = self._mode_images @ self._equations.noise(self._trade_off).astype(np.float32)
        variance = np.linalg.norm(noise, axis=1).astype(float) ** 2
        return np.sqrt(variance + sum(body.spread**2 for body in self.finding.bodies))

    @cached_property
    def significant(self) -> np.ndarray:
        significant = np.zeros(len(self.change), bool)
        for body, own_change in zip(self.finding.bodies, self._body_changes, strict=True):
            significant |= body.core & (own_change * self.change > 0)
        return significant & self.covered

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
        amounts = self._resolving @ (self._responses.T @ models.astype(np.float32))
        return (self._mode_images @ amounts).astype(float)

    @cached_property
    def residual(self) -> np.ndarray:
        """The weighted data less those of the image."""
        at_faces = self.open_faces * self._body_changes.sum(axis=0)
        within, of_faces = self.problem.predict(np.column_stack([self.change, at_faces])).T
        return self.terms.weighted - within - self._beyond * of_faces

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
        """Whether each cell is in the upper half of its own point spread, and that half is near it along each axis.

        A point spread is sampled in the cells that the inversion moves most, where it may peak, and at random.
        """
        covered = np.flatnonzero(self.covered)
        mobility = np.linalg.norm(self._mode_images @ self._resolving, axis=1)[covered]
        drawn = np.random.default_rng(0).permutation(covered)[:_SAMPLED_CELLS]
        sampled = np.r_[drawn, covered[np.argsort(mobility)[-_SAMPLED_CELLS:]]]

        grid = self.bodies.grid
        places = np.column_stack(np.unravel_index(np.arange(len(self.covered)) % grid.size, grid.shape))
        places = places.astype(np.float32)
        reach = np.maximum(_WIDEST_SPREAD * np.array(grid.shape), 1)

        result = np.zeros(len(self.covered), bool)
        for cells in np.array_split(covered, 1 + len(covered) // _CELLS_AT_ONCE):
            amounts = self._responses[cells] @ self._resolving.T
            own = np.sum(amounts * self._mode_images[cells], axis=1)
            spread = amounts @ self._mode_images[sampled].T
            half = np.maximum(own, spread.max(axis=1)) / 2
            distance = _rms_distance(places[cells], places[drawn], spread[:, : len(drawn)] >= half[:, None])
            result[cells] = (own >= half) & (distance <= reach).all(axis=1)
        return result

    @cached_property
    def _modes(self) -> Modes:
        return self.problem.modes()

    @cached_property
    def _mode_images(self) -> np.ndarray:
        return self.problem.model(self._modes.unknowns)

    @cached_property
    def _responses(self) -> np.ndarray:
        """Each cell's data as amounts of the modes' data, over (cell, mode)."""
        return self.problem.back_project(self._modes.data)

    @cached_property
    def _beyond(self) -> np.ndarray:
        """For each datum, the time that its waves spend outside the grid, over that in the open faces."""
        data = self.terms.data
        cells = np.column_stack([np.ones(len(self.open_faces)), self.open_faces])
        within, in_faces = -data.error * self.problem.predict(cells).T
        is_known = in_faces > _KERNEL_ROUNDING * data.lapse_time
        return np.divide(np.maximum(data.lapse_time - within, 0), in_faces, out=np.zeros(len(data)), where=is_known)

    @cached_property
    def _search(self) -> Search:
        modes = self._modes
        responses = self._responses
        if self._beyond.any():
            outside = self.problem.back_project(self._beyond[:, None] * modes.data)
            responses = responses + self.open_faces[:, None] * outside
        return Search(MixedModel(self.terms, modes.data), modes.strength, responses, self.bodies)

    @cached_property
    def _products(self) -> np.ndarray:
        return self._search.model.products(self.finding.variances)

    @cached_property
    def _equations(self) -> Equations:
        return self._search.equations(self._products)

    @cached_property
    def _regularisations(self) -> list[float]:
        """For the data, and for what the bodies leave of them.

        Of the trade-offs that predict left-out stations and families about equally well, each is the smoothest.
        """
        if self.given_regularisation:
            return [self.given_regularisation] * 2
        search = self._search
        starts = [0 * self._body_amounts, self._body_amounts]
        scores = np.zeros((2, len(TRADE_OFFS)))
        for _, left_out in search.folds:
            partial = search.equations(search.model.products(self.finding.variances, left_out))
            scores += [validation_scores(self._equations, partial, start) for start in starts]
        smoothest = (TRADE_OFFS[own <= own.min() + _EQUALLY_GOOD].max() for own in scores)
        return [min(_HEAVIEST_TRADE_OFF, float(own)) for own in smoothest]

    @property
    def _trade_off(self) -> float:
        return self.regularisation * self._equations.largest

    @cached_property
    def _resolving(self) -> np.ndarray:
        """From amounts of the modes' data, to the amounts of their unknowns that the inversion finds."""
        pull = self._modes.strength[:, None] * self._products[:-1, :-1]
        return (self._equations.inverse(self._trade_off) @ pull).astype(np.float32)

    @cached_property
    def _body_amounts(self) -> np.ndarray:
        """Those of the modes' unknowns that would give the bodies' data."""
        return self._body_changes.sum(axis=0).astype(np.float32) @ self._search.responses / self._modes.strength

    @cached_property
    def _body_changes(self) -> np.ndarray:
        """Over (body, cell), at the sizes that fit best together."""
        bodies = self.finding.bodies
        amounts, _ = self._search.amounts(self._products, bodies)
        if self.bodies.is_positive:
            amounts = np.maximum(amounts, 0)
        changes = [amount * body.change for amount, body in zip(amounts, bodies, strict=True)]
        return np.reshape(changes, (len(bodies), len(self._mode_images)))


def _rms_distance(origins: np.ndarray, places: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Over (origin, axis). `is_counted` is over (origin, place)."""
    weight = is_counted.astype(np.float32)
    count = weight.sum(axis=1, keepdims=True)
    squares = weight @ places**2 - 2 * origins * (weight @ places) + count * origins**2
    return np.sqrt(np.maximum(squares, 0) / np.maximum(count, 1))


def _covered(coverage: np.ndarray) -> np.ndarray:
    ranked = np.sort(np.maximum(coverage, 0))[::-1]
    last = np.searchsorted(np.cumsum(ranked), _COVERED * ranked.sum())
    level = ranked[min(last, len(ranked) - 1)]
    return coverage >= level / 2  # so that a block which the waves fill evenly is covered throughout

"""Which changes the data demand: bodies that no term can explain, and that rest on no one station or family."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dcoda.inversion.image_bodies import Bodies, Body
from dcoda.inversion.mixed_model import MixedModel, Variances
from dcoda.inversion.observations import Observations
from dcoda.inversion.solver import Equations
from dcoda.inversion.terms import CLOCK_TERMS

_MOST_BODIES = 6
_MOST_FOLDS = 24  # of stations, and of families; more are left out in groups
_LEAST_FAMILIES = 3  # for one to be left out
_DIFFUSE_MODES = 150  # that stand for a change spread over all cells, while variances are estimated
_WEAKEST = 1e-4  # of the largest eigenvalue; weaker patterns of data take no part in the search
_ROUNDS = 3  # of choosing a body and then estimating the variances

_LEAST_GAIN = 6.0  # of deviance, beyond luck. For a body named beforehand, that is three standard errors
_HOPELESS_GAIN = -4.0  # below which a further round is not worth its time
_COST_OF_WRONG_CLOCKS = 5.0  # of deviance: odds of 1 in 12
_SETTLED = 1.0  # of deviance
_LEAST_SCORE = 2.5  # standard errors, without any one station or family
_KERNEL_ERROR = 0.25  # a body whose data are a smaller share of another's may be only the kernels' error


@dataclass(frozen=True)
class Finding:
    variances: Variances
    bodies: list[Body] = field(default_factory=list)
    rests_on_one: str = ""
    """If a further body was refused, what it vanishes without: a station or a family."""


@dataclass(frozen=True)
class Search:
    model: MixedModel
    """Its ground is the modes' data."""
    strength: np.ndarray
    """Of the modes."""
    responses: np.ndarray
    """The data of each cell of a body, as amounts of the modes' data, over (cell, mode)."""
    bodies: Bodies

    @cached_property
    def folds(self) -> list[tuple[str, np.ndarray]]:
        return _folds(self.model.terms.data)

    def equations(self, products: np.ndarray) -> Equations:
        """For the amounts of the modes' unknowns."""
        scale = np.r_[self.strength, 1]
        return Equations(products * np.outer(scale, scale))

    def find(self) -> Finding:
        """One body after another, for as long as each is significant."""
        found = Finding(self._estimate([]))
        # The first body is held against no change at all, and the others against one that is spread over all cells.
        cost = _cost(self.model.estimate({}))
        for _ in range(_MOST_BODIES):
            starts = [found.variances]
            if _wrong_clocks(found.variances) > 1:  # they may stand in for a change under some of the stations
                starts.append(found.variances.without(*CLOCK_TERMS))
            gain, trial = max((self._with_another(found, start, cost) for start in starts), key=lambda own: own[0])
            if gain < _LEAST_GAIN or self._is_slight(trial.variances, trial.bodies):
                return found
            if lacking := self._indispensable(trial.variances, trial.bodies):
                return replace(found, rests_on_one=lacking)
            found = trial
            cost = _cost(found.variances)
        return found

    def _with_another(self, found: Finding, variances: Variances, cost: float) -> tuple[float, Finding]:
        """The same with one more body, and by how much that lowers the cost, beyond luck."""
        best = -np.inf, found
        for _ in range(_ROUNDS):
            body = self._likeliest(variances, found.bodies)
            if not body.change.any():
                break
            variances = self._estimate([*found.bodies, body])
            gain = cost - _cost(variances) - body.luck
            is_last = gain < max(_HOPELESS_GAIN, best[0] + _SETTLED)
            if gain > best[0]:
                best = gain, Finding(variances, [*found.bodies, body])
            if is_last:
                break
        return best

    def amounts(self, products: np.ndarray, bodies: list[Body]) -> tuple[np.ndarray, np.ndarray]:
        """The multiples of the bodies that fit best together, and their standard errors."""
        patterns = self.patterns(bodies)
        normal = patterns.T @ products[:-1, :-1] @ patterns
        covariance = np.linalg.pinv(normal, hermitian=True)
        return covariance @ (patterns.T @ products[:-1, -1]), np.sqrt(np.abs(np.diag(covariance)))

    def patterns(self, bodies: list[Body]) -> np.ndarray:
        """Their data, over (mode, body)."""
        changes = np.reshape([body.change for body in bodies], (len(bodies), len(self.responses)))
        return (changes.astype(np.float32) @ self.responses).T.astype(float)

    def _estimate(self, bodies: list[Body]) -> Variances:
        kinds = {f"body {number}": pattern[:, None] for number, pattern in enumerate(self.patterns(bodies).T)}
        return self.model.estimate(kinds | {"cells": np.diag(self.strength)[:, :_DIFFUSE_MODES]})

    def _likeliest(self, variances: Variances, known: list[Body]) -> Body:
        products = self.model.products(variances)
        whitening = self._whitening(products)
        taken, _ = np.linalg.qr(whitening[:-1].T @ self.patterns(known))
        whitening = whitening - whitening @ taken @ taken.T
        return self.bodies.likeliest(self.responses @ whitening[:-1].astype(np.float32), whitening[-1])

    def _whitening(self, products: np.ndarray) -> np.ndarray:
        """The modes' data and, last, the measured ones, along the eigenvectors. There the errors are independent."""
        values, vectors = self.equations(products).eigen
        kept = values > _WEAKEST * values[-1]
        return (products[:, :-1] * self.strength) @ (vectors[:, kept] / np.sqrt(values[kept]))

    def _is_slight(self, variances: Variances, bodies: list[Body]) -> bool:
        """Whether the last body's data are small beside those of the others."""
        amounts, _ = self.amounts(self.model.products(variances), bodies)
        sizes = amounts * np.linalg.norm(self.patterns(bodies), axis=0)
        return bool(sizes[-1] < _KERNEL_ERROR * sizes.max())

    def _indispensable(self, variances: Variances, bodies: list[Body]) -> str:
        """What the last body vanishes without: "station", "family" or nothing."""
        for name, left_out in self.folds:
            if left_out.all():
                return name
            amounts, errors = self.amounts(self.model.products(variances, left_out), bodies)
            if amounts[-1] <= _LEAST_SCORE * errors[-1]:
                return name
        return ""


def _wrong_clocks(variances: Variances) -> float:
    return sum(variances.decided.get(name, 0.0) for name in CLOCK_TERMS)


def _cost(variances: Variances) -> float:
    """Clocks mostly agree, so an explanation that needs them not to is the less likely."""
    return variances.deviance + min(_wrong_clocks(variances), _COST_OF_WRONG_CLOCKS)


def _folds(data: Observations) -> list[tuple[str, np.ndarray]]:
    """The data of each station, and then of each family."""
    assert data.station is not None
    labels = {"station": data.station}
    if data.family.max() + 1 >= _LEAST_FAMILIES:
        labels["family"] = data.family
    return [
        (name, label % _MOST_FOLDS == fold)
        for name, label in labels.items()
        for fold in range(min(_MOST_FOLDS, label.max() + 1))
    ]

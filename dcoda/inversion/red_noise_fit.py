"""Least squares for a curve whose noise is not known, with a search over one nonlinear parameter.

The model is fitted under each candidate noise at each trial value of the parameter. Each of those fits has a
probability, from its restricted likelihood. An error is the spread of all of them about the stated value, with their
own errors. So it covers the doubt about the noise, and what the search could find by chance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from dcoda.inversion.curve import Curve
from dcoda.inversion.normal_equations import NormalEquations
from dcoda.inversion.red_noise import candidates

_RULED_OUT = np.exp(-2)  # the probability of a trial two standard errors from the best, relative to the best's
_NEGLIGIBLE = 1e-6  # on the same scale
_DRAWS = 4000  # fits that stand for all of them, when errors are found
_BISECTIONS = 14
_LEAST_CHANGE = 1e-6  # of a column's shape from one trial to the next, so that every trial keeps some prior
_FINE_TRIALS = 41
_COARSE = 10  # a search is repeated more finely if all of its probability lies within so many trials
_LARGEST_SIGNAL = 1e4  # scatter over error, beyond which the normal equations would lose their digits


@dataclass(frozen=True)
class Model:
    """Columns over time. Besides these, each segment has a level."""

    searched: Callable[[np.ndarray], np.ndarray]
    """Gives the columns that depend on the nonlinear parameter, over (time, trial, column)."""
    trials: np.ndarray
    """Values of that parameter, in rising order."""
    fixed: np.ndarray
    rivals: np.ndarray
    """Columns of unit rms that the curve may hold for reasons of its own, each about as strongly as it varies."""
    sigmas: float
    """Where the doubt is not Gaussian, an error can be exact at only one multiple of itself: this one."""


@dataclass(frozen=True)
class Fit:
    values: np.ndarray
    """Of the fixed columns, and then the searched ones."""
    errors: np.ndarray
    level_errors: np.ndarray
    """Of each segment's level, where all columns are at their means."""
    trial: float
    trial_error: float
    allows_first_trial: bool
    allows_last_trial: bool


@dataclass(frozen=True)
class _Solutions:
    """Over (noise, trial), and then over the levels, the fixed columns and the searched ones."""

    probability: np.ndarray
    values: np.ndarray
    variances: np.ndarray


def fit_in_red_noise(curve: Curve, model: Model) -> Fit:
    trials, solutions = _search(curve, model)
    best = solutions.probability.sum(axis=0).argmax()
    values = np.average(solutions.values[:, best], axis=0, weights=solutions.probability[:, best])
    allowed = trials[_likely_trials(solutions, _RULED_OUT)]

    probability = solutions.probability * _distinctness(curve, model, trials)
    probability /= probability.sum()
    levels = np.s_[..., : curve.segment_count]
    columns = np.s_[..., curve.segment_count :]
    offsets = solutions.values[columns] - values[columns]
    return Fit(
        values=values[columns],
        errors=_errors(probability, offsets, solutions.variances[columns], model.sigmas),
        level_errors=_errors(probability, solutions.values[levels], solutions.variances[levels], sigmas=1),
        trial=trials[best],
        trial_error=_trial_error(probability.sum(axis=0), trials - trials[best], model.sigmas),
        allows_first_trial=allowed[0] == model.trials[0],
        allows_last_trial=allowed[-1] == model.trials[-1],
    )


def _search(curve: Curve, model: Model) -> tuple[np.ndarray, _Solutions]:
    trials = model.trials
    solutions = _solve(curve, model, trials)
    likely = _likely_trials(solutions, _NEGLIGIBLE)
    if len(trials) > _COARSE > np.ptp(likely):
        first = trials[max(likely[0] - 1, 0)]
        last = trials[min(likely[-1] + 1, len(trials) - 1)]
        trials = np.linspace(first, last, _FINE_TRIALS)
        solutions = _solve(curve, model, trials)
    return trials, solutions


def _errors(probability: np.ndarray, offsets: np.ndarray, variances: np.ndarray, sigmas: float) -> np.ndarray:
    """The errors of which `sigmas` hold as much of a mixture of normal distributions as they would of a single one.

    `offsets` are the distributions' means less the stated values. They and `variances` have a last axis of values.
    """
    quantiles = (np.arange(_DRAWS) + 0.5) / _DRAWS
    drawn, counts = np.unique(np.searchsorted(probability.cumsum(), quantiles), return_counts=True)
    index = np.unravel_index(drawn, probability.shape)
    offsets = offsets[index]
    deviations = np.sqrt(variances[index])

    low = sigmas * deviations.min(axis=0)
    high = (np.abs(offsets) + sigmas * deviations).max(axis=0)
    for _ in range(_BISECTIONS):
        reach = np.sqrt(low * high)
        outside = ndtr((offsets - reach) / deviations) + ndtr((-offsets - reach) / deviations)
        is_short = counts @ outside / _DRAWS > 2 * ndtr(-sigmas)
        low = np.where(is_short, reach, low)
        high = np.where(is_short, high, reach)
    return np.sqrt(low * high) / sigmas


def _trial_error(probability: np.ndarray, offsets: np.ndarray, sigmas: float) -> float:
    if len(offsets) == 1:
        return 0.0
    variance = np.diff(offsets).min() ** 2 / 12  # of a value that is rounded to the nearest trial
    return _errors(probability, offsets[:, None], np.full((len(offsets), 1), variance), sigmas).item()


def _distinctness(curve: Curve, model: Model, trials: np.ndarray) -> np.ndarray:
    """Jeffreys's prior: how fast the searched columns change their shape from trial to trial.

    Without it, a long run of trials that all predict the same curve would count many times over.
    """
    if len(trials) == 1:
        return np.ones(1)
    searched = curve.centred(model.searched(trials))
    root_weight = np.sqrt(curve.weight)[:, None]
    fixed = root_weight * curve.centred(model.fixed)
    shapes = root_weight * searched.reshape(len(curve), -1)
    shapes -= fixed @ np.linalg.lstsq(fixed, shapes)[0]
    sizes = np.linalg.norm(shapes, axis=0)
    shapes /= np.where(sizes > 0, sizes, 1)
    changes = np.gradient(shapes.reshape(searched.shape), axis=1)
    return np.linalg.norm(changes, axis=(0, 2)) + _LEAST_CHANGE


def _likely_trials(solutions: _Solutions, share_of_best: float) -> np.ndarray:
    of_trial = solutions.probability.sum(axis=0)
    return np.flatnonzero(of_trial >= share_of_best * of_trial.max())


def _solve(curve: Curve, model: Model, trials: np.ndarray) -> _Solutions:
    median_error = np.median(curve.error)
    unit = max(median_error, curve.scatter / _LARGEST_SIGNAL)
    scatter = curve.scatter / unit
    noises = candidates(curve, scatter)

    levels = np.eye(curve.segment_count)[curve.segment]
    wanted = np.column_stack([levels, curve.centred(model.fixed)])
    shared = np.column_stack([wanted, scatter * model.rivals])
    searched = curve.centred(model.searched(trials))
    equations = NormalEquations.of(curve, noises, curve.change / unit, shared, searched)

    rivals = np.arange(wanted.shape[1], shared.shape[1])
    freedom = max(len(curve) - shared.shape[1] - searched.shape[2], 1)
    values, variances, misfit, log_determinant = _solve_with_rivals(equations, rivals, freedom)

    excess = _excess(misfit, freedom)
    log_likelihood = -(log_determinant[:, None] + freedom * np.log(excess) + misfit / excess) / 2
    priors = np.array([noise.prior for noise in noises])
    probability = priors[:, None] * np.exp(log_likelihood - log_likelihood.max())

    # The excess is itself uncertain, which widens errors as in Student's distribution.
    variances *= _excess(misfit, max(freedom - 2, 1))[..., None]
    return _Solutions(
        probability=probability / probability.sum(),
        values=np.delete(values, rivals, axis=-1) * unit,
        variances=np.delete(variances, rivals, axis=-1) * unit**2,
    )


def _solve_with_rivals(equations: NormalEquations, rivals: np.ndarray, freedom: int) -> tuple[np.ndarray, ...]:
    """The rivals' coefficients have unit variance beforehand, which must not grow along with the noise's excess."""
    equations.shared[:, rivals, rivals] += 1
    values, variances, misfit, log_determinant = equations.solve()
    if len(rivals) == 0:
        return values, variances, misfit, log_determinant
    equations.shared[:, rivals, rivals] += _excess(misfit.min(axis=1, keepdims=True), freedom) - 1
    return equations.solve()


def _excess(misfit: np.ndarray, freedom: int) -> np.ndarray:
    """The factor on the noise's variance. It may be stronger than the errors say, but not weaker."""
    return np.maximum(misfit / freedom, 1)

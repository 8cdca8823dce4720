"""How much dv/v may change in each gap between consecutive times, judged by the families that span the gap.

Families have their events at different times, so one can be tied to another only across such gaps. A large change of
a family is laid in whichever of its gaps no other family shows to be quiet, however short those are, since a mainshock
takes no time. A small change is weaker evidence, since dv/v may have dropped and healed in between. So the gaps are
then tested against all families together, and families that lie wholly between two events of the others are not tied.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from dcoda.series import grouping
from dcoda.series.cholesky import Factor
from dcoda.series.links import Links

_CLEAR = 4.0  # times the noise, that a step must reach
_ABRUPT = 5.0  # times the usual change in the gaps around it
_NEIGHBOURS = 21  # gaps
_TESTS = 4  # rounds
_SURPRISE = 3.0  # standard errors by which a gap's change must exceed what was expected of it
_SHARES = (1, 0.3, 0.1, 0.03)  # of each kind of variance, that are tried
_DOUBT = 1.0  # a share is ruled out if its likelihood is lower than the best by this, in the logarithm
_ROUNDING = 1e-12
_MOST_TESTED = 1500  # gaps in one piece; the test takes the cube of their number


@dataclass(frozen=True)
class Gaps:
    variance: np.ndarray
    """Of the change across each gap."""
    is_spanned: np.ndarray
    is_step: np.ndarray
    is_border: np.ndarray
    """Whether the gap leads into, or out of, families that have no event of any other among theirs."""

    @property
    def ties(self) -> np.ndarray:
        """Whether the values either side may be taken to be close."""
        return self.is_spanned & ~self.is_step & ~self.is_border


def judge_gaps(
    line: np.ndarray, node: np.ndarray, dvv: np.ndarray, variance: np.ndarray, time: np.ndarray, is_known: np.ndarray
) -> Gaps:
    """Each point belongs to a `line`, which has an unknown offset, and to a `node`.

    `time` is each node's, rising. `is_known` marks the gaps that are known to hold a step.
    """
    links = Links.of(line, node, dvv, variance, len(time) - 1)
    evenly = np.ones(len(links.first))
    is_spanned = links.over_gaps(evenly).round() > 0
    if not is_spanned.any():
        return Gaps(np.zeros(len(is_spanned)), is_spanned, is_known, is_spanned)

    steady = links.steady_variance(time)
    sudden = links.sudden_variance()
    noise = links.geometric_mean(links.noise, evenly)

    def stands_out(variance: np.ndarray, background: np.ndarray) -> np.ndarray:
        usual = pd.Series(np.where(is_spanned, background, np.nan))
        usual = usual.rolling(_NEIGHBOURS, center=True, min_periods=1).median().to_numpy()
        return is_spanned & (variance > _CLEAR**2 * noise) & (variance > _ABRUPT**2 * usual)

    of_steps = np.where(is_known, np.max(links.change**2 + links.noise), sudden * stands_out(sudden, steady))
    variance = np.maximum.reduce([steady, sudden, of_steps])
    for piece in np.ma.clump_unmasked(np.ma.masked_equal(is_spanned, False)):
        own = links.within(piece)
        if own.overlap and own.gap_count <= _MOST_TESTED:
            equations = _Equations(*own.normal_equations())
            background = equations.background(own, steady[piece], of_steps[piece], np.diff(time)[piece])
            steady[piece] = np.maximum(steady[piece], background)
            variance[piece] = equations.tested(np.maximum(background, of_steps[piece]), of_steps[piece] > 0)
    return Gaps(variance, is_spanned, stands_out(variance, steady) | is_known, links.borders(time))


@dataclass(frozen=True)
class _Equations:
    """The normal equations for the changes across some gaps. They judge the gaps by all the links at once."""

    information: np.ndarray
    projection: np.ndarray

    def background(self, links: Links, steady: np.ndarray, of_steps: np.ndarray, duration: np.ndarray) -> np.ndarray:
        """Each gap's variance apart from steps: the largest that the way in which the links fit together allows.

        Changes that come and go within a link, as seasons do, may be as large in each gap as the links' own. A smooth
        trend, on the other hand, needs less than the `steady` variance.
        """
        trials = [share * steady for share in _SHARES]
        misfit = np.median(links.change**2 / links.noise) / grouping.NORMAL_MEDIAN
        if misfit > 1 + _SURPRISE * grouping.MEDIAN_ERROR / np.sqrt(len(links.change)):
            most = np.median(links.change**2) / grouping.NORMAL_MEDIAN * np.minimum(1, duration / np.median(duration))
            trials = [steady + share * most for share in _SHARES] + trials
        evidence = np.array([self._evidence(np.maximum(trial, of_steps)) for trial in trials])
        return trials[np.argmax(evidence > evidence.max() - _DOUBT)]

    def tested(self, variance: np.ndarray, is_step: np.ndarray) -> np.ndarray:
        """The variances, raised where the links demand a larger change, or cannot rule out that a step lies there.

        Each gap in turn is left free, while the others keep their variances. So a change that could lie in either of
        two gaps raises both.
        """
        for _ in range(_TESTS):
            root = np.sqrt(variance)
            factor = self._factor(root)
            from_data = np.maximum(1 - factor.diagonal_of_inverse(), 1e-9)  # the share of a change that the links fix
            free_change = root * factor.solve(root * self.projection) / from_data
            free_variance = variance / from_data
            is_surprising = free_change**2 > _SURPRISE**2 * free_variance

            of_next_step = maximum_filter1d(variance * is_step, 3)
            may_hold_step = ~is_step & (of_next_step > 0) & (_SURPRISE**2 * free_variance > of_next_step)
            if not (is_surprising | may_hold_step).any():
                break
            variance = np.maximum.reduce([variance, is_surprising * free_change**2, may_hold_step * of_next_step])
            is_step = is_step | may_hold_step
        return variance

    def _evidence(self, variance: np.ndarray) -> float:
        """The logarithm of the links' likelihood, less a constant."""
        root = np.sqrt(variance)
        factor = self._factor(root)
        scaled = root * self.projection
        return float(scaled @ factor.solve(scaled) - factor.log_determinant) / 2

    def _factor(self, root: np.ndarray) -> Factor:
        matrix = root[:, None] * self.information
        matrix *= root
        np.fill_diagonal(matrix, 1 + (1 + _ROUNDING) * matrix.diagonal())
        return Factor(matrix)

"""The noise that a curve of dv/v may have: white noise of its stated errors, plus red noise, by which it wanders."""

import math
from dataclasses import dataclass

import numpy as np

from dcoda.compiled import kernel
from dcoda.inversion.curve import Curve

_WEAKEST = 0.5  # red noise, in units of the typical error
_STRONGEST = 4.0  # red noise, in units of the curve's scatter
_AMPLITUDE_RATIO = 1.5  # between one candidate and the next
_MEMORY_RATIO = 3.0
_MOST_MEMORIES = 8
# The prior odds of white noise alone, against red noise of any one amplitude, for each value of the curve.
# A short curve cannot show red noise, so it is not given the benefit of the doubt.
_WHITE_ODDS_PER_VALUE = 0.04


@dataclass(frozen=True)
class Noise:
    """Rough red noise has the correlation exp(-u), and smooth noise (1 + u) exp(-u), where u is time over `memory`.

    With a memory longer than the series, the first is a random walk and the second a drift.
    """

    amplitude: float
    """The standard deviation of the red noise."""
    memory: float
    is_smooth: bool
    prior: float
    """Its relative probability before the curve is seen."""

    def whiten(self, time: np.ndarray, error: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, float]:
        """Columns in which this noise is white with unit variance, and the log determinant of its covariance."""
        return _innovations(time / self.memory, error**2, self.amplitude**2, self.is_smooth, columns)


def candidates(curve: Curve, scatter: float) -> list[Noise]:
    """The noises that a curve might have. Amplitudes, like `scatter`, are in units of its typical error."""
    white = Noise(0.0, 1.0, False, _WHITE_ODDS_PER_VALUE * len(curve))
    if curve.span == 0:
        return [white]
    strongest = _STRONGEST * max(scatter, 1)
    amplitudes = np.exp(np.arange(math.log(_WEAKEST), math.log(strongest), math.log(_AMPLITUDE_RATIO)))

    shortest = curve.interval / _MEMORY_RATIO
    longest = 2 * curve.span
    memory_count = min(1 + math.ceil(math.log(longest / shortest, _MEMORY_RATIO)), _MOST_MEMORIES)
    memories = np.geomspace(shortest, longest, memory_count)
    shapes = [(memory, False) for memory in memories] + [(memory, True) for memory in memories[1:-1]]
    return [white] + [Noise(amplitude, *shape, 1 / len(shapes)) for amplitude in amplitudes for shape in shapes]


@kernel
def _innovations(
    time: np.ndarray, white_variance: np.ndarray, red_variance: float, is_smooth: bool, columns: np.ndarray
) -> tuple[np.ndarray, float]:
    """A Kalman filter: what each row adds to the earlier ones, over its standard deviation.

    Its state is the red noise's level and its rate, with time in memories. Both have the variance `red_variance`,
    less what the earlier rows have explained of it. Rough noise has no rate.
    """
    row_count, column_count = columns.shape
    whitened = np.empty((row_count, column_count))
    level = np.zeros(column_count)
    rate = np.zeros(column_count)
    explained_level = explained_both = explained_rate = 0.0
    log_determinant = 0.0
    for row in range(row_count):
        elapsed = time[row] - time[max(row - 1, 0)]
        decay = math.exp(-elapsed)
        coupling = decay * elapsed if is_smooth else 0.0
        keep_level = decay + coupling
        keep_rate = decay - coupling

        # The transition is A = [[keep_level, coupling], [-coupling, keep_rate]], and the explained part goes as A E A'.
        top_left = keep_level * explained_level + coupling * explained_both
        top_right = keep_level * explained_both + coupling * explained_rate
        bottom_left = keep_rate * explained_both - coupling * explained_level
        bottom_right = keep_rate * explained_rate - coupling * explained_both
        explained_level = keep_level * top_left + coupling * top_right
        explained_both = keep_rate * top_right - coupling * top_left
        explained_rate = keep_rate * bottom_right - coupling * bottom_left

        level_variance = max(red_variance - explained_level, 0.0)
        variance = level_variance + white_variance[row]
        level_gain = level_variance / variance
        rate_gain = -explained_both / variance
        scale = 1 / math.sqrt(variance)
        for column in range(column_count):
            expected_level = keep_level * level[column] + coupling * rate[column]
            expected_rate = keep_rate * rate[column] - coupling * level[column]
            surprise = columns[row, column] - expected_level
            whitened[row, column] = surprise * scale
            level[column] = expected_level + level_gain * surprise
            rate[column] = expected_rate + rate_gain * surprise

        explained_level += level_gain * level_gain * variance
        explained_both += level_gain * rate_gain * variance
        explained_rate += rate_gain * rate_gain * variance
        log_determinant += math.log(variance)
    return whitened, log_determinant

"""Sums, means and medians of rows by a label that counts from zero. Each result has a value for every row."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

NORMAL_MEDIAN = 0.455  # of a squared standard normal deviate
MEDIAN_ERROR = 2.33  # the relative error of the median of n such squares, times the root of n


def labels_of(*columns: np.ndarray | pd.Series) -> np.ndarray:
    """A label for each distinct combination, in sorted order."""
    labels, _ = pd.factorize(np.asarray(columns[0]), sort=True)
    for column in columns[1:]:
        codes, distinct = pd.factorize(np.asarray(column), sort=True)
        labels, _ = pd.factorize(labels * len(distinct) + codes, sort=True)
    return labels


def total(label: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(label, values)[label]


def size(label: np.ndarray) -> np.ndarray:
    return np.bincount(label)[label]


def mean(label: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """It is zero where a label has no weight."""
    weight_sum = total(label, weight)
    return np.divide(total(label, weight * values), weight_sum, out=np.zeros(len(label)), where=weight_sum > 0)


def median(label: np.ndarray, values: np.ndarray) -> np.ndarray:
    """It passes over NaN."""
    return pd.Series(values).groupby(label).transform("median").to_numpy()


def connected(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label shared by all the rows that can reach one another through equal values of `first` or of `second`."""
    offset = first.max() + 1
    count = offset + second.max() + 1
    graph = sparse.coo_array((np.ones(len(first), bool), (first, offset + second)), shape=(count, count))
    _, component = connected_components(graph, directed=False)
    return pd.factorize(component[first])[0]


def excess_variance(squares: np.ndarray, variance: np.ndarray) -> float:
    """What must be added to each variance for the squared residuals, capped at three sigma, to average one.

    It is zero unless they exceed one by more than chance would let them.
    """

    def misfit(excess: float) -> float:
        return float(np.minimum(squares / (variance + excess), 9).mean())

    if len(squares) == 0 or misfit(0.0) < 1 + 2 * np.sqrt(2 / len(squares)):
        return 0.0
    low = 0.0
    high = float(squares.max())
    for _ in range(40):
        middle = (low + high) / 2
        if misfit(middle) > 1:
            low = middle
        else:
            high = middle
    return low


def huber_weights(deviation: np.ndarray, limit: float = 2.0) -> np.ndarray:
    """One for residuals within `limit` standard errors, and less for those beyond."""
    return limit / np.maximum(np.abs(deviation), limit)

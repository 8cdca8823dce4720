"""One curve from several series, each of which has an unknown offset."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import connected_components

MAX_EPOCHS = 5000

_DAY = 86_400
_INTERVALS = (1, 10, 60, 600, 3600, 6 * 3600, *(days * _DAY for days in (1, 3, 7, 14, 30, 60, 90, 180, 365)))
_HUBER = 2.0


@dataclass(frozen=True)
class Curve:
    """Per epoch. NaN marks those that no series ties to the rest."""

    dvv: np.ndarray
    error: np.ndarray
    excess: np.ndarray  # the part of the variance that the points' own errors do not explain


def combine(series: np.ndarray, epoch: np.ndarray, dvv: np.ndarray, error: np.ndarray) -> Curve:
    """Fit dvv = curve[epoch] + offset[series], with the curve's weighted mean at zero.

    `series` and `epoch` count from zero. Where the series disagree by more than their errors, the excess
    is added to every point's variance, and points far out are weighted down.
    """
    curve = Curve(*np.full((3, epoch.max() + 1), np.nan))
    label = _components(series, epoch)
    keep = label == np.bincount(label).argmax()
    epochs, epoch = np.unique(epoch[keep], return_inverse=True)
    series = np.unique(series[keep], return_inverse=True)[1]
    dvv, variance = dvv[keep], error[keep] ** 2
    if len(epochs) < 2:
        return curve

    freedom = len(dvv) - len(epochs) - series.max()
    weight, excess = 1 / variance, 0.0
    for _ in range(8):
        values, residual, factor = _fit(series, epoch, dvv, weight)
        if freedom <= 0:
            break
        excess = _excess_variance(residual**2 * len(dvv) / freedom, variance)
        deviation = np.abs(residual) / np.sqrt(variance + excess)
        weight, previous = _HUBER / np.maximum(deviation, _HUBER) / (variance + excess), weight
        if np.allclose(weight, previous, rtol=1e-2):
            break
    values, residual, factor = _fit(series, epoch, dvv, weight)
    total = np.bincount(epoch, weight)
    spread = np.diag(scipy.linalg.cho_solve(factor, np.eye(len(epochs)))) - 1 / total.sum()
    # An epoch whose points scatter far more than the rest, as across a step, gets the error of that scatter.
    points = np.bincount(epoch)
    scatter = np.bincount(epoch, weight * residual**2) / np.maximum(points - 1, 1)
    significant = scatter > 1 + 2 * np.sqrt(2 / np.maximum(points - 1, 1))
    curve.dvv[epochs] = values
    curve.error[epochs] = np.sqrt(spread * np.where(significant, scatter, 1))
    explained = spread * np.bincount(epoch, weight**2 * variance) / total
    curve.excess[epochs] = np.maximum(0, curve.error[epochs] ** 2 - explained)
    return curve


def choose_interval(station: np.ndarray, series: np.ndarray, seconds: np.ndarray) -> float:
    """The shortest round interval whose epochs tie each station's series together."""
    several = len(np.unique(series)) > len(np.unique(station))
    tied = {}
    for interval in _INTERVALS:
        bins, index = np.unique(seconds // interval, return_inverse=True)
        epoch = np.unique(station * len(bins) + index, return_inverse=True)[1]
        if interval < _INTERVALS[-1] and (len(bins) > 1000 or (several and len(epoch) < 3 * (epoch.max() + 1))):
            continue
        label = _components(series, epoch)
        largest = np.zeros(station.max() + 1)
        np.maximum.at(largest, station, np.bincount(label)[label])
        tied[interval] = largest.sum()
        if largest.sum() == len(series):
            break
    return float(next(interval for interval, count in tied.items() if count >= 0.9 * max(tied.values())))


def _components(series: np.ndarray, epoch: np.ndarray) -> np.ndarray:
    """For each point, a label shared by all that series and epochs tie it to."""
    size = series.max() + epoch.max() + 2
    graph = sparse.coo_array((np.ones(len(series), bool), (epoch, epoch.max() + 1 + series)), shape=(size, size))
    return connected_components(graph, directed=False)[1][epoch]


def _fit(
    series: np.ndarray, epoch: np.ndarray, dvv: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple]:
    """The curve, the residuals, and the factored normal matrix with the offsets eliminated."""
    of_series, of_epoch = np.bincount(series, weight), np.bincount(epoch, weight)

    def without_offsets(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(series, weight * values) / of_series)[series]

    table = sparse.csr_array((weight / np.sqrt(of_series[series]), (series, epoch)))
    zero_mean = np.outer(of_epoch, of_epoch) / of_epoch.sum()
    factor = scipy.linalg.cho_factor(np.diag(of_epoch) - (table.T @ table).toarray() + zero_mean)
    values = scipy.linalg.cho_solve(factor, np.bincount(epoch, weight * without_offsets(dvv)))
    return values, without_offsets(dvv - values[epoch]), factor


def _excess_variance(squares: np.ndarray, variance: np.ndarray) -> float:
    """What must be added to each variance for the squared residuals, capped at 3 sigma, to average one."""
    low, high = 0.0, float(squares.max())
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if np.minimum(squares / (variance + middle), 9).mean() > 1 else (low, middle)
    return low

"""Regularised least squares in the few patterns of change that the data can sense (Kanu 2014, sections 6.5 and 6.6).

The image m minimises |W (d - K m)|² + trade-off * |u|², with m = smoothing(u / sqrt(sensitivity)). Without smoothing
the penalty is the sum of sensitivity * m², as in equation 6.11. The modes are the singular vectors of that problem.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.ndimage
import scipy.optimize
from scipy import sparse

from dcoda.inversion.kernel_matrix import KernelMatrix

MAX_MODES = 800
TRADE_OFFS = np.logspace(-5, 1, 61)  # over the largest eigenvalue

_FEWEST_MODES = 64
_MOST_VALUES = 30_000_000  # in an array over the modes and the cells, or the data
_WEAKEST_MODE = 1e-9  # of the largest eigenvalue; single precision holds no more
_LEAST_WEIGHT = 1e-2  # of the 99th percentile, so that cells which nothing senses are not free of charge
_COLUMNS_AT_ONCE = 64
_ITERATIONS = 400


@dataclass(frozen=True)
class Modes:
    """The strongest come first."""

    unknowns: np.ndarray
    """Orthonormal, over (cell, mode)."""
    data: np.ndarray
    """Orthonormal, over (datum, mode)."""
    strength: np.ndarray
    """The weighted data of a mode's unknowns are its `data` times this."""


@dataclass(frozen=True)
class Problem:
    kernels: KernelMatrix
    selection: sparse.csr_array
    """Over (datum, kernel): the weighted data as sums of kernels."""
    smoothing: tuple[float, ...]
    """Standard deviations, in cells."""

    @cached_property
    def sensitivity(self) -> np.ndarray:
        return self.kernels.column_norms()

    def predict(self, models: np.ndarray) -> np.ndarray:
        """The weighted data of each column."""
        return np.hstack([self.selection @ self.kernels.forward(own) for own in _in_batches(models)])

    def back_project(self, weighted: np.ndarray) -> np.ndarray:
        """The transpose of `predict`."""
        return np.hstack([self.kernels.adjoint(self.selection.T @ own) for own in _in_batches(weighted)])

    def coverage(self) -> np.ndarray:
        """The weighted time that the data's waves spend in each cell."""
        return self.kernels.adjoint(abs(self.selection).sum(axis=0)[:, None]).ravel()

    def model(self, unknowns: np.ndarray) -> np.ndarray:
        return self._smooth(self._freedom * unknowns)

    def modes(self) -> Modes:
        """If the data outnumber the modes, the strongest are found by iterating from random vectors."""
        data_count = self.selection.shape[0]
        count = min(MAX_MODES, max(_FEWEST_MODES, _MOST_VALUES // max(len(self.sensitivity), data_count)))
        if data_count <= count:
            start = np.eye(data_count)
        else:
            noise = np.random.default_rng(0).standard_normal((data_count, count), np.float32)
            start = _orthonormal(self.predict(self.model(self._spanned(noise))))
        unknowns = self._spanned(start)
        weighted = self.predict(self.model(unknowns))
        strength, rotation = _strongest(weighted)
        return Modes(unknowns @ rotation.astype(np.float32), weighted @ (rotation / strength), strength)

    def _spanned(self, weighted: np.ndarray) -> np.ndarray:
        return _orthonormal(self._freedom * self._smooth(self.back_project(weighted)))

    @cached_property
    def _freedom(self) -> np.ndarray:
        relative = self.sensitivity / (np.percentile(self.sensitivity, 99) or self.sensitivity.max())
        return (1 / np.sqrt(np.maximum(relative, _LEAST_WEIGHT))).astype(np.float32)[:, None]

    def _smooth(self, models: np.ndarray) -> np.ndarray:
        if not any(self.smoothing):
            return models
        cells = models.reshape(*self.kernels.shape, -1)
        return scipy.ndimage.gaussian_filter(cells, (*self.smoothing, 0), mode="reflect").reshape(models.shape)


@dataclass(frozen=True)
class Equations:
    """Normal equations for the amounts of the modes."""

    products: np.ndarray
    """Of the modes' weighted data and, last, the measured ones."""

    @cached_property
    def eigen(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(self.products[:-1, :-1])
        return np.maximum(values, 0), vectors

    @property
    def largest(self) -> float:
        return float(self.eigen[0][-1])

    def solve(self, trade_offs: np.ndarray | float, start: np.ndarray) -> np.ndarray:
        """What to add to the amounts at the `start`, over (mode, trade-off)."""
        values, vectors = self.eigen
        pull = self.products[:-1] @ np.r_[-start, 1]
        return vectors @ ((vectors.T @ pull)[:, None] / (values[:, None] + trade_offs))

    def inverse(self, trade_off: float) -> np.ndarray:
        values, vectors = self.eigen
        return (vectors / (values + trade_off)) @ vectors.T

    def noise(self, trade_off: float) -> np.ndarray:
        """The amounts that noise gives, over (mode, independent source of unit variance)."""
        values, vectors = self.eigen
        return vectors * (np.sqrt(values) / (values + trade_off))

    def misfit(self, amounts: np.ndarray) -> np.ndarray:
        """The chi-square of each column."""
        residual = np.vstack([-amounts, np.ones(amounts.shape[1])])
        return np.sum(residual * (self.products @ residual), axis=0)

    def solve_non_negative(self, modes: np.ndarray, trade_off: float, start: np.ndarray) -> np.ndarray:
        """The unknown to add in each cell. `modes` is over (cell, mode)."""
        linear = modes @ self.solve(trade_off, start)[:, 0]
        scale = np.abs(linear).max() or 1.0
        norm = self.products[-1, -1] or 1.0

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            unknowns = scale * scaled
            residual = np.r_[start + unknowns @ modes, -1]
            pull = self.products @ residual
            value = residual @ pull + trade_off * unknowns @ unknowns
            return value / norm, 2 * scale / norm * (modes @ pull[:-1] + trade_off * unknowns)

        found = scipy.optimize.minimize(
            objective,
            np.maximum(linear, 0) / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(0),
            options={"maxiter": _ITERATIONS, "ftol": 1e-9, "gtol": 0},
        )
        return scale * found.x


def validation_scores(whole: Equations, partial: Equations, start: np.ndarray) -> np.ndarray:
    """For each of TRADE_OFFS, the chi-square of the data that `partial` lacks, as its image predicts them."""
    amounts = start[:, None] + partial.solve(TRADE_OFFS * whole.largest, start)
    return whole.misfit(amounts) - partial.misfit(amounts)


def _in_batches(columns: np.ndarray) -> list[np.ndarray]:
    return [columns[:, start : start + _COLUMNS_AT_ONCE] for start in range(0, columns.shape[1], _COLUMNS_AT_ONCE)]


def _strongest(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The singular values that rounding has left intact, from the largest down, and their right vectors."""
    gram = np.zeros((columns.shape[1], columns.shape[1]))
    for rows in np.array_split(columns, 1 + len(columns) // (10 * MAX_MODES)):
        exact = rows.astype(float)
        gram += exact.T @ exact
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > _WEAKEST_MODE * values[-1])[::-1]
    return np.sqrt(values[kept]), vectors[:, kept]


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    values, vectors = _strongest(columns)
    return columns @ (vectors / values).astype(columns.dtype)

"""Regularised least squares without the matrix (Kanu 2014, sections 6.5 and 6.6)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.optimize
from scipy import sparse

from dcoda.inversion.kernel_matrix import KernelMatrix

_RANGE = np.logspace(-5, 1, 61)  # of the trade-off, over the largest eigenvalue
_LANCZOS_STEPS, _SETTLED, _PROBES = (100, 80), 0.005, 15
_CAUTION = 1.4  # the cost of a fitted parameter (Kim and Gu 2004); at 1, errors that records share are fitted too
_ITERATIONS, _TOLERANCE = 400, 0.03
_LEAST_WEIGHT = 1e-2  # of the 99th percentile, so that cells which nothing senses are not free of charge


@dataclass(frozen=True)
class Problem:
    """Minimise |W (d - K m)|² + trade-off * |u|², with m = smoothing(u / sqrt(sensitivity)).

    Without smoothing the penalty is the sum of sensitivity * m², as in equation 6.11.
    """

    kernels: KernelMatrix
    row: np.ndarray  # each datum's kernel
    factor: np.ndarray  # by which it is multiplied
    error: np.ndarray
    group: np.ndarray | None  # data of a group share an unknown constant
    smoothing: tuple[float, ...]  # standard deviations, in cells

    @cached_property
    def sensitivity(self) -> np.ndarray:
        return self.kernels.column_norms()

    @cached_property
    def _freedom(self) -> np.ndarray:
        relative = self.sensitivity / (np.percentile(self.sensitivity, 99) or self.sensitivity.max())
        scale = np.sqrt(np.mean((self.factor / self.error) ** 2))  # keeps single precision in range
        return 1 / scale / np.sqrt(np.maximum(relative, _LEAST_WEIGHT))[:, None]

    @cached_property
    def _selection(self) -> sparse.csr_array:
        shape = (len(self.row), len(self.kernels))
        return sparse.csr_array((self.factor / self.error, (np.arange(len(self.row)), self.row)), shape=shape)

    @cached_property
    def _constants(self) -> sparse.csr_array:
        """Orthonormal weighted data that a group's constant could explain."""
        if self.group is None or len(self.row) == 0:
            return sparse.csr_array((len(self.row), 0))
        norms = np.sqrt(np.bincount(self.group, self.error**-2.0))
        return sparse.csr_array((1 / self.error / norms[self.group], (np.arange(len(self.row)), self.group)))

    @property
    def data_count(self) -> int:
        return len(self.row) - self._constants.shape[1]

    def project(self, weighted: np.ndarray) -> np.ndarray:
        return weighted - self._constants @ (self._constants.T @ weighted)

    def predict(self, models: np.ndarray) -> np.ndarray:
        """The weighted data of each column."""
        return self.project(self._selection @ self.kernels.forward(models))

    def coverage(self) -> np.ndarray:
        """The weighted time that the data's waves spend in each cell."""
        return self.kernels.adjoint(abs(self._selection).sum(axis=0)[:, None]).ravel()

    def model(self, unknowns: np.ndarray) -> np.ndarray:
        return self._smooth(self._freedom * unknowns)

    def _forward(self, unknowns: np.ndarray) -> np.ndarray:
        return self.predict(self.model(unknowns))

    def _adjoint(self, weighted: np.ndarray) -> np.ndarray:
        return self._freedom * self._smooth(self.kernels.adjoint(self._selection.T @ self.project(weighted)))

    def _smooth(self, models: np.ndarray) -> np.ndarray:
        if not any(self.smoothing):
            return models
        cells = models.reshape(*self.kernels.shape, -1)
        return scipy.ndimage.gaussian_filter(cells, (*self.smoothing, 0), mode="reflect").reshape(models.shape)

    def cross_validation(self, weighted: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The largest eigenvalue, trade-offs relative to it, and the generalised cross-validation of each.

        The residual and the trace that it needs are both quadratic forms, so one Lanczos run from the data and
        from a few random vectors gives them for every trade-off at once (Golub and von Matt 1997).
        """
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(weighted), _PROBES))
        vectors = self.project(np.column_stack([weighted, signs]))
        norms = np.linalg.norm(vectors, axis=0) + 1e-300
        vectors, previous, diagonal, beside = vectors / norms, 0 * vectors, [], [0 * norms]
        for _ in range(_LANCZOS_STEPS[0]):
            image = self._forward(self._adjoint(vectors)) - beside[-1] * previous
            diagonal.append(_dots(image, vectors))
            image -= diagonal[-1] * vectors
            beside.append(np.linalg.norm(image, axis=0))
            vectors, previous = image / (beside[-1] + 1e-300), vectors
        (nodes, weights), earlier = (_gauss_rules(diagonal[:steps], beside[1:steps]) for steps in _LANCZOS_STEPS)
        trade_offs = _RANGE * nodes.max()
        scores, check = (_scores(*rules, trade_offs) for rules in ((nodes, weights), earlier))
        # Too few steps make a small trade-off look better than it is, so one whose score still moves is ruled out.
        unsettled = np.logical_or.accumulate(~np.isclose(scores, check, rtol=_SETTLED, atol=0)[::-1])[::-1]
        scores[:-1][unsettled[:-1]] = np.inf
        return float(nodes.max()), _RANGE, scores

    def solve(self, weighted: np.ndarray, trade_off: float) -> np.ndarray:
        """The unknowns for each column of weighted data, by conjugate gradients."""
        residual = self._adjoint(weighted)
        unknowns, direction, norm = 0 * residual, residual.copy(), _dots(residual, residual)
        for _ in range(_ITERATIONS):
            # The error of the unknowns is at most the residual over the trade-off.
            if (norm <= (_TOLERANCE * trade_off) ** 2 * _dots(unknowns, unknowns)).all():
                break
            image = self._adjoint(self._forward(direction)) + trade_off * direction
            step = norm / (_dots(direction, image) + 1e-300)
            unknowns += step * direction
            residual -= step * image
            previous, norm = norm, _dots(residual, residual)
            direction = residual + norm / (previous + 1e-300) * direction
        return unknowns

    def solve_non_negative(self, weighted: np.ndarray, trade_off: float, start: np.ndarray) -> np.ndarray:
        scale, norm = np.abs(start).max() or 1.0, np.sum(weighted**2) or 1.0

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            unknowns = scale * scaled[:, None]
            residual = self._forward(unknowns) - weighted[:, None]
            value = np.sum(residual**2) + trade_off * np.sum(unknowns**2)
            return value / norm, 2 * scale / norm * (self._adjoint(residual) + trade_off * unknowns).ravel()

        options = {"maxiter": _ITERATIONS, "ftol": 1e-9, "gtol": 0}
        found = scipy.optimize.minimize(
            objective,
            np.maximum(start, 0) / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(0),
            options=options,
        )
        return scale * found.x


def _gauss_rules(diagonal: list[np.ndarray], beside: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights of each Lanczos run."""
    rules = list(map(scipy.linalg.eigh_tridiagonal, np.transpose(diagonal), np.transpose(beside)))
    return np.maximum([values for values, _ in rules], 0), np.array([vectors[0] ** 2 for _, vectors in rules])


def _scores(nodes: np.ndarray, weights: np.ndarray, trade_offs: np.ndarray) -> np.ndarray:
    """The first rule is the data's, and the others are those of random vectors."""
    left = 1 / (1 + nodes / trade_offs[:, None, None])
    fitted = 1 - np.sum(weights[1:] * left[:, 1:], axis=2).mean(axis=1)
    return np.sum(weights[0] * left[:, 0] ** 2, axis=1) / np.maximum(1 - _CAUTION * fitted, 1e-9) ** 2


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)

"""Generalised least squares for one curve, under many noises and at many trials of a nonlinear parameter."""

from dataclasses import dataclass

import numpy as np

from dcoda.inversion.curve import Curve
from dcoda.inversion.red_noise import Noise

_DAMPING = 1e-14  # of the diagonal, so that a trial whose terms coincide has large errors and does not fail


@dataclass(frozen=True)
class NormalEquations:
    """Products of whitened columns, for each noise. All trials have the `shared` columns in common."""

    data: np.ndarray
    shared_data: np.ndarray
    shared: np.ndarray
    searched_data: np.ndarray
    searched_shared: np.ndarray
    searched: np.ndarray
    noise_log_determinant: np.ndarray

    @classmethod
    def of(
        cls, curve: Curve, noises: list[Noise], data: np.ndarray, shared: np.ndarray, searched: np.ndarray
    ) -> "NormalEquations":
        error = curve.error / np.median(curve.error)
        time = curve.time - curve.time[0]
        columns = np.ascontiguousarray(np.column_stack([data, shared, searched.reshape(len(curve), -1)]))
        first_searched = 1 + shared.shape[1]

        products = []
        own_products = []
        log_determinants = []
        for noise in noises:
            whitened, log_determinant = noise.whiten(time, error, columns)
            of_trials = whitened[:, first_searched:].reshape(searched.shape)
            products.append(whitened.T @ whitened[:, :first_searched])
            own_products.append(np.einsum("nti,ntj->tij", of_trials, of_trials))
            log_determinants.append(log_determinant)

        of_shared, of_searched = np.split(np.array(products), [first_searched], axis=1)
        of_searched = of_searched.reshape(len(noises), *searched.shape[1:], first_searched)
        return cls(
            data=of_shared[:, 0, 0],
            shared_data=of_shared[:, 1:, 0],
            shared=of_shared[:, 1:, 1:],
            searched_data=of_searched[..., 0],
            searched_shared=of_searched[..., 1:],
            searched=np.array(own_products),
            noise_log_determinant=np.array(log_determinants),
        )

    def solve(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Values, variances and the misfit over (noise, trial), and the likelihood's log determinant over noise.

        The shared columns are eliminated first, so that a trial costs only as much as its own few columns.
        """
        shared_covariance = np.linalg.inv(self.shared)
        shared_alone = np.einsum("nij,nj->ni", shared_covariance, self.shared_data)
        misfit_alone = self.data - np.vecdot(shared_alone, self.shared_data)

        trade_off = np.einsum("ntki,nij->ntkj", self.searched_shared, shared_covariance, optimize=True)
        damping = _DAMPING * self.searched.max(axis=1, keepdims=True) * np.eye(self.searched.shape[-1])
        remaining = self.searched + damping - np.einsum("ntki,ntli->ntkl", trade_off, self.searched_shared)
        remaining_data = self.searched_data - np.einsum("ntki,ni->ntk", self.searched_shared, shared_alone)
        covariance = np.linalg.inv(remaining)
        values = np.einsum("ntkl,ntl->ntk", covariance, remaining_data)
        misfit = misfit_alone[:, None] - np.vecdot(values, remaining_data)

        shared_values = shared_alone[:, None] - np.einsum("ntk,ntki->nti", values, trade_off)
        traded_variances = np.einsum("ntki,ntkl,ntli->nti", trade_off, covariance, trade_off)
        shared_variances = _diagonal(shared_covariance)[:, None] + traded_variances

        # The mean over trials keeps the mere size of a trial's columns from making it more likely.
        of_searched = np.linalg.slogdet(remaining).logabsdet.mean(axis=1)
        log_determinant = self.noise_log_determinant + np.linalg.slogdet(self.shared).logabsdet + of_searched
        return (
            np.concatenate([shared_values, values], axis=-1),
            np.concatenate([shared_variances, _diagonal(covariance)], axis=-1),
            misfit,
            log_determinant,
        )


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)

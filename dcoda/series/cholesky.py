"""Cholesky's factor of a symmetric matrix, without the copies and checks that take SciPy longer than the algebra."""

import numpy as np
from scipy.linalg import blas, lapack


class Factor:
    """The lower triangle L whose product with its transpose is the matrix."""

    def __init__(self, matrix: np.ndarray) -> None:
        """The matrix is overwritten."""
        self._lower, failed_row = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed_row or not np.isfinite(self._lower.diagonal()).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._lower.diagonal()).sum())

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return lapack.dpotrs(self._lower, vector, lower=True)[0]

    def diagonal_of_inverse(self) -> np.ndarray:
        columns = lapack.dtrtri(self._lower, lower=True)[0].T
        return np.vecdot(columns, columns)

    def solve_and_project(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse times some columns, and those columns' transpose times that."""
        halfway = blas.dtrsm(1, self._lower, columns, lower=True)
        return blas.dtrsm(1, self._lower, halfway, lower=True, trans_a=True), halfway.T @ halfway

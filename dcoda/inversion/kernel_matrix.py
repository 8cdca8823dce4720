"""Many kernels in little memory.

A kernel is smooth but for a few places, so in a basis of piecewise polynomials (Alpert's multiwavelets) a
thousand coefficients describe it, however many cells the grid has. The basis is orthonormal, so the matrix
and its transpose can be applied there, and the dense matrix never exists.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from dcoda.compiled import kernel

MAX_TERMS = 1500
TOLERANCE = 1e-3  # of a kernel's norm, that may be dropped even below MAX_TERMS

_ORDER = 3


@cache
def basis(count: int) -> np.ndarray:
    """Orthonormal rows over `count` cells. All but a few are local, and blind to parabolas."""

    def split(cells: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The smooth vectors on these cells, and the details that complete them."""
        if len(cells) <= 2 * _ORDER:
            space, details = np.eye(count)[cells], []
        else:
            (left, first), (right, second) = split(cells[: len(cells) // 2]), split(cells[len(cells) // 2 :])
            space, details = np.vstack([left, right]), first + second
        powers = np.vander((np.arange(count) - cells.mean()) / len(cells), _ORDER, increasing=True)
        vectors = np.linalg.qr(space @ powers, "complete")[0].T @ space
        # A fixed sign, since stored coefficients are read on other machines.
        vectors *= np.sign(vectors @ np.cos(np.arange(count) ** 2.0))[:, None]
        return vectors[:_ORDER], [vectors[_ORDER:], *details]

    smooth, details = split(np.arange(count))
    return np.vstack([smooth, *details]).astype(np.float32)


def transform(values: np.ndarray, shape: tuple[int, ...], *, inverse: bool = False) -> np.ndarray:
    """Columns over the flattened cells, to or from their coefficients."""
    result, before = values.astype(np.float32, copy=False), 1
    for count in shape:
        matrix = basis(count).T if inverse else basis(count)
        blocks = result.reshape(before, count, -1)
        result = blocks[:, :, 0] @ matrix.T if blocks.shape[2] == 1 else matrix @ blocks
        before *= count
    return result.reshape(values.shape)


@dataclass(frozen=True)
class KernelMatrix:
    shape: tuple[int, ...]
    spans: np.ndarray  # where each row lies in `terms` and `values`
    terms: np.ndarray
    values: np.ndarray

    @classmethod
    def of(
        cls, shape: tuple[int, ...], rows: Iterable[tuple[int, np.ndarray, np.ndarray]], count: int
    ) -> "KernelMatrix":
        """From each row's number and its result of `compress`, in any order. Unused room is never touched."""
        spans, most = np.zeros((count, 2), np.int64), count * min(MAX_TERMS, int(np.prod(shape)))
        terms, values, used = np.empty(most, np.uint32), np.empty(most, np.float32), 0
        for row, own_terms, own_values in rows:
            spans[row] = used, (used := used + len(own_terms))
            terms[slice(*spans[row])], values[slice(*spans[row])] = own_terms, own_values
        return cls(shape, spans, terms[:used], values[:used])

    def __len__(self) -> int:
        return len(self.spans)

    def forward(self, models: np.ndarray) -> np.ndarray:
        """(cell, column) to (kernel, column)."""
        result = np.zeros((len(self), models.shape[1]), np.float32)
        _multiply(self.spans, self.terms, self.values, transform(models, self.shape), result, False)
        return result

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        coefficients = np.zeros((int(np.prod(self.shape)), data.shape[1]), np.float32)
        _multiply(self.spans, self.terms, self.values, coefficients, np.ascontiguousarray(data, np.float32), True)
        return transform(coefficients, self.shape, inverse=True)

    def column_norms(self) -> np.ndarray:
        """Equation 6.12: for each cell, the root sum of squares over the kernels."""
        size = int(np.prod(self.shape))
        total = np.zeros(size)
        for start, stop in self.spans:
            dense = np.zeros((size, 1), np.float32)
            dense[self.terms[start:stop], 0] = self.values[start:stop]
            total += transform(dense, self.shape, inverse=True)[:, 0] ** 2
        return np.sqrt(total)


def compress(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A kernel's largest coefficients, and their places."""
    coefficients = transform(cells.reshape(-1, 1), cells.shape).ravel()
    size = np.abs(coefficients)
    # Coefficients below this could not add up to the tolerance, were every term as large.
    terms = np.flatnonzero(size > TOLERANCE * np.linalg.norm(coefficients) / np.sqrt(min(len(size), MAX_TERMS)))
    if len(terms) > MAX_TERMS:
        terms = np.sort(terms[np.argpartition(size[terms], -MAX_TERMS)[-MAX_TERMS:]])
    return terms.astype(np.uint32), coefficients[terms]


@kernel
def _multiply(
    spans: np.ndarray, terms: np.ndarray, values: np.ndarray, coefficients: np.ndarray, data: np.ndarray, back: bool
) -> None:
    columns = np.uint64(data.shape[1])
    for row in range(np.uint64(len(spans))):
        for entry in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):
            term, value = terms[entry], values[entry]
            if back:
                for column in range(columns):
                    coefficients[term, column] += value * data[row, column]
            else:
                for column in range(columns):
                    data[row, column] += value * coefficients[term, column]

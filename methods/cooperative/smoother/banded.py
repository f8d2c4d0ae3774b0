"""Normal equations whose entries lie near the diagonal, as they do when the unknowns are in order of time.

A band holds matrix[j + k, j] at [j, k]. The matrices are real or complex.
"""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded

from workbench.arrays import Floats, Ints
from workbench.compiled import lean

WIDE = 128  # from this width on, LAPACK's blocked factoring repays its overhead
RIDGE = 1e-11  # of the diagonal, so that rounding leaves no pivot below zero


class Factor:
    """The Cholesky factor of a diagonal matrix plus the sum of `rows.conj().T @ rows`.

    Args:
        diagonal: (n,).
        *terms: Each (any, n), whitened rows of a least-squares problem.
    """

    def __init__(self, diagonal: Floats, *terms: sparse.csr_array) -> None:
        patterns = [(np.asarray(rows.indptr, np.int64), np.asarray(rows.indices, np.int64)) for rows in terms]
        width = 1 + max((_reach(*pattern) for pattern in patterns), default=0)
        band = np.zeros((len(diagonal), width), np.result_type(diagonal, *(rows.data for rows in terms)))
        band[:, 0] = diagonal
        for pattern, rows in zip(patterns, terms, strict=True):
            _add_products(band, *pattern, np.asarray(rows.data, band.dtype))
        band[:, 0] *= 1 + RIDGE
        if width >= WIDE:
            band = cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False).T
        elif not _factor(band):
            raise np.linalg.LinAlgError("the normal equations are not positive definite")
        self._band, self._inverses = band, 1 / band[:, 0].real

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For a vector (n,), or for columns (n, c)."""
        vectors = np.array(right.T, self._band.dtype, order="C", ndmin=2)
        self.solve_rows(vectors)
        return vectors.T.reshape(right.shape)

    def solve_rows(self, vectors: np.ndarray) -> None:
        """In place, for each of (c, n)."""
        _forward(self._band, self._inverses, vectors)
        _backward(self._band, self._inverses, vectors)

    def draw(self, normals: Floats) -> Floats:
        """Turn rows (c, n) of standard normals, which are used up, into columns whose precision is the matrix."""
        _backward(self._band, self._inverses, normals)
        return np.ascontiguousarray(normals.T)


@lean
def _reach(starts: Ints, columns: Ints) -> int:
    """The furthest apart that two columns of one row are."""
    reach = 0
    for row in range(len(starts) - 1):
        low, high = 1 << 62, 0
        for column in columns[starts[row] : starts[row + 1]]:
            low, high = min(low, column), max(high, column)
        reach = max(reach, high - low)
    return reach


@lean
def _add_products(band: np.ndarray, starts: Ints, columns: Ints, values: np.ndarray) -> None:
    for row in range(len(starts) - 1):
        for a in range(starts[row], starts[row + 1]):
            column, value = columns[a], values[a]
            for b in range(starts[row], starts[row + 1]):
                if columns[b] >= column:
                    band[column, columns[b] - column] += values[b].conjugate() * value


@lean
def _factor(band: np.ndarray) -> bool:
    for j in range(len(band)):
        if not band[j, 0].real > 0:
            return False
        column, scale = band[j, : len(band) - j], 1 / math.sqrt(band[j, 0].real)
        for k in range(len(column)):
            column[k] *= scale
        for a in range(1, len(column)):
            later, rest, share = band[j + a], column[a:], column[a].conjugate()
            for k in range(len(rest)):
                later[k] -= rest[k] * share
    return True


@lean
def _forward(band: np.ndarray, inverses: Floats, vectors: np.ndarray) -> None:
    for j in range(len(band)):
        below = band[j, 1 : len(band) - j]
        for c in range(len(vectors)):
            vectors[c, j] = value = vectors[c, j] * inverses[j]
            later = vectors[c, j + 1 :]
            for k in range(len(below)):
                later[k] -= below[k] * value


@lean
def _backward(band: np.ndarray, inverses: Floats, vectors: np.ndarray) -> None:
    for j in range(len(band) - 1, -1, -1):
        below = band[j, 1 : len(band) - j]
        for c in range(len(vectors)):
            value, later = vectors[c, j], vectors[c, j + 1 :]
            for k in range(len(below)):
                value -= below[k].conjugate() * later[k]
            vectors[c, j] = value * inverses[j]

"""The Cholesky factorization of banded normal equations.

With the unknowns in order of time, a measurement joins only unknowns that are near each other, so the information
matrix is 0 outside a band about its diagonal. Factoring n unknowns with a bandwidth of b then costs n b^2, and solving
costs n b. See Golub and Van Loan, "Matrix Computations", chapter 4. The matrix may be real or complex.

A band is stored by columns: `band[j, k]` holds `matrix[j + k, j]`. A factor is stored likewise, but with the inverse of
each diagonal entry. A long matrix is factored from both of its ends at once, on two threads and with no more work. The
two halves share only the b unknowns in the middle, which are eliminated last.

SciPy's `cholesky_banded` is used for wide bands. On the narrow ones of most recordings these loops are faster, as
`benchmarks/bench_cooperative.py banded` shows.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline, side_by_side

LAPACK_BANDWIDTH = 256  # from this bandwidth on, LAPACK's blocked factorization beats two threads of ours
MIN_WORK_TO_SPLIT = 5_000_000  # n b^2, from which a factorization is worth a second thread
MIN_WORK_TO_SHARE_SOLVE = 1_000_000  # the same for a solve: n b times the number of vectors
RIDGE = 1e-11  # added to the diagonal as a share of it, so that rounding leaves no pivot below zero
PADDING = 3  # zeros after each column of a band, so that four neighbouring columns can be read to one length


class SparseRows(NamedTuple):
    """A sparse matrix by rows, in the form that the kernels take."""

    starts: Ints  # (rows + 1,) where each row's entries begin
    columns: Ints  # of each entry
    values: np.ndarray  # of each entry
    first_columns: Ints  # (rows,) the lowest column of each row
    bandwidth: int  # the farthest apart that two columns of one row are

    @classmethod
    def of(cls, matrix: sparse.csr_array, dtype: np.dtype) -> "SparseRows":
        starts = np.asarray(matrix.indptr, np.int64)
        columns = np.asarray(matrix.indices, np.int64)
        first_columns = np.empty(matrix.shape[0], np.int64)
        bandwidth = _fill_first_columns(starts, columns, first_columns)
        return cls(starts, columns, np.asarray(matrix.data, dtype), first_columns, bandwidth)


class _Half(NamedTuple):
    """The factor of the unknowns from one end of the matrix, up to and including the middle ones."""

    band: np.ndarray
    outer: int  # the number of unknowns before the middle


class BandedCholesky:
    """The factor of a diagonal matrix plus the sum of `term.conj().T @ term` over some terms.

    Args:
        diagonal: (n,).
        *terms: Each (any, n), the whitened Jacobian of some measurements.
    """

    def __init__(self, diagonal: Floats, *terms: sparse.csr_array) -> None:
        size = len(diagonal)
        dtype = np.result_type(diagonal, *(term.data for term in terms))
        all_rows = [SparseRows.of(term, dtype) for term in terms]
        bandwidth = max((rows.bandwidth for rows in all_rows), default=0)

        is_long = size > 3 * bandwidth and size * bandwidth**2 >= MIN_WORK_TO_SPLIT
        if is_long and bandwidth < LAPACK_BANDWIDTH:
            start = (size - bandwidth) // 2
            middle = slice(start, start + bandwidth)
        else:
            middle = slice(size, size)
        self._middle = middle

        def empty_band(columns: int) -> np.ndarray:
            return np.zeros((columns, 1 + bandwidth + PADDING), dtype)

        def factor_head() -> _Half:
            """The head takes every row that involves an unknown before the middle."""
            band = empty_band(middle.stop)
            band[:, 0] = diagonal[: middle.stop]
            for rows in all_rows:
                add_products(band, rows, 0, middle.start, 0)
            return _factor_half(band, middle.start)

        def factor_tail() -> _Half:
            """The tail takes the other rows. Its unknowns are in reverse order."""
            outer = size - middle.stop
            band = empty_band(size - middle.start)
            band[:outer, 0] = diagonal[middle.stop :][::-1]
            for rows in all_rows:
                add_products(band, rows, middle.start, size, size - 1)
            return _factor_half(band, outer)

        if middle.start == size:
            self._halves = [factor_head()]
            return

        # Each half leaves a Schur complement on the middle. The head takes the sum of the two, and factors it.
        self._halves = side_by_side(lambda factor: factor(), [factor_head, factor_tail])
        head, tail = self._halves
        columns, rows = np.triu_indices(bandwidth)
        below = rows - columns
        from_tail = tail.band[-1 - rows, below].conj()
        head.band[middle.start + columns, below] += from_tail
        _factor_columns(head.band[middle], bandwidth)

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """The inverse of the matrix times a vector (n,), or times columns (n, c)."""
        vectors = np.array(right_side.T, self._halves[0].band.dtype, order="C", ndmin=2)
        self.solve_rows(vectors)
        return vectors.T.reshape(right_side.shape)

    def solve_rows(self, vectors: np.ndarray) -> None:
        """Solve in place for each row of `vectors` (c, n)."""
        head = self._halves[0]
        if len(self._halves) == 1:
            _substitute_forward(head.band, vectors, 0, head.outer)
            _substitute_backward(head.band, vectors, 0, head.outer)
            return

        middle = self._middle
        tail = self._halves[1]
        tail_vectors = self._in_tail_order(vectors)
        tail_vectors[:, tail.outer :] = 0  # the middle's right side is in the head's part
        self._substitute_in_halves(_substitute_forward, vectors, tail_vectors)
        vectors[:, middle] += _reversed(tail_vectors[:, tail.outer :])
        _substitute_forward(head.band, vectors, middle.start, middle.stop)
        self._substitute_from_middle(vectors, tail_vectors)

    def draw(self, normals: Floats) -> Floats:
        """Gaussian draws (n, c) whose precision is the matrix. It overwrites the standard `normals` (c, n)."""
        if len(self._halves) == 1:
            _substitute_backward(self._halves[0].band, normals, 0, normals.shape[1])
        else:
            self._substitute_from_middle(normals, self._in_tail_order(normals))
        return np.ascontiguousarray(normals.T)

    def _in_tail_order(self, vectors: np.ndarray) -> np.ndarray:
        return _reversed(vectors[:, self._middle.start :]).copy()

    def _substitute_from_middle(self, vectors: np.ndarray, tail_vectors: np.ndarray) -> None:
        """Substitute backward, from the middle to both ends. The whole result is left in `vectors`."""
        middle = self._middle
        head, tail = self._halves
        _substitute_backward(head.band, vectors, middle.start, middle.stop)
        tail_vectors[:, tail.outer :] = _reversed(vectors[:, middle])
        self._substitute_in_halves(_substitute_backward, vectors, tail_vectors)
        vectors[:, middle.stop :] = _reversed(tail_vectors[:, : tail.outer])

    def _substitute_in_halves(
        self, substitute: Callable[..., None], head_vectors: np.ndarray, tail_vectors: np.ndarray
    ) -> None:
        def substitute_in(job: tuple[_Half, np.ndarray]) -> None:
            half, vectors = job
            substitute(half.band, vectors, 0, half.outer)

        head, tail = self._halves
        work = head_vectors.size * head.band.shape[1]
        threads = None if work >= MIN_WORK_TO_SHARE_SOLVE else 1
        side_by_side(substitute_in, [(head, head_vectors), (tail, tail_vectors)], threads)


def _reversed(vectors: np.ndarray) -> np.ndarray:
    return vectors[:, ::-1]


def _factor_half(band: np.ndarray, outer: int) -> _Half:
    band[:, 0] *= 1 + RIDGE
    bandwidth = band.shape[1] - PADDING - 1
    if bandwidth < LAPACK_BANDWIDTH:
        _factor_columns(band, outer)
    else:  # such a matrix is never split, so all of it is factored
        band = cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False).T
        band[:, 0] = 1 / band[:, 0]
    return _Half(band, outer)


def _factor_columns(band: np.ndarray, count: int) -> None:
    if not _eliminate(band, count):
        raise np.linalg.LinAlgError("the normal equations are not positive definite")


# Some indices below are made unsigned, which saves Numba's test for a negative index.


@lean
def _fill_first_columns(starts: Ints, columns: Ints, first_columns: Ints) -> int:
    """Find the lowest column of each row. Returns the bandwidth."""
    bandwidth = 0
    for row in range(len(first_columns)):
        lowest = 1 << 62
        highest = 0
        begin = np.uint64(starts[row])
        end = np.uint64(starts[row + 1])
        for entry in range(begin, end):
            lowest = min(lowest, columns[entry])
            highest = max(highest, columns[entry])
        bandwidth = max(bandwidth, highest - lowest)
        first_columns[row] = lowest
    return bandwidth


@lean
def add_products(band: np.ndarray, rows: SparseRows, start: int, stop: int, origin: int) -> None:
    """Add to the band the outer product of each row whose lowest column is from `start` up to `stop`.

    An unknown's place in the band is its distance from `origin`, so an origin at the last unknown reverses the order.
    """
    for row in range(len(rows.first_columns)):
        if not start <= rows.first_columns[row] < stop:
            continue
        begin = np.uint64(rows.starts[row])
        end = np.uint64(rows.starts[row + 1])
        for a in range(begin, end):
            place = abs(rows.columns[a] - origin)
            value = rows.values[a]
            for b in range(begin, end):
                below = abs(rows.columns[b] - origin) - place
                if below >= 0:
                    band[np.uint64(place), np.uint64(below)] += rows.values[b].conjugate() * value


@lean
def _eliminate(band: np.ndarray, count: int) -> bool:
    """Factor the first `count` columns in place, and leave the Schur complement in the rest.

    Returns whether the matrix was positive definite.
    """
    length = band.shape[1] - PADDING
    for j in range(len(band)):
        first_in_reach = max(j + 1 - length, 0)
        _subtract_earlier_columns(band, j, first_in_reach, min(j, count))
        if j >= count:
            continue
        column = band[j]
        if not column[0].real > 0:
            return False
        inverse_pivot = 1 / math.sqrt(column[0].real)
        column[0] = inverse_pivot
        for k in range(1, length):
            column[k] *= inverse_pivot
    return True


@lean_inline
def _subtract_earlier_columns(band: np.ndarray, j: int, start: int, stop: int) -> None:
    """Subtract from column j what the factored columns from `start` up to `stop` contribute to it."""
    column = band[j]
    i = start
    while i + 4 <= stop:  # four at a time, which saves passes over column j
        first = band[i, j - i :]
        second = band[i + 1, j - i - 1 :]
        third = band[i + 2, j - i - 2 :]
        fourth = band[i + 3, j - i - 3 :]
        a = first[0].conjugate()
        b = second[0].conjugate()
        c = third[0].conjugate()
        d = fourth[0].conjugate()
        for k in range(len(first)):
            column[k] -= a * first[k] + b * second[k] + c * third[k] + d * fourth[k]
        i += 4
    while i < stop:
        earlier = band[i, j - i :]
        a = earlier[0].conjugate()
        for k in range(len(earlier)):
            column[k] -= a * earlier[k]
        i += 1


@lean
def _substitute_forward(band: np.ndarray, vectors: np.ndarray, start: int, stop: int) -> None:
    """Solve L y = b in place, for the unknowns from `start` up to `stop` of each of the vectors (c, n)."""
    for j in range(start, stop):
        length = min(len(band) - j, band.shape[1] - PADDING)
        below_diagonal = band[j, 1:length]
        for c in range(len(vectors)):
            value = vectors[c, j] * band[j, 0].real
            vectors[c, j] = value
            later = vectors[c, j + 1 :]
            for k in range(len(below_diagonal)):
                later[k] -= below_diagonal[k] * value


@lean
def _substitute_backward(band: np.ndarray, vectors: np.ndarray, start: int, stop: int) -> None:
    """Solve L' x = y in place, for the unknowns from `start` up to `stop` of each of the vectors (c, n)."""
    for j in range(stop - 1, start - 1, -1):
        length = min(len(band) - j, band.shape[1] - PADDING)
        below_diagonal = band[j, 1:length]
        for c in range(len(vectors)):
            value = vectors[c, j]
            later = vectors[c, j + 1 :]
            for k in range(len(below_diagonal)):
                value -= below_diagonal[k].conjugate() * later[k]
            vectors[c, j] = value * band[j, 0].real

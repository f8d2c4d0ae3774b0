"""Normal equations whose entries lie near the diagonal, as they do when the unknowns are in order of time.

A band holds matrix[j + k, j] at [j, k]. The matrices are real or complex. A long one is factored from both of its ends
at once, on two threads and with no more work: the ends share only the unknowns in the middle, which are taken last.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, side_by_side

WIDE = 256  # from this width on, LAPACK's blocked factoring beats two threads of ours
RIDGE = 1e-11  # of the diagonal, so that rounding leaves no pivot below zero
MARGIN = 3  # zeros after each column of a band, so that four neighbours can be read to one length
LONG = 5_000_000  # unknowns times the width squared, from which both ends are worth a thread
MANY = 1_000_000  # the same for a solve: unknowns times the width times vectors


class _End(NamedTuple):
    """The unknowns from one end of the matrix, up to and with the middle ones."""

    band: np.ndarray
    own: int  # those before the middle


class Factor:
    """The Cholesky factor of a diagonal matrix plus the sum of `rows.conj().T @ rows`.

    Args:
        diagonal: (n,).
        *terms: Each (any, n), whitened rows of a least-squares problem.
    """

    def __init__(self, diagonal: Floats, *terms: sparse.csr_array) -> None:
        size = len(diagonal)
        kind = np.result_type(diagonal, *(rows.data for rows in terms))
        parts = [
            (np.asarray(rows.indptr, np.int64), np.asarray(rows.indices, np.int64), np.empty(rows.shape[0], np.int64))
            for rows in terms
        ]
        reach = max((_reach(*part) for part in parts), default=0)
        split = size > 3 * reach and reach < WIDE and size * reach**2 >= LONG
        first = (size - reach) // 2 if split else size
        self._middle = middle = slice(first, min(first + reach, size))

        def eliminated(last: bool) -> _End:
            """A row belongs to the first end if it has one of that end's own unknowns."""
            own, lows = (size - middle.stop, (first, size)) if last else (first, (0, first))
            band = np.zeros((own + middle.stop - first, 1 + reach + MARGIN), kind)
            known = diagonal[: middle.stop - 1 : -1] if last else diagonal[: middle.stop]
            band[: len(known), 0] = known
            for part, rows in zip(parts, terms, strict=True):
                _add_products(band, *part, np.asarray(rows.data, kind), *lows, last * (size - 1))
            band[:, 0] *= 1 + RIDGE
            return _End(_factored(band, own) if reach < WIDE else _blocked(band), own)

        self._ends = side_by_side(eliminated, [False, True][: 1 + split])
        if split:
            (near, far) = self._ends
            (a, b) = np.triu_indices(reach)
            near.band[first + a, b - a] += far.band[-1 - b, b - a].conj()
            _factored(near.band[middle], reach)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """For a vector (n,), or for columns (n, c)."""
        vectors = np.array(right.T, self._ends[0].band.dtype, order="C", ndmin=2)
        self.solve_rows(vectors)
        return vectors.T.reshape(right.shape)

    def solve_rows(self, vectors: np.ndarray) -> None:
        """In place, for each of (c, n)."""
        near = self._ends[0]
        middle = self._middle
        if len(self._ends) == 1:
            _forward(near.band, vectors, 0, near.own)
            _backward(near.band, vectors, 0, near.own)
            return
        far = vectors[:, : middle.start - 1 : -1].copy()
        own = self._ends[1].own
        far[:, own:] = 0
        self._at_both_ends(_forward, vectors, far)
        vectors[:, middle] += far[:, : own - 1 : -1]
        _forward(near.band, vectors, middle.start, middle.stop)
        self._outward(vectors, far)

    def draw(self, normals: Floats) -> Floats:
        """Turn rows (c, n) of standard normals, which are used up, into columns whose precision is the matrix."""
        if len(self._ends) == 1:
            _backward(self._ends[0].band, normals, 0, normals.shape[1])
        else:
            self._outward(normals, normals[:, : self._middle.start - 1 : -1].copy())
        return np.ascontiguousarray(normals.T)

    def _outward(self, vectors: np.ndarray, far: np.ndarray) -> None:
        """Substitute back from the middle. `far` holds the last end's part of the vectors, in that end's order."""
        middle = self._middle
        own = self._ends[1].own
        _backward(self._ends[0].band, vectors, middle.start, middle.stop)
        far[:, : own - 1 : -1] = vectors[:, middle]
        self._at_both_ends(_backward, vectors, far)
        vectors[:, : middle.stop - 1 : -1] = far[:, :own]

    def _at_both_ends(self, substitute: Callable[..., None], *vectors: np.ndarray) -> None:
        threads = None if vectors[0].size * self._ends[0].band.shape[1] >= MANY else 1
        side_by_side(lambda n: substitute(self._ends[n].band, vectors[n], 0, self._ends[n].own), (0, 1), threads)


def _factored(band: np.ndarray, count: int) -> np.ndarray:
    if not _eliminate(band, count):
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    return band


def _blocked(band: np.ndarray) -> np.ndarray:
    factor: np.ndarray = cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False).T
    factor[:, 0] = 1 / factor[:, 0]
    return factor


@lean
def _reach(starts: Ints, columns: Ints, lows: Ints) -> int:
    """The furthest apart that two columns of one row are. `lows` gets each row's first."""
    reach = 0
    for row in range(len(lows)):
        low = 1 << 62
        high = 0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            low = min(low, columns[entry])
            high = max(high, columns[entry])
        reach = max(reach, high - low)
        lows[row] = low
    return reach


@lean
def _add_products(
    band: np.ndarray, starts: Ints, columns: Ints, lows: Ints, values: np.ndarray, first: int, stop: int, origin: int
) -> None:
    """Of the rows that begin from `first` up to `stop`. An unknown's place is its distance from `origin`."""
    for row in range(len(lows)):
        if first <= lows[row] < stop:
            begin = np.uint64(starts[row])
            end = np.uint64(starts[row + 1])
            for a in range(begin, end):
                place = abs(columns[a] - origin)
                value = values[a]
                for b in range(begin, end):
                    below = abs(columns[b] - origin) - place
                    if below >= 0:
                        band[np.uint64(place), np.uint64(below)] += values[b].conjugate() * value


@lean
def _eliminate(band: np.ndarray, count: int) -> bool:
    """Factor the first `count` columns, keeping each pivot's inverse, and leave the rest's Schur complement."""
    width = band.shape[1] - MARGIN
    for j in range(len(band)):
        column = band[j]
        i = max(j + 1 - width, 0)
        stop = min(j, count)
        while i + 4 <= stop:  # four earlier columns in one pass over this one
            a = band[i, j - i :]
            b = band[i + 1, j - i - 1 :]
            c = band[i + 2, j - i - 2 :]
            d = band[i + 3, j - i - 3 :]
            p = a[0].conjugate()
            q = b[0].conjugate()
            r = c[0].conjugate()
            s = d[0].conjugate()
            for k in range(len(a)):
                column[k] -= p * a[k] + q * b[k] + r * c[k] + s * d[k]
            i += 4
        while i < stop:
            a = band[i, j - i :]
            p = band[i, j - i].conjugate()
            for k in range(len(a)):
                column[k] -= p * a[k]
            i += 1
        if j < count:
            if not column[0].real > 0:
                return False
            column[0] = scale = 1 / math.sqrt(column[0].real)
            for k in range(1, width):
                column[k] *= scale
    return True


@lean
def _forward(band: np.ndarray, vectors: np.ndarray, first: int, stop: int) -> None:
    for j in range(first, stop):
        below = band[j, 1 : min(len(band) - j, band.shape[1] - MARGIN)]
        for c in range(len(vectors)):
            vectors[c, j] = value = vectors[c, j] * band[j, 0].real
            later = vectors[c, j + 1 :]
            for k in range(len(below)):
                later[k] -= below[k] * value


@lean
def _backward(band: np.ndarray, vectors: np.ndarray, first: int, stop: int) -> None:
    for j in range(stop - 1, first - 1, -1):
        below = band[j, 1 : min(len(band) - j, band.shape[1] - MARGIN)]
        for c in range(len(vectors)):
            value = vectors[c, j]
            later = vectors[c, j + 1 :]
            for k in range(len(below)):
                value -= below[k].conjugate() * later[k]
            vectors[c, j] = value * band[j, 0].real

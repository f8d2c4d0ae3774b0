"""The linear parts of the problem. The unknowns are each robot's state at each step, in order of time:
its position, and then its heading if there is odometry."""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from workbench import InputError
from workbench.arrays import Floats

from ..network import Network
from . import tuned

MOST_ENTRIES = 250_000_000  # of the banded matrix: 2 GB


def lengths(vectors: Floats) -> Floats:
    """Of the vectors along the last axis; never quite 0."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)) + 1e-100)


class Geometry:
    """`links @ positions + offsets` is the vector between the two ends of each range, at its own time."""

    def __init__(self, network: Network) -> None:
        self.network = network
        robots = len(network.names)
        steps = network.steps
        self.width = network.dimensions + (network.moves is not None)
        if (self.width * robots) ** 2 * steps * min(steps, 3) > MOST_ENTRIES:
            raise InputError(
                f"{robots} robots over {steps} steps would need over 2 GB; raise step, or split the record"
            )
        a, b = network.ends.T
        rows = np.arange(len(network.ranges))
        before = np.minimum(network.times.astype(np.int64), max(steps - 2, 0))
        share = network.times - before
        after = np.minimum(before + 1, steps - 1)
        moves = b < robots
        entries = [(rows, step * robots + a, weight) for step, weight in ((before, 1 - share), (after, share))]
        entries += [(rows[moves], (column - a + b)[moves], -weight[moves]) for _, column, weight in entries]
        row, column, weight = (np.concatenate(part) for part in zip(*entries, strict=True))
        self.links = sparse.csr_array((weight, (row, column)), shape=(len(rows), robots * steps))
        self.offsets = np.where(moves[:, None], 0, -network.anchors[np.maximum(b - robots, 0)])
        self.link = np.unique(a * (robots + len(network.anchors)) + b, return_inverse=True)[
            1
        ]  # each range's, by number
        self.identity = sparse.eye_array(robots * steps, format="csr")
        self.velocity = sparse.csr_array(self.identity[robots:] - self.identity[: robots * (steps - 1)])
        # The precision of a pull to the centre, which only matters for a robot with no ranges.
        self.vague = self.identity / (steps * (tuned.VAGUE_EXTENTS * network.extent) ** 2)

    def vectors(self, flat: Floats) -> Floats:
        """(m, dimensions), from the states (steps * robots, width)."""
        return np.asarray(self.links @ flat[:, : self.network.dimensions] + self.offsets)

    def spread(self, rows: sparse.csr_array, slopes: Floats, first: int = 0) -> sparse.csr_array:
        """The Jacobian by all the states of `sum(slopes * (rows @ flat[:, first:]), axis=1)`."""
        axes = slopes.shape[1]
        values = rows.data[:, None] * np.repeat(slopes, np.diff(rows.indptr), axis=0)
        columns = self.width * rows.indices[:, None] + first + np.arange(axes)
        shape = len(slopes), self.width * rows.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), axes * rows.indptr), shape=shape)


class Factor:
    """The Cholesky factor of a sparse Hermitian matrix whose entries lie near its diagonal."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        entries = matrix.tocoo()
        lower = entries.row >= entries.col
        below = (entries.row - entries.col)[lower]
        band = np.zeros((below.max() + 1, matrix.shape[0]), matrix.dtype, order="F")
        band[below, entries.col[lower]] = entries.data[lower]
        band[0] *= 1 + 1e-11
        self.band = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return np.asarray(cho_solve_banded((self.band, True), right, check_finite=False))

    def draw(self, normals: Floats) -> Floats:
        """Turn columns of standard normals into draws whose precision is the matrix."""
        return np.asarray(dtbtrs(self.band, normals, uplo="L", trans="T")[0])


class Linearized:
    """Whitened errors that are linear in the states, and in a few values that the whole record shares.

    Args:
        errors: (rows,).
        jacobian: (rows, states) of their predictions.
        by_values: (rows, values) the same.
        prior: (states, states) the precision of what else is known of the states.
    """

    def __init__(self, errors: Floats, jacobian: sparse.csr_array, by_values: Floats, prior: sparse.csr_array) -> None:
        self.errors, self.jacobian, self.by_values = errors, jacobian, by_values
        self.factor = Factor(sparse.csr_array(jacobian.T @ jacobian + prior))

    @cached_property
    def border(self) -> Floats:
        return np.asarray(self.jacobian.T @ self.by_values)

    @cached_property
    def response(self) -> Floats:
        """(states, values) minus the change of the best states with each value."""
        return self.factor.solve(self.border) if self.border.size else self.border

    @cached_property
    def information(self) -> Floats:
        """(values, values) their precision once the states are free to follow: the Schur complement."""
        return np.asarray(self.by_values.T @ self.by_values - self.border.T @ self.response)

    def step(self, pull: Floats) -> tuple[Floats, Floats]:
        """The best change of the states at fixed values, given the prior's `pull` on them; and the values' score."""
        step = self.factor.solve(self.jacobian.T @ self.errors + pull)
        return step, self.by_values.T @ self.errors - self.border.T @ step

    def freedom(self, rows: sparse.csr_array, rng: Generator) -> float:
        """The degrees of freedom that the fit leaves to some of its whitened rows, by Hutchinson's estimate."""
        probes = rng.choice([-1.0, 1.0], (rows.shape[0], tuned.PROBES))
        pushes = rows.T @ probes
        return max(rows.shape[0] - float(np.sum(pushes * self.factor.solve(pushes))) / tuned.PROBES, 0)

"""The linear parts of the problem. The unknowns are each robot's state at each step, in order of time:
its position, and then its heading if there is odometry."""

import math
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench import InputError
from workbench.arrays import Floats, Ints
from workbench.compiled import lean, side_by_side, stretches

from ..network import Network
from . import tuned
from .banded import Factor

MOST_ENTRIES = 250_000_000  # of the banded matrix: 2 GB


def lengths(vectors: Floats) -> Floats:
    """Of the vectors along the last axis; never quite 0."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)) + 1e-100)


def on_axes(rows: sparse.csr_array, axes: range, width: int) -> sparse.csr_array:
    """The same rows for each of these axes in turn, on states that have `width` of them."""
    count = len(axes)
    each = np.array(axes)[:, None]
    starts = np.append(rows.indptr[:-1] + rows.nnz * (each - axes.start), count * rows.nnz)
    entries = np.tile(rows.data, count), (width * rows.indices + each).ravel(), starts
    return sparse.csr_array(entries, shape=(count * rows.shape[0], width * rows.shape[1]))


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
        self.seen = np.unique(column)  # the states that some range is near
        self.links.eliminate_zeros()
        self.offsets = np.where(moves[:, None], 0, -network.anchors.take(np.maximum(b - robots, 0), axis=0))
        pairs = a * (robots + len(network.anchors)) + b
        self.link = np.unique(pairs, return_inverse=True)[1]  # each range's, by number
        self.states = robots * steps
        self.pieces = stretches(len(rows), tuned.PIECE)  # of the ranges, for `side_by_side`
        self._starts, self._states = self.links.indptr.astype(np.int64), self.links.indices.astype(np.int64)
        columns = (self.width * self._states[:, None] + np.arange(network.dimensions)).ravel()
        blank = np.zeros(len(columns)), columns, network.dimensions * self._starts
        self._jacobian = sparse.csr_array(blank, shape=(len(rows), self.width * self.states))
        self._transposed = self._jacobian.T
        # The precision of a pull to the centre, which only matters for a robot with no ranges.
        self.vague = 1 / (steps * (tuned.VAGUE_EXTENTS * network.extent) ** 2)

    def links_from(self, first: int) -> tuple[Ints, Ints, Floats, Floats]:
        """For kernels: the starts, states and shares of `links`, and `offsets`, from that range on."""
        return self._starts[first:], self._states, self.links.data, self.offsets[first:]

    def spans(self, flat: Floats) -> tuple[Floats, Floats]:
        """The vectors (m, dimensions) of the states (steps * robots, width), and their lengths, never quite 0."""
        vectors = np.empty(self.offsets.shape)
        lengths = np.empty(len(self.offsets))
        flat = np.ascontiguousarray(flat)
        side_by_side(
            lambda own: _fill_spans(*self.links_from(own.start), flat, vectors[own], lengths[own]), self.pieces
        )
        return vectors, lengths

    def jacobian(self, vectors: Floats, factors: Floats) -> tuple[sparse.csr_array, sparse.csc_array]:
        """Of each range's vector along `factors[:, None] * vectors`, by all the states; and its transpose."""
        jacobian, transposed = copy(self._jacobian), copy(self._transposed)  # making them costs more than filling
        jacobian.data = transposed.data = slopes = np.empty(jacobian.nnz)
        side_by_side(
            lambda own: _fill_slopes(self._starts[own.start :], self.links.data, vectors[own], factors[own], slopes),
            self.pieces,
        )
        return jacobian, transposed


@lean
def _fill_spans(
    starts: Ints, states: Ints, shares: Floats, offsets: Floats, flat: Floats, vectors: Floats, lengths: Floats
) -> None:
    for m in range(len(lengths)):
        squared = 0.0
        for axis in range(offsets.shape[1]):
            total = offsets[m, axis]
            for end in range(np.uint64(starts[m]), np.uint64(starts[m + 1])):
                total += shares[end] * flat[np.uint64(states[end]), axis]
            vectors[m, axis] = total
            squared = squared + total * total
        lengths[m] = math.sqrt(squared) + 1e-100


@lean
def _fill_slopes(starts: Ints, shares: Floats, vectors: Floats, factors: Floats, slopes: Floats) -> None:
    for m in range(len(factors)):
        for end in range(starts[m], starts[m + 1]):
            for axis in range(vectors.shape[1]):
                slopes[end * vectors.shape[1] + axis] = shares[end] * factors[m] * vectors[m, axis]


class Prior(NamedTuple):
    """What is known of the states without measuring. Its precision is the diagonal plus each of `rows.T @ rows`."""

    diagonal: Floats
    rows: list[sparse.csr_array]
    transposed: list[sparse.csc_array]  # of each, since making it takes longer than a product

    def cost(self, about: Floats) -> float:
        whitened = [rows @ about for rows in self.rows]
        return float(self.diagonal @ about**2 + sum(own @ own for own in whitened)) / 2

    def times(self, about: Floats) -> Floats:
        """The precision times a vector."""
        pairs = zip(self.transposed, self.rows, strict=True)
        return np.asarray(self.diagonal * about + sum(back @ (rows @ about) for back, rows in pairs))


class Linearized:
    """Whitened errors that are linear in the states, and in a few values that the whole record shares.

    Args:
        errors: (rows,).
        jacobian: (rows, states) of their predictions.
        transposed: Its transpose.
        by_values: (rows, values) their slopes by the values.
        prior: What else is known of the states.
    """

    def __init__(
        self, errors: Floats, jacobian: sparse.csr_array, transposed: sparse.csc_array, by_values: Floats, prior: Prior
    ) -> None:
        self.errors = errors
        self.jacobian = jacobian
        self.transposed = transposed
        self.by_values = by_values
        self.factor = Factor(prior.diagonal, jacobian, *prior.rows)

    @cached_property
    def border(self) -> Floats:
        return np.asarray(self.transposed @ self.by_values)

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
        step = self.factor.solve(self.transposed @ self.errors + pull)
        return step, self.by_values.T @ self.errors - self.border.T @ step

    def freedom(self, rows: sparse.csr_array, rng: Generator) -> float:
        """The degrees of freedom that the fit leaves to some of its whitened rows, by Hutchinson's estimate."""
        probes = rng.choice([-1.0, 1.0], (rows.shape[0], tuned.PROBES))
        pushes = rows.T @ probes
        return max(rows.shape[0] - float(np.sum(pushes * self.factor.solve(pushes))) / tuned.PROBES, 0)

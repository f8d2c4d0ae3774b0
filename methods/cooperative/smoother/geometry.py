"""The layout of the states, and the vector between the two ends of each range.

A state is one robot at one step: its position, followed by its heading if the network has any odometry. Robot i at step
t is row `t * robots + i` of the `states`, so they are in order of time. A range between two steps sees positions that
are interpolated linearly. The vectors between the ends of all m ranges are therefore a linear function of the states:

    vectors = incidence @ positions + offsets

`incidence` is sparse, with positive coefficients for the first end and negative ones for the second. If the second end
is an anchor, its position goes into `offsets`. If the heights are known, the vectors are horizontal, and a distance
also has the rise between its ends.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench import InputError
from workbench.arrays import Floats, Ints
from workbench.compiled import lean, side_by_side, stretches

from ..network import Network
from . import tuned

MAX_BAND_ENTRIES = 250_000_000  # of the normal equations: 2 GB
RANGES_PER_THREAD = 20_000  # the fewest that are worth a thread


class Incidence(NamedTuple):
    """Successive rows of the incidence matrix, in the form that kernels take."""

    starts: Ints  # where each range's entries begin, and where the last one's end
    states: Ints  # the row of the states that each entry refers to
    coefficients: Floats  # of each entry
    offsets: Floats  # (ranges, dimensions)
    rises: Floats  # (ranges,) the known difference in height, or 0


class Geometry:
    """The parts of the problem that depend only on who ranged to whom, and when.

    Attributes:
        state_count: The number of states: steps times robots.
        state_size: The number of entries in a state.
        incidence: (m, state_count) as above.
        observed_states: The rows of the states just before or after one of their robot's ranges.
        vague_precision: That of a weak prior about the centre, which matters only for a robot with no ranges.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.state_count = network.steps * network.robots
        self.state_size = network.dimensions if network.moves is None else network.dimensions + 1

        unknowns_per_step = self.state_size * network.robots
        band_entries = unknowns_per_step**2 * network.steps * min(network.steps, 3)
        if band_entries > MAX_BAND_ENTRIES:
            raise InputError(
                f"{network.robots} robots over {network.steps} steps would need over 2 GB; "
                "raise step, or split the record"
            )

        self.incidence = _incidence_matrix(network)
        self.observed_states = np.unique(self.incidence.indices)
        self.incidence.eliminate_zeros()
        vague_sigma = tuned.VAGUE_EXTENTS * network.extent
        self.vague_precision = 1 / (network.steps * vague_sigma**2)

        node_offsets = np.zeros((network.nodes, network.dimensions))
        node_offsets[network.robots :] = -network.anchors
        self._all_rows = Incidence(
            starts=self.incidence.indptr.astype(np.int64),
            states=self.incidence.indices.astype(np.int64),
            coefficients=self.incidence.data,
            offsets=node_offsets[network.ends[:, 1]],
            rises=network.rises(network.ends),
        )
        self._pieces = stretches(len(network.ranges), RANGES_PER_THREAD)

        # Every Jacobian has the same pattern of entries, and making that costs more than filling it.
        columns = self.state_size * self._all_rows.states[:, None] + np.arange(network.dimensions)
        starts = network.dimensions * self._all_rows.starts
        shape = len(network.ranges), self.state_size * self.state_count
        self._pattern = sparse.csr_array((np.zeros(columns.size), columns.ravel(), starts), shape=shape)
        self._transposed_pattern = self._pattern.T

    def incidence_of(self, rows: slice) -> Incidence:
        """The incidence of some successive ranges."""
        starts = self._all_rows.starts[rows.start : rows.stop + 1]
        offsets = self._all_rows.offsets[rows]
        return self._all_rows._replace(starts=starts, offsets=offsets, rises=self._all_rows.rises[rows])

    def vectors(self, states: Floats) -> tuple[Floats, Floats]:
        """The vectors (m, dimensions) between the ends of the ranges, and the distances (m,), which are above 0."""
        states = np.ascontiguousarray(states)
        vectors = np.empty(self._all_rows.offsets.shape)
        distances = np.empty(len(vectors))

        def fill(rows: slice) -> None:
            _fill_vectors(self.incidence_of(rows), states, vectors[rows], distances[rows])

        side_by_side(fill, self._pieces)
        return vectors, distances

    def jacobian(self, vectors: Floats, factors: Floats) -> tuple[sparse.csr_array, sparse.csc_array]:
        """The Jacobian (m, states.size) of functions of the ranges' vectors, and its transpose.

        The gradient of each function by its vector must be `factor * vector`. For the distance, that factor is
        1 / distance.
        """
        entries = np.empty(self._pattern.nnz)

        def fill(rows: slice) -> None:
            _fill_jacobian(self.incidence_of(rows), vectors[rows], factors[rows], entries)

        side_by_side(fill, self._pieces)
        jacobian = copy(self._pattern)
        jacobian.data = entries
        transposed = copy(self._transposed_pattern)
        transposed.data = entries
        return jacobian, transposed


def repeat_on_axes(rows: sparse.csr_array, axes: slice, state_size: int) -> sparse.csr_array:
    """Turn rows (k, n) that act on one number for each state into rows (k * axes, n * state_size) for whole states.

    The result has a copy of the rows for each of the axes in turn.
    """
    copies = axes.stop - axes.start
    copy_numbers = np.arange(copies)[:, None]
    values = np.tile(rows.data, copies)
    columns = state_size * rows.indices + axes.start + copy_numbers
    starts = np.append(rows.indptr[:-1] + rows.nnz * copy_numbers, copies * rows.nnz)
    shape = copies * rows.shape[0], state_size * rows.shape[1]
    return sparse.csr_array((values, columns.ravel(), starts), shape=shape)


def _incidence_matrix(network: Network) -> sparse.csr_array:
    """The matrix (m, states), with an entry for each robot of a range at the steps before and after it."""
    last_interval = max(network.steps - 2, 0)
    step_before = np.minimum(network.times.astype(np.int64), last_interval)
    step_after = np.minimum(step_before + 1, network.steps - 1)
    fraction = network.times - step_before

    rows = []
    columns = []
    coefficients = []
    for nodes, sign in zip(network.ends.T, (1, -1), strict=True):
        is_robot = nodes < network.robots
        for steps, weights in ((step_before, 1 - fraction), (step_after, fraction)):
            rows.append(np.flatnonzero(is_robot))
            columns.append((steps * network.robots + nodes)[is_robot])
            coefficients.append(sign * weights[is_robot])

    places = np.concatenate(rows), np.concatenate(columns)
    shape = len(network.ranges), network.steps * network.robots
    return sparse.csr_array((np.concatenate(coefficients), places), shape=shape)


@lean
def _fill_vectors(incidence: Incidence, states: Floats, vectors: Floats, distances: Floats) -> None:
    for m in range(len(distances)):
        # Unsigned indices save Numba's test for a negative one.
        begin = np.uint64(incidence.starts[m])
        end = np.uint64(incidence.starts[m + 1])
        squared_distance = incidence.rises[m] ** 2
        for axis in range(vectors.shape[1]):
            component = incidence.offsets[m, axis]
            for entry in range(begin, end):
                state = np.uint64(incidence.states[entry])
                component += incidence.coefficients[entry] * states[state, axis]
            vectors[m, axis] = component
            squared_distance += component * component
        distances[m] = math.sqrt(squared_distance) + 1e-100


@lean
def _fill_jacobian(incidence: Incidence, vectors: Floats, factors: Floats, entries: Floats) -> None:
    dimensions = vectors.shape[1]
    for m in range(len(factors)):
        for entry in range(incidence.starts[m], incidence.starts[m + 1]):
            factor = incidence.coefficients[entry] * factors[m]
            for axis in range(dimensions):
                entries[entry * dimensions + axis] = factor * vectors[m, axis]

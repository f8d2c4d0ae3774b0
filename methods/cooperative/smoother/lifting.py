"""Finding a start for the fit: solve the problem with two spare dimensions, and then press them out.

Least squares on ranges has a local minimum for every way of folding the network over. In the plane a fold cannot be
undone without first making the fit worse, but with spare dimensions a node can simply go round. So the spare
coordinates are free at first, and are then pulled to 0 harder in each of a few stages.

Each iteration is a majorization step, as in SMACOF (Borg and Groenen, "Modern Multidimensional Scaling", chapter 8).
With the direction of every link held fixed, the best positions solve a linear system whose matrix never changes, so it
is factored once. Nesterov's momentum speeds that up. Odometry is linear too, once a heading may be any complex number,
and the spare axes then get headings of their own.

Here `points` are (AXES, steps * robots): x, y, z and the two spare coordinates. In a planar problem, z stays 0.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from workbench.arrays import Floats
from workbench.compiled import lean, side_by_side, stretches

from ..network import Network
from ..odometry import Complexes
from . import tuned
from .banded import BandedCholesky
from .fitting import Fit
from .geometry import RANGES_PER_THREAD, Incidence, repeat_on_axes

AXES = 5
HORIZONTAL = slice(0, 2)
VERTICAL = slice(2, 3)
SPARE = slice(3, 5)

# A stage ends early once no node moves by this share of a typical error, which is checked every few iterations.
TOLERANCE = 0.15
CHECK_PERIOD = 5


def scaling_guess(network: Network, rng: Generator) -> Floats:
    """A first guess (robots, dimensions + 2) with no large fold: classical scaling of the shortest paths."""
    robots = network.robots
    dimensions = network.dimensions

    squared = _shortest_paths(network) ** 2
    means = squared.mean(axis=0)  # of the rows too, since the matrix is symmetric
    gram_matrix = (means + means[:, None] - means.mean() - squared) / 2
    eigenvalues, eigenvectors = np.linalg.eigh(gram_matrix)
    coordinates = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    coordinates = coordinates[:, -dimensions:]
    missing_axes = dimensions - coordinates.shape[1]  # if there are too few nodes
    coordinates = np.pad(coordinates, ((0, 0), (missing_axes, 0)))

    # Shift and rotate the result so that its anchors lie on the real ones (the orthogonal Procrustes problem).
    coordinates -= coordinates[robots:].mean(axis=0)
    left, _, right = np.linalg.svd(coordinates[robots:].T @ network.anchors)
    positions = coordinates[:robots] @ left @ right

    spare_sigma = tuned.SPARE_SIGMA * np.median(network.ranges)
    spare = rng.normal(0, spare_sigma, (robots, 2))
    return np.hstack([positions, spare])


def random_guess(network: Network, rng: Generator) -> Floats:
    """A Gaussian first guess (robots, dimensions + 2), with the network's extent at three standard deviations."""
    return rng.normal(0, network.extent / 3, (network.robots, network.dimensions + 2))


def _shortest_paths(network: Network) -> Floats:
    """(nodes, nodes) the shortest paths along the ranges, up to the step in which the last robot first has one."""
    robots = network.robots
    first_times = np.full(network.nodes, np.inf)
    np.minimum.at(first_times, network.ends, network.times[:, None])
    robot_times = first_times[:robots]
    last_arrival = robot_times[np.isfinite(robot_times)].max(initial=0)
    early = network.times <= last_arrival + 1

    lengths = np.full((network.nodes, network.nodes), np.inf)
    first, second = network.ends[early].T
    np.minimum.at(lengths, (first, second), network.ranges[early] + 1e-9)
    between_anchors = network.anchors[:, None] - network.anchors
    lengths[robots:, robots:] = np.linalg.norm(between_anchors, axis=-1)

    paths = shortest_path(csgraph_from_dense(lengths, np.inf), directed=False)
    return np.asarray(np.minimum(paths, tuned.MAX_PATH_EXTENTS * network.extent))


class _Matrix(NamedTuple):
    """The matrix of a linear system, as the arguments of `BandedCholesky`."""

    diagonal: Floats
    terms: list[sparse.csr_array]

    def factor(self, more_diagonal: Floats | float = 0.0) -> BandedCholesky:
        return BandedCholesky(self.diagonal + more_diagonal, *self.terms)


class Relaxation:
    """The problem with its spare dimensions, under the model of a fit. It is factored once, for all starts."""

    def __init__(self, fit: Fit) -> None:
        geometry = fit.geometry
        self._network = fit.network
        self._geometry = geometry
        self._distances = fit.calibration.corrected_ranges(fit.parameters)
        self._precisions = fit.link_counts / fit.scale.sigma**2
        self._longest_pull = math.inf
        if fit.blocked_path is not None:
            # A range counts for its prior chance of being clear. And one that is too long pulls far less than one that
            # is too short, so that the fit follows the shortest ranges, as a low quantile does.
            lengths = np.maximum(self._distances, fit.scale.sigma) / fit.scale.typical
            self._precisions *= 1 - fit.blocked_path.shares(lengths)
            self._longest_pull = tuned.LONGEST_PULL * fit.scale.sigma
        # Each piece fills a right side for all the states, so it must have many more ranges than there are states.
        piece_size = max(RANGES_PER_THREAD, 2 * geometry.state_count)
        self._pieces = stretches(len(self._distances), piece_size)

        range_rows = geometry.incidence.copy()
        entries_per_row = np.diff(range_rows.indptr)
        range_rows.data *= np.sqrt(self._precisions).repeat(entries_per_row)
        self._mean_range_precision = float(range_rows.data @ range_rows.data) / geometry.state_count

        # The known poses and the motion add to the matrices, and make the part of the right side that never changes.
        pose_precisions, self._fixed_right_side = _known_positions(fit)
        matrices = []
        for motion in fit.motions:
            diagonal = pose_precisions[motion.axes.start] + geometry.vague_precision
            matrices.append(_Matrix(diagonal, [range_rows, motion.axis_rows]))
            motion_row_sums = motion.axis_rows.T @ (motion.axis_rows @ np.ones(geometry.state_count))
            self._fixed_right_side[motion.axes] += np.outer(motion.centre, geometry.vague_precision + motion_row_sums)
        horizontal = matrices[0]

        # With odometry, the horizontal unknowns are complex: each state's position, and then its heading.
        self._position_mask = np.ones(geometry.state_count)
        self._heading_right_side: Complexes | None = None
        if fit.network.moves is not None:
            odometry = fit.odometry.relaxed()
            self._position_mask = np.tile([1.0, 0.0], geometry.state_count)
            self._heading_right_side = odometry.right_side
            diagonal = self._position_mask * horizontal.diagonal.repeat(2) + odometry.diagonal
            position_terms = [repeat_on_axes(term, slice(0, 1), 2) for term in horizontal.terms]
            horizontal = _Matrix(diagonal, [odometry.rows, *position_terms])

        self._horizontal_matrix = horizontal
        self._horizontal_factor = horizontal.factor()
        self._vertical_factor = matrices[1].factor() if len(matrices) > 1 else None

    def solve(self, guess: Floats) -> Floats:
        """States (steps * robots, state_size), from one guess (robots, dimensions + 2) for all the steps."""
        dimensions = self._network.dimensions
        tiled_guess = np.tile(guess.T, self._network.steps)
        points = np.zeros((AXES, self._geometry.state_count))
        points[:dimensions] = tiled_guess[:dimensions]
        points[SPARE] = tiled_guess[dimensions:]

        for spare_factor, (_, iterations) in zip(self._spare_factors, tuned.LIFTING_STAGES, strict=True):
            points, headings = self._majorize(points, iterations, spare_factor)
        return self._states(points, headings)

    def remove_drift(self, dead_reckoning: Floats) -> Floats:
        """Bend the states of a dead reckoning to the ranges. It has no fold, so it needs no spare dimensions."""
        dimensions = self._network.dimensions
        points = np.zeros((AXES, self._geometry.state_count))
        points[:dimensions] = dead_reckoning.T[:dimensions]
        points, headings = self._majorize(points, tuned.DRIFT_ITERATIONS, None)
        return self._states(points, headings)

    @cached_property
    def _spare_factors(self) -> list[BandedCholesky]:
        """For each stage, the factor for the spare axes: the horizontal matrix, with the stage's pull towards 0."""
        unit_pull = self._mean_range_precision * self._position_mask
        return [self._horizontal_matrix.factor(pull * unit_pull) for pull, _ in tuned.LIFTING_STAGES]

    def _states(self, points: Floats, headings: Complexes | None) -> Floats:
        columns = list(points[: self._network.dimensions])
        if headings is not None:
            columns.append(np.angle(headings))
        return np.column_stack(columns)

    def _majorize(
        self, points: Floats, iterations: int, spare_factor: BandedCholesky | None
    ) -> tuple[Floats, Complexes | None]:
        """Run one stage. Returns the points, and the headings if there is odometry."""
        sigma = self._network.sigma
        previous = points
        _, mean_error = self._right_side(points, 0.0)

        for iteration in range(iterations):
            momentum = min(iteration / (iteration + 3), tuned.MAX_MOMENTUM)  # Nesterov's sequence
            extrapolated = points + momentum * (points - previous)
            previous = points

            # The solves turn the right side into the new points, in place.
            huber_width = tuned.LARGE_ERROR * max(mean_error, sigma)
            points, mean_error = self._right_side(extrapolated, huber_width)
            headings = self._solve_pair(self._horizontal_factor, points[HORIZONTAL], use_known_headings=True)
            if self._vertical_factor is not None:
                self._vertical_factor.solve_rows(points[VERTICAL])
            else:
                points[VERTICAL] = 0
            if spare_factor is not None:
                self._solve_pair(spare_factor, points[SPARE], use_known_headings=False)

            if (iteration + 1) % CHECK_PERIOD == 0:
                largest_move = np.abs(points - previous).max()
                if largest_move < TOLERANCE * min(mean_error, sigma):
                    break
        return points, headings

    def _right_side(self, points: Floats, huber_width: float) -> tuple[Floats, float]:
        """The right side of the linear systems about some points, and the mean absolute error of the ranges there."""
        widths = huber_width, min(huber_width, self._longest_pull)

        def of_piece(rows: slice) -> tuple[Floats, float]:
            incidence = self._geometry.incidence_of(rows)
            part = np.zeros(points.shape)
            error = _add_ranges(incidence, self._distances[rows], self._precisions[rows], points, widths, part)
            return part, error

        right_side = self._fixed_right_side
        total_error = 0.0
        for part, error in side_by_side(of_piece, self._pieces):
            right_side = right_side + part
            total_error += error
        return right_side, total_error / len(self._distances)

    def _solve_pair(self, factor: BandedCholesky, pair: Floats, *, use_known_headings: bool) -> Complexes | None:
        """Turn the right sides (2, n) of two axes into coordinates, in place. With odometry, returns the n headings."""
        if self._heading_right_side is None:
            factor.solve_rows(pair)
            return None

        unknowns = self._heading_right_side.copy() if use_known_headings else np.zeros_like(self._heading_right_side)
        positions = unknowns[::2]
        positions.real = pair[0]
        positions.imag = pair[1]
        factor.solve_rows(unknowns[None])
        pair[0] = positions.real
        pair[1] = positions.imag
        return unknowns[1::2]


def _known_positions(fit: Fit) -> tuple[Floats, Floats]:
    """The precisions (AXES, states) with which known poses fix coordinates, and those times the coordinates."""
    network = fit.network
    poses = network.poses
    rows = poses.steps * network.robots + poses.robots
    pose_precisions = np.where(np.isfinite(poses.positions).T, 1 / poses.sigmas**2, 0.0)

    precisions = np.zeros((AXES, fit.geometry.state_count))
    precisions[: network.dimensions, rows] = pose_precisions
    right_side = np.zeros(precisions.shape)
    right_side[: network.dimensions, rows] = pose_precisions * np.nan_to_num(poses.positions).T
    return precisions, right_side


@lean
def _add_ranges(
    incidence: Incidence,
    distances: Floats,
    precisions: Floats,
    points: Floats,
    huber_widths: tuple[float, float],
    right_side: Floats,
) -> float:
    """Add the ranges' part to the right side. Returns the sum of their absolute errors.

    Each range asks for its present vector, stretched to its measured length, but by no more than `huber_widths`, which
    limit a shrinking and a lengthening.
    The five coordinates are written out, so that they stay in registers.
    """
    offsets = incidence.offsets
    total_error = 0.0
    for m in range(len(distances)):
        begin = np.uint64(incidence.starts[m])
        end = np.uint64(incidence.starts[m + 1])
        offset_x = offsets[m, 0]
        offset_y = offsets[m, 1]
        offset_z = offsets[m, 2] if offsets.shape[1] > 2 else incidence.rises[m]

        x = offset_x
        y = offset_y
        z = offset_z
        u = 0.0
        v = 0.0
        for entry in range(begin, end):
            state = np.uint64(incidence.states[entry])
            coefficient = incidence.coefficients[entry]
            x += coefficient * points[0, state]
            y += coefficient * points[1, state]
            z += coefficient * points[2, state]
            u += coefficient * points[3, state]
            v += coefficient * points[4, state]

        length = math.sqrt(x * x + y * y + z * z + u * u + v * v + 1e-200)
        error = distances[m] - length
        total_error += abs(error)
        stretch = 1 + min(max(error, -huber_widths[0]), huber_widths[1]) / length
        target = stretch * x - offset_x, stretch * y - offset_y, stretch * z - offset_z, stretch * u, stretch * v

        for entry in range(begin, end):
            state = np.uint64(incidence.states[entry])
            weight = incidence.coefficients[entry] * precisions[m]
            for axis in range(AXES):
                right_side[axis, state] += weight * target[axis]
    return total_error

"""The terms of the cost that come from the odometry and from the known poses.

With positions p as complex numbers, a robot's move from step t says that

    p(t + 1) - p(t) = exp(log scale) * shift * exp(i heading(t)) + noise
    heading(t + 1) - heading(t) = turn + drift + noise

The log scale and the drift are parameters of `calibration`. The stated sigmas of the shifts and of the turns are each
multiplied by a factor that is learnt. The errors, and those of the known poses, follow Student's t.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench.arrays import Floats, Ints
from workbench.models.errors import make_noise
from workbench.toolkit import pseudo_counts

from ..odometry import START_HEADING_SIGMA, Complexes, Moves
from . import tuned
from .geometry import Geometry
from .system import LinearSystem

NOISE = make_noise(tuned.ODOMETRY_DEGREES_OF_FREEDOM)


class LinearizedOdometry(NamedTuple):
    """The rows that the terms add to a `LinearSystem`, each times the root of its weight."""

    residuals: Floats
    jacobian: sparse.csr_array  # of the predictions, by the states
    parameter_jacobian: Floats  # by the odometry's parameters


class RelaxedOdometry(NamedTuple):
    """The terms as linear least squares. The n unknowns are each state's position and heading, as complex numbers."""

    rows: sparse.csr_array  # (any, n) whitened, with a right side of 0
    diagonal: Floats  # (n,) the precision of a prior on each heading
    right_side: Complexes  # (n,) that precision times the known headings


class OdometryTerms:
    """The errors of k moves and of the known poses.

    The rows are the k moves' x, their y, their turns, and then each known coordinate or heading of a pose.
    Throughout, `parameters` are the odometry's alone: a log scale and a drift for each robot that has any.

    Attributes:
        count: The number of rows.
        noise_factors: (2,) the factors on the stated sigmas of the shifts and of the turns.
    """

    def __init__(self, geometry: Geometry) -> None:
        network = geometry.network
        self._geometry = geometry
        self._network = network
        self.noise_factors = np.ones(2)

        moves = network.moves
        if moves is None:
            empty = np.empty(0)
            moves = Moves(empty.astype(bool), empty.astype(complex), empty, empty, empty)
        self._moves = Moves._make(field[moves.known] for field in moves)  # each (k,)
        self._from_states = np.flatnonzero(moves.known)
        self._to_states = self._from_states + network.robots

        number_among_odometers = np.cumsum(network.has_odometry) - 1
        self._scale_entries = 2 * number_among_odometers[self._from_states % network.robots]
        self._drift_entries = self._scale_entries + 1

        # A known heading is of use only to a robot with odometry.
        poses = network.poses
        headings = np.where(network.has_odometry[poses.robots], poses.headings, np.nan)
        pose_values = np.column_stack([poses.positions, headings])[:, : geometry.state_size]
        pose_numbers, self._known_axes = np.nonzero(np.isfinite(pose_values))
        self._known_robots = poses.robots[pose_numbers]
        self._known_states = poses.steps[pose_numbers] * network.robots + self._known_robots
        self._known_values = pose_values[pose_numbers, self._known_axes]
        self._known_is_heading = self._known_axes == network.dimensions
        self._known_sigmas = np.where(self._known_is_heading, START_HEADING_SIGMA, poses.sigmas[pose_numbers])

        self._move_count = len(self._from_states)
        self.count = 3 * self._move_count + len(self._known_values)

    def errors(self, states: Floats, parameters: Floats) -> Floats:
        """(count,) each measurement less its prediction, in sigmas."""
        changes = states[self._to_states] - states[self._from_states]
        predicted_shifts = changes[:, 0] + 1j * changes[:, 1]
        shift_errors = self._measured_shifts(states, parameters) - predicted_shifts
        measured_turns = self._moves.turns + parameters[self._drift_entries]
        turn_errors = _wrap(measured_turns - changes[:, -1])

        pose_errors = self._known_values - states[self._known_states, self._known_axes]
        pose_errors = np.where(self._known_is_heading, _wrap(pose_errors), pose_errors)

        errors = np.concatenate([shift_errors.real, shift_errors.imag, turn_errors, pose_errors])
        return np.asarray(errors / self._sigmas())

    def cost(self, states: Floats, parameters: Floats) -> float:
        """The negative log likelihood, up to a constant."""
        densities, _, _ = NOISE.terms(self.errors(states, parameters))
        return -float(np.log(densities).sum())

    def linearize(self, states: Floats, parameters: Floats) -> LinearizedOdometry:
        """The reweighted residuals and Jacobians about these states and parameters."""
        errors = self.errors(states, parameters)
        _, weights, _ = NOISE.terms(errors)
        root_weights = np.sqrt(weights)
        row_scales = root_weights / self._sigmas()
        shifts = self._measured_shifts(states, parameters)

        x_rows, y_rows, turn_rows = np.arange(3 * self._move_count).reshape(3, -1)
        pose_rows = np.arange(3 * self._move_count, self.count)
        state_size = self._geometry.state_size
        heading_axis = state_size - 1
        before = self._from_states * state_size
        after = self._to_states * state_size

        entries = _SparseEntries()
        for rows, axis in ((x_rows, 0), (y_rows, 1), (turn_rows, heading_axis)):
            entries.add(rows, after + axis, 1.0)
            entries.add(rows, before + axis, -1.0)
        entries.add(x_rows, before + heading_axis, shifts.imag)
        entries.add(y_rows, before + heading_axis, -shifts.real)
        entries.add(pose_rows, self._known_states * state_size + self._known_axes, 1.0)
        jacobian = entries.matrix(row_scales, states.size)

        parameter_jacobian = np.zeros((self.count, len(parameters)))
        parameter_jacobian[x_rows, self._scale_entries] = -shifts.real * row_scales[x_rows]
        parameter_jacobian[y_rows, self._scale_entries] = -shifts.imag * row_scales[y_rows]
        parameter_jacobian[turn_rows, self._drift_entries] = -row_scales[turn_rows]
        return LinearizedOdometry(root_weights * errors, jacobian, parameter_jacobian)

    def refit_noise_factors(self, system: LinearSystem, pseudo_count: float, rng: Generator) -> None:
        """Set each factor by MacKay's rule: the squared residuals over the degrees of freedom that the fit leaves them.

        The last rows of the system must be these terms.
        """
        if not self._move_count:
            return
        first_row = len(system.residuals) - self.count
        shift_rows = slice(first_row, first_row + 2 * self._move_count)
        turn_rows = slice(shift_rows.stop, shift_rows.stop + self._move_count)

        for kind, rows in enumerate([shift_rows, turn_rows]):
            factor = self.noise_factors[kind]
            squares = factor**2 * np.sum(system.residuals[rows] ** 2)
            freedom = system.residual_freedom(system.jacobian[rows], rng)
            factor = pseudo_counts.sigma(squares, freedom, prior=min(factor, 1), pseudo_count=pseudo_count)
            self.noise_factors[kind] = max(factor, tuned.MIN_ODOMETRY_NOISE)

    def contradicted_starts(self, states: Floats, parameters: Floats) -> list[str]:
        """The names of the robots that are far from their known pose."""
        pose_errors = self.errors(states, parameters)[3 * self._move_count :]
        robots = self._known_robots[np.abs(pose_errors) > tuned.GROSS_ERROR]
        return sorted({self._network.names[robot] for robot in robots})

    def relaxed(self) -> RelaxedOdometry:
        """The terms for `lifting`. They become linear once a heading may be a complex number of any length."""
        unknowns = 2 * self._geometry.state_count
        position_before = 2 * self._from_states
        position_after = 2 * self._to_states
        heading_before = position_before + 1
        heading_after = position_after + 1

        shift_rows, turn_rows = np.arange(2 * self._move_count).reshape(2, -1)
        entries = _SparseEntries()
        entries.add(shift_rows, position_after, 1.0)
        entries.add(shift_rows, position_before, -1.0)
        entries.add(shift_rows, heading_before, -self._moves.shifts)
        entries.add(turn_rows, heading_after, 1.0)
        entries.add(turn_rows, heading_before, -np.exp(1j * self._moves.turns))
        sigmas = self._sigmas()[self._move_count : 3 * self._move_count]  # a shift's x and y have the same
        rows = entries.matrix(1 / sigmas, unknowns)

        # An unknown heading has a variance of 1/2 on each axis. That prior is spread over all the steps.
        diagonal = np.zeros(unknowns)
        diagonal[1::2] = 2 / self._network.steps
        right_side = np.zeros(unknowns, complex)
        known = 2 * self._known_states[self._known_is_heading] + 1
        diagonal[known] = START_HEADING_SIGMA**-2
        known_headings = self._known_values[self._known_is_heading]
        right_side[known] = diagonal[known] * np.exp(1j * known_headings)
        return RelaxedOdometry(rows, diagonal, right_side)

    def dead_reckoning(self) -> Floats | None:
        """The states by odometry alone, or None unless every robot has odometry and a whole known pose."""
        network = self._network
        moves = network.moves
        if moves is None or len(self._known_values) < network.robots * self._geometry.state_size:
            return None

        poses = network.poses
        at_poses = poses.steps, np.arange(network.robots)
        first_row = ((1, 0), (0, 0))
        headings = np.cumsum(np.pad(moves.turns, first_row), axis=0)
        headings += poses.headings - headings[at_poses]
        shifts = moves.shifts * np.exp(1j * headings[:-1])
        paths = np.cumsum(np.pad(shifts, first_row), axis=0)
        paths -= paths[at_poses]

        positions = np.tile(poses.positions, (network.steps, 1))
        positions[:, 0] += paths.real.ravel()
        positions[:, 1] += paths.imag.ravel()
        return np.column_stack([positions, headings.ravel()])

    def _sigmas(self) -> Floats:
        """(count,) the standard deviation of each row."""
        shift_sigmas = self.noise_factors[0] * self._moves.shift_sigmas
        turn_sigmas = self.noise_factors[1] * self._moves.turn_sigmas
        return np.concatenate([shift_sigmas, shift_sigmas, turn_sigmas, self._known_sigmas])

    def _measured_shifts(self, states: Floats, parameters: Floats) -> Complexes:
        """(k,) the shifts, scaled and turned into the network's frame."""
        headings = states[self._from_states, -1]
        log_scales = parameters[self._scale_entries]
        return np.asarray(self._moves.shifts * np.exp(log_scales + 1j * headings))


class _SparseEntries:
    """The entries of a sparse matrix, collected a group at a time."""

    def __init__(self) -> None:
        self._rows: list[Ints] = []
        self._columns: list[Ints] = []
        self._values: list[np.ndarray] = []

    def add(self, rows: Ints, columns: Ints, values: np.ndarray | float) -> None:
        self._rows.append(rows)
        self._columns.append(columns)
        self._values.append(np.full(len(rows), values))

    def matrix(self, row_scales: Floats, column_count: int) -> sparse.csr_array:
        """The matrix, with each row multiplied by its scale."""
        rows = np.concatenate(self._rows)
        columns = np.concatenate(self._columns)
        values = np.concatenate(self._values) * row_scales[rows]
        return sparse.csr_array((values, (rows, columns)), shape=(len(row_scales), column_count))


def _wrap(angles: Floats) -> Floats:
    """The same angles, from -pi to pi."""
    return np.asarray(angles - 2 * np.pi * np.round(angles / (2 * np.pi)))

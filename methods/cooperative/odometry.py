"""Odometry and known poses, resampled at the network's steps.

Rows of odometry come at their own times. They are added up into a path (dead reckoning), and that path is interpolated
at the steps. A vector in the plane is written as the complex number x + iy, so that turning it by an angle is
multiplying it by exp(i angle).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workbench.arrays import Bools, Floats, Ints
from workbench.problems import cooperative
from workbench.toolkit.geometry import Chart

Complexes = NDArray[np.complex128]

DEFAULT_SHIFT_ERROR = 0.05  # the sigma of a row that states none, as a share of a typical row's length
DEFAULT_TURN_SIGMA = 0.01  # the same for its turn, in radians
MIN_SIGMA_SHARE = 0.01  # of those defaults: the floor for a sigma that is stated as 0
MAX_ROW_INTERVALS = 5  # a row that spans more usual intervals, and steps, says too little of the way in between
START_POSITION_SIGMAS = 0.5  # the error of a known position, in sigmas of a range
START_HEADING_SIGMA = 0.05  # the error of a known heading, in radians: about three degrees


class Moves(NamedTuple):
    """The odometry from each step to the next. All arrays are (steps - 1, robots), or for one step (robots,)."""

    known: Bools  # whether the odometry covers the step
    shifts: Complexes  # forward + i left, in the robot's frame at the beginning of the step
    turns: Floats  # in radians
    shift_sigmas: Floats  # on each axis
    turn_sigmas: Floats


class Poses(NamedTuple):
    """The s known poses, in the network's coordinates."""

    robots: Ints
    steps: Ints  # the step nearest to each pose's time
    positions: Floats  # (s, dimensions), with NaN for a height that is not given
    headings: Floats  # NaN if not given
    sigmas: Floats  # of a position, on each axis


class _DeadReckoning(NamedTuple):
    """Running sums over one robot's k rows of odometry. All arrays are (k + 1,), and the sums begin at 0."""

    times: Floats
    path: Complexes
    headings: Floats
    shift_variances: Floats
    turn_variances: Floats
    covered_times: Floats  # the time within rows that are short enough to be used


def moves_between_steps(data: cooperative.Observations, robots: Ints) -> Moves | None:
    """The moves of the robots with these numbers, or None if the odometry covers no step of theirs."""
    if data.odometry is None or len(data.grid) < 2:
        return None

    shape = len(data.grid) - 1, len(robots)
    moves = Moves(
        known=np.zeros(shape, bool),
        shifts=np.zeros(shape, complex),
        turns=np.zeros(shape),
        shift_sigmas=np.ones(shape),
        turn_sigmas=np.ones(shape),
    )
    for column, robot in enumerate(robots):
        reckoning = _dead_reckoning(data, robot)
        if reckoning is not None:
            _fill_moves(moves, column, reckoning, data)
    return moves if moves.known.any() else None


def known_poses(
    data: cooperative.Observations, robots: Ints, chart: Chart, origin_height: float | None, steps: int
) -> Poses:
    """The poses of `start.csv`, each carried to its nearest step.

    Args:
        data: The observations.
        robots: The ascending numbers that the network's robots have in `data`.
        chart: The network's horizontal coordinates.
        origin_height: The height at which its third coordinate is 0, or None if it has only two.
        steps: Its number of steps.
    """
    starts = data.starts
    if starts is None:
        dimensions = 2 if origin_height is None else 3
        no_indices = np.empty(0, np.int64)
        no_values = np.empty(0)
        return Poses(no_indices, no_indices, np.empty((0, dimensions)), no_values, no_values)

    fractional_steps = (starts.times - data.grid[0]) / data.step
    nearest_steps = np.round(fractional_steps).astype(np.int64)
    nearest_steps = nearest_steps.clip(0, steps - 1)
    positions = chart.flatten(starts.positions)
    headings = starts.headings.copy()
    # The time between each pose and its step, in which the robot may have gone anywhere.
    unknown_times = np.abs(data.grid[nearest_steps] - starts.times)

    # With a heading, odometry says where it went.
    for pose in np.flatnonzero(np.isfinite(headings)):
        reckoning = _dead_reckoning(data, starts.robots[pose])
        if reckoning is None:
            continue
        times = np.array([starts.times[pose], data.grid[nearest_steps[pose]]])
        point_at_pose, point_at_step = np.interp(times, reckoning.times, reckoning.path)
        heading_at_pose, heading_at_step = np.interp(times, reckoning.times, reckoning.headings)
        shift = (point_at_step - point_at_pose) * np.exp(1j * (headings[pose] - heading_at_pose))
        positions[pose] += shift.real, shift.imag
        headings[pose] += heading_at_step - heading_at_pose
        times_outside_odometry = times - times.clip(reckoning.times[0], reckoning.times[-1])
        unknown_times[pose] = np.ptp(times_outside_odometry)

    if origin_height is not None:
        positions = np.column_stack([positions, starts.heights - origin_height])
    sigmas = np.hypot(START_POSITION_SIGMAS * data.model.sigma, unknown_times * data.speed)
    return Poses(np.searchsorted(robots, starts.robots), nearest_steps, positions, headings, sigmas)


def _fill_moves(moves: Moves, column: int, reckoning: _DeadReckoning, data: cooperative.Observations) -> None:
    """Write one robot's column of the moves, for the steps that its odometry covers more than half of."""

    def increments(running_sums: np.ndarray) -> np.ndarray:
        at_steps: np.ndarray = np.interp(data.grid, reckoning.times, running_sums)
        return np.diff(at_steps)

    covered_times = increments(reckoning.covered_times)
    headings = np.interp(data.grid, reckoning.times, reckoning.headings)
    shifts = increments(reckoning.path) * np.exp(-1j * headings[:-1])
    turn_variances = increments(reckoning.turn_variances)

    shift_variances = increments(reckoning.shift_variances)
    # A wrong turn within the step bends the rest of it, and the part that is not covered may be any move.
    shift_variances += turn_variances * np.abs(shifts) ** 2 / 6
    shift_variances += ((data.step - covered_times) * data.speed) ** 2

    known = covered_times > data.step / 2
    moves.known[:, column] = known
    moves.shifts[known, column] = shifts[known]
    moves.turns[known, column] = np.diff(headings)[known]
    moves.shift_sigmas[known, column] = np.sqrt(shift_variances[known])
    moves.turn_sigmas[known, column] = np.sqrt(turn_variances[known])


def _dead_reckoning(data: cooperative.Observations, robot: int) -> _DeadReckoning | None:
    """Add up a robot's odometry, from the origin and a heading of 0. Returns None if it has none."""
    odometry = data.odometry
    if odometry is None:
        return None
    rows = np.flatnonzero(odometry.robots == robot)
    if not len(rows):
        return None

    forward, left, turns = odometry.moves[rows].T
    headings = _running_sums(turns)
    shifts = forward + 1j * left
    path = _running_sums(shifts * np.exp(1j * headings[:-1]))

    typical_length = np.hypot(forward, left).mean() or data.model.sigma
    default_sigmas = np.array([DEFAULT_SHIFT_ERROR * typical_length, DEFAULT_TURN_SIGMA])
    stated_sigmas = np.maximum(odometry.sigmas[rows], MIN_SIGMA_SHARE * default_sigmas)
    sigmas = np.where(np.isnan(stated_sigmas), default_sigmas, stated_sigmas)

    times = np.append(odometry.since[rows[0]], odometry.times[rows])
    intervals = np.diff(times)
    longest_interval = MAX_ROW_INTERVALS * max(float(np.median(intervals)), data.step)
    covered_times = np.where(intervals <= longest_interval, intervals, 0.0)

    return _DeadReckoning(
        times=times,
        path=path,
        headings=headings,
        shift_variances=_running_sums(sigmas[:, 0] ** 2),
        turn_variances=_running_sums(sigmas[:, 1] ** 2),
        covered_times=_running_sums(covered_times),
    )


def _running_sums(values: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(values))

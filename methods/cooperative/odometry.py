"""Odometry and known poses, carried to the steps. A vector in the plane is a complex number, and a turn a product."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workbench.arrays import Bools, Floats, Ints
from workbench.problems import cooperative

Complexes = NDArray[np.complex128]

SLIP, VEER = 0.05, 0.01  # where no sigma is given: a row's error over a typical row's length, and in radians
LEAST_SHARE = 0.01  # of those, for a sigma that is given as 0
SILENCE = 5  # usual intervals, and steps: a longer row says too little of the way in between
START_SIGMA, START_HEADING = 0.5, 0.05  # a known pose is good to so many sigmas of a range, and to three degrees


class Moves(NamedTuple):
    """From each step to the next. All are (steps - 1, robots)."""

    known: Bools  # whether the odometry covers the step
    shifts: Complexes  # forward + i left, in the robot's frame at the step's beginning
    turns: Floats
    sigmas: Floats  # of a shift, on each axis
    turn_sigmas: Floats


class Poses(NamedTuple):
    """The s known poses, about the network's centre."""

    robots: Ints
    steps: Ints  # the nearest
    places: Floats  # (s, dimensions), with NaN for a height that is not given
    headings: Floats  # NaN if not given
    sigmas: Floats  # of a place, on each axis


def moves_between(data: cooperative.Observations, robots: Ints) -> Moves | None:
    """Those of some `robots`, by reading their dead reckoning at the steps; None if no step is covered."""
    if data.odometry is None or len(data.grid) < 2:
        return None
    shape = len(data.grid) - 1, len(robots)
    moves = Moves(np.zeros(shape, bool), np.zeros(shape, complex), np.zeros(shape), np.ones(shape), np.ones(shape))
    for column, robot in enumerate(robots):
        if (reckoning := _reckoned(data, robot)) is not None:
            times, path, headings, sums = reckoning
            places = np.interp(data.grid, times, path)
            angles = np.interp(data.grid, times, headings)
            variance, turning, covered = (np.diff(np.interp(data.grid, times, own)) for own in sums.T)
            rows = np.flatnonzero(covered > data.step / 2)
            shifts = (np.diff(places) * np.exp(-1j * angles[:-1]))[rows]
            # A wrong turn within the step bends the rest of it, and the part that is not covered may be any move.
            variance = variance[rows] + turning[rows] * np.abs(shifts) ** 2 / 6
            variance += ((data.step - covered[rows]) * data.speed) ** 2
            found = np.ones(len(rows), bool), shifts, np.diff(angles)[rows], np.sqrt(variance), np.sqrt(turning[rows])
            for table, values in zip(moves, found, strict=True):
                table[rows, column] = values
    return moves if moves.known.any() else None


def known_poses(data: cooperative.Observations, robots: Ints, origin: Floats, steps: int) -> Poses:
    """Those of some `robots`. `origin` is the network's centre, with its height if there are heights."""
    if data.starts is None:
        none = np.empty(0, np.int64)
        return Poses(none, none, np.empty((0, len(origin))), np.empty(0), np.empty(0))
    starts = data.starts
    nearest = np.round((starts.times - data.grid[0]) / data.step).astype(np.int64).clip(0, steps - 1)
    places = data.space.displacement(origin[:2], starts.positions)
    headings = starts.headings.copy()
    strays = np.abs(data.grid[nearest] - starts.times) * data.speed
    for n, robot in enumerate(starts.robots):
        if np.isfinite(headings[n]) and (reckoning := _reckoned(data, robot)) is not None:
            times, path, angles, _ = reckoning
            both = [starts.times[n], data.grid[nearest[n]]]
            (here, there) = np.interp(both, times, path)
            (before, after) = np.interp(both, times, angles)
            shift = (there - here) * np.exp(1j * (headings[n] - before))
            places[n] += shift.real, shift.imag
            headings[n] += after - before
            strays[n] = np.ptp(both - np.clip(both, times[0], times[-1])) * data.speed
    places = np.column_stack([places, starts.heights - origin[-1]])[:, : len(origin)]
    sigmas = np.hypot(START_SIGMA * data.model.sigma, strays)
    return Poses(np.searchsorted(robots, starts.robots), nearest, places, headings, sigmas)


def _reckoned(data: cooperative.Observations, robot: int) -> tuple[Floats, Complexes, Floats, Floats] | None:
    """A robot's times, path and headings from 0, and the running sums of its two variances and of the time covered."""
    odometry = data.odometry
    if odometry is None or not len(rows := np.flatnonzero(odometry.robots == robot)):
        return None
    forward, left, turns = odometry.moves[rows].T
    times = np.append(odometry.since[rows[0]], odometry.times[rows])
    headings = np.append(0, np.cumsum(turns))
    spans = np.diff(times)
    path = np.append(0, np.cumsum((forward + 1j * left) * np.exp(1j * headings[:-1])))
    usual = np.array([SLIP * (np.hypot(forward, left).mean() or data.model.sigma), VEER])
    sigmas = np.where(np.isnan(odometry.sigmas[rows]), usual, np.maximum(odometry.sigmas[rows], LEAST_SHARE * usual))
    covered = spans * (spans <= SILENCE * max(float(np.median(spans)), data.step))
    return times, path, headings, np.pad(np.cumsum(np.column_stack([sigmas**2, covered]), axis=0), ((1, 0), (0, 0)))

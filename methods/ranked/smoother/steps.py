"""Steps in the receiver's clock, and in the beacons'.

Given the labels, a step is one more column of the linear model: 1 in each equation that its clock times, from its
cycle on. One backward pass over the Kalman filter's gains weighs that column for every clock and every cycle, with the
track, the calibration and the other steps integrated out. So each step is drawn anew among all of those and none, and
then one more is offered. A step too large for the labels to follow is first bridged by the search, in `forward`.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean
from workbench.toolkit.kalman import DampedSteps

from . import tuned
from .linear import Equations, Whitening
from .mission import OFFSETS, RECEIVER
from .motion import STATE


class Step(NamedTuple):
    clock: int  # a beacon's index, or RECEIVER
    time: int  # the first of the mission's times that has it
    size: float  # by which arrivals are later from then on


class StepPrior(NamedTuple):
    width: float  # the standard deviation of a size
    least: float  # smaller ones are left to the noise and the drifts
    most: int  # of all the clocks together


def clock_shifts(steps: tuple[Step, ...], times: int, beacons: int) -> Floats:
    """(n, s) what the steps add to each beacon's arrivals."""
    shifts = np.zeros((times, beacons))
    for clock, time, size in steps:
        shifts[time:, slice(None) if clock == RECEIVER else clock] += size
    return shifts


def columns_of(steps: tuple[Step, ...], equations: Equations) -> Floats:
    """(m, k) the steps' columns of the design."""
    clocks, times = (np.array([step[part] for step in steps], np.int64) for part in range(2))
    timed = (equations.beacons[:, None] == clocks) | (clocks == RECEIVER)
    return np.asarray(timed & (equations.times[:, None] >= times) & ~equations.is_fix[:, None], np.float64)


class StepModel:
    """The steps' posterior given the labels.

    Args:
        whitening: The filter of the labelled arrivals.
        calibration: (m, 2 + 3 s) its whitened design, with each value in standard deviations of its prior.
        prior: Of a size.
    """

    def __init__(self, whitening: Whitening, calibration: Floats, prior: StepPrior) -> None:
        self.whitening = whitening
        self.calibration = calibration
        self.prior = prior
        self.times = len(whitening.steps.coast)
        self.beacons = (calibration.shape[1] - OFFSETS) // 3
        self.chances = tuned.STEPS_A_MISSION / self.times / np.append(np.full(self.beacons, self.beacons), 1)

    def draw_places(self, steps: tuple[Step, ...], rng: Generator) -> tuple[Step, ...]:
        """Draw each step's clock and time anew, or drop it, and then offer one more. The sizes are left to draw."""
        for _ in range(len(steps)):
            steps = steps[1:] + self._draw_one(steps[1:], rng)
        return steps + self._draw_one(steps, rng) if len(steps) < self.prior.most else steps

    def draw_sizes(self, steps: tuple[Step, ...], rng: Generator) -> tuple[tuple[Step, ...], float]:
        """The steps with new sizes, and about the log likelihood with the steps summed out, less that at these."""
        if not steps:
            return steps, 0.0
        design, root = self._fit(steps)
        normal = rng.standard_normal(len(steps))
        own = slice(-len(steps), None)
        pull = np.linalg.solve(root, design.T @ self.whitening.innovations)
        sizes = np.linalg.solve(root[own, own].T, pull[own] + normal)  # the factor's last block is the marginal's
        log_occam = (normal @ normal - sizes @ sizes) / 2 - np.log(np.diag(root)[own]).sum()
        log_occam += np.log(self.chances[[step.clock for step in steps]]).sum()
        sized = (step._replace(size=float(size * self.prior.width)) for step, size in zip(steps, sizes, strict=True))
        return tuple(sized), float(log_occam)

    def weigh(self, others: tuple[Step, ...]) -> tuple[Floats, Floats]:
        """What the data say of one more step: its size times its precision, and that precision.

        Both are (n, s + 1), by time and clock, with the receiver's last.
        """
        (design, root) = self._fit(others)
        (equations, steps, gains, deviations, values) = self.whitening
        basis = design @ np.linalg.inv(root).T
        columns = np.column_stack([values - basis @ (basis.T @ values), basis])
        clocks = self.beacons + 1
        width = columns.shape[1]
        shapes = (STATE, width), (STATE, STATE), (STATE, clocks), (clocks, width), clocks, clocks, STATE
        pull, precision = np.zeros((2, self.times, clocks))
        timed = np.where(equations.is_fix, clocks, equations.beacons)
        back = _Adjoint(*map(np.zeros, shapes))
        _scan(equations.times, equations.gradients, timed, steps, gains, deviations, columns, back, pull, precision)
        return pull, np.maximum(precision, 0)

    def _fit(self, steps: tuple[Step, ...]) -> tuple[Floats, Floats]:
        """The design with these steps, and the Cholesky factor of its values' posterior precision."""
        design = self.calibration
        if steps:
            own = self.whitening.apply(columns_of(steps, self.whitening.equations))
            design = np.column_stack([design, self.prior.width * own])
        return design, np.asarray(np.linalg.cholesky(design.T @ design + np.eye(design.shape[1])))

    def _draw_one(self, others: tuple[Step, ...], rng: Generator) -> tuple[Step, ...]:
        """One more step or none, by their posterior odds."""
        pull, precision = self.weigh(others)
        precision += self.prior.width**-2
        time, clock = np.nonzero(self._witnessed(others) & (np.abs(pull) > self.prior.least * precision))
        pull = pull[time, clock]
        precision = precision[time, clock]
        log_odds = np.log(self.chances[clock]) + (pull**2 / precision - np.log(precision * self.prior.width**2)) / 2
        k = int(np.argmax(np.append(log_odds, 0.0) + rng.gumbel(size=len(time) + 1)))
        if k == len(time):
            return ()
        return (Step(RECEIVER if clock[k] == self.beacons else int(clock[k]), int(time[k]), 0.0),)

    def _witnessed(self, others: tuple[Step, ...]) -> Bools:
        """(n, s + 1) where a clock has enough labels on each side, up to its other steps."""
        equations = self.whitening.equations
        counts = np.zeros((self.times, self.beacons + 1))
        counts[equations.times[~equations.is_fix], equations.beacons[~equations.is_fix]] = 1
        counts[:, RECEIVER] = counts.sum(axis=1)
        before = np.cumsum(counts, axis=0) - counts
        witnessed: Bools = np.minimum(before, counts.sum(axis=0) - before) >= tuned.STEP_WITNESSES
        for clock, time, _ in others:
            witnessed[:, clock] &= np.abs(before[:, clock] - before[time, clock]) >= tuned.STEP_WITNESSES
        return witnessed


class _Adjoint(NamedTuple):
    """How the equations still to come depend on the filter's mean; de Jong's smoother, with a column for each clock."""

    slopes: Floats  # (4, c) for each column of data
    curvature: Floats  # (4, 4)
    coupling: Floats  # (4, s + 1) for each clock's step
    products: Floats  # (s + 1, c) of its whitened column with those of the data
    squares: Floats  # (s + 1,) and with itself
    explained: Floats  # (s + 1,) the part of that which the design could explain
    bent: Floats  # (4,) scratch


@lean
def _scan(
    times: Ints,
    gradients: Floats,
    beacons: Ints,
    steps: DampedSteps,
    gains: Floats,
    deviations: Floats,
    columns: Floats,
    back: _Adjoint,
    pull: Floats,
    precision: Floats,
) -> None:
    m = len(columns) - 1
    for t in range(len(pull) - 1, -1, -1):
        while m >= 0 and times[m] == t:
            _undo_update(back, gradients[m], gains[m], deviations[m], columns[m], beacons[m])
            m -= 1
        for clock in range(pull.shape[1]):
            pull[t, clock], precision[t, clock] = back.products[clock, 0], back.squares[clock] - back.explained[clock]
        _undo_motion(back.slopes, steps, t)
        _undo_motion(back.coupling, steps, t)
        _undo_motion(back.curvature, steps, t)
        for a in range(STATE):
            for x in range(2):
                row = back.curvature[a]
                row[x + 2] = steps.coast[t] * row[x] + steps.decay[t] * row[x + 2]


@lean
def _undo_motion(values: Floats, steps: DampedSteps, t: int) -> None:
    """Multiply (4, c) by the transposed transition."""
    for x in range(2):
        for c in range(values.shape[1]):
            values[x + 2, c] = steps.coast[t] * values[x, c] + steps.decay[t] * values[x + 2, c]


@lean
def _undo_update(back: _Adjoint, gradient: Floats, gain: Floats, deviation: float, row: Floats, beacon: int) -> None:
    """Take in one more equation, whose `row` of whitened data is used up. A fix's `beacon` is beyond the clocks."""
    slopes, curvature, coupling, products, squares, explained, bent = back
    for c in range(len(row)):
        row[c] = row[c] / deviation + gain[0] * slopes[0, c] + gain[1] * slopes[1, c]
        row[c] += gain[2] * slopes[2, c] + gain[3] * slopes[3, c]
        slopes[0, c] -= gradient[0] * row[c]
        slopes[1, c] -= gradient[1] * row[c]
    own = deviation**-2
    for a in range(STATE):
        bent[a] = 0.0
        for b in range(STATE):
            bent[a] += curvature[a, b] * gain[b]
        own += gain[a] * bent[a]
    for clock in range(len(squares)):
        shared = 0.0
        for a in range(STATE):
            shared += gain[a] * coupling[a, clock]
        if clock == beacon or (clock == len(squares) - 1 and beacon < clock):
            squares[clock] += own + 2 * shared
            shared = shared + own
            total = 0.0
            for a in range(STATE):
                coupling[a, clock] += bent[a]
            for c in range(len(row)):
                products[clock, c] += row[c]
            for c in range(1, len(row)):
                total += products[clock, c] ** 2
            explained[clock] = total
        for x in range(2):
            coupling[x, clock] -= gradient[x] * shared
    for x in range(2):
        for a in range(STATE):
            curvature[x, a] -= gradient[x] * bent[a]
            curvature[a, x] -= gradient[x] * bent[a]
        for y in range(2):
            curvature[x, y] += own * gradient[x] * gradient[y]

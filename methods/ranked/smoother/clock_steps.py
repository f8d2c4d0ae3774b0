"""The draw of the steps in the receiver's clock and in the beacons', given the labels.

A step is one more column of the linear model: 1 in each equation that its clock times, from its cycle on. `step_scan`
weighs that column for every clock and every cycle, with the track, the calibration and the other steps integrated out.
So each step is drawn anew among all of those and none, and then one more is offered. A step that is too large for the
labels to follow is first bridged by the `search`.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Bools, Floats

from . import tuned
from .clocks import RECEIVER, Step, by_beacon
from .linear import Equations, Whitening, draw_coefficients, posterior_root, regression
from .step_scan import StepEvidence, scan

Steps = tuple[Step, ...]


class StepPrior(NamedTuple):
    """What counts as a step."""

    sigma: float  # the standard deviation of its size
    min_size: float  # smaller changes are left to the noise and the drifts
    min_labels: int  # of its clock, on each side of it
    max_count: int  # of all the clocks together


def step_columns(steps: Steps, equations: Equations) -> Floats:
    """(m, k) the steps' columns of the design."""
    clocks = np.array([step.clock for step in steps], np.int64)
    times = np.array([step.time for step in steps], np.int64)
    on_clock = (equations.beacons[:, None] == clocks) | (clocks == RECEIVER)
    from_then_on = equations.times[:, None] >= times
    return np.asarray(on_clock & from_then_on & ~equations.is_fix[:, None], np.float64)


def log_step_prior(steps: Steps, times: int, beacons: int) -> float:
    """The log of the prior odds of these steps' clocks and times, against no steps."""
    clocks = [step.clock for step in steps]
    return float(np.log(_step_probabilities(times, beacons)[clocks]).sum())


def _step_probabilities(times: int, beacons: int) -> Floats:
    """(s + 1,) that of each clock at one time. All the beacons together step as often as the receiver."""
    probabilities = np.full(beacons + 1, tuned.STEPS_PER_MISSION / times)
    probabilities[:RECEIVER] /= beacons
    return probabilities


class StepModel:
    """The steps' posterior given the labels. Arrays by clock have s + 1 entries, with the receiver's last.

    Args:
        whitening: The filter of the labelled arrivals.
        calibration_design: (m, p) whitened, and with each value in standard deviations of its prior.
        added_gradient: (p,) from `linear.determinant_gradient`, by the values in those units.
        prior: Of the steps.
    """

    def __init__(
        self, whitening: Whitening, calibration_design: Floats, added_gradient: Floats, prior: StepPrior
    ) -> None:
        self.whitening = whitening
        self.calibration_design = calibration_design
        self.added_gradient = added_gradient
        self.prior = prior
        self.times = len(whitening.transitions.receiver.coast)
        self.beacons = len(by_beacon(added_gradient).offsets)
        self.p_step = _step_probabilities(self.times, self.beacons)

    def draw_places(self, steps: Steps, rng: Generator) -> Steps:
        """Draw each step's clock and time anew, or drop it, and then offer one more. The sizes are left at 0."""
        for _ in range(len(steps)):
            others = steps[1:]
            steps = others + self._draw_one_or_none(others, rng)
        if len(steps) < self.prior.max_count:
            steps += self._draw_one_or_none(steps, rng)
        return steps

    def draw_sizes(self, steps: Steps, rng: Generator) -> tuple[Steps, float]:
        """The steps with new sizes, and about the log likelihood with the steps summed out, less that at these."""
        if not steps:
            return steps, 0.0
        equations = regression(self._design_with(steps), self.whitening.innovations, self.added_gradient)
        coefficients, log_occam = draw_coefficients(equations, rng.standard_normal(len(steps)))
        sizes = (coefficients * self.prior.sigma).tolist()
        sized = tuple(step._replace(size=size) for step, size in zip(steps, sizes, strict=True))

        return sized, log_occam + log_step_prior(steps, self.times, self.beacons)

    def weigh(self, others: Steps) -> StepEvidence:
        """What the data say about one more step beside these, at each time and in each clock."""
        innovations = self.whitening.innovations
        design = self._design_with(others)
        equations = regression(design, innovations, self.added_gradient)
        inverse_root = np.linalg.inv(posterior_root(equations))
        basis = design @ inverse_root.T  # basis @ basis.T is the regression's hat matrix
        residuals = innovations - basis @ (inverse_root @ equations.gradient)
        return scan(self.whitening, residuals, basis, self.beacons)

    def _design_with(self, steps: Steps) -> Floats:
        """The whitened design of the calibration and these steps, all in standard deviations of their priors."""
        if not steps:
            return self.calibration_design
        columns = self.whitening.apply(step_columns(steps, self.whitening.equations))
        return np.column_stack([self.calibration_design, self.prior.sigma * columns])

    def _draw_one_or_none(self, others: Steps, rng: Generator) -> Steps:
        """Draw one more step, or none, by their posterior odds."""
        evidence = self.weigh(others)
        information = evidence.information + self.prior.sigma**-2
        large_enough = np.abs(evidence.gradient) > self.prior.min_size * information
        time, clock = np.nonzero(self._has_enough_labels(others) & large_enough)

        gradient = evidence.gradient[time, clock]
        information = information[time, clock]
        log_bayes_factors = (gradient**2 / information - np.log(information * self.prior.sigma**2)) / 2
        log_odds = np.append(np.log(self.p_step[clock]) + log_bayes_factors, 0.0)  # the last is "none"

        drawn = int(np.argmax(log_odds + rng.gumbel(size=len(log_odds))))
        if drawn == len(time):
            return ()
        drawn_clock = RECEIVER if clock[drawn] == self.beacons else int(clock[drawn])
        return (Step(drawn_clock, int(time[drawn]), 0.0),)

    def _has_enough_labels(self, others: Steps) -> Bools:
        """(n, s + 1) where a clock has enough labels on each side, up to the mission's ends and its other steps."""
        equations = self.whitening.equations
        is_arrival = ~equations.is_fix
        labels = np.zeros((self.times, self.beacons + 1))
        labels[equations.times[is_arrival], equations.beacons[is_arrival]] = 1
        labels[:, RECEIVER] = labels.sum(axis=1)

        before = np.cumsum(labels, axis=0) - labels
        after = labels.sum(axis=0) - before
        enough: Bools = np.minimum(before, after) >= self.prior.min_labels
        for step in others:
            between = np.abs(before[:, step.clock] - before[step.time, step.clock])
            enough[:, step.clock] &= between >= self.prior.min_labels
        return enough

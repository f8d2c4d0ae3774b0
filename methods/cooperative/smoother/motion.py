"""How robots move where they have no odometry.

Along each axis, with the velocity v(t) = p(t + 1) - p(t),

    v(t) = persistence * v(t - 1) - spring * (p(t) - centre) + process noise

That is a damped oscillator with Gaussian noise. Over a few steps the spring hardly matters. In a long gap it turns the
estimate back towards the centre, and limits its variance to that of the positions seen so far. A velocity alone would
carry the robot away.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench.arrays import Bools, Floats
from workbench.toolkit import pseudo_counts

from . import tuned
from .geometry import Geometry, repeat_on_axes
from .system import LinearSystem


@dataclass(frozen=True)
class Motion:
    """The motion of all robots along some axes: the two horizontal ones, or the vertical.

    Attributes:
        geometry: The layout of the states.
        axes: Those entries of a state.
        applies: ((steps - 1) * robots,) whether it applies to the move from each state to the next.
        velocity_sigma: The standard deviation of a step along one axis.
        persistence: The share of a velocity that is left after a step.
        spring: The acceleration towards the centre, for each unit of distance from it.
        centre: Its coordinates on the axes.
    """

    geometry: Geometry
    axes: slice
    applies: Bools
    velocity_sigma: float
    persistence: float = tuned.INITIAL_PERSISTENCE
    spring: float = 0.0
    centre: Floats | float = 0.0

    @cached_property
    def axis_rows(self) -> sparse.csr_array:
        """(moves, states) the matrix that gives one axis's whitened process noise, from positions about the centre."""
        robots = self.geometry.network.robots
        now = np.flatnonzero(self.applies)
        is_first_step = now < robots

        # The coefficients of p(t - 1), p(t) and p(t + 1). At the first step, the whole velocity is noise.
        coefficients = np.array([self.persistence, self.spring - 1 - self.persistence, 1])
        coefficients /= math.sqrt(1 - self.persistence**2)
        values = np.where(is_first_step[:, None], [0, -1, 1], coefficients)
        values /= self.velocity_sigma

        before = np.where(is_first_step, now, now - robots)
        columns = np.column_stack([before, now, now + robots])
        starts = 3 * np.arange(len(now) + 1)
        shape = len(now), self.geometry.state_count
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)

    @cached_property
    def rows(self) -> sparse.csr_array:
        """The same for all of its axes, from the whole states."""
        return repeat_on_axes(self.axis_rows, self.axes, self.geometry.state_size)

    def refitted(
        self,
        states: Floats,
        system: LinearSystem,
        draws: Floats,
        correlation: float,
        pseudo_count: float,
        rng: Generator,
    ) -> "Motion":
        """The motion that fits the posterior of the states.

        Args:
            states: (steps * robots, state_size) the posterior's mean.
            system: The problem, linearized about them.
            draws: (steps * robots, state_size, n) deviations from that mean, drawn from the posterior.
            correlation: That of a link's successive errors.
            pseudo_count: What the present process noise counts for, in degrees of freedom.
            rng: For the degrees of freedom.
        """
        network = self.geometry.network
        moves_per_robot = self.applies.sum() / network.robots
        if network.has_odometry.any() and moves_per_robot < tuned.MIN_STEPS_TO_LEARN_MOTION:
            return self

        positions = states[:, self.axes]
        process_variance = self._process_variance(positions, system, pseudo_count, rng)
        process_variance *= 1 - correlation / 2  # correlated errors look like motion, and may explain up to half of it
        velocity_variance, autocorrelation = _velocity_moments(positions, draws[:, self.axes], network.robots)

        # A low autocorrelation is measured well. A high one is better found from the size of the process noise.
        if autocorrelation < tuned.MAX_DIRECT_PERSISTENCE:
            persistence = autocorrelation
        else:
            persistence = math.sqrt(max(1 - process_variance / velocity_variance, 0))
        persistence = float(np.clip(persistence, 0, tuned.MAX_PERSISTENCE))

        # This spring makes the stationary variance that of the positions at which there were ranges.
        observed = self.geometry.observed_states
        seen_positions = positions[observed] if len(observed) else positions
        position_variance = float(seen_positions.var(axis=0).mean())
        position_variance = max(position_variance, tuned.MIN_POSITION_VARIANCE * velocity_variance)
        spring = (1 + persistence) / 2 * velocity_variance / position_variance

        return replace(
            self,
            velocity_sigma=math.sqrt(velocity_variance),
            persistence=persistence,
            spring=spring,
            centre=seen_positions.mean(axis=0),
        )

    def _process_variance(self, positions: Floats, system: LinearSystem, pseudo_count: float, rng: Generator) -> float:
        """The squared process noise of the fit, over the degrees of freedom that the data determine.

        That is the rule of MacKay, "Bayesian interpolation" (1992). It converges much faster than plain EM.
        """
        squares = np.sum((self.axis_rows @ (positions - self.centre)) ** 2)
        freedom = system.residual_freedom(self.rows, rng)
        ratio = pseudo_counts.mean(squares, freedom, prior=1.0, pseudo_count=pseudo_count)
        return float(ratio * self.velocity_sigma**2 * (1 - self.persistence**2))


def initial_motions(geometry: Geometry, step_length: float) -> list[Motion]:
    """The horizontal motion, and in three dimensions the vertical, for steps of about that length."""
    network = geometry.network
    all_moves = np.ones(geometry.state_count - network.robots, bool)
    without_odometry = all_moves if network.moves is None else ~network.moves.known.ravel()

    horizontal = Motion(geometry, slice(0, 2), without_odometry, step_length / math.sqrt(2))
    if network.dimensions == 2:
        return [horizontal]
    vertical = Motion(geometry, slice(2, 3), all_moves, step_length / 2)  # odometry says nothing of heights
    return [horizontal, vertical]


def _velocity_moments(positions: Floats, draws: Floats, robots: int) -> tuple[float, float]:
    """The posterior mean square of a velocity on one axis, and the correlation of successive velocities."""
    # With the scaled draws as further columns, a sum of products is the mean's part plus the covariance's.
    scaled_draws = draws.reshape(len(positions), -1) / math.sqrt(draws.shape[2])
    columns = np.hstack([positions, scaled_draws])
    velocities = columns[robots:] - columns[:-robots]
    variance = np.vdot(velocities, velocities) / (positions.shape[1] * len(velocities))

    earlier = velocities[:-robots]
    later = velocities[robots:]
    normalizer = math.sqrt(np.vdot(earlier, earlier) * np.vdot(later, later))
    correlation = np.vdot(earlier, later) / normalizer
    return float(variance), float(correlation)

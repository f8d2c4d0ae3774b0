"""The prediction of `coop-ekf`: F P F' + Q, where F and Q have one block for each robot.

A robot moves as `dynamics` says, with its four entries, unless `[model]` states a motion and it has no odometry. It
then has that motion's state, and its block is the motion's linear model about its own Gaussian. All states are padded
to one size, with entries that stay 0.

A stated motion gets the dataset's own x and y. On the globe, it gets metres east and north of the anchors' centre.
"""

import numpy as np

from workbench import InputError
from workbench.arrays import Floats

from .dynamics import Dynamics, KnownState, Transition


class Predictor:
    """Moves the joint Gaussian of all the robots.

    Args:
        dynamics: The filters' own motion, with its network.

    Attributes:
        dynamics: The same.
        size: d, the entries of a robot's state.
        prior_sigmas: (robots, d) the standard deviations of those after the position, while nothing is known of them.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        network = dynamics.network
        motion = network.data.motion
        if motion is not None and len(motion.modes) > 1:
            raise InputError(f"it keeps one Gaussian, and so cannot take the mixture {motion.name}; state one motion")

        self.dynamics = dynamics
        self.size = 4 if motion is None else max(4, len(motion.state))
        self.prior_sigmas = np.zeros((network.robots, self.size))
        self.prior_sigmas[:, 2:4] = dynamics.prior_sigmas[:, None]
        self._motion = motion
        self._follows_motion = np.zeros(network.robots, bool)
        if motion is not None:
            self._follows_motion = ~network.has_odometry
            self.prior_sigmas[self._follows_motion] = self._padded(motion.spreads)
            self._origin = np.zeros(len(motion.state))  # of the chart, in the motion's coordinates
            self._origin[:2] = 0 if network.data.space.geographic else network.chart.centre

    def known_states(self, step: int) -> dict[int, KnownState]:
        """The states of the robots whose pose is given at this step."""
        states = {}
        for robot, known in self.dynamics.known_states(step).items():
            sigmas = self._padded(known.sigmas)
            if self._follows_motion[robot]:
                sigmas[2:] = self.prior_sigmas[robot, 2:]
            states[robot] = KnownState(self._padded(known.mean), sigmas)
        return states

    def predict(self, means: Floats, covariance: Floats, step: int) -> tuple[Floats, Floats]:
        """The means (robots, d) and the covariance (d * robots, d * robots) at the step after this one."""
        count, d = means.shape
        robots = np.arange(count)
        marginals = covariance.reshape(count, d, count, d)[robots, :, robots]

        transition = self.dynamics.transition(step)
        matrices = np.zeros((count, d, d))
        matrices[:, :4, :4] = transition.matrices
        matrices[self._follows_motion] = 0
        moved = (matrices @ means[..., None])[..., 0]
        process_noise = np.zeros((count, d, d))
        process_noise[:, :4, :4] = _process_noise(transition, moved, matrices @ marginals @ matrices.mT)
        process_noise[self._follows_motion] = 0

        if self._motion is not None and self._follows_motion.any():
            rows = self._follows_motion
            size = len(self._motion.state)
            gap = self.dynamics.network.data.step
            models = self._motion.linearize(means[rows, :size] + self._origin, marginals[rows, :size, :size], gap)
            moved[rows, :size] = models.values - self._origin
            matrices[rows, :size, :size] = models.jacobians
            process_noise[rows, :size, :size] = models.residuals

        def transition_times(matrix: Floats) -> Floats:
            product = matrices @ matrix.reshape(count, d, -1)
            return product.reshape(d * count, -1)

        covariance = transition_times(transition_times(covariance).T).T
        blocks = np.ascontiguousarray(covariance).reshape(count, d, count, d)
        blocks[robots, :, robots] += process_noise
        return moved, blocks.reshape(d * count, -1)

    def _padded(self, entries: Floats) -> Floats:
        return np.pad(entries, (0, self.size - len(entries)))


def _process_noise(transition: Transition, means: Floats, covariances: Floats) -> Floats:
    """(robots, 4, 4) that of `dynamics`, given the robots' Gaussians after the move."""
    noise = transition.noise_sigmas[..., None] ** 2 * np.eye(4)
    turning = transition.turn_sigmas > 0
    if turning.any():
        # A small turn moves the heading's vector at right angles to itself.
        headings = means[turning, 2:4]
        outer_products = headings[:, :, None] * headings[:, None, :]
        second_moments = covariances[turning, 2:4, 2:4] + outer_products
        traces = np.trace(second_moments, axis1=1, axis2=2)
        perpendicular = np.eye(2) - second_moments / traces[:, None, None]
        turn_variances = transition.turn_sigmas[turning, None, None] ** 2
        noise[turning, 2:, 2:] += turn_variances * perpendicular
    return noise

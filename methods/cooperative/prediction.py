"""The prediction of `coop-ekf`: F P F' + Q, where F and Q have one block for each robot.

A robot moves as `dynamics` says, with its four entries, unless `[model]` states a motion and it has no odometry. It
then has that motion's state, and its block is the motion's linear model about its own Gaussian. All states are padded
to one size, with entries that stay 0.

A stated motion gets the dataset's own x and y. On the globe, it gets metres east and north of the anchors' centre.
"""

from typing import NamedTuple

import numpy as np

from workbench import InputError
from workbench.arrays import Floats

from .dynamics import Dynamics, KnownState, Transition
from .epochs import Epoch
from .network import Network
from .newcomers import Place


class Joint(NamedTuple):
    """The Gaussian of all the robots."""

    means: Floats  # (robots, d)
    covariance: Floats  # (d * robots, d * robots)

    def marginals(self) -> Floats:
        """Each robot's covariance (robots, d, d)."""
        count, d = self.means.shape
        robots = np.arange(count)
        return self.covariance.reshape(count, d, count, d)[robots, :, robots]

    def replaced(self, states: dict[int, KnownState], first: int = 0) -> "Joint":
        """With all that was known of these robots' entries from the `first` on replaced. Some robots may be new."""
        if not states:
            return self
        count, d = self.means.shape
        new_robots = max(max(states) + 1 - count, 0)
        means = np.pad(self.means, [(0, new_robots), (0, 0)])
        covariance = np.pad(self.covariance, (0, d * new_robots))
        for robot, known in states.items():
            entries = d * robot + np.arange(first, d)
            padding = (0, len(entries) - len(known.mean))
            means[robot, first:] = np.pad(known.mean, padding)
            covariance[entries, :] = 0
            covariance[:, entries] = 0
            covariance[entries, entries] = np.pad(known.sigmas**2, padding)
        return Joint(means, covariance)


class Predictor:
    """Moves the joint Gaussian of all the robots.

    Args:
        network: For its data and its chart.
        dynamics: The filters' own motion.

    Attributes:
        size: d, the entries of a robot's state.
    """

    def __init__(self, network: Network, dynamics: Dynamics) -> None:
        motion = network.data.motion
        if motion is not None and len(motion.modes) > 1:
            raise InputError(f"it keeps one Gaussian, and so cannot take the mixture {motion.name}; state one motion")

        self.size = 4 if motion is None else max(4, len(motion.state))
        self._dynamics = dynamics
        self._motion = motion
        if motion is not None:
            self._origin = np.zeros(len(motion.state))  # of the chart, in the motion's coordinates
            self._origin[:2] = 0 if network.data.space.geographic else network.chart.centre

    def predict(self, joint: Joint, epoch: Epoch, places: dict[int, Place]) -> Joint:
        """The Gaussian at an epoch, before its ranges. A robot that joins without a pose has one of the `places`."""
        count = len(joint.means)
        if count and epoch.is_new and epoch.network.data.speed:
            joint = self._moved(joint.replaced(self._dynamics.first_headings(epoch), first=2), epoch)

        # A known pose replaces all that the filter knew of its robot.
        states = self._dynamics.known_states(epoch)
        for robot in range(count, epoch.network.robots):
            if robot not in states:
                position, sigma = places[robot]
                sigmas = np.repeat([sigma, self._dynamics.prior_sigma(epoch.network, robot)], 2)
                states[robot] = KnownState(np.append(position, [0, 0]), sigmas)
        for robot, known in states.items():
            if self._motion is not None and not epoch.network.has_odometry[robot]:
                spreads = self._motion.spreads[2:]
                mean = np.append(known.mean[:2], np.zeros(len(spreads)))
                states[robot] = KnownState(mean, np.append(known.sigmas[:2], spreads))
        return joint.replaced(states)

    def _moved(self, joint: Joint, epoch: Epoch) -> Joint:
        means, covariance = joint
        count, d = means.shape
        robots = np.arange(count)
        marginals = joint.marginals()

        transition = Transition._make(field[:count] for field in self._dynamics.transition(epoch))
        matrices = np.zeros((count, d, d))
        matrices[:, :4, :4] = transition.matrices
        moved = (matrices @ means[..., None])[..., 0]
        process_noise = np.zeros((count, d, d))
        process_noise[:, :4, :4] = _process_noise(transition, moved, matrices @ marginals @ matrices.mT)

        rows = ~epoch.network.has_odometry[:count]
        if self._motion is not None and rows.any():
            size = len(self._motion.state)
            gap = epoch.network.data.step
            models = self._motion.linearize(means[rows, :size] + self._origin, marginals[rows, :size, :size], gap)
            for values in (moved, matrices, process_noise):
                values[rows] = 0
            moved[rows, :size] = models.values - self._origin
            matrices[rows, :size, :size] = models.jacobians
            process_noise[rows, :size, :size] = models.residuals

        def transition_times(matrix: Floats) -> Floats:
            product = matrices @ matrix.reshape(count, d, -1)
            return product.reshape(d * count, -1)

        covariance = transition_times(transition_times(covariance).T).T
        blocks = np.ascontiguousarray(covariance).reshape(count, d, count, d)
        blocks[robots, :, robots] += process_noise
        return Joint(moved, blocks.reshape(d * count, -1))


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

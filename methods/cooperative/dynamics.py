"""The motion model of the two filters: of `nbp`, and of `coop-ekf` where `[model]` states no other.

A robot's state is (x, y, u, v). Without odometry, (u, v) is its velocity, which decays towards 0. With odometry it is
(cos, sin) of its heading. In that form a move is linear in the state, and an unknown heading simply has a mean of 0.
A robot has odometry from its first row on.
"""

from typing import NamedTuple

import numpy as np

from workbench import Estimate
from workbench.arrays import Floats

from .epochs import Epoch
from .network import Network
from .odometry import START_HEADING_SIGMA, Complexes

VELOCITY_MEMORY = 10.0  # the time constant of the velocity's decay, in steps


class Transition(NamedTuple):
    """One step of every robot: the next state is matrix @ state + process noise."""

    matrices: Floats  # (robots, 4, 4)
    noise_sigmas: Floats  # (robots, 4) the standard deviations of the process noise
    turn_sigmas: Floats  # (robots,) that of a further random turn of a heading, in radians; 0 without odometry


class KnownState(NamedTuple):
    """A Gaussian distribution of some entries of a robot's state, which are independent."""

    mean: Floats
    sigmas: Floats


class Dynamics:
    """The transitions of a network's robots.

    Args:
        step_length: The typical distance that a robot goes in a step.
        agility: The process noise of a robot without odometry, in typical steps.
        slip: The factor on the odometry's sigmas.
    """

    def __init__(self, step_length: float, agility: float, slip: float) -> None:
        self._slip = slip
        self._step_sigma = agility * step_length / np.sqrt(2)  # on each axis
        decay = np.exp(-1 / VELOCITY_MEMORY)
        self._matrix = np.diag([1, 1, decay, decay]) + np.eye(4, k=2)
        self._noise_sigmas = self._step_sigma * np.repeat([1, np.sqrt(1 - decay**2)], 2)

    def prior_sigma(self, network: Network, robot: int) -> float:
        """The standard deviation of a robot's u and of its v, while nothing is known of them."""
        return float(np.sqrt(0.5) if network.has_odometry[robot] else self._step_sigma)

    def transition(self, epoch: Epoch) -> Transition:
        """The transition to an epoch from the one before."""
        count = epoch.network.robots
        matrices = self._matrix[None].repeat(count, axis=0)
        noise_sigmas = self._noise_sigmas[None].repeat(count, axis=0)
        turn_sigmas = np.zeros(count)
        moves = epoch.moves
        if moves is None:
            return Transition(matrices, noise_sigmas, turn_sigmas)

        robots = epoch.network.has_odometry
        matrices[robots, :2, 2:] = _multiplication_matrices(moves.shifts[robots])
        matrices[robots, 2:, 2:] = _multiplication_matrices(np.exp(1j * moves.turns[robots]))

        # In a gap of its odometry, a robot takes a random walk and soon loses its heading.
        known = moves.known[robots]
        random_walk_sigma = VELOCITY_MEMORY**0.5 * self._step_sigma
        shift_sigmas = np.where(known, self._slip * moves.shift_sigmas[robots], random_walk_sigma)
        noise_sigmas[robots] = np.outer(shift_sigmas, [1, 1, 0, 0])
        turn_sigmas[robots] = np.where(known, self._slip * moves.turn_sigmas[robots], 1)
        return Transition(matrices, noise_sigmas, turn_sigmas)

    def first_headings(self, epoch: Epoch) -> dict[int, KnownState]:
        """For the robots whose odometry begins, the (u, v) that replace their velocity before the transition."""
        return {robot: self._vector(epoch.network, robot, heading) for robot, heading in epoch.first_headings.items()}

    def known_states(self, epoch: Epoch) -> dict[int, KnownState]:
        """The states of the robots whose pose is given at an epoch."""
        poses = epoch.poses
        states = {}
        for pose, robot in enumerate(poses.robots.tolist()):
            vector = self._vector(epoch.network, robot, poses.headings[pose])
            mean = np.append(poses.positions[pose], vector.mean)
            states[robot] = KnownState(mean, np.append(np.full(2, poses.sigmas[pose]), vector.sigmas))
        return states

    def _vector(self, network: Network, robot: int, heading: float) -> KnownState:
        """What a heading, which may be NaN, says of a robot's (u, v)."""
        if network.has_odometry[robot] and np.isfinite(heading):
            return KnownState(np.array([np.cos(heading), np.sin(heading)]), np.full(2, START_HEADING_SIGMA))
        return KnownState(np.zeros(2), np.full(2, self.prior_sigma(network, robot)))


def ranges_at(epoch: Epoch, states: Floats) -> Floats:
    """An epoch's ranges, corrected by the odometry for the motion since each was measured.

    Args:
        epoch: Any.
        states: (robots, 4) the estimates at it. A range with an end that is NaN is not corrected.
    """
    moves = epoch.moves
    if moves is None:
        return epoch.ranges

    # Each node's last move, in the network's frame. The anchors have not moved.
    anchors = epoch.network.anchors
    headings = states[:, 2:] @ [1, 1j]
    earlier_headings = headings * np.exp(-1j * moves.turns)
    last_moves = np.append(moves.shifts * earlier_headings, np.zeros(len(anchors)))
    positions = np.vstack([states[:, :2], anchors]) @ [1, 1j]

    first, second = epoch.ends.T
    vectors_now = positions[first] - positions[second]
    vectors_then = vectors_now - epoch.lags * (last_moves[first] - last_moves[second])
    rises = epoch.network.rises(epoch.ends)
    changes = np.nan_to_num(np.hypot(np.abs(vectors_now), rises) - np.hypot(np.abs(vectors_then), rises))
    return np.asarray(np.maximum(epoch.ranges + changes, 0))


def height_warnings(network: Network, method_name: str) -> list[str]:
    """That a planar method has ignored the anchors' heights, if there are any."""
    if network.data.heights is None or network.known_heights is not None:
        return []
    return [
        f"{method_name} works in the plane and cannot use the anchors' z, so it takes slant ranges for level ones "
        "and radius95 may be far too small; it can with the robots' height under [model], and coop-smoother needs none"
    ]


def warn_of_motion(estimate: Estimate, network: Network, method_name: str) -> None:
    """Warn that a method has ignored the motion of `[model]`, if there is one."""
    motion = network.data.motion
    if motion is not None:
        estimate.warnings.append(
            f"{method_name} has its own motion, and does not use the motion {motion.name}; coop-ekf does"
        )


def _multiplication_matrices(numbers: Complexes) -> Floats:
    """(n, 2, 2) the matrices that act on (x, y) as multiplying x + iy by each number does."""
    matrices = np.array([[numbers.real, -numbers.imag], [numbers.imag, numbers.real]])
    return np.moveaxis(matrices, -1, 0)

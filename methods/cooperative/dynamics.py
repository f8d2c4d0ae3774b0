"""The motion model of the two filters: of `nbp`, and of `coop-ekf` where `[model]` states no other.

A robot's state is (x, y, u, v). Without odometry, (u, v) is its velocity, which decays towards 0. With odometry it is
(cos, sin) of its heading. In that form a move is linear in the state, and an unknown heading simply has a mean of 0.
"""

from typing import NamedTuple

import numpy as np

from workbench import Estimate
from workbench.arrays import Floats

from .network import Network
from .odometry import START_HEADING_SIGMA, Complexes

VELOCITY_MEMORY = 10.0  # the time constant of the velocity's decay, in steps


class Transition(NamedTuple):
    """One step of every robot: the next state is matrix @ state + process noise."""

    matrices: Floats  # (robots, 4, 4)
    noise_sigmas: Floats  # (robots, 4) the standard deviations of the process noise
    turn_sigmas: Floats  # (robots,) that of a further random turn of a heading, in radians; 0 without odometry


class KnownState(NamedTuple):
    """The Gaussian distribution of the state of a robot whose pose is given."""

    mean: Floats  # (4,)
    sigmas: Floats  # (4,)


class Dynamics:
    """The transitions of a network's robots.

    Args:
        network: A causal, planar network.
        agility: The process noise of a robot without odometry, in typical steps.
        slip: The factor on the odometry's sigmas.

    Attributes:
        prior_sigmas: (robots,) the standard deviation of u and of v, while nothing is known of them.
    """

    def __init__(self, network: Network, agility: float, slip: float) -> None:
        self.network = network
        self._slip = slip
        self._step_sigma = agility * network.step_length / np.sqrt(2)  # on each axis
        self.prior_sigmas = np.where(network.has_odometry, np.sqrt(0.5), self._step_sigma)

        decay = np.exp(-1 / VELOCITY_MEMORY)
        matrix = np.diag([1, 1, decay, decay]) + np.eye(4, k=2)
        noise_sigmas = self._step_sigma * np.repeat([1, np.sqrt(1 - decay**2)], 2)
        self._without_odometry = Transition(
            matrices=np.tile(matrix, (network.robots, 1, 1)),
            noise_sigmas=np.tile(noise_sigmas, (network.robots, 1)),
            turn_sigmas=np.zeros(network.robots),
        )

    def transition(self, step: int) -> Transition:
        """The transition from this step to the next."""
        moves = self.network.moves
        if moves is None:
            return self._without_odometry

        robots = self.network.has_odometry
        matrices = self._without_odometry.matrices.copy()
        matrices[robots, :2, 2:] = _multiplication_matrices(moves.shifts[step, robots])
        rotations = np.exp(1j * moves.turns[step, robots])
        matrices[robots, 2:, 2:] = _multiplication_matrices(rotations)

        # In a gap of its odometry, a robot takes a random walk and soon loses its heading.
        known = moves.known[step, robots]
        random_walk_sigma = VELOCITY_MEMORY**0.5 * self._step_sigma
        shift_sigmas = np.where(known, self._slip * moves.shift_sigmas[step, robots], random_walk_sigma)
        noise_sigmas = self._without_odometry.noise_sigmas.copy()
        noise_sigmas[robots] = np.outer(shift_sigmas, [1, 1, 0, 0])
        turn_sigmas = np.zeros(self.network.robots)
        turn_sigmas[robots] = np.where(known, self._slip * moves.turn_sigmas[step, robots], 1)
        return Transition(matrices, noise_sigmas, turn_sigmas)

    def known_states(self, step: int) -> dict[int, KnownState]:
        """The states of the robots whose pose is given at this step."""
        poses = self.network.poses
        states = {}
        for pose in np.flatnonzero(poses.steps == step):
            robot = int(poses.robots[pose])
            heading = poses.headings[pose]
            if self.network.has_odometry[robot] and np.isfinite(heading):
                vector = [np.cos(heading), np.sin(heading)]
                vector_sigma = START_HEADING_SIGMA
            else:
                vector = [0.0, 0.0]
                vector_sigma = self.prior_sigmas[robot]
            mean = np.append(poses.positions[pose], vector)
            sigmas = np.repeat([poses.sigmas[pose], vector_sigma], 2)
            states[robot] = KnownState(mean, sigmas)
        return states

    def ranges_at(self, step: int, rows: slice, states: Floats) -> Floats:
        """The ranges of a step, corrected by the odometry for the motion since each was measured.

        Args:
            step: The step.
            rows: Its rows of the ranges.
            states: (robots, 4) the estimates at that step. A range with an end that is NaN is not corrected.
        """
        network = self.network
        moves = network.moves
        if moves is None or step == 0:
            return network.ranges[rows]

        # Each node's last move, in the network's frame. The anchors have not moved.
        headings = states[:, 2:] @ [1, 1j]
        earlier_headings = headings * np.exp(-1j * moves.turns[step - 1])
        last_moves = moves.shifts[step - 1] * earlier_headings
        last_moves = np.pad(last_moves, (0, len(network.anchors)))
        positions = np.vstack([states[:, :2], network.anchors]) @ [1, 1j]

        first, second = network.ends[rows].T
        vectors_now = positions[first] - positions[second]
        vectors_then = vectors_now - network.lags[rows] * (last_moves[first] - last_moves[second])
        changes = np.nan_to_num(np.abs(vectors_now) - np.abs(vectors_then))
        return np.asarray(np.maximum(network.ranges[rows] + changes, 0))


def warn_of_heights(estimate: Estimate, network: Network, method_name: str) -> None:
    """Warn that a planar method has ignored the anchors' heights, if there are any."""
    if network.data.heights is not None:
        estimate.warnings.append(
            f"{method_name} works in the plane and cannot use the anchors' z, so it takes slant ranges for level ones "
            "and radius95 may be far too small; coop-smoother uses heights"
        )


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

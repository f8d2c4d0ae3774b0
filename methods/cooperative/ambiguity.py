"""The test of `rigidity`, step by step: which robots the links so far cannot fix."""

import numpy as np

from workbench.arrays import Bools, Floats

from .epochs import Epoch
from .network import Network
from .rigidity import ambiguity_warnings, find_pivots, is_near_mirror, other_solutions

PATH_SAMPLES = 64  # the most steps that are kept, evenly over the record, to tell whether a path is bent


class Ambiguities:
    """It follows a filter's estimates, and flags those that have another solution."""

    def __init__(self) -> None:
        self._network: Network | None = None
        self._pivots: dict[int, list[int]] = {}
        self._path = np.zeros((0, 0, 2))  # (samples, robots, 2)
        self._stride = 1  # the steps between samples
        self._on_known_side: set[int] = set()
        self._turns: dict[int, bool] = {}  # for each robot that has been flagged, and is not fixed since

    @property
    def warnings(self) -> list[str]:
        """They name the robots that are still not fixed."""
        return [] if self._network is None else ambiguity_warnings(self._network, self._turns)

    def flag(self, epoch: Epoch, positions: Floats, radii: Floats) -> tuple[Floats, Bools]:
        """Each robot's radius (robots,), widened to reach any other solution, and whether it has one.

        Args:
            epoch: The next.
            positions: (robots, 2) as estimated then.
            radii: (robots,) their `radius95`.
        """
        network = epoch.network
        self._update_pivots(epoch, positions)
        self._on_known_side.update(epoch.poses.robots.tolist())
        ambiguous = np.zeros(network.robots, bool)
        if not self._pivots:
            return radii, ambiguous

        radii = radii.copy()
        node_positions = network.with_anchors(positions[None])
        for robot, pivots in self._pivots.items():
            turns, displacements = other_solutions(network, node_positions, robot, pivots)
            if not turns and robot in self._on_known_side:
                if not is_near_mirror(displacements, radii[[robot]] / 2)[0]:
                    continue
                self._on_known_side.remove(robot)
            radii[robot] = min(radii[robot], network.extent) + np.linalg.norm(displacements)
            ambiguous[robot] = True
            self._turns[robot] = turns
        return radii, ambiguous

    def _update_pivots(self, epoch: Epoch, positions: Floats) -> None:
        """They change with the network, and as the path of a robot with odometry bends."""
        network = epoch.network
        is_sampled = epoch.is_new and epoch.step % self._stride == 0
        if network is self._network and not is_sampled:
            return
        samples, robots, _ = self._path.shape
        if robots < len(positions):  # a robot that is new counts as having stood there
            self._path = np.hstack([self._path, np.tile(positions[robots:], (samples, 1, 1))])
        path = np.vstack([self._path, positions[None]])
        if is_sampled:
            self._path = path
        if len(self._path) == PATH_SAMPLES:
            self._path = self._path[::2]
            self._stride *= 2

        if network is not self._network or network.has_odometry[list(self._pivots)].any():
            self._network = network
            self._pivots = find_pivots(network, network.with_anchors(path if network.steps > 1 else path[-1:]))
            self._turns = {robot: turns for robot, turns in self._turns.items() if robot in self._pivots}

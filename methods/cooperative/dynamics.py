"""The filters' motion. A state is x, y and a vector: the velocity, or for a robot with odometry its heading.

With the heading as a vector (cos, sin), a move is linear in the state, and a heading that is not known is a mean of 0.
"""

from typing import NamedTuple

import numpy as np

from workbench import Estimate
from workbench.arrays import Floats

from .network import Network
from .odometry import START_HEADING

MEMORY = 10.0  # the steps over which the filters take a robot to keep its velocity


class Transition(NamedTuple):
    """A step of every robot."""

    matrices: Floats  # (robots, 4, 4)
    noises: Floats  # (robots, 4) standard deviations
    veers: Floats  # (robots,) that of a turn of the vector, in radians


class Dynamics:
    """`agility` is the noise of a robot without odometry, in typical steps; `slip` multiplies the odometry's sigmas."""

    def __init__(self, network: Network, agility: float, slip: float) -> None:
        self.network = network
        self.slip = slip
        keep = np.exp(-1 / MEMORY)
        robots = len(network.names)
        self.spread = agility * network.stride / np.sqrt(2)
        self.spreads = np.where(network.driven, np.sqrt(0.5), self.spread)  # on each axis of a vector that is not known
        matrix = np.diag([1, 1, keep, keep]) + np.eye(4, k=2)
        noise = np.repeat([1, np.sqrt(1 - keep**2)], 2)
        self._free = Transition(
            np.tile(matrix, (robots, 1, 1)), np.tile(self.spread * noise, (robots, 1)), np.zeros(robots)
        )

    def after(self, step: int) -> Transition:
        """From that step to the next. Where its odometry is silent, a robot wanders and loses its heading."""
        moves = self.network.moves
        driven = self.network.driven
        if moves is None:
            return self._free
        known, shifts, turns, sigmas, veers = (values[step, driven] for values in moves)
        found = Transition._make(values.copy() for values in self._free)
        found.matrices[driven, :2, 2:] = _multiplying(shifts)
        found.matrices[driven, 2:, 2:] = _multiplying(np.exp(1j * turns))
        found.noises[driven] = np.outer(np.where(known, self.slip * sigmas, MEMORY**0.5 * self.spread), [1, 1, 0, 0])
        found.veers[driven] = np.where(known, self.slip * veers, 1)
        return found

    def known_at(self, step: int) -> dict[int, tuple[Floats, Floats]]:
        """The robots whose pose is given at a step, with the mean (4,) and standard deviations of each state."""
        poses = self.network.poses
        found = {}
        for n in np.flatnonzero(poses.steps == step):
            robot = int(poses.robots[n])
            heading = poses.headings[n]
            aimed = self.network.driven[robot] and np.isfinite(heading)
            vector = (np.cos(heading), np.sin(heading)) if aimed else (0, 0)
            spread = START_HEADING if aimed else self.spreads[robot]
            found[robot] = np.append(poses.places[n], vector), np.repeat([poses.sigmas[n], spread], 2)
        return found

    def ranges_at(self, step: int, rows: slice, states: Floats) -> Floats:
        """The ranges of a step, each plus its change since it was measured, by the odometry and the `states`."""
        network = self.network
        if network.moves is None or not step:
            return network.ranges[rows]
        way = network.moves.shifts[step - 1] * np.exp(-1j * network.moves.turns[step - 1]) * (states[:, 2:] @ [1, 1j])
        nodes = np.vstack([states[:, :2], network.anchors]) @ [1, 1j]
        ways = np.pad(way, (0, len(network.anchors)))
        a, b = network.ends[rows].T
        now = nodes[a] - nodes[b]
        change = np.abs(now) - np.abs(now - network.lags[rows] * (ways[a] - ways[b]))
        return np.asarray(np.maximum(network.ranges[rows] + np.nan_to_num(change), 0))


def warn_of_heights(estimate: Estimate, network: Network, name: str) -> None:
    if network.data.heights is not None:
        estimate.warnings.append(
            f"{name} works in the plane and cannot use the anchors' z, so it takes slant ranges for level ones and "
            "radius95 may be far too small; coop-smoother uses heights"
        )


def _multiplying(numbers: np.ndarray) -> Floats:
    """(n, 2, 2) the matrices of the products with complex numbers."""
    return np.moveaxis(np.array([[numbers.real, -numbers.imag], [numbers.imag, numbers.real]]), -1, 0)

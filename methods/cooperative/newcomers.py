"""Where `coop-ekf` starts a robot that has no known pose: at a static fix on the first range of each of its links.

A robot is fixed only once it has three links, and may take some steps to get them. Until then the filter keeps its
epochs. Whenever there is a better fix, it goes through them again from that. So no estimate uses a later range, and
yet a first guess on one or two ranges leaves no trace.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats

from .epochs import Epoch
from .odometry import Poses
from .smoother.search import solve_with_stated_model

LINKS_TO_FIX = 3
MAX_FIX_STEPS = 100  # the longest that it waits for them
FIX_SIGMAS = 3  # the error of the static fix, in sigmas of a range

Place = tuple[Floats, float]  # a position (2,), and its standard deviation on each axis


class Newcomers:
    """The robots that wait for their fix. Here an anchor's number counts back from -1, so that it never changes.

    Attributes:
        epochs: Those since the first of them joined.
        is_complete: Whether the waiting is over.
    """

    def __init__(self) -> None:
        self.epochs: list[Epoch] = []
        self.is_complete = False
        self._link_steps: dict[int, list[int]] = {}  # when each robot got each of its links, and so when it joined
        self._ranges: dict[tuple[int, int], float] = {}
        self._neighbours: dict[int, Place] = {}  # the other robots that they have ranged to, as they were then
        self._links_in_fix = 0

    def add(self, epoch: Epoch, joining: list[int], places: dict[int, Place]) -> bool:
        """Take in an epoch, and return whether the fix is to be made again.

        Args:
            epoch: The next.
            joining: The robots that join at it with no pose.
            places: Those of all the others.
        """
        self.epochs.append(epoch)
        self._link_steps |= {robot: [] for robot in joining}
        short_of_links = {robot for robot, steps in self._link_steps.items() if len(steps) < LINKS_TO_FIX}
        is_better = False
        robots = epoch.network.robots
        for (first, second), measured in zip(epoch.ends.tolist(), epoch.ranges.tolist(), strict=True):
            link = (first, second if second < robots else robots - 1 - second)
            if link in self._ranges or self._link_steps.keys().isdisjoint(link):
                continue
            self._ranges[link] = measured
            is_better |= not short_of_links.isdisjoint(link)
            for node in link:
                if node in self._link_steps:
                    self._link_steps[node].append(epoch.step)
                elif node >= 0:
                    self._neighbours.setdefault(node, places[node])

        # One more step brings the links that were measured at about the same time as the last.
        self.is_complete = not short_of_links or len(self.epochs) > MAX_FIX_STEPS
        return is_better or (self.is_complete and len(self._ranges) > self._links_in_fix)

    def fix(self, rng: Generator) -> dict[int, Place]:
        """Where each of them was when it joined. The other robots serve as anchors."""
        so_far = self.epochs[-1].network
        robots = list(self._link_steps)
        nodes = [*robots, *range(-1, -1 - len(so_far.anchors), -1), *self._neighbours]
        numbers = {node: number for number, node in enumerate(nodes)}
        ends = np.sort([[numbers[first], numbers[second]] for first, second in self._ranges])
        heights = so_far.known_heights
        if heights is not None:
            heights = heights[[node if node >= 0 else so_far.robots - 1 - node for node in nodes]]
        network = replace(
            so_far,
            names=[so_far.names[robot] for robot in robots],
            anchors=np.vstack([so_far.anchors, *(position for position, _ in self._neighbours.values())]),
            steps=1,
            step_length=0.0,
            times=np.zeros(len(ends)),
            ends=ends,
            ranges=np.array(list(self._ranges.values())),
            poses=Poses._make(field[:0] for field in so_far.poses),
            has_odometry=np.zeros(len(robots), bool),
            known_heights=heights,
        )
        positions = solve_with_stated_model(network, rng).positions[0]
        self._links_in_fix = len(self._ranges)
        return {robot: (position, self._sigma(robot)) for robot, position in zip(robots, positions, strict=True)}

    def _sigma(self, robot: int) -> float:
        """A robot has moved while it waited for its links, and is known no better than the robots that place it."""
        network = self.epochs[-1].network
        steps = self._link_steps[robot][:LINKS_TO_FIX]
        neighbours = [node for link in self._ranges if robot in link for node in link if node in self._neighbours]
        borrowed = min((self._neighbours[node][1] for node in neighbours), default=0.0)
        return float(
            np.linalg.norm([FIX_SIGMAS * network.sigma, (steps[-1] - steps[0]) * network.step_length, borrowed])
        )

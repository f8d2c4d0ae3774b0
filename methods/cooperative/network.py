"""A recording in the form that all three methods work on.

Positions are flat coordinates about the centre of the anchors, time is counted in steps, and a link (a pair of nodes)
has at most one range in a step. Robots that the ranges do not connect to any known position are left out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints
from workbench.problems import cooperative
from workbench.toolkit.geometry import EquidistantChart

from .odometry import Moves, Poses, known_poses, moves_between_steps


@dataclass(frozen=True)
class Network:
    """The m ranges of a recording, with its odometry. Nodes are numbered: first the robots, then the anchors.

    Attributes:
        data: The observations that it was made from.
        names: The names of the robots that a chain of ranges connects to an anchor or a known pose.
        chart: The horizontal coordinates, whose origin is the centre of the anchors.
        origin_height: The height at which the third coordinate is 0, or None if there are only two.
        anchors: (anchors, dimensions) their coordinates.
        steps: The number of positions of each robot, which is 1 if the robots are static.
        times: (m,) in steps since the first, and in the order of their steps.
        ends: (m, 2) the two nodes of each range, the lower number first.
        ranges: (m,) each is the median of a link's measurements in one step.
        step_length: The typical distance that a robot goes in a step.
        poses: The known poses.
        moves: The odometry, if there is any.
        has_odometry: (robots,) whether each has odometry.
        known_heights: (nodes,) the `z` of all, if `[model]` states the robots'. There are then two coordinates.
    """

    data: cooperative.Observations
    names: list[str]
    chart: EquidistantChart
    origin_height: float | None
    anchors: Floats
    steps: int
    times: Floats
    ends: Ints
    ranges: Floats
    step_length: float
    poses: Poses
    moves: Moves | None
    has_odometry: Bools
    known_heights: Floats | None = None

    @classmethod
    def of(cls, data: cooperative.Observations, *, planar: bool = False) -> "Network":
        """Build the network of a whole record. A range keeps its time, and belongs to the nearest step.

        Args:
            data: The observations.
            planar: Whether to leave out the heights.
        """
        connected = _connected_nodes(data)
        robots = np.flatnonzero(connected[: len(data.robots)])
        rows = np.isin(data.ends[:, 0], robots)  # which also leaves out ranges between two anchors
        new_numbers = np.cumsum(connected) - 1
        ends = new_numbers[data.ends[rows]]

        steps = 1
        times = np.zeros(len(ends))
        if data.speed:
            steps = len(data.grid)
        if data.speed and len(ends):
            times = (data.times[rows] - data.grid[0]) / data.step
        range_steps = np.round(times)

        # Ranges with the same step and link have the same key, and are merged.
        nodes = len(connected)
        links = ends[:, 0] * nodes + ends[:, 1]
        keys = range_steps.astype(np.int64) * nodes**2 + links
        _, first_rows, counts = np.unique(keys, return_index=True, return_counts=True)

        chart = EquidistantChart(data.space, data.space.centre(data.anchors))
        anchors = chart.flatten(data.anchors)
        origin_height = None
        if data.heights is not None and data.model.height is None and not planar:
            origin_height = float(data.heights.mean())
            anchors = np.column_stack([anchors, data.heights - origin_height])

        moves = moves_between_steps(data, robots) if steps > 1 else None
        names = [data.robots[robot] for robot in robots]
        return cls(
            data=data,
            names=names,
            chart=chart,
            origin_height=origin_height,
            anchors=anchors,
            steps=steps,
            times=_medians(times, keys, counts),
            ends=ends[first_rows],
            ranges=_medians(data.ranges[rows], keys, counts),
            step_length=data.speed * data.step,
            poses=known_poses(data, robots, chart, origin_height, steps),
            moves=moves,
            has_odometry=np.zeros(len(robots), bool) if moves is None else np.asarray(moves.known.any(axis=0)),
            known_heights=known_heights(data, names),
        )

    @classmethod
    def of_anchors(cls, data: cooperative.Observations) -> "Network":
        """The planar network before any robot has joined it."""
        no_rows = data.of_time(0.0, (data.times[:0], data.ends[:0], data.ranges[:0]), None, None)
        return replace(cls.of(no_rows, planar=True), data=data, steps=1)

    @property
    def robots(self) -> int:
        """The number of robots."""
        return len(self.names)

    @property
    def nodes(self) -> int:
        """The number of robots and anchors."""
        return len(self.names) + len(self.anchors)

    @property
    def node_names(self) -> list[str]:
        """Those of the robots, and then of the anchors."""
        return [*self.names, *self.data.anchor_names]

    @property
    def dimensions(self) -> int:
        """2, or 3 with heights."""
        return int(self.anchors.shape[1])

    @property
    def sigma(self) -> float:
        """The standard deviation of a range, as the dataset states it."""
        return self.data.model.sigma

    @cached_property
    def extent(self) -> float:
        """The radius about the origin within which the robots probably are."""
        long_range = float(np.quantile(self.ranges, 0.95)) if len(self.ranges) else 0.0
        known_positions = np.vstack([self.anchors, np.nan_to_num(self.poses.positions)])
        farthest = float(np.linalg.norm(known_positions, axis=1).max())
        return max(farthest + long_range, self.sigma)

    def link_name(self, row: int) -> str:
        """That of a range's link: "robot-anchor", or two robots in alphabetical order."""
        first, second = self.ends[row]
        names = [self.node_names[first], self.node_names[second]]
        return "-".join(sorted(names) if second < self.robots else names)

    def rises(self, ends: Ints) -> Floats:
        """(k,) how far the first of each pair of nodes (k, 2) is above the second; 0 if that is not known."""
        if self.known_heights is None:
            return np.zeros(len(ends))
        return np.asarray(self.known_heights[ends[:, 0]] - self.known_heights[ends[:, 1]])

    def with_anchors(self, positions: Floats) -> Floats:
        """All nodes' positions (steps, nodes, dimensions), from the robots' (steps, robots, dimensions)."""
        anchors = np.broadcast_to(self.anchors, (len(positions), *self.anchors.shape))
        return np.ascontiguousarray(np.concatenate([positions, anchors], axis=1))

    def table(self, positions: Floats, **columns: np.ndarray) -> pd.DataFrame:
        """A table of tracks in the dataset's coordinates. A static network's positions are repeated at every time.

        Args:
            positions: (steps, robots, ..., dimensions).
            **columns: Further columns, which broadcast to (steps, robots, ...).
        """
        shape = len(self.data.grid), *positions.shape[1:-1]

        def column(values: np.ndarray) -> np.ndarray:
            """The values in the order of the table: by robot, and then by time."""
            return np.broadcast_to(values, shape).swapaxes(0, 1).ravel()

        further_axes = (1,) * (len(shape) - 2)
        times = self.data.grid.reshape(-1, 1, *further_axes)
        names = np.array(self.names, object).reshape(-1, *further_axes)
        east = column(positions[..., 0])
        north = column(positions[..., 1])
        horizontal = np.column_stack([east, north])
        if self.origin_height is not None:
            columns = {"z": positions[..., 2] + self.origin_height} | columns
        if self.known_heights is not None:
            heights = self.known_heights[: self.robots].reshape(-1, *further_axes)
            columns = {"z": heights, "z_sd": np.zeros_like(heights)} | columns

        estimate = Estimate.from_arrays(
            self.data.space,
            column(times),
            self.chart.restore(horizontal),
            column(names),
            **{name: column(values) for name, values in columns.items()},
        )
        return estimate.tracks

    def estimate(self, positions: Floats, **columns: np.ndarray) -> Estimate:
        """The `table` as an estimate, with a warning that names the robots that were left out."""
        tracks = self.table(positions, **columns)
        return Estimate(tracks.sort_values("track", kind="stable"), warnings=self.left_out(self.data.robots))

    def left_out(self, robots: list[str]) -> list[str]:
        """A warning that names those of the robots that are not in the network, if there are any."""
        names = ", ".join(sorted(set(robots) - set(self.names)))
        return [f"no chain of ranges ties these to an anchor, so they get no position: {names}"] if names else []


def known_heights(data: cooperative.Observations, robots: list[str]) -> Floats | None:
    """The `z` of some robots and then of the anchors, or None unless `[model]` states the robots'."""
    robot_heights = data.model.heights_of(robots)
    if robot_heights is None or data.heights is None:
        return None
    return np.append(robot_heights, data.heights)


def _connected_nodes(data: cooperative.Observations) -> Bools:
    """(nodes,) whether a chain of ranges leads from each to an anchor, or to a robot with a known pose."""
    nodes = len(data.robots) + len(data.anchors)
    first, second = data.ends.T
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(nodes, nodes))
    _, components = connected_components(graph, directed=False)

    connected = np.isin(components, components[len(data.robots) :])
    if data.starts is not None:
        connected |= np.isin(components, components[data.starts.robots])
    return connected


def _medians(values: Floats, keys: Ints, counts: Ints) -> Floats:
    """The median of each key's values, in the order of the keys. `counts` says how many values each key has."""
    ordered = values[np.lexsort((values, keys))]
    firsts = np.cumsum(counts) - counts
    lower = ordered[firsts + (counts - 1) // 2]
    upper = ordered[firsts + counts // 2]
    return np.asarray((lower + upper) / 2)

"""A recording as every method works on it: about the anchors' centre, with one range for each link and step."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints
from workbench.problems import cooperative

from .odometry import Moves, Poses, known_poses, moves_between


@dataclass(frozen=True)
class Network:
    """The robots that some chain of ranges ties to a known place. Nodes are numbered: they, then the anchors.

    Attributes:
        anchors: (anchors, dimensions) about the centre.
        centre: Its position, and its height if there are three dimensions.
        steps: The number of positions of each robot: 1 if they are static.
        times: (m,) ascending, in steps since the first.
        ends: (m, 2) the lower number first.
        ranges: (m,) the median of a link's ranges about one step.
        counts: (m,) how many those were.
        stride: The typical distance that a robot goes in a step.
        lags: (m,) the steps by which each range was measured before its `times`.
        poses: The known ones.
        moves: The odometry, if there is any.
    """

    data: cooperative.Observations
    names: list[str]
    anchors: Floats
    centre: Floats
    steps: int
    times: Floats
    ends: Ints
    ranges: Floats
    counts: Ints
    stride: float
    lags: Floats
    poses: Poses
    moves: Moves | None

    @classmethod
    def of(cls, data: cooperative.Observations, *, causal: bool, flat: bool = False) -> "Network":
        """A range belongs to the nearest step, or if `causal` to the next, so that no estimate uses a later one.

        A `flat` network leaves out the heights.
        """
        robots = len(data.robots)
        nodes = len(data.robots) + len(data.anchors)
        graph = coo_array((np.ones(len(data.ends)), tuple(data.ends.T)), shape=(nodes, nodes))
        component = connected_components(graph, directed=False)[1]
        tied = np.isin(component, component[robots:])
        if data.starts is not None:
            tied |= np.isin(component, component[data.starts.robots])
        rows = tied[data.ends[:, 0]] & (data.ends[:, 0] < robots)
        times = (data.times[rows] - data.grid[:1].sum()) / data.step * (data.speed > 0)
        a, b = (np.cumsum(tied) - 1)[data.ends[rows]].T
        own_steps = np.ceil(times - 1e-6) if causal else np.round(times)
        keys = (own_steps.astype(np.int64) * nodes + a) * nodes + b
        _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
        measured = _medians(times, keys, counts)
        ranges = _medians(data.ranges[rows], keys, counts)
        centre = data.space.centre(data.anchors)
        anchors = data.space.displacement(centre, data.anchors)
        if data.heights is not None and not flat:
            centre = np.append(centre, data.heights.mean())
            anchors = np.column_stack([anchors, data.heights - centre[2]])
        kept = np.flatnonzero(tied[:robots])
        steps = len(data.grid) if data.speed else 1
        times = own_steps[firsts] if causal else measured
        return cls(
            data,
            [data.robots[robot] for robot in kept],
            anchors,
            centre,
            steps,
            times,
            np.column_stack([a, b])[firsts],
            ranges,
            counts,
            data.speed * data.step,
            times - measured,
            known_poses(data, kept, centre, steps),
            moves_between(data, kept) if steps > 1 else None,
        )

    @property
    def dimensions(self) -> int:
        return int(self.anchors.shape[1])

    @cached_property
    def driven(self) -> Bools:
        """(robots,) whether each has odometry."""
        return np.zeros(len(self.names), bool) if self.moves is None else np.asarray(self.moves.known.any(axis=0))

    @cached_property
    def extent(self) -> float:
        """The radius about the centre within which the robots probably are."""
        reach = float(np.quantile(self.ranges, 0.95)) if len(self.ranges) else 0.0
        known = np.vstack([self.anchors, np.nan_to_num(self.poses.places)])
        return max(float(np.linalg.norm(known, axis=1).max()) + reach, self.data.model.sigma)

    def by_step(self) -> list[slice]:
        """The rows of each step, in a causal network."""
        bounds = np.searchsorted(self.times, np.arange(self.steps + 1))
        return [slice(*bounds[t : t + 2]) for t in range(self.steps)]

    def frozen(self, rows: slice | np.ndarray) -> "Network":
        """A static network of some of the ranges."""
        return replace(
            self,
            steps=1,
            stride=0.0,
            times=self.times[rows] * 0,
            ends=self.ends[rows],
            ranges=self.ranges[rows],
            counts=self.counts[rows],
            lags=self.lags[rows] * 0,
            moves=None,
            poses=Poses._make(values[self.poses.steps == 0] for values in self.poses),
        )

    def table(self, points: Floats, **columns: np.ndarray) -> pd.DataFrame:
        """Tracks from `points` (steps, robots, ..., dimensions) and `columns` (steps, robots, ...)."""
        grid = self.data.grid
        shape = len(self.data.grid), *points.shape[1:-1]

        def flat(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, shape).swapaxes(0, 1).ravel()

        more = (1,) * (len(shape) - 2)
        places = self.data.space.move(self.centre[:2], np.column_stack([flat(points[..., 0]), flat(points[..., 1])]))
        if self.dimensions == 3:
            columns = {"z": points[..., 2] + self.centre[2]} | columns
        times = flat(grid.reshape(-1, 1, *more))
        names = flat(np.array(self.names, object).reshape(-1, *more))
        others = {name: flat(values) for name, values in columns.items()}
        return Estimate.from_arrays(self.data.space, times, places, names, **others).tracks

    def estimate(self, points: Floats, **columns: np.ndarray) -> Estimate:
        estimate = Estimate(self.table(points, **columns).sort_values("track", kind="stable"))
        if lost := sorted(set(self.data.robots) - set(self.names)):
            estimate.warnings.append(
                f"no chain of ranges ties these to an anchor, so they get no position: {', '.join(lost)}"
            )
        return estimate


def _medians(values: Floats, keys: Ints, counts: Ints) -> Floats:
    """Of the values of each key, in the keys' order. `counts` are how many each has."""
    ordered = values[np.lexsort((values, keys))]
    firsts = np.cumsum(counts) - counts
    return np.asarray((ordered[firsts + (counts - 1) // 2] + ordered[firsts + counts // 2]) / 2)

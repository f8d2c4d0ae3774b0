"""A recording as every method works on it: flat, about the anchors' centre, with one range for each link and step."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from workbench import Estimate
from workbench.arrays import Floats, Ints
from workbench.problems import cooperative

MEMORY = 10.0  # the steps over which the filters take a robot to keep its velocity


@dataclass(frozen=True)
class Network:
    """The robots that some chain of ranges ties to an anchor. Nodes are numbered: first they, then the anchors.

    Attributes:
        steps: The number of positions of each robot: 1 if they are static.
        times: (m,) ascending, in steps since the first.
        ends: (m, 2) the lower number first.
        ranges: (m,) the median of a link's ranges about one step.
        counts: (m,) how many those were.
        stride: The typical distance that a robot goes in a step.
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

    @classmethod
    def of(cls, data: cooperative.Observations, *, causal: bool) -> "Network":
        """A range belongs to the nearest step, or if `causal` to the next, so that no estimate uses a later one."""
        robots = len(data.robots)
        nodes = len(data.robots) + len(data.anchors)
        graph = coo_array((np.ones(len(data.ends)), tuple(data.ends.T)), shape=(nodes, nodes))
        component = connected_components(graph, directed=False)[1]
        tied = np.isin(component, component[robots:])
        rows = tied[data.ends[:, 0]] & (data.ends[:, 0] < robots)
        times = (data.times[rows] - data.grid[:1].sum()) / data.step * (data.speed > 0)
        a, b = (np.cumsum(tied) - 1)[data.ends[rows]].T
        table = pd.DataFrame({"step": np.ceil(times - 1e-6) if causal else np.round(times), "a": a, "b": b})
        groups = table.assign(time=times, range=data.ranges[rows]).groupby(["step", "a", "b"])
        merged = groups.median().assign(count=groups.size()).reset_index()
        centre = data.space.centre(data.anchors)
        return cls(
            data, [name for name, own in zip(data.robots, tied, strict=False) if own],
            data.space.displacement(centre, data.anchors), centre, len(data.grid) if data.speed else 1,
            merged["step" if causal else "time"].to_numpy(np.float64), merged[["a", "b"]].to_numpy(np.int64),
            merged["range"].to_numpy(np.float64), merged["count"].to_numpy(np.int64), data.speed * data.step,
        )  # fmt: skip

    @cached_property
    def extent(self) -> float:
        """The radius about the centre within which the robots probably are."""
        reach = float(np.quantile(self.ranges, 0.95)) if len(self.ranges) else 0.0
        return max(float(np.linalg.norm(self.anchors, axis=1).max()) + reach, self.data.model.sigma)

    def by_step(self) -> list[slice]:
        """The rows of each step, in a causal network."""
        bounds = np.searchsorted(self.times, np.arange(self.steps + 1))
        return [slice(*bounds[t : t + 2]) for t in range(self.steps)]

    def frozen(self, rows: slice | np.ndarray) -> "Network":
        """A static network of some of the ranges."""
        kept = {"ends": self.ends[rows], "ranges": self.ranges[rows], "counts": self.counts[rows]}
        return replace(self, steps=1, stride=0.0, times=self.times[rows] * 0, **kept)  # type: ignore[arg-type]

    def dynamics(self, agility: float) -> tuple[Floats, Floats]:
        """The filters' motion of x, y, vx and vy over a step: its matrix, and the standard deviations of its noise."""
        keep = np.exp(-1 / MEMORY)
        spread = agility * self.stride / np.sqrt(2)
        return np.diag([1, 1, keep, keep]) + np.eye(4, k=2), spread * np.repeat([1, np.sqrt(1 - keep**2)], 2)

    def table(self, points: Floats, **columns: np.ndarray) -> pd.DataFrame:
        """Tracks from `points` (steps, robots, ..., 2) and `columns` (steps, robots, ...)."""
        grid = self.data.grid
        shape = len(self.data.grid), *points.shape[1:-1]

        def flat(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, shape).swapaxes(0, 1).ravel()

        more = (1,) * (len(shape) - 2)
        places = self.data.space.move(self.centre, np.column_stack([flat(points[..., 0]), flat(points[..., 1])]))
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

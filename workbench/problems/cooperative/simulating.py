"""Observing any truth by the ranges among its robots and to the anchors.

    range = |distance + offset + noise + slow error + excess|,    and an outlier is longer by up to `range_limit`

Each link has a slow error of its own, which is a `Drift`, and the excess of a `BlockedPath`. Both are 0 by default.

A recording is measured again on its own links at its own times. Otherwise, at each time, each robot ranges to every
node within `range_limit`. A robot takes part during its life in the truth, or throughout if it has a single row there.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from ...core.arrays import Bools, Floats, Ints
from ...core.clock import seconds
from ...core.errors import InputError, check_limit
from ...core.world import Drawn, SimulateValues, World
from ...models.errors import BlockedPath, Drift, Series
from .dead_reckoning import own_motion

USUAL_EXCESS = 10  # sigmas
MOST_RANGES = 3e7
MOST_POSITIONS = 2e7  # nodes times times


class Simulate(SimulateValues):
    """The values of `[simulate]`."""

    step: float | None = Field(
        None, gt=0, description="The time between rounds of ranging; by default as in ranges.csv, or the model's step."
    )
    dropout: float | None = Field(None, ge=0, le=1, description="The chance that a range is missing.")
    outliers: float = Field(0, ge=0, le=1, description="The share of ranges that are too long, by up to range_limit.")
    offset: float = Field(0, description="What every range reads too long.")
    slow_error: float = Field(0, ge=0, description="The standard deviation of a slow error on each link.")
    blocked: float = Field(0, ge=0, le=1, description="The chance that a link is blocked, and so reads long.")
    excess: float | None = Field(None, gt=0, description="The median of what it reads long; by default 10 sigma.")
    lasting: float | None = Field(
        None, gt=0, description="How long a slow error or a link's state lasts, on average; by default for ever."
    )
    odometry: bool | None = Field(None, description="Whether the moves are measured; by default if the dataset's are.")
    sigma_move: float | None = Field(None, gt=0, description="A move's error on each axis; by default its row's sigma.")
    sigma_turn: float | None = Field(None, gt=0, description="That of a turn, in radians; by default its row's.")
    drift: float = Field(0, description="What every turn reads too far to the left, in radians.")
    start: bool | None = Field(None, description="Whether the first poses are told; by default if the dataset's are.")


class _Links(NamedTuple):
    """The times (m,) at which pairs of nodes (m, 2) range. The robots are numbered first, and then the anchors."""

    times: Floats
    ends: Ints


def simulate(world: World, rng: Generator) -> Drawn:
    """The ranges, and if wanted the robots' odometry and first poses."""
    world.need_rows("anchors")
    values = world.simulate
    nodes = _Nodes(world)
    recorded = world.tables.get("ranges")
    if recorded is not None and len(recorded) and values.step is None:
        links = _recorded_links(world, nodes, recorded)
        times = world.times(world.model.step)
    else:
        times = world.times(values.step or world.model.step)
        links = _links_in_range(world, nodes, times)

    distances = nodes.distances(links)
    in_range = distances <= (world.model.range_limit or np.inf)
    ranges = np.abs(rng.normal(distances[in_range] + values.offset, world.model.sigma))
    is_outlier = rng.random(len(ranges)) < values.outliers
    excess = rng.uniform(0, world.model.range_limit or distances.max(initial=0), len(ranges))
    ranges[is_outlier] += excess[is_outlier]
    if values.slow_error or values.blocked:
        ranges = np.abs(ranges + _lasting_errors(world, _Links(links.times[in_range], links.ends[in_range]), rng))

    a, b = nodes.names[links.ends[in_range].T]
    table = pd.DataFrame({"time": world.clock.column(links.times[in_range]), "a": a, "b": b, "range": ranges})
    if values.dropout is not None:
        table = table[rng.random(len(table)) >= values.dropout].reset_index(drop=True)
    tables = {"ranges": table, "anchors": world.tables["anchors"]} | own_motion(rng, world, times)
    return Drawn(tables, world.needed_truth())


def _lasting_errors(world: World, links: _Links, rng: Generator) -> Floats:
    """(m,) the slow error and the excess of each range."""
    values = world.simulate
    _, link_numbers = np.unique(np.sort(links.ends), axis=0, return_inverse=True)
    series = Series.of(links.times, link_numbers.ravel())
    duration = values.lasting or np.inf
    blocked_path = BlockedPath(values.blocked, values.excess or USUAL_EXCESS * world.model.sigma, duration)
    return Drift(values.slow_error, duration).sample(series, rng) + blocked_path.sample(series, rng)


class _Nodes:
    """Where the robots and the anchors are. Heights count only if all the anchors have one, as for the methods."""

    def __init__(self, world: World) -> None:
        anchors = world.tables["anchors"]
        truth = world.needed_truth()
        self._space = world.space
        self._paths = world.paths
        self.robot_count = len(world.paths.names)
        self.names = np.concatenate([world.paths.names.astype(str), anchors["node"]])
        repeats = self.names[pd.Index(self.names).duplicated()]
        if len(repeats):
            raise InputError(f"{world.where('anchors')}: {repeats[0]} is listed twice, or is also a track of the truth")

        self._has_heights = "z" in anchors and bool(anchors["z"].notna().all())
        self._stated_heights = _stated_heights(world, has_anchor_heights=self._has_heights)
        if self._has_heights and self._stated_heights is None and ("z" not in truth or truth["z"].isna().any()):
            raise InputError(f"{world.where('truth')}: it needs z in every row, since the anchors have heights")
        if not self._has_heights and "z" in truth and truth["z"].nunique() > 1:
            world.warn("truth", "z is not used, since the anchors have none")
        self._sites = self._coordinates(anchors)

    def exists(self, node: Ints, times: Floats) -> Bools:
        """(k,) whether each node is there at its time."""
        is_robot = node < self.robot_count
        robot = node[is_robot]
        is_static = self._paths.first[robot] == self._paths.last[robot]
        is_there = ~is_robot
        is_there[is_robot] = is_static | self._paths.exists(robot, times[is_robot])
        return is_there

    def at(self, node: Ints, times: Floats) -> Floats:
        """(k, 3) the position and the height of each node at its time."""
        is_robot = node < self.robot_count
        places = np.empty((len(node), 3))
        robots = self._paths.at(node[is_robot], times[is_robot])
        if self._stated_heights is not None:
            robots = robots.assign(z=self._stated_heights[node[is_robot]])
        places[is_robot] = self._coordinates(robots)
        places[~is_robot] = self._sites[node[~is_robot] - self.robot_count]
        return places

    def distances(self, links: _Links) -> Floats:
        first = self.at(links.ends[:, 0], links.times)
        second = self.at(links.ends[:, 1], links.times)
        displacements = self._space.displacement(first[:, :2], second[:, :2])
        return np.asarray(np.linalg.norm(np.column_stack([displacements, second[:, 2] - first[:, 2]]), axis=1))

    def _coordinates(self, table: pd.DataFrame) -> Floats:
        heights = table["z"].to_numpy(np.float64) if self._has_heights else np.zeros(len(table))
        return np.column_stack([self._space.positions(table), heights])


def _stated_heights(world: World, *, has_anchor_heights: bool) -> Floats | None:
    """(robots,) those of the model's `height`; or None if it states none, or the truth has its own."""
    if world.model.height is None:
        return None
    if not has_anchor_heights:
        raise InputError(f"{world.where('model')}: height needs a z for every anchor in {world.where('anchors')}")
    try:
        heights: Floats = world.model.heights_of(world.paths.names.astype(str).tolist())
    except InputError as error:
        raise InputError(f"{world.where('model')}: {error}") from None
    truth = world.needed_truth()
    return None if "z" in truth and truth["z"].notna().all() else heights


def _recorded_links(world: World, nodes: _Nodes, recorded: pd.DataFrame) -> _Links:
    """Those of the recording's ranges whose two nodes are there in the truth or among the anchors."""
    names = pd.Index(nodes.names)
    ends = np.column_stack([names.get_indexer(pd.Index(recorded[end])) for end in ("a", "b")])
    times = seconds(recorded["time"])
    is_known = np.all(ends >= 0, axis=1)
    for node in ends.T:
        is_known[is_known] = nodes.exists(node[is_known], times[is_known])
    if not is_known.all():
        world.warn("ranges", f"{np.sum(~is_known)} are not drawn again, since the truth lacks a node at their time")
    return _Links(times[is_known], ends[is_known])


def _links_in_range(world: World, nodes: _Nodes, times: Floats) -> _Links:
    """At each time, the pairs that a straight line of `range_limit` can join. Anchors do not range to each other."""
    from scipy.spatial import KDTree

    node_count = len(nodes.names)
    check_limit(f"{world.name}: nodes times times", node_count * len(times), MOST_POSITIONS, "take a longer step")
    node = np.tile(np.arange(node_count), len(times))
    is_there = nodes.exists(node, times.repeat(node_count)).reshape(-1, node_count)
    places = nodes.at(node, times.repeat(node_count))
    points = np.column_stack([world.space.cartesian(places[:, :2]), places[:, 2]])
    points = points.reshape(len(times), node_count, points.shape[1])

    all_pairs = [np.empty((0, 2), np.int64)]
    pair_count = 0
    for instant in range(len(times)):
        pairs = KDTree(points[instant]).query_pairs(world.model.range_limit or np.inf, output_type="ndarray")
        pairs = pairs[(pairs[:, 0] < nodes.robot_count) & is_there[instant, pairs].all(axis=1)]
        all_pairs.append(pairs[np.lexsort(pairs.T[::-1])])  # the tree promises no order
        pair_count += len(pairs)
        check_limit(f"{world.name}: the ranges", pair_count, MOST_RANGES, "take a longer step, or set range_limit")
    return _Links(times.repeat([len(pairs) for pairs in all_pairs[1:]]), np.concatenate(all_pairs))

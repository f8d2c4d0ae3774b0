"""From the tables of a cooperative dataset to the arrays that a method receives."""

import math
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit
from ...core.misplaced import warn_of_misplaced_columns
from ...core.space import Space
from ...models import Motion
from ...models.stating import MovingModel, stated_motion
from . import schedule
from .poses import Odometry, Starts, Timeline, read_odometry, read_starts

MOST_NODES = 5000
SAME_TIME = 2e-6  # in steps: times this near differ only by rounding


class Model(MovingModel):
    """The values of `[model]`."""

    sigma: float = Field(gt=0, description="The standard deviation of a range, roughly.")
    target_speed: float | None = Field(
        default=None, ge=0, description="The robots' typical speed; 0 if static. By default from how the ranges change."
    )
    step: float | None = Field(
        default=None, gt=0, description="The time between estimates; by default that of a link's ranges."
    )
    range_limit: float | None = Field(default=None, gt=0, description="The distance beyond which no range is measured.")
    height: float | dict[str, float] | None = Field(
        default=None, description="The robots' z, if it is known: one for all, or each one's, as { cart = 0.3 }."
    )

    @field_validator("height", mode="before")
    @classmethod
    def _is_height(cls, given: Any) -> Any:
        """One message for any bad value, in place of one for each type that it is not."""
        values = list(given.values()) if isinstance(given, dict) else [given]
        are_numbers = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
        if given is not None and not (values and are_numbers and all(map(math.isfinite, values))):
            raise ValueError("it must be a number, or a table with a number for each robot, such as { cart = 0.3 }")
        return {str(name): value for name, value in given.items()} if isinstance(given, dict) else given

    def heights_of(self, robots: Sequence[str]) -> Floats | None:
        """(robots,) their known `z`, or None if no `height` is stated.

        Args:
            robots: Their names. It is an error if a table of heights lacks any.
        """
        if self.height is None:
            return None
        if not isinstance(self.height, dict):
            return np.full(len(robots), float(self.height))
        lacking = sorted(set(robots) - set(self.height))
        if lacking:
            raise InputError(f"height must name every robot, and lacks {', '.join(lacking)}")
        return np.array([self.height[robot] for robot in robots], np.float64)


@dataclass(frozen=True)
class Observations:
    """m ranges, in the order of `ranges.csv`. Nodes are numbered: first the robots, then the anchors.

    Attributes:
        space: The plane or the globe, which measures distances.
        model: The values of `[model]`, as attributes; `workbench list cooperative` has them.
        robots: Their names.
        anchor_names: Theirs.
        anchors: (anchors, 2) their positions.
        times: (m,) of the ranges.
        ends: (m, 2) the two nodes of each, the lower number first.
        ranges: (m,).
        grid: The times at which estimates are wanted, one `step` apart.
        step: The time between estimates.
        speed: `target_speed`, or an estimate.
        heights: (anchors,) their `z`, or None if the problem is flat.
        odometry: The robots' own moves, or None.
        starts: Their known poses, or None.
        motion: The one that `[model]` states, for x and y in the plane or metres on the globe; or None.
        unheard: The names in `start.csv` that no range or move has. An online method cannot know that none will come.
        all_starts: `starts` with theirs, which are numbered on from the robots.
        hindsight: The values that are not stated, and so were taken from the whole record, such as `step`. A run that
            rests on any is not online.
        is_scan: Whether they are those of one time, which is the only one of `grid`.
    """

    space: Space
    model: Model
    robots: list[str]
    anchor_names: list[str]
    anchors: Floats
    times: Floats
    ends: Ints
    ranges: Floats
    grid: Floats
    step: float
    speed: float
    heights: Floats | None = None
    odometry: Odometry | None = None
    starts: Starts | None = None
    motion: Motion | None = None
    unheard: tuple[str, ...] = ()
    all_starts: Starts | None = None
    hindsight: tuple[str, ...] = ()
    is_scan: bool = False

    def by_time(self) -> Iterator[tuple[float, "Observations"]]:
        """Each time of a range, a move or a start, and its observations alone. Their `robots` are `with_unheard`.

        A static network that has no `step` is taken `at_once`.
        """
        if self.is_scan:
            yield float(self.grid[0]), self
            return
        if not self.speed and self.model.step is None and len(self.grid):
            yield self.at_once()
            return

        data = self.with_unheard()
        timeline = Timeline(data.odometry, data.starts, data.step, static=not data.speed)
        order = np.argsort(data.times, kind="stable")
        times = data.times[order]
        ends = data.ends[order]
        ranges = data.ranges[order]
        all_times = np.unique(np.concatenate([times, timeline.times])) if len(times) or data.speed else data.grid[:1]
        scan_times = all_times[np.diff(all_times, append=np.inf) > SAME_TIME * data.step]

        last = -np.inf
        first = 0
        for time, stop in zip(scan_times.tolist(), np.searchsorted(times, scan_times, "right").tolist(), strict=True):
            rows = slice(first, stop)
            yield time, data.of_time(time, (times[rows], ends[rows], ranges[rows]), *timeline.between(last, time))
            last = time
            first = stop

    def at_once(self) -> tuple[float, "Observations"]:
        """The first time of a static network, and all its observations as the scan of that time."""
        data = self.with_unheard()
        time = float(data.grid[0])
        return time, data.of_time(time, (data.times, data.ends, data.ranges), None, data.starts)

    def of_time(
        self, time: float, rows: tuple[Floats, Ints, Floats], odometry: Odometry | None, starts: Starts | None
    ) -> "Observations":
        """The observations of one time, with the same model and nodes.

        Args:
            time: The only one of their `grid`.
            rows: Their `times`, `ends` and `ranges`.
            odometry: The moves that come with them.
            starts: The poses that do.
        """
        times, ends, ranges = rows
        measured = {"times": times, "ends": ends, "ranges": ranges, "odometry": odometry}
        scan = {"grid": np.array([time]), "starts": starts, "all_starts": starts, "is_scan": True}
        fields: dict[str, Any] = {**vars(self), **measured, **scan}
        return Observations(**fields)  # which takes half the time of `replace`

    def with_robots(self, names: Sequence[str]) -> "Observations":
        """The same with further robots, after which the anchors are numbered.

        Args:
            names: Theirs.
        """
        ends = np.where(self.ends < len(self.robots), self.ends, self.ends + len(names))
        return replace(self, robots=[*self.robots, *names], ends=ends)

    def with_unheard(self) -> "Observations":
        """The same, with the `unheard` among the robots."""
        if not self.unheard:
            return self
        return replace(self.with_robots(self.unheard), starts=self.all_starts, unheard=())


def observe(dataset: Dataset) -> Observations:
    """Check the tables against each other, number the nodes, and choose the times of the estimates."""
    table = dataset.tables["ranges"]
    anchors = dataset.tables["anchors"]
    if anchors.empty:
        raise InputError(f"{dataset.where('anchors')}: it lists no anchor")
    dataset.reject("anchors", "node", anchors["node"].duplicated(), "the anchor {} is listed twice")
    anchor_names = anchors["node"].tolist()
    times = seconds(table["time"])
    ranges = table["range"].to_numpy(np.float64)

    codes, names = _named_nodes(dataset)
    robots = _robots(dataset, _total_ranges(codes, names, ranges))
    nodes = pd.Index([*robots, *anchor_names])
    check_limit(f"{dataset.where('ranges')}: the nodes", len(nodes), MOST_NODES)
    _warn_of_similar_names(dataset, robots, anchor_names)
    warn_of_misplaced_columns(dataset)
    node_of_code = nodes.get_indexer(names).astype(np.int64)
    first, second = node_of_code[codes]
    ends = np.column_stack([np.minimum(first, second), np.maximum(first, second)])

    unheard = _unheard(dataset, nodes)
    all_starts = read_starts(dataset, [*robots, *unheard])
    starts = None
    if all_starts is not None and all_starts.robots[0] < len(robots):
        starts = all_starts.take(np.flatnonzero(all_starts.robots < len(robots)))
    odometry = read_odometry(dataset, robots, starts)
    if odometry is None and len(ranges):  # with none, it may be for a live tracker, whose odometry is to come
        dataset.unused("start", "heading", "only odometry depends on it, and none is used")
    heights = _anchor_heights(dataset)
    _check_height(dataset, [*robots, *unheard], heights)
    series = schedule.by_link(ends, times, ranges, len(nodes))
    planned = schedule.plan(dataset, series, odometry, all_starts, len(robots))
    return Observations(
        space=dataset.space,
        model=dataset.model,
        robots=robots,
        anchor_names=anchor_names,
        anchors=dataset.space.positions(anchors),
        times=times,
        ends=ends,
        ranges=ranges,
        grid=planned.grid,
        step=planned.step,
        speed=planned.speed,
        heights=heights,
        odometry=odometry,
        starts=starts,
        motion=stated_motion(dataset, planned.speed, planned.step),
        unheard=unheard,
        all_starts=all_starts,
        hindsight=_hindsight(dataset.model, times),
    )


def _hindsight(model: Model, times: Floats) -> tuple[str, ...]:
    """A static network needs no `step` for the ranges of one time. With more, its one estimate waits for them all."""
    names = ["target_speed"] if model.target_speed is None else []
    if model.step is None and (model.target_speed != 0 or len(np.unique(times)) > 1):
        names.append("step")
    return tuple(names)


def _unheard(dataset: Dataset, nodes: pd.Index) -> tuple[str, ...]:
    """The names of `start.csv` that are no node's. In a record that has ranges, they are more likely mistyped."""
    if "start" not in dataset.tables:
        return ()
    names = tuple(sorted(set(dataset.tables["start"]["track"]) - set(nodes)))
    if names and len(dataset.tables["ranges"]):
        dataset.warnings.append(
            f"{dataset.where('start')}: no range or move has these names, so the smoother leaves them out, and a "
            f"filter keeps them at their start: {', '.join(names)}"
        )
    return names


def _named_nodes(dataset: Dataset) -> tuple[Ints, pd.Index]:
    """The columns `a` and `b` of the ranges, as indices (2, m) into the sorted names that they hold; and the names."""
    table = dataset.tables["ranges"]
    cells = np.concatenate([np.asarray(table["a"]), np.asarray(table["b"])])
    flat_codes, names = pd.factorize(cells, sort=True)
    codes = flat_codes.reshape(2, -1)
    dataset.reject("ranges", "a", codes[0] == codes[1], "this is a range from {} to itself")
    return codes, pd.Index(names)


def _total_ranges(codes: Ints, names: pd.Index, ranges: Floats) -> pd.Series:
    """The sum of each node's ranges, by its name. They are added in ascending order, so that it rounds in one way."""
    ascending = np.argsort(ranges)
    range_at_each_end = pd.Series(np.repeat(ranges[ascending], 2))
    node_at_each_end = codes.T[ascending].ravel()
    return range_at_each_end.groupby(node_at_each_end).sum().set_axis(names)


def _robots(dataset: Dataset, total_ranges: pd.Series) -> list[str]:
    """The nodes that are no anchors, by their total range, so that neither names nor the rows' order change a result.

    Those that have only odometry come last.
    """
    anchor_names = dataset.tables["anchors"]["node"]
    robot_totals = total_ranges.drop(anchor_names, errors="ignore")
    robots: list[str] = robot_totals.sort_values(kind="stable").index.tolist()
    if "odometry" in dataset.tables:
        moving = set(dataset.tables["odometry"]["node"].unique())
        robots += sorted(moving - {*robots, *anchor_names})
    return robots


def _warn_of_similar_names(dataset: Dataset, robots: list[str], anchors: list[str]) -> None:
    """Any name is taken for a robot's, so a typing error would make a new one."""
    first_spellings: dict[str, str] = {}
    for name in (*anchors, *robots):
        normalized = unicodedata.normalize("NFKC", name).casefold().strip(" .,;:")
        first_spelling = first_spellings.setdefault(normalized, name)
        if first_spelling != name and name in robots:
            kind = "an anchor" if first_spelling in anchors else "another robot"
            dataset.warnings.append(f"{name} is taken for a robot, but there is {kind} {first_spelling}")


def _anchor_heights(dataset: Dataset) -> Floats | None:
    """The anchors' `z` if all have one. Otherwise the problem is flat, and any `z` that is given gets a warning."""
    anchors = dataset.tables["anchors"]
    heights = anchors["z"] if "z" in anchors else pd.Series(np.nan, anchors.index)
    if heights.notna().all():
        return heights.to_numpy(np.float64)

    if heights.notna().any():
        names = ", ".join(anchors["node"][heights.isna()])
        dataset.unused("anchors", "z", f"it is empty for {names}")
        dataset.unused("start", "z", "not all the anchors have one")
    else:
        dataset.unused("start", "z", "the anchors have none")
    return None


def _check_height(dataset: Dataset, robots: list[str], anchor_heights: Floats | None) -> None:
    """Check a stated `height` against the anchors, the robots' names and their starts."""
    model: Model = dataset.model
    if model.height is None:
        return
    where = dataset.where("model")
    if anchor_heights is None:
        raise InputError(f"{where}: height needs a z for every anchor in {dataset.where('anchors')}")
    named = set(model.height) if isinstance(model.height, dict) else set()
    anchors = sorted(named.intersection(dataset.tables["anchors"]["node"]))
    if anchors:
        raise InputError(f"{where}: height is for robots, but names the anchor {anchors[0]}, which has its own z")
    try:
        model.heights_of(robots)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None

    strangers = sorted(named - set(robots))
    if strangers and len(dataset.tables["ranges"]):  # with none, it may be for a live tracker
        dataset.warnings.append(f"{where}: height names these, which no range or move has: {', '.join(strangers)}")
    start = dataset.tables.get("start")
    if start is not None and "z" in start:
        start = start[start["track"].isin(robots)]
        stated = np.asarray(model.heights_of(start["track"].tolist()))
        if np.any(np.abs(start["z"].to_numpy(np.float64) - stated) > model.sigma):
            dataset.unused("start", "z", "height states another")

"""From the tables of a cooperative dataset to the arrays that a method receives."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit
from ...core.misplaced import warn_of_misplaced_columns
from ...core.space import Space
from ...models import Motion
from ...models.stating import MovingModel, stated_motion
from . import schedule
from .poses import Odometry, Starts, read_odometry, read_starts

MOST_NODES = 5000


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

    starts = read_starts(dataset, robots)
    odometry = read_odometry(dataset, robots, starts)
    if odometry is None:
        dataset.unused("start", "heading", "only odometry depends on it, and none is used")
    series = schedule.by_link(ends, times, ranges, len(nodes))
    planned = schedule.plan(dataset, series, odometry, starts, len(robots))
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
        heights=_anchor_heights(dataset),
        odometry=odometry,
        starts=starts,
        motion=stated_motion(dataset, planned.speed, planned.step),
    )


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

"""From the tables of a cooperative dataset to the arrays that a method receives."""

import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit
from ...core.options import STRICT
from ...core.space import Space
from .poses import Odometry, Starts, read_odometry, read_starts

MOST_POSITIONS = 2_000_000


class Model(BaseModel):
    """The values of `[model]`."""

    model_config = STRICT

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


def observe(dataset: Dataset) -> Observations:
    table = dataset.tables["ranges"]
    anchors = dataset.tables["anchors"]
    model = dataset.model
    if anchors.empty:
        raise InputError(f"{dataset.where('anchors')}: it lists no anchor")
    dataset.reject("anchors", "node", anchors["node"].duplicated(), "the anchor {} is listed twice")
    both, named = pd.factorize(np.concatenate([np.asarray(table[name]) for name in "ab"]), sort=True)
    codes = both.reshape(2, -1)
    ranges = table["range"].to_numpy(np.float64)
    dataset.reject("ranges", "a", codes[0] == codes[1], "this is a range from {} to itself")
    # In an order that depends on neither their names nor the order of the rows.
    ascending = np.argsort(ranges)
    totals = (
        pd.Series(np.repeat(ranges[ascending], 2)).groupby(codes.T[ascending].ravel()).sum().set_axis(pd.Index(named))
    )
    robots = totals.drop(anchors["node"], errors="ignore").sort_values(kind="stable").index.tolist()
    if "odometry" in dataset.tables:
        robots += sorted(set(dataset.tables["odometry"]["node"].unique()) - {*robots, *anchors["node"]})
    check_limit(f"{dataset.where('ranges')}: the nodes", len(robots) + len(anchors), 5000)
    nodes = pd.Index([*robots, *anchors["node"]])
    _doubt_names(dataset, robots, anchors["node"].tolist())
    numbers = nodes.get_indexer(pd.Index(named)).astype(np.int64)[codes]
    ends = np.column_stack([np.minimum(*numbers), np.maximum(*numbers)])
    times = seconds(table["time"])

    links = ends[:, 0] * len(nodes) + ends[:, 1]
    order = np.lexsort((times, links))
    gaps = np.diff(times[order])
    changes = np.abs(np.diff(ranges[order]))
    repeats = (np.diff(links[order]) == 0) & (gaps > 0)
    starts = read_starts(dataset, robots)
    odometry = read_odometry(dataset, robots, starts)
    spanned = times if odometry is None else np.concatenate([times, odometry.times])
    if starts is not None and (model.target_speed != 0 or not len(spanned)):
        spanned = np.concatenate([spanned, starts.times])
    duration = float(np.ptp(spanned)) if len(spanned) else 0.0
    speed = model.target_speed
    intervals = gaps[repeats] if repeats.any() or odometry is None else odometry.times - odometry.since
    intervals = intervals[intervals > 0]
    step = model.step or (float(np.quantile(intervals, 0.5, method="lower")) if len(intervals) else duration or 1.0)
    if speed is None:
        speed = (
            _typical_speed(times[order], ranges[order], ends[order], step) if repeats.any() and changes.any() else 0.0
        )
        if odometry is not None and (driven := float(np.sum(odometry.times - odometry.since))):
            speed = float(np.hypot(*odometry.moves[:, :2].T).sum()) / driven or speed
        if duration:
            dataset.warnings.append(f"target_speed is not set, so it is taken as {speed:.3g}")
    count = 1 if speed == 0 and model.step is None else int(np.ceil(duration / step - 1e-6)) + 1
    what = f"{dataset.where('ranges')}: the positions of {len(robots)} robots at {count:,} times"
    check_limit(what, count * len(robots), MOST_POSITIONS, "check the unit of time, or raise step")
    if count > 20 * (len(np.unique(spanned)) + 5):
        dataset.warnings.append(f"almost none of the {count:,} steps has a range; check the unit of time, and step")
    grid = spanned.min() + step * np.arange(count) if len(spanned) else times
    return Observations(
        dataset.space,
        model,
        robots,
        anchors["node"].tolist(),
        dataset.space.positions(anchors),
        times,
        ends,
        ranges,
        grid,
        step,
        speed,
        _heights(dataset, starts),
        odometry,
        starts,
    )


def _doubt_names(dataset: Dataset, robots: list[str], anchors: list[str]) -> None:
    """Any name is taken for a robot's, so a slip of the pen would make a new one."""
    seen: dict[str, str] = {}
    for name in (*anchors, *robots):
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(" .,;:"), name)
        if other != name and name in robots:
            kind = "an anchor" if other in anchors else "another robot"
            dataset.warnings.append(f"{name} is taken for a robot, but there is {kind} {other}")


def _heights(dataset: Dataset, starts: Starts | None) -> Floats | None:
    anchors = dataset.tables["anchors"]
    given = anchors["z"].notna() if "z" in anchors else pd.Series(False, anchors.index)
    if given.all():
        return anchors["z"].to_numpy(np.float64)
    if given.any():
        blank = ", ".join(anchors["node"][~given])
        dataset.warnings.append(f"{dataset.where('anchors')}: z is not used, since it is empty for {blank}")
    elif starts is not None and np.isfinite(starts.heights).any():
        dataset.warnings.append(f"{dataset.where('start')}: z is not used, since the anchors have none")
    return None


def _typical_speed(times: Floats, ranges: Floats, ends: Ints, step: float) -> float:
    """From a link's change over the longest of some lags that the record has. Arguments are by link, then time."""
    for lag in (8, 4, 2, 1):
        same = np.all(ends[lag:] == ends[:-lag], axis=1) & (times[lag:] > times[:-lag])
        if same.any():
            rates = np.abs(ranges[lag:] - ranges[:-lag])[same] / np.maximum((times[lag:] - times[:-lag])[same], step)
            return 1.5 * float(np.median(rates))  # a range shows only the part of a motion along it
    return 0.0

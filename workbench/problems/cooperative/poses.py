"""What the robots know of their own motion: `odometry.csv` and `start.csv`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.dataset import Dataset


@dataclass(frozen=True)
class Odometry:
    """k moves, by robot and then by time.

    Attributes:
        robots: (k,) their numbers.
        since: (k,) when each move began: at the robot's last row, or its start, or else one usual interval earlier.
        times: (k,) when it ended.
        moves: (k, 3) forward and left, in the robot's frame at `since`, and the turn, in radians anticlockwise.
        sigmas: (k, 2) the standard deviations of forward and left, and of the turn; NaN if not given.
    """

    robots: Ints
    since: Floats
    times: Floats
    moves: Floats
    sigmas: Floats


@dataclass(frozen=True)
class Starts:
    """The known poses of s robots, one each.

    Attributes:
        robots: (s,) their numbers, ascending.
        times: (s,).
        positions: (s, 2).
        heights: (s,) NaN if not given.
        headings: (s,) in radians anticlockwise from x, or east; NaN if not given.
    """

    robots: Ints
    times: Floats
    positions: Floats
    heights: Floats
    headings: Floats


def read_starts(dataset: Dataset, robots: list[str]) -> Starts | None:
    table = dataset.tables.get("start")
    if table is None or table.empty:
        return None
    dataset.reject("start", "track", table["track"].duplicated(), "{} has a second start")
    numbers = pd.Index(robots).get_indexer(pd.Index(table["track"])).astype(np.int64)
    if np.any(numbers < 0):
        names = ", ".join(table["track"][numbers < 0])
        dataset.warnings.append(f"{dataset.where('start')}: these are left out, as no robot has their name: {names}")
    if np.any(np.abs(_numbers(table, "heading")) > 2 * np.pi + 0.01):
        dataset.warnings.append(f"{dataset.where('start')}: a heading is over a full turn; it must be in radians")
    rows = np.argsort(numbers)[np.sum(numbers < 0) :]
    columns = seconds(table["time"]), dataset.space.positions(table), _numbers(table, "z"), _numbers(table, "heading")
    return Starts(numbers[rows], *(values[rows] for values in columns)) if len(rows) else None


def read_odometry(dataset: Dataset, robots: list[str], starts: Starts | None) -> Odometry | None:
    table = dataset.tables.get("odometry")
    if table is None or table.empty:
        return None
    dataset.reject("odometry", "node", ~table["node"].isin(robots), "{} is an anchor, which cannot move")
    if repeats := int(table.duplicated().sum()):
        dataset.warnings.append(f"{dataset.where('odometry')}: {repeats} rows repeat others, and each counts as a move")
    for name in sorted({"sigma", "sigma_turn"} & set(table)):
        dataset.reject("odometry", name, table[name] < 0, f"{name} {{}} is negative")
    if np.any(table["turn"].abs() > 2 * np.pi):
        dataset.warnings.append(f"{dataset.where('odometry')}: a turn is over a full circle; it must be in radians")
    if dataset.model.target_speed == 0:
        dataset.warnings.append(f"{dataset.where('odometry')}: it is not used, since target_speed is 0")
        return None
    table = _with_lost_moves(table, dataset.skipped.get("odometry"))
    numbers = pd.Index(robots).get_indexer(pd.Index(table["node"])).astype(np.int64)
    order = np.lexsort((times := seconds(table["time"]), numbers))
    numbers = numbers[order]
    times = times[order]
    since = np.roll(times, 1)
    for robot, first, count in zip(*np.unique(numbers, return_index=True, return_counts=True), strict=True):
        own = times[first : first + count]
        known = np.empty(0) if starts is None else starts.times[(starts.robots == robot) & (starts.times < own[0])]
        since[first] = known[0] if len(known) else own[0] - (np.median(np.diff(own)) if count > 1 else 0)
    moves = np.column_stack([np.nan_to_num(_numbers(table, name)) for name in ("forward", "left", "turn")])
    sigmas = np.column_stack([_numbers(table, name) for name in ("sigma", "sigma_turn")])
    return Odometry(numbers, since, times, moves[order], sigmas[order])


def _with_lost_moves(table: pd.DataFrame, skipped: pd.DataFrame | None) -> pd.DataFrame:
    """The robot moved in a skipped row too. That counts as no move, with its largest one as the error."""
    if skipped is None:
        return table
    lost = skipped.loc[skipped["time"].notna() & skipped["node"].isin(table["node"]), ["time", "node"]]
    lengths = np.hypot(table["forward"], np.nan_to_num(_numbers(table, "left")))
    largest = (
        pd.DataFrame({"sigma": lengths, "sigma_turn": table["turn"].abs()}).groupby(table["node"].to_numpy()).max()
    )
    return pd.concat([table, lost.join(largest, on="node")])


def _numbers(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(np.float64) if name in table else np.full(len(table), np.nan)

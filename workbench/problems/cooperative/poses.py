"""What the robots know of their own motion: `odometry.csv` and `start.csv`."""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.clock import seconds
from ...core.dataset import Dataset


@dataclass(frozen=True)
class Odometry:
    """k moves, by robot and then by time; in the observations of one time, by time alone.

    Attributes:
        robots: (k,) their numbers.
        since: (k,) when each move began: at the robot's last row, or its start, or else one usual interval earlier.
        times: (k,) when it ended.
        moves: (k, 3) forward and left, in the robot's frame at `since`, and the turn, in radians anticlockwise.
        sigmas: (k, 2) the standard deviations of forward and left, and of the turn; NaN if not given.
        lost: (k,) whether a row had no measurement. It counts as no move, with the robot's largest as its `sigmas`.
            None if all had one.
    """

    robots: Ints
    since: Floats
    times: Floats
    moves: Floats
    sigmas: Floats
    lost: Bools | None = None

    def take(self, rows: Ints | slice) -> "Odometry":
        """Some of the moves.

        Args:
            rows: Their numbers.
        """
        lost = None if self.lost is None else self.lost[rows]
        return Odometry(
            self.robots[rows], self.since[rows], self.times[rows], self.moves[rows], self.sigmas[rows], lost
        )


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

    def take(self, rows: Ints) -> "Starts":
        """Some of the poses.

        Args:
            rows: Their numbers.
        """
        return Starts(*(values[rows] for values in vars(self).values()))


class Timeline:
    """A record's moves and poses in order of time.

    A dataset's poses are known in advance. Each is due half a `step` before its time, so that the nearest step has it.
    Those of a static network are all due from the first.

    Attributes:
        times: Those of the moves and the poses.
    """

    def __init__(self, odometry: Odometry | None, starts: Starts | None, step: float, *, static: bool) -> None:
        self._odometry = None if odometry is None else _as_it_came(odometry, starts)
        self._starts = starts
        start_times = np.zeros(0) if starts is None else starts.times
        self._due_times = start_times - step / 2
        self._move_times: list[float] = [] if self._odometry is None else self._odometry.times.tolist()
        self._static = static
        self._last_due_time = float(self._due_times.max(initial=-np.inf))
        self.times = np.concatenate([self._move_times, [] if static else start_times])

    def between(self, last: float, time: float) -> tuple[Odometry | None, Starts | None]:
        """Those after one scan's time, which is minus infinity before the first, and up to another's."""
        rows = slice(bisect_right(self._move_times, last), bisect_right(self._move_times, time))
        odometry = self._odometry.take(rows) if self._odometry is not None and rows.stop > rows.start else None
        if self._static:
            return odometry, self._starts if last == -np.inf else None
        if self._starts is None or last >= self._last_due_time:
            return odometry, None
        due = np.flatnonzero((self._due_times > last) & (self._due_times <= time))
        return odometry, self._starts.take(due) if len(due) else None


def _as_it_came(odometry: Odometry, starts: Starts | None) -> Odometry:
    """In order of time. When a first move began is not known then, unless that was at the robot's start."""
    start_times = {} if starts is None else dict(zip(starts.robots, starts.times, strict=True))
    since = odometry.since.copy()
    for robot, first in zip(*np.unique(odometry.robots, return_index=True), strict=True):
        since[first] = min(start_times.get(robot, np.inf), odometry.times[first])
    return replace(odometry, since=since).take(np.argsort(odometry.times, kind="stable"))


def read_starts(dataset: Dataset, robots: list[str]) -> Starts | None:
    """The poses in `start.csv` of those robots, or None if it has none."""
    table = dataset.tables.get("start")
    if table is None or table.empty:
        return None
    where = dataset.where("start")
    dataset.reject("start", "track", table["track"].duplicated(), "{} has a second start")

    robot = _robot_numbers(table["track"], robots)
    if np.any(robot < 0):
        names = ", ".join(table["track"][robot < 0])
        dataset.warnings.append(f"{where}: these are left out, as no robot has their name: {names}")
    headings = _optional_column(table, "heading")
    if np.any(np.abs(headings) > 2 * np.pi + 0.01):  # with room for a rounded 2 pi
        dataset.warnings.append(f"{where}: a heading is over a full turn; it must be in radians")

    rows = np.argsort(robot)
    rows = rows[robot[rows] >= 0]
    if not len(rows):
        return None
    return Starts(
        robots=robot[rows],
        times=seconds(table["time"])[rows],
        positions=dataset.space.positions(table)[rows],
        heights=_optional_column(table, "z")[rows],
        headings=headings[rows],
    )


def read_odometry(dataset: Dataset, robots: list[str], starts: Starts | None) -> Odometry | None:
    """The moves in `odometry.csv`, or None if it has none or the network is static."""
    table = dataset.tables.get("odometry")
    if table is None or table.empty:
        return None
    _check_odometry(dataset, robots)
    if dataset.model.target_speed == 0:
        dataset.warnings.append(f"{dataset.where('odometry')}: it is not used, since target_speed is 0")
        return None

    table = _with_lost_moves(table, dataset.skipped.get("odometry"))
    robot = _robot_numbers(table["node"], robots)
    times = seconds(table["time"])
    moves = np.column_stack([_optional_column(table, name) for name in ("forward", "left", "turn")])
    sigmas = np.column_stack([_optional_column(table, name) for name in ("sigma", "sigma_turn")])

    order = np.lexsort((times, robot))
    return Odometry(
        robots=robot[order],
        since=_beginnings(robot[order], times[order], starts),
        times=times[order],
        moves=np.nan_to_num(moves[order]),
        sigmas=sigmas[order],
        lost=np.isnan(moves[order, 0]),
    )


def _check_odometry(dataset: Dataset, robots: list[str]) -> None:
    table = dataset.tables["odometry"]
    where = dataset.where("odometry")
    dataset.reject("odometry", "node", ~table["node"].isin(robots), "{} is an anchor, which cannot move")

    repeats = int(table.duplicated().sum())
    if repeats:
        dataset.warnings.append(f"{where}: {repeats} rows repeat others, and each counts as a move")
    for name in ("sigma", "sigma_turn"):
        if name in table:
            dataset.reject("odometry", name, table[name] < 0, f"{name} {{}} is negative")
    if np.any(table["turn"].abs() > 2 * np.pi):
        dataset.warnings.append(f"{where}: a turn is over a full circle; it must be in radians")


def _with_lost_moves(table: pd.DataFrame, skipped: pd.DataFrame | None) -> pd.DataFrame:
    """The robot moved in a skipped row too. That counts as no move, with its largest one as the error."""
    if skipped is None:
        return table
    lengths = np.hypot(table["forward"], np.nan_to_num(_optional_column(table, "left")))
    sizes = pd.DataFrame({"sigma": lengths, "sigma_turn": table["turn"].abs()})
    largest_moves = sizes.groupby(table["node"].to_numpy()).max()

    is_placeable = skipped["time"].notna() & skipped["node"].isin(table["node"])
    lost_moves = skipped.loc[is_placeable, ["time", "node"]].join(largest_moves, on="node")
    return pd.concat([table, lost_moves])


def _beginnings(robots: Ints, times: Floats, starts: Starts | None) -> Floats:
    """`Odometry.since`, from the moves' robots (k,) and the times (k,) at which they ended."""
    since = np.roll(times, 1)  # which is right for all but each robot's first move
    for robot in np.unique(robots):
        first, stop = np.searchsorted(robots, [robot, robot + 1])
        since[first] = _first_beginning(robot, times[first:stop], starts)
    return since


def _first_beginning(robot: int, times: Floats, starts: Starts | None) -> float:
    if starts is not None:
        earlier_starts = starts.times[(starts.robots == robot) & (starts.times < times[0])]
        if len(earlier_starts):
            return float(earlier_starts[0])
    usual_interval = np.median(np.diff(times)) if len(times) > 1 else 0.0
    return float(times[0] - usual_interval)


def _robot_numbers(names: pd.Series, robots: list[str]) -> Ints:
    """The place of each name among the robots, or -1."""
    return pd.Index(robots).get_indexer(pd.Index(names)).astype(np.int64)


def _optional_column(table: pd.DataFrame, name: str) -> Floats:
    """All NaN if the table lacks it."""
    return table[name].to_numpy(np.float64) if name in table else np.full(len(table), np.nan)

"""From the ranges and the odometry of one time, as they arrive, to its observations."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit, warn
from ...core.scans import required
from ...core.stepping import Columns
from .observations import MOST_NODES, SAME_TIME, Observations
from .poses import Odometry, Starts, Timeline
from .schedule import MOST_POSITIONS

MOST_SPEED_RATIO = 100  # no rough target_speed is that far off

Row = dict[str, Any]


class RangeStream:
    """The `Stream` of the cooperative problem. As in a dataset, any name that is no anchor's is a robot's.

    A scan's `robots` are all that have been named so far, and keep their numbers. Odometry and starts may come with a
    scan. Otherwise the dataset's apply, from the last scan up to this one.
    """

    def __init__(self, dataset: Dataset) -> None:
        self.data: Observations = dataset.observations.with_unheard()
        self._so_far: Observations = self.data  # with the robots that the scans have named
        self._nodes = _numbers(self.data)
        self._timeline = Timeline(self.data.odometry, self.data.starts, self.data.step, static=not self.data.speed)
        self._takes_listed_moves = True
        self._time = -math.inf  # of the last scan

        # For each robot, when its last move ended, or else its start was. A scan with a bad row is observed more than
        # once, so what was known before its time is kept too.
        starts = self.data.starts
        self._ends = {} if starts is None else dict(zip(starts.robots.tolist(), starts.times.tolist(), strict=True))
        self._ends_before = self._ends
        self._time_before = -math.inf

    def observe(self, time: float, rows: Columns | None, **tables: Columns) -> Observations:
        """See `Stream`."""
        for name in tables.keys() - {"odometry", "start"}:
            raise InputError(f"{name} cannot come with a scan; only odometry and start can")
        last = self._time if time > self._time else self._time_before
        if last > -math.inf and self.data.model.step is not None:
            steps = (time - last) / self.data.step
            check_limit("the steps since the last scan", steps, MOST_POSITIONS, "check its time, and step")
        rows = rows or {}
        first_names, second_names, ranges = required(rows, "ranges", "a", "b", "range")
        times = rows["time"] if "time" in rows else np.full(len(ranges), time)
        links = list(zip(first_names.tolist(), second_names.tolist(), strict=True))
        for (first, second), row_time in zip(links, times.tolist(), strict=True):
            if first == second:
                raise InputError(f"this is a range from {first!r} to itself")
            self._check_time(row_time, last, time)
        start_rows = _rows_of(tables.get("start", {}), "start", "track", *self.data.space.columns)
        move_rows = _rows_of(tables.get("odometry", {}), "odometry", "node", "forward", "turn")
        self._enrol(name for link in links for name in link)

        if time > self._time:
            self._time_before = last
            self._time = time
            self._ends_before = dict(self._ends)
        odometry, starts = self._timeline.between(last, time)
        if start_rows:
            starts = self._starts(self._usable(start_rows, "start", "track"))
        if "odometry" in tables:
            self._takes_listed_moves = False  # for they would be an earlier recording's, or the same again
        if not self._takes_listed_moves:
            odometry = self._odometry(self._usable(move_rows, "odometry", "node"))

        ends = np.array([sorted((self._nodes[first], self._nodes[second])) for first, second in links], np.int64)
        return self._so_far.of_time(time, (times, ends.reshape(-1, 2), ranges), odometry, starts)

    def skipped_times(self, last: float, time: float) -> Sequence[float]:
        """None, since ranges keep to no schedule."""
        return ()

    def _check_time(self, row_time: float, last: float, time: float) -> None:
        """Refuse a row's own time, unless it is near that between the `last` scan's and its scan's."""
        if row_time > time + SAME_TIME * self.data.step:
            raise InputError("its time is after that of its scan")
        if row_time < last - self.data.step:
            raise InputError("it is late: its time is over a step before that of the last scan")

    def _check_length(self, move: Row) -> None:
        """A fill value would carry its robot out of reach of the ranges, for good."""
        last_end = self._ends_before.get(self._nodes.get(move["node"], -1), move["time"])
        usual_length = self.data.speed * max(move["time"] - last_end, self.data.step)
        longest = MOST_SPEED_RATIO * usual_length
        if longest and (abs(move["forward"]) > longest or abs(move.get("left", 0)) > longest):
            raise InputError(f"it is over {MOST_SPEED_RATIO} times as fast as target_speed, and may be a fill value")

    def _enrol(self, names: Iterable[str]) -> None:
        """Number the robots that are new."""
        new_names = {name for name in names if name not in self._nodes}
        if new_names:
            check_limit("the nodes", len(self._nodes) + len(new_names), MOST_NODES)
            self.data.model.heights_of(sorted(new_names))  # which refuses a robot that a table of heights lacks
            self._so_far = self._so_far.with_robots(sorted(new_names))
            self._nodes = _numbers(self._so_far)

    def _usable(self, rows: list[Row], table: str, name: str) -> list[Row]:
        """The good rows of another table, in order of time. Each has the number of the `robot` in its column `name`."""
        usable = []
        for row in rows:
            try:
                self._check_time(row.setdefault("time", self._time), self._time_before, self._time)
                if row[name] in self.data.anchor_names:
                    raise InputError(f"{row[name]} is an anchor")
                if row.get("sigma", 0) < 0 or row.get("sigma_turn", 0) < 0:
                    raise InputError("a sigma is negative")
                if table == "odometry":
                    self._check_length(row)
                if table == "start" and any(math.isnan(row[axis]) for axis in self.data.space.columns):
                    raise InputError("it has no position")
                self._enrol([row[name]])
            except InputError as error:
                warn(f"at time {self._time:.15g}, a row of {table} cannot be used: {error}")
            else:
                usable.append(row | {"robot": self._nodes[row[name]]})
        return sorted(usable, key=lambda row: row["time"])

    def _starts(self, rows: list[Row]) -> Starts | None:
        if not rows:
            return None
        rows = sorted(rows, key=lambda row: row["robot"])
        for row in rows:
            self._ends_before.setdefault(row["robot"], row["time"])
            self._ends.setdefault(row["robot"], row["time"])
        values = _values(rows, "time", *self.data.space.columns, "z", "heading")
        robots = np.array([row["robot"] for row in rows])
        return Starts(robots, values[:, 0], values[:, 1:3], values[:, 3], values[:, 4])

    def _odometry(self, rows: list[Row]) -> Odometry | None:
        """A robot's first move has no length in time, unless it has a start."""
        if not rows or self.data.model.target_speed == 0:
            return None
        ends: dict[int, float] = {}
        for row in rows:
            robot = row["robot"]
            row["since"] = min(ends.get(robot, self._ends_before.get(robot, math.inf)), row["time"])
            if math.isnan(row.get("left", math.nan)):
                row["left"] = 0.0
            ends[robot] = row["time"]
            self._ends[robot] = max(self._ends.get(robot, -math.inf), row["time"])
        values = _values(rows, "since", "time", "forward", "left", "turn", "sigma", "sigma_turn")
        robots = np.array([row["robot"] for row in rows])
        return Odometry(robots, values[:, 0], values[:, 1], values[:, 2:5], values[:, 5:])


def _numbers(data: Observations) -> dict[str, int]:
    return {name: number for number, name in enumerate([*data.robots, *data.anchor_names])}


def _rows_of(columns: Columns, table: str, *needed: str) -> list[Row]:
    """A scan has so few that plain Python is faster than NumPy."""
    if not columns:
        return []
    required(columns, table, *needed)
    rows = zip(*(cells.tolist() for cells in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _values(rows: list[Row], *names: str) -> np.ndarray:
    """(rows, names), with NaN in a column that they lack."""
    return np.array([[row.get(name, math.nan) for name in names] for row in rows])

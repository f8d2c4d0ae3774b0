"""What the two filters take in at each step, gathered from the rows as they come.

Ranges and odometry have their own times, and estimates are wanted one `step` apart. An epoch holds what was measured
since the step before, and nothing later. A robot joins the network at its known pose, or when a chain of one step's
ranges ties it to a node that is in it. Robots are numbered as they join, so the anchors' numbers move up.
"""

import cmath
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems import cooperative

from .network import Network, known_heights
from .odometry import START_POSITION_SIGMAS, Moves, Poses
from .reckoning import Move, Reckoner, Row

ON_STEP = 1e-6  # in steps: a time this near to a step is at it

Link = tuple[str, str]  # its nodes' names, in order


class Epoch(NamedTuple):
    """One step, with its m ranges.

    Attributes:
        step: Its number.
        time: That of its estimates.
        network: All that is known by then: the robots, their known poses, and each link with its first range. It is the
            same object until any of that changes.
        ends: (m, 2) the two nodes of each range, the lower number first.
        ranges: (m,) each is the median of a link's measurements in this step.
        lags: (m,) how many steps before `time` each was measured.
        poses: Those that are given at this step.
        moves: Each robot's from the step before, as arrays (robots,); None if none has odometry.
        first_headings: For each robot whose odometry begins with that move, its heading before it, or NaN.
        is_new: False if it only adds ranges to a step that has been taken, as a live tracker may get them.
    """

    step: int
    time: float
    network: Network
    ends: Ints
    ranges: Floats
    lags: Floats
    poses: Poses
    moves: Moves | None
    first_headings: dict[int, float]
    is_new: bool


class _Range(NamedTuple):
    time: float
    value: float


class _Start(NamedTuple):
    time: float
    position: Floats  # on the chart
    heading: float


class Epochs:
    """It gathers scans into epochs.

    Args:
        data: The model and the anchors.
        whole: For a method that is not online, the network of the whole record. Its robots are then there from the
            first step, and a static one has no steps.

    Attributes:
        network: That of the last epoch.
        heard: The names of all the robots of the scans, whether they have joined it or not.
    """

    def __init__(self, data: cooperative.Observations, whole: Network | None = None) -> None:
        self.network = Network.of_anchors(data)
        self.heard = data.robots
        self._data = data
        self._no_poses = self.network.poses
        self._anchors = {name: number for number, name in enumerate(data.anchor_names)}
        self._origin = math.nan  # the time of the first step
        self._step = 0  # the number of the next

        # A static network has no steps unless they are stated, and then each scan is an epoch.
        self._has_steps = bool(data.speed) or (data.model.step is not None and whole is None)

        # What the next epoch will hold.
        self._is_open = False
        self._ranges: dict[Link, list[_Range]] = defaultdict(list)
        self._starts: dict[str, _Start] = {}

        self._robots: dict[str, int] = {}
        self._first_ranges: dict[Link, float] = {}
        self._reckoners: dict[str, Reckoner] = {}
        self._start_headings: dict[str, float] = {}
        self._foreseen_odometry: set[str] = set()
        if whole is not None:
            self._robots = {name: number for number, name in enumerate(whole.names)}
            self._foreseen_odometry = {name for name in whole.names if whole.has_odometry[self._robots[name]]}

    def take(self, time: float, scan: cooperative.Observations) -> Iterator[Epoch]:
        """Take in a scan, and yield the epochs that are then complete."""
        rows = sorted(self._rows_of(time, scan), key=itemgetter(0))
        self.heard = scan.robots
        if not self._has_steps:
            for _, name, row in rows:
                self._add(name, row)
            yield self._close(time)
            return

        if math.isnan(self._origin):
            self._origin = min(rows[0][0], time) if rows else time
        for row_time, name, row in rows:
            steps_then = (row_time - self._origin) / self._data.step - ON_STEP
            yield from self._close_up_to(steps_then)
            self._add(name, row)
            self._is_open |= steps_then > self._step - 1

        steps_now = (time - self._origin) / self._data.step
        if steps_now > self._step - 1 + ON_STEP:
            yield from self._close_up_to(steps_now + ON_STEP)
        elif len(scan.ranges) or self._starts:
            self._step -= 1
            yield self._close(self._time_of_step(), is_new=False)

    def finish(self) -> Iterator[Epoch]:
        """The epoch of any rows that are later than the last one."""
        if self._is_open:
            yield self._close(self._time_of_step())

    def _time_of_step(self) -> float:
        return self._origin + self._data.step * self._step

    def _close_up_to(self, steps: float) -> Iterator[Epoch]:
        while self._step < steps:
            yield self._close(self._time_of_step())

    def _rows_of(self, time: float, scan: cooperative.Observations) -> Iterator[tuple[float, object, object]]:
        """Each row's time, the robot or the link that it is of, and the row. Any that has come before is left out."""
        names = scan.robots
        if scan.starts is not None:
            starts = scan.starts
            positions = self.network.chart.flatten(starts.positions)
            for robot, at, position, heading in zip(
                starts.robots, starts.times.tolist(), positions, starts.headings.tolist(), strict=True
            ):
                if names[robot] not in self._start_headings:
                    at_or_now = time if self._data.model.target_speed == 0 else min(at, time)
                    yield at_or_now, names[robot], _Start(at, position, heading)

        if scan.odometry is not None and self._data.speed:
            odometry = scan.odometry
            lost = np.zeros(len(odometry.times), bool) if odometry.lost is None else odometry.lost
            fields = (odometry.since, odometry.times, odometry.moves, odometry.sigmas, lost)
            for robot, *values in zip(odometry.robots.tolist(), *(field.tolist() for field in fields), strict=True):
                row = Row._make(values)
                reckoner = self._reckoners.get(names[robot])
                if reckoner is None or row.time > reckoner.time:
                    yield row.time, names[robot], row

        count = len(names)
        for at, (first, second), value in zip(
            scan.times.tolist(), scan.ends.tolist(), scan.ranges.tolist(), strict=True
        ):
            if first < count:  # and so not both are anchors
                other = names[second] if second < count else scan.anchor_names[second - count]
                yield at, tuple(sorted((names[first], other))), _Range(at, value)

    def _add(self, key: Any, row: object) -> None:
        if isinstance(row, _Range):
            self._ranges[key].append(row)
        elif isinstance(row, _Start):
            self._starts[key] = row
        elif isinstance(row, Row):
            if key not in self._reckoners:
                self._reckoners[key] = Reckoner(self._data)
            self._reckoners[key].add(row)

    def _close(self, time: float, *, is_new: bool = True) -> Epoch:
        """Make the next epoch of what has come."""
        earlier = self.network
        self._join()
        links = self._usable_links()
        moves = {name: reckoner.move_to(time) for name, reckoner in self._reckoners.items()} if is_new else {}
        has_odometry = earlier.has_odometry.tolist()
        first_headings = {}
        for name, number in self._robots.items():
            by_odometry = name in moves or name in self._foreseen_odometry
            if number == len(has_odometry):
                has_odometry.append(by_odometry)
            elif by_odometry and not has_odometry[number]:
                has_odometry[number] = True
                first_headings[number] = self._start_headings.get(name, math.nan)
        poses = self._poses(time, moves)

        link_count = len(self._first_ranges)
        medians = {link: _median_range(measured) for link, measured in links.items()}
        for link, median in medians.items():
            self._first_ranges.setdefault(link, median.value)
        has_grown = len(self._first_ranges) > link_count or len(self._robots) > earlier.robots
        if has_grown or first_headings or len(poses.robots) or self._step == 1:
            self.network = self._network_so_far(has_odometry, poses)

        ends, order = self._ends(medians)
        times, ranges = np.array(list(medians.values())).reshape(-1, 2)[order].T
        robots_moves = self._moves(moves) if is_new and any(has_odometry) and self._step else None
        lags = (time - times) / self._data.step
        epoch = Epoch(self._step, time, self.network, ends, ranges, lags, poses, robots_moves, first_headings, is_new)
        self._step += 1
        self._is_open = False
        return epoch

    def _is_node(self, name: str) -> bool:
        return name in self._robots or name in self._anchors

    def _join(self) -> None:
        """Number the new robots. That is by their total range, so that their names change no result."""
        loose_links = [link for link in self._ranges if not (self._is_node(link[0]) and self._is_node(link[1]))]
        joining = {name for name in self._starts if name not in self._robots}
        while True:
            count = len(joining)
            for link in loose_links:
                if any(name in joining or self._is_node(name) for name in link):
                    joining.update(name for name in link if not self._is_node(name))
            if len(joining) == count:
                break

        totals = dict.fromkeys(joining, 0.0)
        for link in loose_links:
            for name in joining.intersection(link):
                totals[name] += sum(measured.value for measured in self._ranges[link])
        for name in sorted(joining, key=lambda name: (totals[name] or math.inf, name)):
            self._robots[name] = len(self._robots)

    def _usable_links(self) -> dict[Link, list[_Range]]:
        """Take the ranges within the network. The others are dropped, or if it is static their last ones wait."""
        gathered = self._ranges
        self._ranges = defaultdict(list)
        if not self._data.speed:
            self._ranges.update({link: rows[-1:] for link, rows in gathered.items() if not self._is_node(link[0])})
        return {link: rows for link, rows in gathered.items() if self._is_node(link[0])}

    def _ends(self, links: Iterable[Link]) -> tuple[Ints, Ints]:
        """The links' nodes (m, 2) in ascending order, and the link (m,) that each row is of."""
        count = len(self._robots)
        numbers = [
            self._robots[name] if name in self._robots else count + self._anchors[name]
            for link in links
            for name in link
        ]
        ends = np.sort(np.array(numbers, np.int64).reshape(-1, 2))
        order = np.lexsort(ends.T[::-1])
        return ends[order], order

    def _moves(self, moves: dict[str, Move]) -> Moves:
        known_moves = [moves[name] if name in moves and moves[name].known else Move() for name in self._robots]
        *fields, _ = zip(*known_moves, strict=True)
        return Moves._make(map(np.array, fields))

    def _poses(self, time: float, moves: dict[str, Move]) -> Poses:
        """Take the starts that have come, each carried to the time of the step."""
        if not self._starts:
            return self._no_poses
        poses = []
        for name, start in self._starts.items():
            position = start.position
            heading = start.heading
            unknown_time = abs(time - start.time)  # in which the robot may have gone anywhere
            move = moves.get(name, Move())
            if start.time < time and move.covered and math.isfinite(heading):  # then odometry says where it went
                share = min(unknown_time / move.covered, 1)
                shift = share * move.shift * cmath.exp(1j * (heading - (1 - share) * move.turn))
                position = position + np.array([shift.real, shift.imag])
                heading += share * move.turn
                unknown_time -= share * move.covered
            sigma = math.hypot(START_POSITION_SIGMAS * self._data.model.sigma, unknown_time * self._data.speed)
            poses.append((self._robots[name], self._step, position, heading, sigma))
            self._start_headings[name] = heading
        self._starts = {}
        return Poses._make(map(np.array, zip(*sorted(poses, key=itemgetter(0)), strict=True)))

    def _network_so_far(self, has_odometry: list[bool], new_poses: Poses) -> Network:
        ends, order = self._ends(self._first_ranges)
        return replace(
            self.network,
            names=list(self._robots),
            steps=self._step + 1 if self._data.speed else 1,
            times=np.zeros(len(ends)),
            ends=ends,
            ranges=np.array(list(self._first_ranges.values()))[order],
            poses=Poses._make(map(np.concatenate, zip(self.network.poses, new_poses, strict=True))),
            has_odometry=np.array(has_odometry, bool),
            known_heights=known_heights(self._data, list(self._robots)),
        )


def _median_range(measured: list[_Range]) -> _Range:
    if len(measured) == 1:
        return measured[0]
    times, values = zip(*measured, strict=True)
    return _Range(statistics.median(times), statistics.median(values))

"""`workbench track --follow`: rows come in as text, are gathered into scans, and tracks go out as text.

A scan is complete when a row of a later time comes, or a blank line, or the end. A sensor whose rows each have their
own time has a `period`, and its scan is all its rows within one. If they fill it, the sensor is a turning antenna, and
its scans end when its turns do.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TextIO

import pandas as pd

from ..core.clock import Clock, seconds
from ..core.errors import warn
from ..core.frames import SEPARATION
from ..files.writer import write_table
from .live import RECENT_SCANS, Tracker

LEAP = 5  # usual gaps; a row that is further ahead than this is believed only if the next one is too

Row = dict[str, Any]


def follow(tracker: Tracker, tables: Iterable[pd.DataFrame | None], out: TextIO) -> None:
    """Step through the rows of the `tables` as they come, and write each scan's tracks as soon as they are due."""
    writer = _Writer(tracker, out)
    gatherer = Gatherer(tracker.stream)
    scan_count = 0
    for table in _with_an_end(tables):
        if table is not None and not scan_count and tracker.clock == Clock():
            tracker.clock = Clock.of(table["time"].dropna())
        tracks = []
        for scan in gatherer.flush() if table is None else gatherer.add(table):
            tracks.append(tracker.step(scan.time, _columns(scan.rows)))
            scan_count += 1
            if scan_count == RECENT_SCANS:
                _diagnose(tracker)
        writer.write(tracks)
    writer.write([tracker.finish()], is_last=True)
    if scan_count != RECENT_SCANS:
        _diagnose(tracker)


def _with_an_end(tables: Iterable[pd.DataFrame | None]) -> Iterator[pd.DataFrame | None]:
    yield from tables
    yield None


def _columns(rows: list[Row]) -> dict[str, list[Any]]:
    return {name: [row[name] for row in rows] for name in rows[0]}


def _diagnose(tracker: Tracker) -> None:
    for message in tracker.diagnose():
        warn(message)


@dataclass
class Scan:
    """Rows that belong together. None can be after `end`. `time` is that of the last one, or a turn's end."""

    time: float
    end: float
    rows: list[Row] = field(default_factory=list)


class Gatherer:
    """It gathers rows into scans.

    If a sensor's rows have their own times, the `stream` has its period in `periods`, by name, and an `end_of_turn`.
    """

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.periods: dict[str, float] = getattr(stream, "periods", {})
        self.open: dict[tuple[str | None, float], Scan] = {}  # by the sensor if that has a period, and the end
        self.ends: dict[str, float] = {}  # of each such sensor's latest scan
        self.turns: dict[str, Scan] = {}  # the latest of each that has shown itself to turn
        self.latest = -math.inf  # the time of a row
        self.gap = math.inf  # between the last two times
        self.doubted: Row | None = None

    def add(self, table: pd.DataFrame) -> Iterator[Scan]:
        """The scans that these rows complete."""
        names = table.columns.tolist()
        for cells in zip(*(table.assign(time=seconds(table["time"]))[name].tolist() for name in names), strict=True):
            row = dict(zip(names, cells, strict=True))
            if math.isnan(row["time"]):
                warn("a row has no time, and is skipped")
                continue
            doubted = self.doubted
            self.doubted = None
            if doubted is not None and row["time"] < (self.latest + doubted["time"]) / 2:
                warn(f"a row's time, {doubted['time']:.15g}, is far ahead of those around it, and it is skipped")
            elif doubted is not None:
                yield from self._take(doubted)
            if row["time"] - self.latest > LEAP * max([self.gap, *self.periods.values()]):
                self.doubted = row
            else:
                yield from self._take(row)

    def flush(self) -> Iterator[Scan]:
        """All the scans that are open."""
        if self.doubted is not None:
            yield from self._take(self.doubted)
            self.doubted = None
        yield from self._release(math.inf)

    def _take(self, row: Row) -> Iterator[Scan]:
        time = row["time"]
        if time > self.latest:
            self.gap = time - self.latest
            self.latest = time
            yield from self._release(time)
        self._file(row)

    def _file(self, row: Row) -> None:
        """Put a row into its scan. Turns that end at the same time are one."""
        time = row["time"]
        sensor = row.get("sensor", next(iter(self.periods), ""))
        key: tuple[str | None, float] = (None, time)
        if sensor in self.turns:
            turn = self._turn_at(sensor, time)
            turn.rows.append(row)
            time = turn.end
            key = (None, time)
        elif sensor in self.periods:
            key = (sensor, self._end_of_period(sensor, time))
        scan = self.open.setdefault(key, Scan(time, key[1]))
        scan.time = max(scan.time, time)
        scan.rows.append(row)

    def _turn_at(self, sensor: str, time: float) -> Scan:
        """The plots of each turn say when the next will end, so an antenna's rate may drift."""
        turn = self.turns[sensor]
        if time <= turn.end:
            return turn
        period = self.periods[sensor]
        end = self.stream.end_of_turn(sensor, max(time, turn.end + period / 2), _columns(turn.rows))
        if end is None:
            end = turn.end + period * math.ceil((time - turn.end) / period)
        self.turns[sensor] = Scan(end, end)
        return self.turns[sensor]

    def _end_of_period(self, sensor: str, time: float) -> float:
        """Periods follow each other, and the first is centred on its first row."""
        period = self.periods[sensor]
        for its_sensor, end in self.open:
            if its_sensor == sensor and end - period < time <= end:
                return end
        end = self.ends.setdefault(sensor, time + period / 2)
        return end + period * math.ceil((time - end) / period)

    def _release(self, now: float) -> Iterator[Scan]:
        """In the order of their times, so a complete scan waits for an open one that has an earlier row."""
        for (sensor, end), scan in list(self.open.items()):
            if sensor is not None and end < now and self._starts_turns(sensor, scan):
                del self.open[sensor, end]
                for row in scan.rows:
                    self._file(row)

        undecided = [scan for (sensor, end), scan in self.open.items() if sensor is not None and end >= now]
        earliest = min((scan.rows[0]["time"] for scan in undecided), default=math.inf)
        for key, scan in sorted(self.open.items(), key=lambda item: item[1].time):
            if scan.end >= now or scan.time > earliest:
                return
            del self.open[key]
            sensor = key[0]
            if sensor is not None and scan.time - scan.rows[0]["time"] < self.periods[sensor] / SEPARATION:
                self.ends[sensor] = scan.time + self.periods[sensor] / 2  # frames stay in the middle of their periods
            yield scan

    def _starts_turns(self, sensor: str, scan: Scan) -> bool:
        """Whether a complete scan shows that its sensor turns; if so, its first turn is begun."""
        end = self.stream.end_of_turn(sensor, scan.rows[0]["time"], _columns(scan.rows), is_first=True)
        if end is not None:
            self.turns[sensor] = Scan(end, end)
        return end is not None


class _Writer:
    """It writes the header with the first rows, since those show which columns there are."""

    def __init__(self, tracker: Tracker, out: TextIO) -> None:
        self.tracker = tracker
        self.out = out
        self.columns: list[str] | None = None

    def write(self, tables: list[pd.DataFrame], *, is_last: bool = False) -> None:
        filled = [table for table in tables if len(table)]
        if not filled and not (is_last and self.columns is None):
            return
        table = pd.concat(filled or tables, ignore_index=True)
        has_header = self.columns is not None
        self.columns = self.columns or table.columns.tolist()
        write_table(table.reindex(columns=self.columns), self.out, self.tracker.clock, append=has_header)
        self.out.flush()

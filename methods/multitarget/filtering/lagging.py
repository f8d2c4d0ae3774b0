"""What a filter reports of a time, once it has seen `lag` later ones.

The filter runs as ever. Its steps are kept in a window, and the oldest time in it is reported with hindsight:

    history.py        the tracks of each step, and which came from which
    hindsight.py      the lines among those that were targets, with their smoothed existence
    retrodiction.py   the smoothed states along those lines

Nothing here knows one filter from another. All that it needs comes with the tracks of `Outcomes.reduce`.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from workbench.arrays import Ints
from workbench.problems.multitarget import Marks

from .hindsight import Lines, best_lines
from .history import History, Newest, remembered, rows_of
from .model import Belief, Model
from .retrodiction import smoothed_states
from .tracks import COPY, Tracks

BATCH = 64  # times that are thinned together, if none is reported before the end


def _checked_lag(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """One complaint for both kinds of lag. A truth value is none, although Python counts it as a number."""
    try:
        if not isinstance(value, bool):
            return validate(value)
    except ValidationError:
        pass
    raise ValueError("should be a whole number of scans, from 0 up, or all")


Lag = Annotated[
    Annotated[int, Field(ge=0)] | Literal["all"],
    WrapValidator(_checked_lag),
    Field(description="How many later scans a row waits for, and is smoothed by; or all."),
]


class Report(NamedTuple):
    """The tracks of one time, after each of the scans that were made then. The last ones are its rows.

    A `Marker` gives those their `marks`.
    """

    time: float
    after_scans: Sequence[Tracks]
    marks: Marks = Marks()


class Names(NamedTuple):
    """Those that the rows of the last report had: by the filter's name for each, and by its latest detection."""

    by_name: dict[int, int]
    by_detection: dict[int, int]


class Window(NamedTuple):
    """The steps that are held back. Nothing in it is ever changed.

    Attributes:
        batches: With a lag of all, the history of the earlier times.
        times: That of each later time.
        newest: What the next scan needs of the last one.
        names: What the next report needs of the last one.
    """

    batches: tuple[History, ...]
    times: tuple[History, ...]
    newest: Newest
    names: Names


class Reporter:
    """It turns a filter's steps into reports. Its state is the window of the steps that it holds back."""

    def __init__(self, model: Model, lag: float) -> None:
        self.model = model
        self.lag = lag

    def start(self) -> Window:
        """The window before the first scan."""
        return Window((), (), Newest(np.zeros(0, np.int64), np.zeros(0)), Names({}, {}))

    def step(self, window: Window, time: float, steps: Sequence[tuple[Belief, Tracks]]) -> tuple[Window, Report | None]:
        """Take in what the filter's step gave for each scan of a time."""
        if self.lag == 0:
            return window, Report(time, [reported._replace(origin=None) for _, reported in steps])

        batches, times, newest, names = window
        scans = []
        for belief, reported in steps:
            scan, newest = remembered(newest, time, belief.tracks, reported)
            scans.append(scan)
        times = (*times, History.joined(scans))

        if len(times) > self.lag:
            reports, names = self._reports(History.joined(times), len(times[0].scans.time), names)
            return Window(batches, times[1:], newest, names), reports[0]
        if self.lag == math.inf and len(times) == BATCH:
            return Window((*batches, History.joined(times).thinned()), (), newest, names), None
        return Window(batches, times, newest, names), None

    def finish(self, window: Window) -> list[Report]:
        """The reports of the times that are still held back."""
        if not window.batches and not window.times:
            return []
        history = History.joined(window.batches + window.times)
        return self._reports(history, len(history.scans.time), window.names)[0]

    def _reports(self, history: History, scans: int, names: Names) -> tuple[list[Report], Names]:
        """Those of a history's first so many scans."""
        lines = best_lines(history, scans)
        states = smoothed_states(self.model.parts.motion, history, lines)
        row_names = _lasting_names(lines, history.nodes.earlier, names)

        order = np.argsort(lines.scan, kind="stable")
        bounds = np.searchsorted(lines.scan[order], np.arange(scans + 1)).tolist()
        by_time: dict[float, list[Tracks]] = {}
        for scan, time in enumerate(history.scans.time[:scans].tolist()):
            rows = order[bounds[scan] : bounds[scan + 1]]
            tracks = Tracks(rows_of(states, rows), lines.existence[rows], row_names[rows], lines.last[rows])
            by_time.setdefault(time, []).append(tracks)

        given = tracks.name.tolist()
        by_name = dict(zip(lines.name[rows].tolist(), given, strict=True))
        by_detection = dict(zip(tracks.last.tolist(), given, strict=True))
        return [Report(*report) for report in by_time.items()], Names(by_name, by_detection)


def _lasting_names(lines: Lines, earlier: Ints, before: Names) -> Ints:
    """The name of each row.

    A filter names a track after its first detection. If it changes its mind about that one, the name changes, although
    the target is the same. So a line with a new name takes over that of the last report's row whose detection it has.
    """
    ends = np.flatnonzero(~lines.goes_on) + 1
    starts = np.append(0, ends)[:-1]
    filter_names = lines.name[starts].tolist()
    detections = earlier[lines.node[starts]].tolist()
    given = {name: before.by_name[name] for name in filter_names if name in before.by_name}
    in_use = set(given.values())
    for name, detection in zip(filter_names, detections, strict=True):
        if name in given:
            continue
        new_name = before.by_detection.get(detection, name)
        if new_name in in_use:
            new_name = name
        while new_name in in_use:
            new_name += COPY
        given[name] = new_name
        in_use.add(new_name)
    return np.array([given[name] for name in filter_names], np.int64).repeat(ends - starts)

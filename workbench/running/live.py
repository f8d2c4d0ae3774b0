"""A tracker that takes one scan at a time. It drives the same step as a batch run, and so gives the same numbers.

With a lag of N, the rows of a time come out N scans later. The tracker keeps the states from before those N scans. So
it can take in a scan that comes late, by going back to the state before it and stepping forward again.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core import registry, seeds
from ..core.arrays import Ints
from ..core.clock import ISO, Clock
from ..core.compiled import refresh
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError, unknown, warn
from ..core.problem import Problem
from ..core.stepping import Columns, Stepper
from ..files.loading import load_with, reconfigured, without_rows
from .arriving import Converter, Rows, cells_of, faults_among, joined, row_count, seconds_of, take
from .departing import Numbering, as_table
from .settings import Settings, with_keywords
from .tracking import apply, choose_method, counts_longitude_to_360
from .trained import Trained, warnings_of
from .training import with_fitted

RECENT_SCANS = 200  # that `diagnose` looks at


def tracker(
    method: str | Callable[..., Any] | None,
    dataset: Dataset | str | Path,
    *,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    fitted: Trained | str | Path | None = None,
    **options: Any,
) -> "Tracker":
    """Start an online method, to give it scans as they come.

    Args:
        method: The name or the function of one that is written as a step; None for the problem's first such method.
        dataset: A dataset or its folder, for the model, the sensors and the births. It needs no observations. If it has
            any, they are not tracked, and serve only to fit the values that it does not state.
        seed: The seed of all randomness.
        set: The dataset's own values, `METHOD.OPTION`, or `model.KEY`, as for `track`.
        fitted: For a learned method: what `train` returned, or the file that this was saved to.
        **options: The method's options, for short.
    """
    all_values = set if isinstance(set, Mapping) else {}
    source = dataset if isinstance(dataset, Dataset) else load_with(dataset, all_values, live=True)
    source = reconfigured(source, all_values)
    if source.is_scenario:
        source = without_rows(source)
    choices = _live_methods(source.problem)
    chosen = choose_method(source, method or choices[0])
    if chosen.make_stepper is None:
        raise InputError(
            f"{chosen.name} is not written as a step, so cannot run live; choose from {', '.join(choices)}"
        )

    if fitted is not None and chosen.fit is None and "fitted" in chosen.options.model_fields:
        options["fitted"] = fitted
        fitted = None

    given = with_keywords(set, options, chosen, f"{chosen.name}.")
    settings = Settings.sort(given, source.value_keys, [chosen], source.problem.model_keys)
    as_told = source.with_model(**settings.told) if settings.told else source
    trained, parameters = with_fitted(chosen, fitted, settings)
    for message in warnings_of(trained, chosen):
        warn(message)
    return Tracker(chosen, as_told, seed, parameters, trained)


def _live_methods(problem: Problem) -> list[str]:
    names = [entry.name for entry in registry.methods if entry.make_stepper and entry.problem == problem.name]
    if not names or problem.stream is None:
        raise InputError(f"no method for {problem.name} can run live")
    return names


class _Arrival(NamedTuple):
    """A scan as it was given. `rows` is None for a time that the caller skipped."""

    time: float
    rows: Columns | None
    tables: dict[str, Columns]


class Tracker:
    """An online method at work. `tracker` starts one. It can be pickled, and then goes on as it would have.

    Args:
        method: The registry's entry, which must be written as a step.
        dataset: What it has the model and the sensors from.
        seed: The seed of all randomness.
        options: The method's, once checked.
        trained: The fitted state of a learned method.

    Attributes:
        clock: How times are written.
        stream: The problem's `Stream`.
    """

    def __init__(
        self,
        method: registry.Method,
        dataset: Dataset,
        seed: int,
        options: Mapping[str, Any],
        trained: Trained | None = None,
    ) -> None:
        assert dataset.problem.stream is not None
        self.method = method.spelling
        self.dataset = dataset
        self.clock = dataset.clock
        self.stream = dataset.problem.stream(dataset.usable)
        self._seed = seed
        self._options = dict(options)
        self._trained = trained
        self._converters = {layout.name: Converter(layout) for layout in dataset.problem.tables}
        self._counts_to_360 = counts_longitude_to_360(dataset)
        self._has_lag_option = "lag" in method.resolve(options)

        refresh()
        self._make_stepper()
        self._state: Any = None
        self._is_finished = False
        self._numbering = Numbering()
        self._recent = deque[_Arrival](maxlen=RECENT_SCANS)
        self._reports = deque[Any](maxlen=RECENT_SCANS)
        self._held_back: list[tuple[_Arrival, Any]] = []  # the last `lag` scans, each with the state before it
        self._reported_until = -math.inf  # the time of the scan before those

        for message in dataset.warnings:
            warn(message)
        if self._stepper.hindsight and not dataset.observed.empty:
            warn(f"{', '.join(self._stepper.hindsight)}: not given, and so fitted to the rows of {dataset.name}")

    def __repr__(self) -> str:
        return f"<Tracker of {self.method} on {self.dataset.name!r}>"

    def __getstate__(self) -> dict[str, Any]:
        """The step itself may be a closure, and is made again."""
        return {name: value for name, value in vars(self).items() if name != "_stepper"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_trained": None} | state)  # which the pickles of earlier releases lack
        self._make_stepper(drawn=self._rng)

    @property
    def lag(self) -> float:
        """How many later scans the rows of a time wait for."""
        return self._stepper.lag

    def step(self, time: Any, detections: Rows | None = None, **tables: Rows) -> pd.DataFrame:
        """Take in a scan, and return the rows of `tracks.csv` that are then due: with no lag, those of its time.

        A bad row is left out, and a scan that is too late is skipped, each with a warning. A further scan at the last
        one's time, as from another sensor, gives that time's rows anew.

        Args:
            time: A number, a date or an instant, as in the dataset.
            detections: The scan's rows of the problem's first table, as a DataFrame, a dict of columns or a list of
                dicts. They need a `time` only if each has its own. With none, the sensors looked and saw nothing.
            **tables: The scan's rows of the problem's other tables, such as `odometry`.
        """
        if self._is_finished:
            raise InputError("the tracker has finished, and takes no more scans")
        for name in tables.keys() - self._converters.keys():
            raise InputError(unknown("table", name, self._converters))
        seconds = self._seconds(time)
        other_tables = {name: self._converted(name, cells_of(rows), seconds) for name, rows in tables.items()}
        arrival = _Arrival(seconds, cells_of(detections), other_tables)

        last = self._recent[-1].time if self._recent else -math.inf
        if arrival.time > last:
            skipped_times = self.stream.skipped_times(last, arrival.time) if self._recent else ()
            reports = [report for skipped in skipped_times for report in self._advance(_Arrival(skipped, None, {}))]
            return self._table([*reports, *self._advance(arrival)])
        if any(_are_the_same(arrival, earlier) for earlier in self._recent):
            warn(f"the scan of time {time} has come before, and is skipped")
        elif arrival.time == last and not self.lag:
            return self._table(self._advance(arrival))
        elif arrival.time > self._reported_until:
            return self._table(self._take_in_late(arrival))
        else:
            later = sum(earlier.time > arrival.time for earlier in self._recent)
            advice = f"; a lag of {later + 1} would have taken it in" if self._has_lag_option else ""
            warn(f"the scan of time {time} is late, and is skipped{advice}")
        return self._table([])

    def finish(self) -> pd.DataFrame:
        """End the stream, and return the rows that the lag has held back."""
        reports = [] if self._is_finished or not self._recent else self._stepper.finish(self._state)
        self._is_finished = True
        return self._table(list(reports))

    def diagnose(self) -> list[str]:
        """What a batch run warns of in the last 200 scans, such as a `sigma` that they contradict."""
        warnings = self._stepper.diagnose(self._state, list(self._reports)) if self._recent else []
        if warnings is not None:
            return warnings

        name = self.dataset.problem.tables[0].name
        frames = []
        for arrival in self._recent:
            if arrival.rows:
                frames.append(pd.DataFrame({"time": arrival.time} | self._converters[name](arrival.rows)))
        if not frames:
            return []
        rows = pd.concat(frames, ignore_index=True)
        rows["time"] = self.clock.column(rows["time"].to_numpy(np.float64))

        tables = {name: rows}
        for layout in self.dataset.problem.tables[1:]:
            table = self.dataset.tables.get(layout.name)
            if table is not None and layout.measured:
                table = table[table["time"].between(rows["time"].min(), rows["time"].max())]
            if table is not None:
                tables[layout.name] = table
        try:
            recent = Dataset(self.dataset.problem, tables, self.dataset.model, name="the last scans")
            run = apply(registry.find_method(self.method), recent, self._seed, self._options, trained=self._trained)
        except InputError as error:
            return [str(error)]
        return [message for message in run.warnings if "strictly online" not in message]

    def _make_stepper(self, drawn: np.random.Generator | None = None) -> None:
        """From the stream's present data. Its random numbers go on from where those of `drawn` are."""
        method = registry.find_method(self.method)
        assert method.make_stepper is not None
        self._made_from = self.stream.data
        self._no_rows: pd.DataFrame | None = None
        self._rng = seeds.generator(self._seed, "method", method.former or method.base)
        fitted = [] if self._trained is None else [self._trained.fitted]
        options = method.of_function(self._options)
        try:
            self._stepper: Stepper = method.make_stepper(deepcopy(self._made_from), self._rng, *fitted, **options)
        except InputError as error:
            raise InputError(f"{method.name} cannot run on {self.dataset.name}: {error}") from None
        if drawn is not None:
            seeds.catch_up(self._rng, drawn)

    def _seconds(self, time: Any) -> float:
        """The first time that is given sets the clock, if the dataset has none."""
        seconds = seconds_of(time)
        if not math.isfinite(seconds):
            raise InputError(f"time {time!r} is not finite")
        if not self._recent and self.clock == Clock():
            is_number = isinstance(time, int | float | np.number) or (isinstance(time, str) and not ISO.match(time))
            self.clock = Clock.of(pd.Series([time if is_number else pd.Timestamp(time)]), time)
        return seconds

    def _advance(self, arrival: _Arrival) -> list[Any]:
        """Take the step of the next scan, and return its reports."""
        arrival, data = self._observed(arrival)
        if self.stream.data is not self._made_from:
            self._follow_new_setting()
        if self._stepper.hindsight and self.dataset.observed.empty and row_count(arrival.rows or {}):
            raise InputError(
                f"{self.method} needs {', '.join(self._stepper.hindsight)} to run live; state them, or give "
                f"{self.dataset.name} the rows of an earlier recording to fit them to"
            )
        if not self._recent:
            self._state = self._stepper.start()

        before = self._state
        reports = []
        try:
            for time, scan in self._stepper.scans(data):
                self._state, report = self._stepper.step(self._state, time, scan)
                if report is not None:
                    reports.append(report)
        except InputError:
            raise
        except Exception as error:
            raise RunError(f"{self.method} failed at time {arrival.time}: {type(error).__name__}: {error}") from error

        self._recent.append(arrival)
        self._held_back.append((arrival, before))
        if len(self._held_back) > self.lag:
            self._reported_until = self._held_back.pop(0)[0].time
        return reports

    def _follow_new_setting(self) -> None:
        """Make the step again. If all the scans so far are at hand, it takes them again too."""
        if len(self._recent) == RECENT_SCANS:
            self._make_stepper(drawn=self._rng)
            return
        self._make_stepper()
        earlier = list(self._recent)
        self._recent.clear()
        self._held_back.clear()
        for arrival in earlier:
            self._advance(arrival)

    def _take_in_late(self, late: _Arrival) -> list[Any]:
        """Go back and step forward again. Only a scan at a new time makes a report due that has not been given."""
        first = next(n for n, (held, _) in enumerate(self._held_back) if not _is_before(held.time, late.time))
        again = [held for held, _ in self._held_back[first:]]
        is_new_time = _is_before(late.time, again[0].time)
        if is_new_time:
            again.insert(0, late)
        else:
            again[0] = _Arrival(late.time, joined(again[0].rows or {}, late.rows or {}), again[0].tables | late.tables)

        self._state = self._held_back[first][1]
        for _ in self._held_back[first:]:
            if self._recent:
                self._recent.pop()
        del self._held_back[first:]
        reports = [self._advance(arrival) for arrival in again]
        return reports[-1] if is_new_time else []

    def _observed(self, arrival: _Arrival) -> tuple[_Arrival, Any]:
        """The scan without its bad rows, and its observations."""
        convert = self._converters[self.dataset.problem.tables[0].name]
        cells = arrival.rows
        if cells is None:
            return arrival, self.stream.observe(arrival.time, None)
        convert.check_header(cells)
        try:
            return arrival, self.stream.observe(arrival.time, convert(cells), **arrival.tables)
        except InputError:
            pass

        def observe(rows: Ints) -> Any:
            return self.stream.observe(arrival.time, convert(take(cells, rows)), **arrival.tables)

        rows = np.arange(row_count(cells))
        observe(rows[:0])  # if it is not the rows that are at fault, that is an error
        faults = faults_among(rows, observe)
        good_rows = np.setdiff1d(rows, list(faults))
        data = observe(good_rows)
        if faults:
            self._warn_of(faults, f"{len(rows)} rows", arrival.time)
        return arrival._replace(rows=take(cells, good_rows)), data

    def _converted(self, name: str, cells: Columns, time: float) -> Columns:
        """A scan's rows of one of the other tables, without those that have a bad cell."""
        convert = self._converters[name]
        with suppress(InputError):
            return convert(cells)
        rows = np.arange(row_count(cells))
        faults = faults_among(rows, lambda some: convert(take(cells, some)))
        self._warn_of(faults, f"{len(rows)} rows of {name}", time)
        return convert(take(cells, np.setdiff1d(rows, list(faults))))

    def _warn_of(self, faults: dict[int, str], among: str, time: float) -> None:
        shown = self.clock.text(self.clock.column(np.array([time])))[0]
        causes = "; ".join(list(dict.fromkeys(faults.values()))[:3])
        warn(f"at time {shown}, {len(faults)} of {among} cannot be used: {causes}")

    def _table(self, reports: list[Any]) -> pd.DataFrame:
        """Where rows come more often than estimates are due, most scans have no report."""
        if reports:
            self._reports.extend(reports)
            return self._table_of(reports)
        if self._no_rows is None:
            self._no_rows = self._table_of([])
        return self._no_rows.copy(deep=False)

    def _table_of(self, reports: list[Any]) -> pd.DataFrame:
        columns = self._stepper.rows(reports)
        if not columns:
            columns = {name: np.zeros(0) for name in ("track", "time", *self._made_from.space.columns)}
        if self._stepper.renumbered:
            columns["track"] = self._numbering.numbers(columns["track"])
        if self._counts_to_360:
            columns["lon"] = columns["lon"] % 360
        return as_table(columns, self.clock)


def _is_before(first: float, second: float) -> bool:
    """By more than rounding, since a time that was skipped is worked out from its neighbours."""
    return first < second - 16 * math.ulp(second)


def _are_the_same(first: _Arrival, second: _Arrival) -> bool:
    if first.time != second.time or first.rows is None or second.rows is None:
        return False
    if first.tables.keys() != second.tables.keys():
        return False
    pairs = [(first.rows, second.rows), *((first.tables[name], second.tables[name]) for name in first.tables)]
    return all(pd.DataFrame(one).equals(pd.DataFrame(other)) for one, other in pairs)

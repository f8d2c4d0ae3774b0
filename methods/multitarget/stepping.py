"""A filter as an online method: from observations to its scans, and from its tracks to an estimate."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from workbench import Estimate, Stepper
from workbench.arrays import Ints
from workbench.problems.multitarget import Marks, Observations
from workbench.toolkit.association import NONE

from .completing import completed
from .diagnosis import filter_warnings
from .filtering import Belief, Filter, Lag, LearningFilter, Model, Report, Reporter, Scan, Tracks, scans_of
from .marking import Marker, marks_of
from .reporting import Observability, States, empty_estimate


class State(NamedTuple):
    """The filter's belief, the reporter's window, the number of detections so far, and their marks."""

    belief: Belief
    window: Any
    detections: int
    marker: Marker = Marker()


class FilterStepper(Stepper):
    """It takes all the scans of one time in a step. Values that are not stated come from the smoother's fit.

    Args:
        data: The record, or just its model and sensors.
        make_filter: Makes the filter from its model.
        gate: For that model.
        lag: The method's option.
        if_tangled: The end of a warning, for scans whose association was approximated.
    """

    renumbered = True

    def __init__(
        self, data: Observations, make_filter: Callable[[Model], Filter], gate: float, lag: Lag, if_tangled: str = ""
    ) -> None:
        self.lag = math.inf if lag == "all" else lag
        self.if_tangled = if_tangled
        self.data, self.fitted, self.misleading = completed(data.grouped())
        self.hindsight = [*self.fitted, *data.hindsight]
        self.parts = self.data.parts()
        self.observability = Observability(self.data, self.parts, in_hindsight=self.lag == math.inf)
        model = Model.of(without_sensors(self.data, self.misleading), self.parts, gate)
        self.filter = LearningFilter(make_filter(model))
        self.reporter = Reporter(self.filter.model, self.lag)

    def start(self) -> State:
        return State(self.filter.model.start(), self.reporter.start(), 0)

    def scans(self, data: Observations) -> Iterator[tuple[float, list[Scan]]]:
        for time, scans in groupby(
            scans_of(without_sensors(data.grouped(), self.misleading), self.parts), lambda scan: scan.time
        ):
            yield time, list(scans)

    def step(self, state: State, time: float, scan: list[Scan]) -> tuple[State, Report | None]:
        belief, window, detections, marker = state
        steps = []
        for look in scan:
            belief, reported = self.filter.step(belief, look._replace(first=detections))
            steps.append((belief, reported))
            marker = marker.seeing(detections, look.marks, self.lag * len(self.parts.sensors))
            detections += len(look.uniform)
        window, report = self.reporter.step(window, time, steps)
        if report is not None:
            marker, (report,) = marker.marked([report])
        return State(belief, window, detections, marker), report

    def finish(self, state: State) -> list[Report]:
        return state.marker.marked(self.reporter.finish(state.window))[1]

    def rows(self, reports: Sequence[Report]) -> dict[str, np.ndarray]:
        reports = reports or [Report(0.0, [self.filter.model.start().tracks])]
        return self.observability.columns(states_of(reports, self.data)[0])

    def estimate(self, data: Observations, state: State, reports: Sequence[Report]) -> Estimate:
        if not len(data.points):
            return empty_estimate(data)
        data = data.grouped()
        trusted = without_sensors(self.data, self.misleading)
        labels = labels_of(reports, data, self.misleading)
        states, last = states_of(reports, data)
        estimate = self.observability.estimate(states, labels)
        estimate.fitted = self.fitted
        estimate.hindsight = self.hindsight
        estimate.warnings += self._tangle_warnings(state.belief, len(data.scans.times))
        trusted_labels = labels[np.isin(data.sensor, self.misleading, invert=True)]
        estimate.warnings += filter_warnings(trusted, self.parts, states, last, trusted_labels)
        if self.misleading:
            names = ", ".join(data.sensors.names[sensor] for sensor in self.misleading)
            estimate.warnings.append(
                f"{names}: not used, since a filter would take errors that last for independent ones"
            )
        return estimate

    def _tangle_warnings(self, belief: Belief, scans: int) -> list[str]:
        if not self.if_tangled or not belief.approximated:
            return []
        return [f"in {belief.approximated} of {scans} scans a cluster was {self.if_tangled}"]


def without_sensors(data: Observations, sensors: list[int]) -> Observations:
    """Without their detections. Their scans remain, as times at which nothing looked."""
    if not sensors:
        return data
    kept = data.take(np.flatnonzero(np.isin(data.sensor, sensors, invert=True)))
    looking = np.where(np.isin(kept.scans.sensor, sensors), NONE, kept.scans.sensor)
    return replace(kept, scans=replace(kept.scans, sensor=looking))


def labels_of(reports: Sequence[Report], data: Observations, unused: list[int]) -> Ints:
    """(n,) the track of each detection, from a filter that ran without the `unused` sensors."""
    used_rows = np.flatnonzero(np.isin(data.sensor, unused, invert=True))
    labels = np.full(len(data.points), NONE)
    for report in reports:
        for tracks in report.after_scans:
            labels[used_rows[tracks.last]] = tracks.name
    return labels


def states_of(reports: Sequence[Report], data: Observations) -> tuple[States, Ints]:
    """The rows of some reports, and the last detection of each."""
    tracks = [report.after_scans[-1] for report in reports]
    rows = tracks[0] if len(tracks) == 1 else Tracks.joined(tracks)
    times = np.array([report.time for report in reports]).repeat([len(some.name) for some in tracks])
    marks = marks_of(reports, Marks(data.classes, data.scores))
    return States(rows.name, times, *rows.moments(), np.minimum(rows.weight, 1), marks), rows.last

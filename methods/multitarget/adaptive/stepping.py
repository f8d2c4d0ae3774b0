"""The step of `multi-filter`, and when it fits.

In a warm-up it fits at every round or two, and then filters all the scans so far again, with the better values. Only
the newest time of that run is reported, so no row ever changes. Later it fits once a block, and the filter goes on.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from workbench import Estimate, Stepper
from workbench.arrays import Floats
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit.association import NONE

from ..diagnosis import offset_warnings
from ..filtering import Belief, Filter, Lag, LearningFilter, Model, Report, Reporter, Tracks, scans_of
from ..filtering.history import History, Newest, remembered
from ..filtering.learning import camera_move
from ..marking import Marker
from ..reporting import Observability, empty_estimate
from ..stepping import labels_of, states_of, without_sensors
from .fitting import BLOCK, Fit
from .model import FittedModel, stated_parts
from .names import Names
from .reporting import NO_TARGETS, contradictions, fitted_values, learned_values, unused_warnings, with_slow_error
from .scene import is_learned, stated_axes, unused_sensors
from .score_ranks import ranks_of, variance_factors
from .window import Entry, Window

WARM_UP = (2, 3, 4, 5, 6, 8, 11, BLOCK)  # the rounds after which all the scans are filtered again
ENOUGH = 100  # detections in tracks, before which the grid is still searched: targets may first appear late


class Run(NamedTuple):
    """The filter, as far as it has come.

    Attributes:
        belief: Its own.
        held_back: The window of its `Reporter`.
        history: Its tracks at each time of our window.
        newest: What the next history needs of the last.
        camera_moves: (2,) in each scan of that history.
    """

    belief: Belief
    held_back: Any
    history: tuple[History, ...]
    newest: Newest
    camera_moves: tuple[Floats, ...] = ()

    def within(self, window: Window) -> "Run":
        """Without what is older."""
        history = self.history[-len(window.entries) :]
        scans = sum(len(some.scans.time) for some in history)
        return self._replace(history=history, camera_moves=self.camera_moves[-scans:])


class State(NamedTuple):
    """All that changes from scan to scan. The fit and the run are None until there has been a detection."""

    window: Window
    names: Names
    fit: Fit | None = None
    run: Run | None = None
    marker: Marker = Marker()


class AdaptiveStepper(Stepper):
    """It takes the observations of one time in a step.

    Args:
        data: The record, or just its model and sensors.
        make_filter: Makes the filter from its model.
        gate: For that model.
        lag: The method's option.
    """

    renumbered = True

    def __init__(self, data: Observations, make_filter: Callable[[Model], Filter], gate: float, lag: Lag) -> None:
        self.lag = math.inf if lag == "all" else lag
        self.data = data.grouped()
        self.make_filter = make_filter
        self.gate = gate
        self.unused = unused_sensors(data)
        self.hindsight = [name for name in data.hindsight if not is_learned(name, data)]
        self.observability = Observability(self.data, _placeholder_parts(data), in_hindsight=self.lag == math.inf)
        self._last_model: tuple[Fit, FittedModel] | None = None  # so that it is made once for many scans

    def start(self) -> State:
        return State(Window(), Names({}, {}, 0))

    def step(self, state: State, time: float, scan: Observations) -> tuple[State, Report | None]:
        scan = self._as_used(scan)
        if state.window.round < 2 and (scan.scans.sensor == NONE).all():  # only later scans show that one was skipped
            return state, None
        window = state.window.after(scan)
        _, names, fit, run, marker = state
        marker = marker.seeing(state.window.detections, scan.marks, self.lag)
        if fit is None or run is None:
            if not _gives_region(scan):
                return state._replace(window=Window(detections=window.detections)), None
            fit = Fit.first(window)
            run = self._new_run(self._model(fit))
        elif not fit.scene.knows_sensors_of(scan):
            fit = fit.with_new_sensors(window)
        run, report = self._advanced(run, fit, self._model(fit), window.entries[-1])
        run = run.within(window)

        is_new_round = window.round > state.window.round
        if is_new_round and window.round in WARM_UP:
            fit = self._fitted_afresh(fit, run, window)
            run, reports = self._rerun(fit, window)
            if report is not None:
                names = names.carried_over(reports[:-1], window.detections)
                report = reports[-1]
        elif is_new_round and window.round % BLOCK == 0:
            fit = fit.after_em_step(window, History.joined(run.history), np.array(run.camera_moves))
            fit = fit.after_search(window) if fit.tracked < ENOUGH else fit.after_search_for_faster(window)

        if report is not None:
            report = with_slow_error(names.applied(report), self._model(fit))
            names = names.noting(report) if window.round <= WARM_UP[-1] else names._replace(given={})
            marker, (report,) = marker.marked([report])
        return State(window, names, fit, run, marker), report

    def finish(self, state: State) -> list[Report]:
        if state.fit is None or state.run is None:
            return []
        model = self._model(state.fit)
        reports = self._reporter(model).finish(state.run.held_back)
        return state.marker.marked([with_slow_error(state.names.applied(report), model) for report in reports])[1]

    def rows(self, reports: Sequence[Report]) -> dict[str, np.ndarray]:
        no_tracks = Tracks.none(1, len(self.observability.parts.motion.state))
        return self.observability.columns(states_of(reports or [Report(0.0, [no_tracks])], self.data)[0])

    def estimate(self, data: Observations, state: State, reports: Sequence[Report]) -> Estimate:
        if state.fit is None:
            estimate = empty_estimate(data)
            estimate.hindsight = self.hindsight
            return estimate
        data = data.grouped()
        labels = labels_of(reports, data, self.unused)
        states, _ = states_of(reports, data)
        estimate = self.observability.estimate(states, labels)
        estimate.hindsight = self.hindsight

        fitted = fitted_values(self._model(state.fit), self.unused)
        estimate.fitted = fitted.table(data.sensors.names)
        if state.run is not None:
            estimate.fitted |= learned_values(state.run.belief.experience)
        estimate.warnings += contradictions(fitted, data) + unused_warnings(data, self.unused)
        if not state.fit.has_targets:
            estimate.warnings.append(NO_TARGETS)
        as_fitted = data.with_values({"sigma_a": 1.0} | fitted.model, fitted.sensors)
        estimate.warnings += offset_warnings(as_fitted, as_fitted.parts(), states, labels)
        return estimate

    def _as_used(self, scan: Observations) -> Observations:
        """With the option `motion`, and without the unused sensors. A time that only they have still gets its rows."""
        scan = without_sensors(replace(scan, model=self.data.model).grouped(), self.unused)
        looks = np.flatnonzero(scan.scans.sensor != NONE)
        return scan.take_scans(looks) if 0 < len(looks) < len(scan.scans.sensor) else scan

    def _fitted_afresh(self, fit: Fit, run: Run, window: Window) -> Fit:
        """To all the scans so far."""
        fit = fit.with_new_priors(window)
        if not fit.is_decisive:
            lengths = fit.lengths
            fit = fit.after_search(window)
            if fit.lengths is not lengths:
                run, _ = self._rerun(fit, window)
        return fit.after_em_step(window, History.joined(run.history), np.array(run.camera_moves))

    def _rerun(self, fit: Fit, window: Window) -> tuple[Run, list[Report]]:
        """It leaves out the learned places of birth, where each track would find its own start foretold."""
        model = fit.model(self.data, self.gate, with_places=False)
        run = self._new_run(model)
        reports = []
        for entry in window.entries:
            run, report = self._advanced(run, fit, model, entry)
            if report is not None:
                reports.append(report)
        return run, reports

    def _new_run(self, model: FittedModel) -> Run:
        no_nodes = Newest(np.zeros(0, np.int64), np.zeros(0))
        return Run(model.start(), self._reporter(model).start(), (), no_nodes)

    def _advanced(self, run: Run, fit: Fit, model: FittedModel, entry: Entry) -> tuple[Run, Report | None]:
        """Through the scans of one time."""
        belief = run.belief
        sources = len(model.birth_rates)
        if len(belief.undetected) != sources:  # the learned places come last, and a new one has gathered no targets
            belief = belief._replace(undetected=np.append(belief.undetected, np.zeros(sources))[:sources])

        tracker = LearningFilter(self.make_filter(model))
        newest = run.newest
        steps = []
        histories = []
        camera_moves = run.camera_moves
        factors = variance_factors(ranks_of(entry.data, fit.scene.rankings), model.values)
        for scan in scans_of(fit.scene.applied(entry.data), model.parts, factors):
            belief, reported = tracker.step(belief, scan._replace(first=entry.first + scan.first))
            merged = model.with_levels_merged(belief)
            history, newest = remembered(newest, scan.time, merged.tracks, reported)
            histories.append(history)
            camera_moves = (*camera_moves, camera_move(belief))
            steps.append((merged, reported if fit.has_targets else reported.take(np.zeros(0, np.int64))))
        held_back, report = self._reporter(model).step(run.held_back, scan.time, steps)
        return Run(belief, held_back, (*run.history, History.joined(histories)), newest, camera_moves), report

    def _reporter(self, model: FittedModel) -> Reporter:
        return Reporter(model.for_smoothing(), self.lag)

    def _model(self, fit: Fit) -> FittedModel:
        if self._last_model is None or self._last_model[0] is not fit:
            self._last_model = (fit, fit.model(self.data, self.gate, with_places=True))
        return self._last_model[1]


def _gives_region(scan: Observations) -> bool:
    """Whether learning can begin with a scan: it has a detection, and either that or the dataset says where."""
    return bool(scan.readings.located.any() or (len(scan.points) and stated_axes(scan) == scan.dimensions))


def _placeholder_parts(data: Observations) -> Parts:
    """The stated ones, for the check of observability, which draws some births and needs no true rate for that."""
    parts, _ = stated_parts(data)
    return replace(parts, birth=replace(parts.birth, rate=1.0))

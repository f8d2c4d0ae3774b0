"""One Gibbs chain over the track, the labels and the parameters.

The package's docstring lists the steps of a sweep. Several of them integrate other unknowns out, which makes it a
partially collapsed Gibbs sampler; see van Dyk and Park, "Partially collapsed Gibbs samplers" (2008).

Each sweep also estimates the log evidence, by which `sampling` compares chains. The filter gives the likelihood at one
draw of the parameters, and that would favour a chain which has bent many of them to fit. So each draw comes with a log
Occam factor, the log likelihood with those parameters integrated out less that at the draw, and these are added.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints

from . import tuned
from .backward import best_history, draw_tracks
from .clock_steps import StepModel, step_columns
from .clocks import NO_CLOCK, RECEIVER_DRIFT, SLOWNESS, Step, by_beacon
from .delay import NO_DELAY
from .delay_draw import DelayPrior, with_sigma
from .detection import curve_from_vector, curve_log_likelihood, curve_to_vector, draw_audibility
from .forward import Filtered, run_forward
from .labels import Labelling, draw_labels
from .linear import Equations, Process, determinant_gradient, linearize, log_evidences, whiten
from .metropolis import metropolis
from .mission import SensorModel, delayed, reverse
from .model import Model, Parameters
from .motion import Motion, leap_variances
from .rare_beacons import redraw_rare_clocks
from .search import SearchPrior, confirmed_labels


@dataclass(frozen=True)
class Sweep:
    """The k draws of the track and its labels under one draw of the parameters."""

    parameters: Parameters
    log_evidence: float
    tracks: Floats  # (k, n, 2)
    delays: Floats  # (k, n) the values of the slow delay
    labels: np.ndarray  # (k, n, r) as in `Labelling`, but in a small type, since hundreds are kept
    residuals: np.ndarray  # (k, n, r) likewise


class Chain:
    """A Markov chain.

    Args:
        model: The data and the priors.
        parameters: Those that it starts from.
        rng: For all its draws.
        backward: Whether it filters from the last time to the first.

    Attributes:
        log_evidences: One for each sweep so far.
        track: (n, 2) the last draw.
        disagreement: The share of the signals whose label differs between two draws of the last sweep.
        work: The hypotheses that the last sweep's filter kept, over all the times.
    """

    def __init__(self, model: Model, parameters: Parameters, rng: Generator, *, backward: bool) -> None:
        self.model = model
        self.parameters = parameters
        self.rng = rng
        self.backward = backward
        self.log_evidences: list[float] = []
        self.track = np.empty((0, 2))
        self.disagreement = 0.0
        self.work = 0

    def fork(self, rng: Generator) -> "Chain":
        """A chain that goes on from here with other random numbers."""
        forked = copy.copy(self)
        forked.rng = rng
        forked.log_evidences = self.log_evidences.copy()
        return forked

    def search(self, *, allow_steps: bool) -> None:
        """Forget the clocks, and find them and the labels together; see the module `search`."""
        model = self.model
        listed = model.calibration_prior.listed(scale=len(tuned.SCALES) - 2)  # wide, but not the widest
        self.parameters = replace(self.parameters, calibration=listed, steps=(), audibility=model.stated.audibility)

        limit = tuned.SEARCH_BREADTH * model.options.hypotheses
        history = best_history(self._filter(_search_prior(model, allow_steps=allow_steps), limit))
        track = self._in_order_of_time(history.positions)
        labels = confirmed_labels(self._in_order_of_time(history.labels), model.mission.corrections)
        stepped = self._in_order_of_time(history.stepped)

        steps = []
        for t in np.flatnonzero(stepped != NO_CLOCK)[: model.step_prior.max_count].tolist():
            first_time_after = t + 1 if self.backward else t  # a backward filter meets a step at the time before it
            steps.append(Step(int(stepped[t]), first_time_after, 0.0))
        self.parameters = replace(self.parameters, steps=tuple(steps))
        self._draw_given_labels(track, labels, np.ones(labels.shape), move_delay=False, move_steps=False)

    def sweep(self, draws: int = 2) -> Sweep:
        """Draw every unknown once. Several tracks, each with its labels, share the one forward pass."""
        model = self.model
        parameters = self.parameters

        filtered = self._filter(SearchPrior(), model.options.hypotheses)
        tracks, delays = draw_tracks(filtered, draws, self.rng)
        tracks = np.array([self._in_order_of_time(track) for track in tracks])
        delays = np.array([self._in_order_of_time(delay) for delay in delays])
        sensor = model.sensor(parameters)
        shape = (draws, *model.mission.arrivals.shape)
        labels = np.empty(shape, np.int32)
        residuals = np.empty(shape, np.float32)
        for k in reversed(range(draws)):  # the chain goes on from the first, so `labelling` must end as that one's
            labelling = draw_labels(model.mission, delayed(sensor, delays[k]), tracks[k], self.rng)
            labels[k] = labelling.labels
            residuals[k] = labelling.residuals

        self.track = tracks[0]
        self.work = int(filtered.bounds[-1])
        self.disagreement = _disagreement(labels[0], labels[-1])
        log_likelihood = filtered.log_evidence + model.clutter_model.log_likelihoods(parameters.clutter).sum()
        self.log_evidences.append(log_likelihood + parameters.audibility_log_occam + parameters.calibration.log_occam)

        self._draw_parameters(delayed(sensor, delays[0]), delays[0], labelling)
        return Sweep(parameters, self.log_evidences[-1], tracks, delays, labels, residuals)

    def leap_variances(self, track: Floats) -> Floats:
        """(n,) the squared lengths of the moves of a track that are leaps under the present parameters, or else 0."""
        return leap_variances(track, self.parameters.motion, self.model.mission.gaps, self.parameters.sigma)

    def fix_errors(self) -> Floats:
        """(n,) how far each fix is from where the filter expects it, in standard deviations."""
        filtered = self._filter(SearchPrior(), self.model.options.hypotheses)
        return self._in_order_of_time(filtered.fix_errors)

    def log_predictions(self) -> Floats:
        """(n,) the log density of each time's arrivals, given those that the filter has met before them."""
        filtered = self._filter(SearchPrior(), self.model.options.hypotheses)
        as_clutter = self.model.clutter_model.log_likelihoods(self.parameters.clutter)
        return np.asarray(self._in_order_of_time(filtered.log_ratios) + as_clutter)

    def _in_order_of_time(self, by_filter_time: np.ndarray) -> np.ndarray:
        return by_filter_time[::-1].copy() if self.backward else by_filter_time

    def _filter(self, search: SearchPrior, limit: int) -> Filtered:
        mission = self.model.mission
        sensor = self.model.sensor(self.parameters)
        if self.backward:
            mission, sensor = reverse(mission, sensor)
        return run_forward(mission, sensor, self.parameters.motion, search, limit, self.model.options.lost_after)

    def _draw_parameters(self, sensor: SensorModel, delays: Floats, labelling: Labelling) -> None:
        """Draw all the parameters, given the last track, its delays, and its labelling under `sensor`."""
        model = self.model
        sweeps = len(self.log_evidences)
        is_early = sweeps < tuned.MIN_WARM_UP
        explores = is_early or sweeps % tuned.EXPLORATION_PERIOD == 0
        if explores and not model.exact_clocks:
            calibration = redraw_rare_clocks(
                model.mission, sensor, labelling, model.calibration_prior, self.parameters.calibration, self.rng
            )
            self.parameters = replace(self.parameters, calibration=calibration)
            sensor = delayed(model.sensor(self.parameters), delays)
            labelling = draw_labels(model.mission, sensor, self.track, self.rng)

        self._draw_detection_and_clutter(labelling)

        labels = labelling.labels
        is_signal = labels >= 0
        variance_factors = np.ones(labels.shape)
        z = labelling.residuals[is_signal] / self.parameters.sigma
        variance_factors[is_signal] = sensor.noise.draw_variance_factors(z, self.rng)

        move_steps = explores or bool(self.parameters.steps)
        has_given_up = self.parameters.delay == NO_DELAY and sweeps > tuned.MAX_WARM_UP
        move_delay = sweeps % tuned.DELAY_PERIOD == 0 if has_given_up else explores
        self._draw_given_labels(self.track, labels, variance_factors, move_delay=move_delay, move_steps=move_steps)
        if is_early:
            for _ in range(tuned.EARLY_REPEATS):
                self._draw_given_labels(self.track, labels, variance_factors, move_delay=True, move_steps=False)

    def _draw_detection_and_clutter(self, labelling: Labelling) -> None:
        model = self.model
        parameters = self.parameters
        informative = (labelling.p_stored > tuned.NEGLIGIBLE) | (labelling.heard > 0)
        ranges = labelling.ranges[informative]
        exposure = (labelling.p_stored * parameters.audibility)[informative]
        heard = labelling.heard[informative]

        def log_likelihood(vector: Floats) -> float:
            return curve_log_likelihood(curve_from_vector(vector), ranges, exposure, heard)

        start = curve_to_vector(parameters.curve)
        centre = curve_to_vector(model.stated.curve)
        spread = model.options.prior_width * tuned.CURVE_SPREADS
        curve = curve_from_vector(metropolis(log_likelihood, start, centre, spread, self.rng))

        audibility, log_occam = draw_audibility(curve, labelling.ranges, labelling.p_stored, labelling.heard, self.rng)
        clutter = model.clutter_model.draw(parameters.clutter, labelling.labels, model.stated.clutter.rate, self.rng)
        self.parameters = replace(
            parameters, curve=curve, audibility=audibility, audibility_log_occam=log_occam, clutter=clutter
        )

    def _draw_given_labels(
        self, track: Floats, labels: Ints, variance_factors: Floats, *, move_delay: bool, move_steps: bool
    ) -> None:
        """Draw the kind of delay, the clocks, and then the motion and the noise. The track only linearizes."""
        slowness = float(self.parameters.calibration.values[SLOWNESS])
        leaps = self.leap_variances(track)
        equations = linearize(self.model.mission, track, labels, variance_factors, slowness, leaps)
        if move_delay:
            self._draw_delay_kind(equations)
        calibrated_values = self._draw_clocks(equations, move_steps=move_steps)
        self._draw_process(equations, calibrated_values)

    def _draw_clocks(self, equations: Equations, *, move_steps: bool) -> Floats:
        """Draw the steps and then the calibration. Returns the equations' values (m,) less what those explain."""
        model = self.model
        parameters = self.parameters
        prior = model.calibration_prior
        scales = parameters.calibration.scales
        whitening = whiten(model.mission, equations, equations.values, parameters.process)
        design = whitening.apply(equations.design)
        added_gradient = determinant_gradient(model.mission, whitening)

        prior_sigmas = prior.widest_under(parameters.delay) * tuned.SCALES[scales]
        step_model = StepModel(whitening, design * prior_sigmas, added_gradient * prior_sigmas, model.step_prior)
        steps = step_model.draw_places(parameters.steps, self.rng) if move_steps else parameters.steps
        steps, steps_log_occam = step_model.draw_sizes(steps, self.rng)
        step_delays = step_columns(steps, equations) @ np.array([step.size for step in steps])

        innovations = whitening.innovations - whitening.apply(step_delays[:, None])[:, 0]
        calibration = prior.draw(design, innovations, added_gradient, scales, parameters.delay, self.rng)
        calibration = replace(calibration, log_occam=calibration.log_occam + steps_log_occam)
        self.parameters = replace(parameters, calibration=calibration, steps=steps)
        return np.asarray(equations.values - step_delays - equations.design @ calibration.values)

    def _draw_process(self, equations: Equations, calibrated_values: Floats) -> None:
        """Metropolis steps in the logs of the speed, the memory, the jitter and sigma, and then in any delay."""
        model = self.model
        last = self.parameters.process

        def to_vector(process: Process) -> Floats:
            return np.log([*process.motion, process.sigma])

        def from_vector(vector: Floats) -> Process:
            speed, memory, jitter, sigma = np.exp(vector).tolist()
            return with_sigma(last._replace(motion=Motion(speed, memory, jitter)), sigma)

        def log_likelihood(process: Process) -> float:
            return whiten(model.mission, equations, calibrated_values, process).log_likelihood

        def by_vector(vector: Floats) -> float:
            return log_likelihood(from_vector(vector))

        spread = np.array([tuned.SPEED_SPREAD, tuned.MEMORY_SPREAD, tuned.JITTER_SPREAD, tuned.SIGMA_SPREAD])
        spread *= model.options.prior_width
        process = from_vector(metropolis(by_vector, to_vector(last), to_vector(model.stated.process), spread, self.rng))
        process = DelayPrior(model.options.prior_width).draw_drift(log_likelihood, process, self.rng)
        self.parameters = self.parameters.with_process(process)

    def _draw_delay_kind(self, equations: Equations) -> None:
        """Draw whether there is a slow delay, and whose, with the calibration and the steps' sizes integrated out."""
        model = self.model
        parameters = self.parameters
        design = np.column_stack([equations.design, step_columns(parameters.steps, equations)])

        def by_stretch(process: Process, stretches: int) -> Floats:
            whitening = whiten(model.mission, equations, equations.values, process)
            sigmas = model.coefficient_sigmas(parameters.with_process(process))
            return log_evidences(model.mission, whitening, design, sigmas, stretches)

        # The delay of a beacon that is seldom heard would only chase clutter.
        label_counts = np.bincount(equations.beacons[~equations.is_fix])
        beacons = np.flatnonzero(label_counts >= tuned.RARE_BEACON_LABELS)
        process = DelayPrior(model.options.prior_width).draw_kind(by_stretch, parameters.process, beacons, self.rng)
        self.parameters = parameters.with_process(process)


def _search_prior(model: Model, *, allow_steps: bool) -> SearchPrior:
    widest = model.calibration_prior.widest
    beacon_widths = by_beacon(widest)
    return SearchPrior(
        slowness=widest[SLOWNESS],
        receiver_drift=widest[RECEIVER_DRIFT] * tuned.SEARCH_RECEIVER_DRIFT_SHARE,
        small_offset=beacon_widths.offsets[0] * tuned.SMALL_OFFSET_SHARE,
        gross_offset=beacon_widths.offsets[0],
        beacon_drift=beacon_widths.drifts[0] * tuned.SEARCH_BEACON_DRIFT_SHARE,
        step=model.step_prior.sigma if allow_steps and model.step_prior.max_count > 0 else 0.0,
        hits_before_step=model.step_prior.min_labels,
    )


def _disagreement(labels: np.ndarray, other_labels: np.ndarray) -> float:
    """Of the arrivals that either draw takes for a signal, the share that they label differently."""
    signals = np.sum((labels >= 0) | (other_labels >= 0))
    return float(np.sum(labels != other_labels) / max(signals, 1))

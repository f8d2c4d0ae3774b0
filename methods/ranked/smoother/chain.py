"""One Gibbs chain over the track, the labels, the calibration and the rest of the model."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from workbench.arrays import Floats, Ints
from workbench.problems.ranked import CLUTTER

from . import tuned
from .backward import best_history, draw_tracks
from .calibration import Calibration, CalibrationPrior
from .clutter import Clutter, ClutterModel
from .forward import Filtered, run_forward
from .labels import Labelling, draw_labels
from .linear import linearize, whiten
from .mission import FLOAT_DRIFT, SLOWNESS, STEADY, Mission, Sensing, Units, by_beacon, reverse
from .motion import Motion, leaps_of
from .rare import redraw_rare_clocks
from .reception import Curve, curve_log_likelihood, draw_audibility
from .steps import Step, StepModel, StepPrior, clock_shifts, columns_of
from .update import SearchPrior


@dataclass(frozen=True)
class State:
    """Everything but the track and the labels."""

    motion: Motion
    sigma: float
    curve: Curve
    audibility: Floats
    clutter: Clutter
    calibration: Calibration
    steps: tuple[Step, ...] = ()
    log_occam: float = 0.0  # of the audibility, as in `Calibration`


@dataclass(frozen=True)
class Setting:
    """What all chains share. The priors are broad, and centred on `stated`."""

    mission: Mission
    units: Units
    clutter_model: ClutterModel
    prior: CalibrationPrior
    step_prior: StepPrior
    stated: State
    hypotheses: int


@dataclass(frozen=True)
class Sweep:
    """Draws of the track and its labels under one state."""

    state: State
    tracks: Floats  # (k, n, 2)
    labels: np.ndarray  # (k, n, r) as in `Labelling`, but in small types, since hundreds are kept
    residuals: np.ndarray
    log_evidence: float  # of the data, with track and labels summed out, and calibration and audibility about so


class Chain:
    """It starts from `state`, and filters from the last time to the first if `backward`."""

    def __init__(self, setting: Setting, state: State, backward: bool, rng: Generator) -> None:
        self.setting = setting
        self.state = state
        self.backward = backward
        self.rng = rng
        self.evidence: list[float] = []
        self.track = np.empty((0, 2))  # the last draw
        self.disagreement = 0.0  # the share of signals whose label differs between two draws of the last sweep
        self.work = 0  # the hypotheses that its filter kept, over all the times

    def fork(self, rng: Generator) -> "Chain":
        """Another that goes on from here, with its own random numbers."""
        other = copy.copy(self)
        other.rng = rng
        other.evidence = self.evidence.copy()
        return other

    def search(self, stepping: bool = False) -> None:
        """Forget the clocks, and find them and the labels together; if `stepping`, across steps of any size."""
        prior = self.setting.prior
        offset, drift, _ = by_beacon(prior.widest)[:, 0]
        search = SearchPrior(
            slowness=prior.widest[SLOWNESS],
            float_drift=prior.widest[FLOAT_DRIFT] * tuned.SEARCH_FLOAT_DRIFT,
            small_offset=offset * tuned.SMALL_OFFSET_SHARE,
            gross_offset=offset,
            beacon_drift=drift * tuned.SEARCH_BEACON_DRIFT,
            step=self.setting.step_prior.width * stepping,
        )
        listed = prior.listed(tuned.SEARCH_SCALE)
        self.state = replace(self.state, calibration=listed, steps=(), audibility=self.setting.stated.audibility)
        filtered = self._filter(search, tuned.SEARCH_BREADTH * self.setting.hypotheses)
        track, labels, stepped = map(self._in_order, best_history(filtered))
        times = np.flatnonzero(stepped != STEADY).tolist()[: self.setting.step_prior.most]
        self.state = replace(self.state, steps=tuple(Step(int(stepped[t]), t + self.backward, 0.0) for t in times))
        self._draw_given_labels(track, _borne_out(labels, self.setting.mission), move_steps=False)

    def sweep(self, draws: int = 2) -> Sweep:
        """Take each turn once. `draws` tracks, each with its labels, share the forward pass."""
        mission = self.setting.mission
        rng = self.rng
        state = self.state
        filtered = self._filter(SearchPrior(), self.setting.hypotheses)
        tracks = np.array([self._in_order(track) for track in draw_tracks(filtered, draws, rng)])
        sensing = sensing_of(self.setting, self.state)
        shape = draws, *mission.arrivals.shape
        labels = np.empty(shape, np.int32)
        residuals = np.empty(shape, np.float32)
        for k in reversed(range(draws)):  # the chain goes on from the first
            labelling = draw_labels(mission, sensing, tracks[k], rng)
            labels[k], residuals[k] = labelling.labels, labelling.residuals
        self.track = tracks[0]
        self.work = int(filtered.bounds[-1])
        one = labels[0]
        other = labels[-1]
        self.disagreement = float(np.sum(one != other) / max(np.sum((one >= 0) | (other >= 0)), 1))
        baseline = self.setting.clutter_model.log_likelihood(state.clutter)
        self.evidence.append(filtered.log_evidence + baseline + state.log_occam + state.calibration.log_occam)

        settling = len(self.evidence) < tuned.SETTLING
        if looking := settling or len(self.evidence) % tuned.LOOK_PERIOD == 0:
            calibration = redraw_rare_clocks(mission, sensing, labelling, self.setting.prior, state.calibration, rng)
            self.state = replace(state, calibration=calibration)
            labelling = draw_labels(mission, sensing_of(self.setting, self.state), tracks[0], rng)
        self._draw_reception(labelling)
        for turn in range(tuned.SETTLING_STEPS if settling else 1):
            self._draw_given_labels(tracks[0], labelling.labels, move_steps=(looking or bool(state.steps)) and not turn)
        return Sweep(state, tracks, labels, residuals, self.evidence[-1])

    def fix_errors(self) -> Floats:
        """(n,) how far each fix is from where the filter expects it, in standard deviations."""
        return self._in_order(self._filter(SearchPrior(), self.setting.hypotheses).fix_errors)

    def _in_order(self, values: np.ndarray) -> np.ndarray:
        return values[::-1].copy() if self.backward else values

    def _filter(self, search: SearchPrior, hypotheses: int) -> Filtered:
        mission = self.setting.mission
        sensing = sensing_of(self.setting, self.state)
        if self.backward:
            mission, sensing = reverse(mission, sensing)
        return run_forward(mission, sensing, self.state.motion, search, hypotheses)

    def _draw_given_labels(self, track: Floats, labels: Ints, move_steps: bool) -> None:
        """The clocks' steps, the calibration, then the noise and the motion, each with the track integrated out."""
        mission = self.setting.mission
        state = self.state
        stated = self.setting.stated
        leaps = leaps_of(track, state.motion, mission.gaps, state.sigma)
        equations = linearize(mission, track, labels, float(state.calibration.values[SLOWNESS]), leaps)
        whitening = whiten(mission, equations, equations.values, state.motion, state.sigma)
        design = whitening.apply(equations.design)
        prior = self.setting.prior
        scaled = design * (prior.widest * tuned.SCALES[state.calibration.scales])
        model = StepModel(whitening, scaled, self.setting.step_prior)
        steps = model.draw_places(state.steps, self.rng) if move_steps else state.steps
        steps, steps_occam = model.draw_sizes(steps, self.rng)
        shifts = columns_of(steps, equations) @ np.array([step.size for step in steps])
        innovations = whitening.innovations - whitening.apply(shifts[:, None])[:, 0]
        calibration = prior.draw(np.column_stack([innovations, design]), state.calibration.scales, self.rng)
        calibration = replace(calibration, log_occam=calibration.log_occam + steps_occam)
        residuals = equations.values - shifts - equations.design @ calibration.values

        def log_likelihood(point: Floats) -> float:
            speed, memory, jitter, sigma = np.exp(point).tolist()
            return whiten(mission, equations, residuals, Motion(speed, memory, jitter), sigma).log_likelihood

        start = np.log([*state.motion, state.sigma])
        centre = np.log([*stated.motion, stated.sigma])
        spreads = np.array([tuned.SPEED_SPREAD, tuned.MEMORY_SPREAD, tuned.JITTER_SPREAD, tuned.SIGMA_SPREAD])
        point = metropolis(log_likelihood, start, centre, spreads, self.rng)
        speed, memory, jitter, sigma = np.exp(point).tolist()
        motion = Motion(speed, memory, jitter)
        self.state = replace(state, calibration=calibration, steps=steps, motion=motion, sigma=sigma)

    def _draw_reception(self, labelling: Labelling) -> None:
        state = self.state
        stated = self.setting.stated
        (labels, _, ranges, storable, heard) = labelling
        used = (storable > tuned.LEAST_CHANCE) | (heard > 0)
        seen = ranges[used], (storable * state.audibility)[used], heard[used]

        def unpack(point: Floats) -> Curve:
            return Curve(float(expit(point[0])), float(np.exp(point[1])), float(np.exp(point[1] + point[2])))

        def pack(curve: Curve) -> Floats:
            return np.array([logit(curve.p_detect), np.log(curve.half_range), np.log(curve.width / curve.half_range)])

        def log_likelihood(point: Floats) -> float:
            return curve_log_likelihood(unpack(point), *seen)

        start = pack(state.curve)
        centre = pack(stated.curve)
        curve = unpack(metropolis(log_likelihood, start, centre, tuned.DETECTION_SPREADS, self.rng))
        audibility, log_occam = draw_audibility(curve, ranges, storable, heard, self.rng)
        clutter = self.setting.clutter_model.draw(state.clutter, labels, stated.clutter.rate, self.rng)
        self.state = replace(state, curve=curve, audibility=audibility, clutter=clutter, log_occam=log_occam)


def _borne_out(labels: Ints, mission: Mission) -> Ints:
    """A search's labels, less those that stand alone. Each of those may have had an offset of its own."""
    cycle, slot = np.nonzero(labels >= 0)
    keys = labels[cycle, slot] * (len(labels) + tuned.COMPANY_REACH) + cycle  # by beacon, and then by time
    ordered = np.sort(keys)
    near = ordered.searchsorted(keys + tuned.COMPANY_REACH, "right") - ordered.searchsorted(keys - tuned.COMPANY_REACH)
    kept = labels.copy()
    kept[cycle, slot] = np.where(near > tuned.COMPANY, labels[cycle, slot], CLUTTER)
    return np.where(mission.corrections >= 0, labels, kept)


def sensing_of(setting: Setting, state: State) -> Sensing:
    """The model of the arrivals, as the kernels read it."""
    mission = setting.mission
    values = state.calibration.values
    offsets, drifts, paths = by_beacon(values)
    sent = mission.sent + offsets + np.outer(mission.elapsed, drifts + values[FLOAT_DRIFT])
    sent += clock_shifts(state.steps, *sent.shape)
    clutter = setting.clutter_model.weights(state.clutter)
    overlap = setting.clutter_model.overlap(state.clutter)
    slowness = values[SLOWNESS] + paths
    return Sensing(state.sigma, state.curve, state.audibility, clutter, state.clutter.rate, overlap, slowness, sent)


def metropolis(
    log_likelihood: Callable[[Floats], float], point: Floats, centre: Floats, spread: Floats, rng: Generator
) -> Floats:
    """Random-walk steps under a Gaussian prior, one coordinate at a time. Returns the new point.

    Args:
        log_likelihood: Of a point (k,).
        point: (k,) the present one.
        centre: (k,) the prior's means.
        spread: (k,) its standard deviations.
        rng: For the steps and the acceptances.
    """

    def log_posterior(point: Floats) -> float:
        return log_likelihood(point) - float(np.sum(((point - centre) / spread) ** 2)) / 2

    height = log_posterior(point)
    for size in tuned.STEP_SIZES:
        for step in np.diag(size * spread * rng.standard_normal(len(point))):
            proposed = log_posterior(point + step)
            if proposed - height > -rng.exponential():
                point = point + step
                height = proposed
    return point

"""One Gibbs chain over the track, the labels, the calibration and the rest of the model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from workbench.arrays import Floats, Ints

from .backward import best_history, draw_tracks
from .calibration import LADDER, Calibration, CalibrationPrior
from .clutter import Clutter, Neighbours
from .faint import redraw_faint_clocks
from .forward import Filtered, run_forward
from .labels import Labelling, draw_labels
from .linear import linearize, whiten
from .listening import Doubt
from .mission import FLOAT_DRIFT, SLOWNESS, Mission, Sensing, by_beacon, reverse
from .motion import Motion, transitions
from .reception import Curve, curve_log_likelihood, draw_audibility

SETTLING = 5  # sweeps in which the model, still far from the data, takes several steps
SEARCH_BREADTH = 3  # a search keeps this many times the hypotheses of a filter


@dataclass(frozen=True)
class State:
    """Everything but the track and the labels."""

    motion: Motion
    sigma: float
    curve: Curve
    audibility: Floats
    clutter: Clutter
    calibration: Calibration
    log_occam: float = 0.0  # of the audibility, as in `Calibration`


@dataclass(frozen=True)
class Setting:
    """What all chains share. The priors are broad, and centred on `stated`."""

    mission: Mission
    neighbours: Neighbours
    prior: CalibrationPrior
    stated: State
    hypotheses: int


@dataclass(frozen=True)
class Sweep:
    """Draws of the track and its labels under one state."""

    state: State
    tracks: Floats  # (k, n, 2)
    labellings: list[Labelling]
    log_evidence: float  # of the data, with track and labels summed out, and calibration and audibility about so
    surprise: Floats  # as in `Filtered`


class Chain:
    def __init__(self, setting: Setting, state: State, backward: bool, rng: Generator) -> None:
        self.setting, self.state, self.backward, self.rng = setting, state, backward, rng
        self.evidence: list[float] = []
        self.doubt = 0.0  # the share of signals whose label differs between two draws of the last sweep

    def search(self) -> None:
        """Forget the clocks, and find them and the labels together."""
        prior = self.setting.prior
        offset, drift, _ = by_beacon(prior.widest)[:, 0]
        doubt = Doubt(prior.widest[SLOWNESS], prior.widest[FLOAT_DRIFT] / 2, offset / 15, offset, drift / 4)
        self.state = replace(
            self.state, calibration=prior.listed(len(LADDER) - 2), audibility=self.setting.stated.audibility
        )
        track, labels = best_history(self._filter(doubt, SEARCH_BREADTH * self.setting.hypotheses)[0])
        self._draw_given_labels(self._in_order(track), self._in_order(labels))

    def sweep(self, draws: int = 2) -> Sweep:
        mission, rng, state = self.setting.mission, self.rng, self.state
        filtered, gaps = self._filter(Doubt(), self.setting.hypotheses)
        drawn = draw_tracks(filtered, transitions(state.motion, gaps), draws, rng)
        tracks = np.array([self._in_order(track) for track in drawn])
        sensing = self._sensing()
        labellings = [draw_labels(mission, sensing, track, rng) for track in tracks]
        one, other = labellings[0].labels, labellings[-1].labels
        self.doubt = float(np.sum(one != other) / max(np.sum((one >= 0) | (other >= 0)), 1))
        baseline = self.setting.neighbours.log_likelihood(state.clutter)
        self.evidence.append(filtered.log_evidence + baseline + state.log_occam + state.calibration.log_occam)

        calibration = redraw_faint_clocks(mission, sensing, labellings[0], self.setting.prior, state.calibration, rng)
        self.state = replace(state, calibration=calibration)
        labelling = draw_labels(mission, self._sensing(), tracks[0], rng)
        self._draw_reception(labelling)
        for _ in range(3 if len(self.evidence) < SETTLING else 1):
            self._draw_given_labels(tracks[0], labelling.labels)
        return Sweep(state, tracks, labellings, self.evidence[-1], self._in_order(filtered.surprise))

    def _in_order(self, values: np.ndarray) -> np.ndarray:
        return values[::-1].copy() if self.backward else values

    def _filter(self, doubt: Doubt, hypotheses: int) -> tuple[Filtered, Floats]:
        mission, sensing = self.setting.mission, self._sensing()
        if self.backward:
            mission, sensing = reverse(mission, sensing)
        return run_forward(mission, sensing, self.state.motion, doubt, hypotheses), mission.gaps

    def _sensing(self) -> Sensing:
        mission, state, values = self.setting.mission, self.state, self.state.calibration.values
        offsets, drifts, paths = by_beacon(values)
        sent = mission.sent + offsets + np.outer(mission.elapsed, drifts + values[FLOAT_DRIFT])
        clutter = self.setting.neighbours.weights(state.clutter)
        overlap = self.setting.neighbours.overlap(state.clutter)
        return Sensing(state.sigma, state.curve, state.audibility, clutter, overlap, values[SLOWNESS] + paths, sent)

    def _draw_given_labels(self, track: Floats, labels: Ints) -> None:
        """The calibration, then the noise and the motion, each with the track integrated out."""
        mission, state, stated = self.setting.mission, self.state, self.setting.stated
        equations = linearize(mission, track, labels, float(state.calibration.values[SLOWNESS]))
        columns = np.column_stack([equations.values, equations.design])
        innovations = whiten(mission, equations, columns, state.motion, state.sigma)[0]
        calibration = self.setting.prior.draw(innovations, state.calibration.rungs, self.rng)
        residuals = (equations.values - equations.design @ calibration.values)[:, None]

        def log_likelihood(point: Floats) -> float:
            speed, memory, jitter, sigma = np.exp(point).tolist()
            innovations, log_scale = whiten(mission, equations, residuals, Motion(speed, memory, jitter), sigma)
            return float(-0.5 * np.sum(innovations**2) - log_scale)

        start, centre = np.log([*state.motion, state.sigma]), np.log([*stated.motion, stated.sigma])
        point = _metropolis(log_likelihood, start, centre, np.array([0.7, 3.0, 1.5, 0.8]), self.rng)
        speed, memory, jitter, sigma = np.exp(point).tolist()
        self.state = replace(state, calibration=calibration, motion=Motion(speed, memory, jitter), sigma=sigma)

    def _draw_reception(self, labelling: Labelling) -> None:
        state, stated, (labels, _, ranges, storable, heard) = self.state, self.setting.stated, labelling
        used = (storable > 1e-3) | (heard > 0)
        seen = ranges[used], (storable * state.audibility)[used], heard[used]

        def unpack(point: Floats) -> Curve:
            return float(expit(point[0])), float(np.exp(point[1])), float(np.exp(point[1] + point[2]))

        def pack(curve: Curve) -> Floats:
            return np.array([logit(curve[0]), np.log(curve[1]), np.log(curve[2] / curve[1])])

        curve = unpack(
            _metropolis(
                lambda point: curve_log_likelihood(unpack(point), *seen),
                pack(state.curve),
                pack(stated.curve),
                np.array([1.0, 1.5, 0.7]),
                self.rng,
            )
        )
        audibility, log_occam = draw_audibility(curve, ranges, storable, heard, self.rng)
        clutter = self.setting.neighbours.draw(state.clutter, labels, stated.clutter.rate, self.rng)
        self.state = replace(state, curve=curve, audibility=audibility, clutter=clutter, log_occam=log_occam)


def _metropolis(
    log_likelihood: Callable[[Floats], float], point: Floats, centre: Floats, spread: Floats, rng: Generator
) -> Floats:
    """Random-walk steps under a Gaussian prior, one coordinate at a time, in sizes that suit much data and little."""

    def log_posterior(point: Floats) -> float:
        return log_likelihood(point) - 0.5 * float(np.sum(((point - centre) / spread) ** 2))

    height = log_posterior(point)
    for size in (0.6, 0.2, 0.05):
        for step in np.diag(size * spread * rng.standard_normal(len(point))):
            proposed = log_posterior(point + step)
            if proposed - height > -rng.exponential():
                point, height = point + step, proposed
    return point

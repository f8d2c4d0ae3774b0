"""The turns of search, selection and learning, and their restarts from other values of sigma, speed and height."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from ..recording import Recording
from . import triples, tuned
from .calibration import Step, shared_errors
from .events import STATE, Events, Rivals, Z, joined, renumbered
from .fitting import Residuals
from .learning import first_guess, learn
from .pieces import choose
from .scene import Heights, Scene, seed_levels
from .selection import distinct, select
from .setting import Parameters, Setting
from .uncertainty import Posterior, inspect
from .workspace import Workspace


@dataclass(frozen=True)
class Solution:
    setting: Setting
    values: Parameters
    scene: Scene
    found: Events
    residuals: Residuals
    rivals: Rivals
    candidates: Events  # all that were considered
    step: Step | None  # which has the errors of the calibration
    adrift: float = 0.0  # how far the events may all be from here, since other clocks fit as well

    @cached_property
    def posterior(self) -> Posterior:
        spreads = np.array([spread := self.scene.heights.spread])
        if spread > 0 and (self.setting.learn_spread or not self.setting.free):
            spreads = spread * 2.0 ** np.arange(max(np.log2(_wide(self.setting.recording) / spread), 1))
        # Delays that were fitted with the events on one side of the sensors favour that side, unless it was stated.
        inflation = 1.0 if self.step is None or self.scene.heights.high < np.inf else self.step.inflation
        return inspect(self.scene, self.found, self.rivals, self.residuals, spreads, inflation)

    @cached_property
    def shared(self) -> Floats:
        """(e, 4, 4) the errors that the calibration adds to each event's own."""
        errors = np.zeros((len(self.found.scores), STATE, STATE))
        if self.step is not None and self.step.covariance.any():
            errors = shared_errors(self.setting, self.found, self.residuals, self.step.covariance)
        return np.asarray(errors + self.adrift**2 * np.diag(np.arange(STATE) != Z))

    @property
    def noisy(self) -> bool:
        return bool(self.scene.sigmas[0] > tuned.NOISY * self.setting.recording.data.model.sigma)

    @cached_property
    def explained(self) -> float:
        return float(np.sum(self.found.picks != NONE)) / max(len(self.scene.times), 1)

    @property
    def fragmented(self) -> bool:
        """Whether the events are heard by few of the sensors, or explain little, as under a model that is too tight."""
        heard = np.sum(self.found.picks != NONE) / max(len(self.found.picks), 1)
        return bool(heard < tuned.FRAGMENTS * np.count_nonzero(self.scene.p_detect) or self.explained < tuned.LITTLE)

    @property
    def log_likelihood(self) -> float:
        """Scores are odds against clutter, whose own likelihood differs between solutions."""
        values = self.values
        recording = self.setting.recording
        clutter = values.outlier_rate[recording.sensor] + self.setting.shapes @ values.echoes
        expected = (values.outlier_rate.sum() + values.rate) * recording.duration + values.echoes.sum() * len(clutter)
        return float(self.found.scores.sum() + np.log(clutter).sum() - expected)


def solve(setting: Setting, sigma: float) -> Solution:
    """Settle the model on a sample, from the best of some starts, and then take the turns on the whole.

    Args:
        setting: The recording.
        sigma: The noise that its arrivals have at first.
    """
    sample = sample_of(setting)
    best = _from_two_sigmas(sample, sigma, _scan_speeds(sample, sigma))
    if _may_be_aloft(best):
        other = _from_two_sigmas(aloft(sample), sigma, best.values.calibration.slowness[0])
        best = max(best, other, key=lambda solution: solution.log_likelihood)
    if sample is not setting:
        values = replace(best.values, p_detect=np.clip(best.values.p_detect, *tuned.CARRIED_P_DETECT))
        best = take_turns(replace(best.setting, recording=setting.recording), values)
    return best


def take_turns(setting: Setting, values: Parameters, known: Events | None = None) -> Solution:
    """Find the events and learn the model, until both settle. `known` events take the place of the first search."""
    scene = setting.scene(values)
    arrivals = len(scene.times)
    near = triples.of_neighbours(scene)
    found = candidates = Events.empty(0, len(scene.sites))
    if known is not None:
        work = Workspace.of(scene)
        found = select(work, candidates := distinct(work, known))[0]
    for turn in range(known is not None, tuned.MOST_TURNS):
        levels = seed_levels(scene.heights, setting.free, scene.sigmas[0])
        tried = near if turn else near[: tuned.FIRST_TRIPLES * (len(scene.starts) - 1)]
        before = found.owners(arrivals) != NONE
        found, rivals, candidates = choose(scene, tried, levels, found, candidates)
        found, rivals = _with_leftovers(scene, near, levels, found, rivals)
        relabelled = np.count_nonzero(before != (found.owners(arrivals) != NONE))
        steady = bool(turn and relabelled <= tuned.SETTLED_ARRIVALS * arrivals)
        lesson = learn(setting, values, scene, found, last=steady)
        solution = Solution(setting, values, scene, found, lesson.residuals, rivals, candidates, lesson.step)
        if steady and lesson.settled:
            break
        values = lesson.values
        found = lesson.found
        scene = setting.scene(values)
    return solution


def sample_of(setting: Setting) -> Setting:
    recording = setting.recording
    if len(recording.rows) <= tuned.SAMPLE or setting.keeper is not None:  # a clock is not known from its start
        return setting
    early = np.argsort(recording.times[recording.rows], kind="stable")[: tuned.SAMPLE]
    return replace(setting, recording=recording.part(early))


def aloft(setting: Setting) -> Setting:
    return replace(setting, heights=Heights(_wide(setting.recording)), free=True, learn_spread=True)


def _from_two_sigmas(setting: Setting, sigma: float, slower: float) -> Solution:
    """A sigma that is far too small finds only fragments of events, and they do not correct it."""
    best = take_turns(setting, first_guess(setting, tuned.FIRST_SIGMA * sigma, slower))
    if not best.fragmented:
        return best
    wider = take_turns(setting, first_guess(setting, tuned.WIDER_SIGMA * sigma, best.values.calibration.slowness[0]))
    return max(best, wider, key=lambda solution: solution.log_likelihood)


def _wide(recording: Recording) -> float:
    """How high an event may be that is not near the ground: the array shows nothing of those much higher."""
    return float(np.median(recording.distances[recording.distances > 0])) / 2


def _may_be_aloft(solution: Solution) -> bool:
    setting = solution.setting
    scene = solution.scene
    if setting.free or scene.heights.spread == 0 or scene.heights.high < np.inf:
        return False
    if solution.fragmented or solution.noisy:
        return True
    states = solution.posterior.states
    usual = solution.residuals.heard.sum(axis=1).mean()
    heights = Residuals.of(scene, solution.found._replace(states=states)).heights
    highest = np.abs(heights).max() / scene.heights.spread
    # Arrivals that follow an event by less than a crossing may be its echoes.
    crossing = setting.recording.diameter
    ends = np.sort(solution.residuals.predicted[:, 0])
    left = np.sort(scene.times[solution.found.owners(len(scene.times)) == NONE])
    left = left[np.searchsorted(ends, left - 2 * crossing) == np.searchsorted(ends, left + crossing)]
    burst = np.max(np.searchsorted(left, left + crossing) - np.arange(len(left)), initial=0)
    return bool(highest > tuned.DISTANT or burst > tuned.MISSED * usual)


def _with_leftovers(scene: Scene, near: Ints, levels: Floats, found: Events, rivals: Rivals) -> tuple[Events, Rivals]:
    """Add the events among the free arrivals alone. Beside a stronger event, their candidates slide on to that one."""
    free = np.flatnonzero(found.owners(len(scene.times)) == NONE)
    if len(free) < scene.fewest:
        return found, rivals
    rest = scene.part(free)
    if np.count_nonzero(np.diff(rest.starts)[scene.sensor]) < scene.fewest:
        return found, rivals
    if not len(found.scores) or np.sum(found.picks != NONE, axis=1).min() < tuned.FEW_HEARD:
        near = np.concatenate([near, triples.of_coincidences(rest)])
    more, others, _ = choose(rest, near, levels)
    if not len(more.scores):
        return found, rivals
    return joined(found, renumbered(more, free)), joined(rivals, others)


def _scan_speeds(setting: Setting, sigma: float) -> float:
    """The excess of travel times at which a first turn scores best, with sigma widened to bridge the grid."""
    if not setting.fit_speed or not len(setting.recording.times):
        return 0.0
    excesses = tuned.SPEED_ERROR * np.linspace(-1, 1, tuned.SPEED_GRID)
    totals = []
    sigma = max(tuned.GRID_SIGMA * sigma, setting.recording.diameter * tuned.SPEED_ERROR * tuned.GRID_SLACK)
    for slower in excesses:
        scene = setting.scene(first_guess(setting, sigma, slower))
        near = triples.of_neighbours(scene)[: tuned.FIRST_TRIPLES * (len(scene.starts) - 1)]
        totals.append(
            choose(scene, near, seed_levels(scene.heights, setting.free, sigma)).found.scores.sum() - abs(slower)
        )
    return float(excesses[np.argmax(totals)])

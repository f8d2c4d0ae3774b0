"""The turns of search, selection and learning, and their restarts from other values of sigma and of the speed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints

from ..recording import Recording
from .learning import RANGES, Residuals, Values, echo_shapes, first_guess, learn, slowness_error
from .scoring import NOBODY, SCORE, Scene, X, Y, Z
from .search import Candidates, joined, nothing, owners, search, sensor_triples
from .selection import distinct, select

MOST_TURNS = 10
SAMPLE = 600  # arrivals on which other starting values are tried
SPEED_ERROR = 0.1


@dataclass(frozen=True)
class Setting:
    recording: Recording
    fewest: int
    height_spread: float
    fit_speed: bool

    @cached_property
    def shapes(self) -> Floats:
        return echo_shapes(self.recording)

    def scene(self, values: Values) -> Scene:
        recording, sites = self.recording, self.recording.sites * values.scale
        radius = float(np.hypot(sites[:, 0], sites[:, 1]).max())
        return Scene(
            sites, recording.times, recording.starts,
            values.outlier_rate[recording.sensor] + self.shapes @ values.echoes,
            values.p_detect * (np.diff(recording.starts) > 0),
            np.column_stack([RANGES * radius, np.log(values.ranges)]),
            float(values.sigma), float(values.late), float(values.rate), radius, self.height_spread, self.fewest,
        )  # fmt: skip

    def sample(self) -> "Setting":
        """The same, on the start of a long recording."""
        data = self.recording.data
        if len(data.times) <= SAMPLE:
            return self
        early = np.argsort(data.times, kind="stable")[:SAMPLE]
        return replace(self, recording=Recording.of(replace(data, times=data.times[early], sensor=data.sensor[early])))


class Solution(NamedTuple):
    values: Values
    scene: Scene
    found: Candidates
    rivals: Floats
    candidates: Candidates  # all that were considered, best first

    @property
    def explained(self) -> float:
        return float(np.sum(self.found.picks != NOBODY)) / max(len(self.scene.times), 1)


def solve(setting: Setting) -> Solution:
    sample = setting.sample()
    sigma = setting.recording.data.model.sigma
    best = _take_turns(sample, first_guess(sample.recording, 1.2 * sigma, _scan_speeds(sample)))
    # A sigma that is far too small finds only fragments of events, and they do not correct it.
    heard = np.sum(best.found.picks != NOBODY) / max(len(best.found.picks), 1)
    if heard < 0.6 * np.count_nonzero(best.scene.p_detect) or best.explained < 0.25:
        wider = _take_turns(sample, first_guess(sample.recording, 4 * sigma, best.values.scale))
        best = max(best, wider, key=lambda solution: _log_likelihood(sample, solution))
    if sample is setting:
        return best
    return _take_turns(setting, replace(best.values, p_detect=np.clip(best.values.p_detect, 0.5, 0.95)))


def _take_turns(setting: Setting, values: Values) -> Solution:
    scene = setting.scene(values)
    triples, sensors = sensor_triples(scene), len(scene.sites)
    found = candidates = nothing(scene)
    for turn in range(MOST_TURNS):
        # The best triples find nearly every event. More are then tried on the few arrivals that are left.
        seeds = search(scene, triples[: (8 if turn else 4) * sensors], found)
        candidates = distinct(scene, joined(found, candidates, seeds))
        before = owners(scene, found) != NOBODY
        found, rivals = _with_leftovers(scene, triples[: 8 * sensors], *select(scene, candidates))
        solution = Solution(values, scene, found, rivals, candidates)
        learnt = learn(setting.recording, setting.shapes, values, scene, found)
        change, spread = slowness_error(scene, Residuals.of(scene, found)) if setting.fit_speed else (0.0, 1.0)
        settled = abs(learnt.sigma / values.sigma - 1) < 0.1 and abs(change) < 0.2 * spread
        if turn and settled and np.sum(before != (owners(scene, found) != NOBODY)) <= 0.005 * len(before):
            break
        values = replace(learnt, scale=values.scale * (1 + change))
        scene = setting.scene(values)
        if turn + 1 < MOST_TURNS:
            for moved in (found, candidates):
                moved.events[:, [X, Y, Z]] *= 1 + change
    return solution


def _with_leftovers(scene: Scene, triples: Ints, found: Candidates, rivals: Floats) -> tuple[Candidates, Floats]:
    """Add the events among the free arrivals alone. Beside a stronger event, their candidates slide on to that one."""
    free = np.flatnonzero(owners(scene, found) == NOBODY)
    starts = np.searchsorted(free, scene.starts)
    if np.count_nonzero(np.diff(starts)) < scene.fewest:
        return found, rivals
    rest = scene._replace(times=scene.times[free], starts=starts, clutter=scene.clutter[free])
    seeds = search(rest, triples, nothing(rest))
    if not np.any(seeds.events[:, SCORE] > 0):
        return found, rivals
    (events, picks), others = select(rest, distinct(rest, seeds))
    return joined(found, Candidates(events, np.append(free, NOBODY)[picks])), np.concatenate([rivals, others])


def _scan_speeds(setting: Setting) -> float:
    """The scale of travel times at which a first turn scores best, with sigma widened to bridge the grid."""
    if not setting.fit_speed or not len(setting.recording.times):
        return 1.0
    recording = setting.recording
    scales = 1 + SPEED_ERROR * np.linspace(-1, 1, 21)
    sigma = max(1.5 * recording.data.model.sigma, recording.diameter * SPEED_ERROR / 100)
    totals = []
    for scale in scales:
        scene = setting.scene(first_guess(recording, sigma, scale))
        seeds = search(scene, sensor_triples(scene)[: 4 * len(scene.sites)], nothing(scene))
        totals.append(select(scene, distinct(scene, seeds))[0].events[:, SCORE].sum() - abs(scale - 1))
    return float(scales[np.argmax(totals)])


def _log_likelihood(setting: Setting, solution: Solution) -> float:
    """Scores are odds against clutter, whose own likelihood differs between solutions."""
    values, scene, duration = solution.values, solution.scene, setting.recording.duration
    expected = (values.outlier_rate.sum() + values.rate) * duration + values.echoes.sum() * len(scene.times)
    return float(solution.found.events[:, SCORE].sum() + np.log(scene.clutter).sum() - expected)

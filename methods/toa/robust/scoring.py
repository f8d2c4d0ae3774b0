"""The choice of one event's arrivals, and its score."""

import math

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import NONE
from workbench.toolkit.gaussian import ROOT_TWO_PI

from ..recording import first_after
from . import noise, tuned
from .events import Events, X, Y
from .fitting import Scratch, step
from .scene import Scene, linearize


@lean
def fit(scene: Scene, owner: Ints, events: Events, e: int, scratch: Scratch) -> float:
    """Move an event to its best fit, by Gauss-Newton steps that each pick its arrivals anew. Returns its score.

    Args:
        scene: The arrivals and the model.
        owner: (n,) only the arrivals whose owner is NONE are open to it.
        events: Its state is the start, and all its fields are set.
        e: Its place among them.
        scratch: Gets its covariance.
    """
    state, picks, core = events.states[e], events.picks[e], tuned.CORE * scene.radius**2
    spread = max(scene.heights.spread, 1e-6 * scene.sigmas[0])
    for _ in range(tuned.FIT_STEPS):
        score, events.ranges[e] = _pick(scene, owner, state, picks, scratch)
        if score == -np.inf:
            break
        for c in range(len(picks)):
            scratch.weight[c] = 0.0
            if picks[c] != NONE:
                sigma = scene.sigmas[c]
                weight, pull = noise.weight_and_pull(scratch.error[c] / sigma, scene.late)
                scratch.weight[c], scratch.error[c] = weight / sigma**2, pull / weight * sigma
        density = 1 / (math.pi * core * (1 + (state[X] ** 2 + state[Y] ** 2) / core) ** 2)
        gain, height, volume = step(scene, state, spread, scratch)
        score += math.log(scene.rate * density * ROOT_TWO_PI**3 * volume / spread)  # Laplace's approximation
        score -= (height / spread) ** 2 / 2
        if not gain > tuned.FIT_TOLERANCE:
            break
    events.scores[e] = score if score == score else -np.inf
    return float(events.scores[e])


@lean_inline
def _pick(scene: Scene, owner: Ints, state: Floats, picks: Ints, scratch: Scratch) -> tuple[float, float]:
    """Choose the event's arrivals where it stands. Returns their part of its score, and its best hearing range."""
    times, distance, sensors = scene.times, scratch.distance, len(scene.starts) - 1
    for c in range(len(picks)):
        predicted, distance[c] = linearize(scene, c, state, scratch.slopes[c])
        sigma, end, best = scene.sigmas[c], scene.starts[scene.sensor[c] + 1], 0.0
        picks[c] = NONE
        i = first_after(times, scene.starts[scene.sensor[c]], end, predicted - tuned.EARLIEST * sigma)
        while i < end and times[i] < predicted + tuned.LATEST * sigma:
            if owner[i] == NONE:
                clutter = scene.clutter[scene.phase[c], i]
                odds = noise.density((times[i] - predicted) / sigma, scene.late) / (sigma * clutter)
                if odds > best:
                    picks[c], best, scratch.error[c] = i, odds, times[i] - predicted
            i += 1
        scratch.odds[c] = best
        for other in range(scene.sensor[c], c, sensors):  # an arrival is of one phase: the one that it fits better
            if picks[other] == picks[c]:
                scratch.odds[other if scratch.odds[other] < best else c] = 0.0
    for c in range(len(picks)):
        near, far, best = scene.p_detect[c], scene.p_detect[c] * tuned.HEARD_BEYOND, scratch.odds[c]
        scratch.within[c], scratch.beyond[c] = math.log(max(near * best, 1 - near)), math.log(max(far * best, 1 - far))
    score, reach = -np.inf, np.inf
    for k in range(len(scene.ranges)):
        total = scene.range_priors[k]
        for c in range(len(picks)):
            total += scratch.within[c] if distance[c] <= scene.ranges[k] else scratch.beyond[c]
        if total > score:
            score, reach = total, scene.ranges[k]
    heard = places = 0
    for s in range(sensors):
        before = heard
        for c in range(s, len(picks), sensors):
            p = scene.p_detect[c] * (1.0 if distance[c] <= reach else tuned.HEARD_BEYOND)
            if p * scratch.odds[c] <= 1 - p:
                picks[c] = NONE
            heard += picks[c] != NONE
        places += heard > before
    return score if heard >= scene.fewest and places >= tuned.SEED else -np.inf, reach

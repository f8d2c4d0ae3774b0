"""The draw of the slow `delay`, given the labels: whether there is one, whose it is, and its size and duration.

Most recordings have none, and a needless one would cost accuracy. So a chain chooses among the kinds by their evidence,
with the track and the calibration integrated out. A chain that has none takes a size and a duration from the prior for
that; see Carlin and Chib, "Bayesian model choice via Markov chain Monte Carlo methods" (1995).

A delay is flexible enough to win evidence from any flaw of the model, such as one pass by a misplaced beacon, and it
would then bend the whole track. So it must also predict the mission's stretches better, each from those before it.

The data tell best how much a delay changes in a cycle, and the sum of that variance and the noise's. So the prior is on
the ratio of that change to sigma, and a shared delay takes its variance from the noise.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.models.errors import Drift

from . import tuned
from .delay import ALL, NO_DELAY, Delay
from .held_out import predicts_better_by_rank
from .linear import Process
from .metropolis import metropolis

TRIED_BEACONS = 4  # in one draw, so that its cost does not grow with their number


class DelayPrior:
    """The prior of the delay. A point of it is the logs of the change in a cycle over sigma, and of the duration.

    Args:
        prior_width: The option.
    """

    def __init__(self, prior_width: float) -> None:
        self.centre = np.log([tuned.DELAY_CHANGE, tuned.DELAY_DURATION])
        self.spread = prior_width * np.array([tuned.DELAY_CHANGE_SPREAD, tuned.DELAY_DURATION_SPREAD])
        self.sigma_spread = prior_width * tuned.SIGMA_SPREAD

    def draw_kind(
        self, log_evidences: Callable[[Process, int], Floats], process: Process, beacons: Ints, rng: Generator
    ) -> Process:
        """Draw among no delay, one that all arrivals share, and those of a few of the beacons.

        Args:
            log_evidences: Gives the log density of each of so many stretches of the arrivals, from those before it.
            process: The last draw.
            beacons: Those that may have a delay of their own.
            rng: For the candidates and the choice.
        """
        delay = process.delay
        point = rng.normal(self.centre, self.spread) if delay == NO_DELAY else _point_of(process)
        shuffled = rng.permutation(beacons).tolist()
        tried = sorted(shuffled, key=lambda beacon: beacon != delay.beacon)[:TRIED_BEACONS]  # the present one first

        plain = _without_delay(process)
        kinds = [delay._replace(beacon=ALL), *(Delay(delay.drift, beacon) for beacon in tried)]
        candidates = [plain, *(_with_delay(plain, kind, point) for kind in kinds)]
        priors = [1 - 2 * tuned.P_DELAY, tuned.P_DELAY, *(tuned.P_DELAY / len(tried) for _ in tried)]
        scores = np.log(priors) + rng.gumbel(size=len(priors))
        scores += [log_evidences(candidate, 1)[0] + self._log_sigma_prior(candidate) for candidate in candidates]
        drawn = candidates[int(np.argmax(scores))]
        if drawn is plain:
            return plain

        def predicts_better(candidate: Process, rival: Process, tried: int = 1) -> bool:
            gains = log_evidences(candidate, tuned.STRETCHES) - log_evidences(rival, tuned.STRETCHES)
            return gains.sum() > 0 and predicts_better_by_rank(gains, tried)

        if not drawn.delay.is_shared:
            return drawn if predicts_better(drawn, plain, len(beacons)) else plain
        with_tide = drawn._replace(delay=drawn.delay._replace(has_tide=True))
        without_tide = drawn._replace(delay=drawn.delay._replace(has_tide=False))
        drawn = with_tide if predicts_better(with_tide, without_tide) else without_tide
        return drawn if predicts_better(drawn, plain) else plain

    def draw_drift(self, log_likelihood: Callable[[Process], float], process: Process, rng: Generator) -> Process:
        """Metropolis steps in the size and the duration of a delay, if there is one."""
        if process.delay == NO_DELAY:
            return process
        plain = _without_delay(process)

        def by_point(point: Floats) -> float:
            candidate = _with_delay(plain, process.delay, point)
            return log_likelihood(candidate) + self._log_sigma_prior(candidate)

        point = metropolis(by_point, _point_of(process), self.centre, self.spread, rng)
        return _with_delay(plain, process.delay, point)

    def _log_sigma_prior(self, process: Process) -> float:
        return -((math.log(process.sigma) / self.sigma_spread) ** 2) / 2  # the stated sigma is 1


def with_sigma(process: Process, sigma: float) -> Process:
    """The process with another sigma, and its delay in proportion."""
    delay = process.delay
    if delay != NO_DELAY:
        drift = delay.drift._replace(sigma=delay.drift.sigma * sigma / process.sigma)
        delay = delay._replace(drift=drift)
    return Process(process.motion, sigma, delay)


def _with_delay(plain: Process, kind: Delay, point: Floats) -> Process:
    """A process that has no delay, with one of some kind whose drift is that of a point."""
    ratio, duration = np.exp(point).tolist()
    sigma = plain.sigma / math.hypot(1, ratio) if kind.beacon == ALL else plain.sigma
    drift = Drift(ratio * sigma / _change_share(duration), duration)
    return Process(plain.motion, sigma, kind._replace(drift=drift))


def _without_delay(process: Process) -> Process:
    """The inverse of `_with_delay`."""
    if not process.delay.is_shared:
        return process._replace(delay=NO_DELAY)
    ratio = math.exp(_point_of(process)[0])
    return Process(process.motion, process.sigma * math.hypot(1, ratio), NO_DELAY)


def _point_of(process: Process) -> Floats:
    sigma, duration = process.delay.drift
    return np.log([sigma * _change_share(duration) / process.sigma, duration])


def _change_share(duration: float) -> float:
    """The standard deviation of what is new to a drift in a cycle, over that of the drift."""
    return math.sqrt(-math.expm1(-2 / duration))

"""Cold starts, of which the best is refined."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Bools, Floats
from workbench.compiled import side_by_side

from ..network import Network
from . import tuned
from .fitting import Fit
from .lifting import Relaxation, spread_out
from .mirror import choose_side
from .system import Geometry, lengths
from .unfolding import missing_cost, relocated


class Solution(NamedTuple):
    cost: float
    flat: Floats
    values: Floats


class Found(NamedTuple):
    """The best fit, and the ways (steps, robots, dimensions) from it to what fits as well."""

    fit: Fit
    rivals: tuple[Floats, ...] = ()
    image: Floats | None = None  # in the anchors' plane
    lone: bool = False  # whether many starts were made, and no second one came near it


def solve(
    network: Network, rng: Generator, *, starts: int | None = None, scale_error: float = 0.0, calibrate: bool = True
) -> Found:
    """The best fit that the starts lead to.

    Args:
        network: The ranges.
        rng: For the starts.
        starts: Their number, or None to choose it.
        scale_error: As for `Fit`.
        calibrate: Whether to learn the model, or to trust the stated one.
    """
    geometry = Geometry(network)
    fit = Fit(geometry, np.zeros((network.steps * len(network.names), geometry.width)), scale_error)
    reckoned = fit.reckoning.dead_reckoning()
    if not len(network.ranges):
        fit.flat = fit.flat if reckoned is None else reckoned
        fit.descend()
        return Found(fit)
    solutions = []
    if reckoned is not None and fit.motions[0].free.sum() <= tuned.UNRECKONED * len(network.names):
        _descended(fit, Relaxation(fit).bend(reckoned), fit.values)
        if calibrate:
            _refine(fit, range(tuned.RESTART), rng)
        if not fit.strained:  # or else the odometry may have drifted too far to start from
            return Found(fit)
        fit = Fit(geometry, fit.flat, scale_error)
        solutions.append(_descended(fit, fit.flat, fit.values))
    work = len(network.ranges) + fit.flat.size * len(network.names) ** 2 / tuned.BAND_WORK
    insisted = bool(starts)
    starts = starts or int(np.clip(tuned.WORK / work, 1, tuned.MOST_STARTS))
    relaxation = Relaxation(fit)
    first = range((starts + 1) // 2 if calibrate else starts + 1)
    solutions += _started(fit, relaxation, first, rng)
    while calibrate and _lone(fit, solutions) and len(solutions) < tuned.PERSEVERANCE * starts:
        solutions += _started(fit, relaxation, range(len(solutions), len(solutions) + 2), rng)
    best = _combined(fit, solutions)
    lone = _lone(fit, solutions) and starts > 1
    if not calibrate:
        return Found(fit)
    # Under the stated model, all starts may fold a loose robot in the same way.
    agreed = len(solutions) > 1 and not len(fit.loose) and not any(_apart(fit, best, own).any() for own in solutions)
    refined = _refine(fit, range(tuned.RESTART), rng)
    solutions = [best := _unfolded(fit, refined, rng)]
    if insisted or not agreed or best is not refined or fit.poor:  # there are folds, so a better one may be found
        solutions += _started(fit, Relaxation(fit), range(1, 1 + starts), rng)  # beginning with a random one
        best = _combined(fit, solutions)
        lone = (lone or best.cost < solutions[0].cost - fit.margin) and _lone(fit, solutions) and starts > 1
    image = choose_side(fit)
    rivals = [flat - best.flat for cost, flat, _ in solutions if cost < best.cost + tuned.AS_WELL]
    _refine(fit, range(tuned.RESTART, tuned.ROUNDS), rng)
    return Found(fit, tuple(way[:, : network.dimensions].reshape(fit.points.shape) for way in rivals), image, lone)


def _refine(fit: Fit, turns: range, rng: Generator) -> Solution:
    """Learn and descend by turns. Only the last descent need be exact."""
    for turn in turns:
        fit.learn(rng, offsets=turn in tuned.OFFSET_ROUNDS)
        if turn < turns[-1]:
            fit.descend(tuned.SAME_COST)
    return _descended(fit, fit.flat, fit.values)


def _started(fit: Fit, relaxation: Relaxation, numbers: range, rng: Generator) -> list[Solution]:
    """A solution for each number. The odd ones start at random."""
    network = fit.network

    def start(numbered: tuple[int, Generator]) -> Solution:
        n, own = numbered
        at_random = own.normal(0, network.extent * tuned.RANDOM_SPREAD, (len(network.names), network.dimensions + 2))
        trial = fit.at(relaxation.start(at_random if n % 2 else spread_out(network, own)), fit.values)
        return _unfolded(trial, _descended(trial, trial.flat, trial.values), own)

    return side_by_side(start, zip(numbers, rng.spawn(len(numbers)), strict=True), fit.threads)


def _lone(fit: Fit, solutions: list[Solution]) -> bool:
    """Whether the best is far ahead of the rest. If only one start found it, a better one may be as hard to find."""
    costs = sorted(solution.cost for solution in solutions)
    return len(costs) > 1 and costs[1] > costs[0] + fit.margin


def _combined(fit: Fit, solutions: list[Solution]) -> Solution:
    """The best, with what is better in the others. The fit is left there."""
    best, *others = sorted(solutions, key=lambda solution: solution.cost)
    for other in others if fit.network.steps > 1 else []:
        best = _spliced(fit, best, other)
    fit.flat = best.flat
    fit.values = best.values
    return best


def _apart(fit: Fit, one: Solution, other: Solution) -> Bools:
    """(steps,) whether they differ on the place of any robot."""
    distances = lengths((other.flat - one.flat)[:, : fit.network.dimensions]).reshape(fit.network.steps, -1)
    return np.asarray(distances.max(axis=1) > fit.noise.sigma * tuned.SAME_PLACE)


def _spliced(fit: Fit, best: Solution, other: Solution) -> Solution:
    """A long record has many folds, and no start is clear of all.

    So take each stretch in which the other does better.
    """
    robots = len(fit.network.names)
    flat = best.flat
    apart = _apart(fit, best, other)
    cost = fit.cost(fit.residuals(flat, best.values))
    for start, stop in robots * np.flatnonzero(np.diff(apart, prepend=False, append=False)).reshape(-1, 2):
        trial = np.concatenate([flat[:start], other.flat[start:stop], flat[stop:]])
        if (lower := fit.cost(fit.residuals(trial, best.values))) < cost + tuned.SAME_COST:
            flat = trial
            cost = lower
    if flat is best.flat:
        return best
    return min(best, _descended(fit, flat, best.values), key=lambda solution: solution.cost)


def _descended(fit: Fit, flat: Floats, values: Floats) -> Solution:
    fit.flat = flat
    fit.values = values
    return Solution(fit.descend() + missing_cost(fit)[0], fit.flat, fit.values)


def _unfolded(fit: Fit, best: Solution, rng: Generator) -> Solution:
    """Leaves the fit at the solution that it returns."""
    for _ in range(tuned.UNFOLDINGS):
        flat = relocated(fit, rng)
        if np.abs(flat - fit.flat).max() < tuned.LEAST_MOVE * fit.noise.sigma:
            break
        trial = _descended(fit, flat, best.values)
        if trial.cost > best.cost - tuned.SAME_COST:
            break
        best = trial
    fit.flat = best.flat
    fit.values = best.values
    return best

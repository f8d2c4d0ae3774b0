"""Cold starts, of which the best is refined."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats

from ..network import Network
from . import tuned
from .fitting import Fit
from .lifting import Relaxation, spread_out
from .system import Geometry, lengths
from .unfolding import missing_cost, relocated


class Solution(NamedTuple):
    cost: float
    flat: Floats
    values: Floats


def solve(
    network: Network, rng: Generator, *, starts: int | None = None, scale_error: float = 0.0, calibrate: bool = True
) -> tuple[Fit, list[Floats]]:
    """The best fit that the starts lead to, and the ways (steps, robots, dimensions) to others that fit as well.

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
        return fit, []
    if reckoned is not None:
        _descended(fit, reckoned, fit.values)
        _refine(fit, range(tuned.ROUNDS if calibrate else 0), rng)
        if not fit.poor:  # or else the odometry has drifted too far to start from
            return fit, []
        fit = Fit(geometry, reckoned, scale_error)
    work = len(network.ranges) + fit.flat.size * len(network.names) ** 2 / tuned.BAND_WORK
    starts = starts or int(np.clip(tuned.WORK / work, 1, tuned.MOST_STARTS))
    _best_of_starts(fit, [], (starts + 1) // 2 if calibrate else starts + 1, rng)
    if not calibrate:
        return fit, []
    best = _refine(fit, range(tuned.RESTART), rng)
    best, solutions = _best_of_starts(fit, [_unfolded(fit, best, rng)], starts, rng)
    rivals = [flat - best.flat for cost, flat, _ in solutions if cost < best.cost + tuned.AS_WELL]
    _refine(fit, range(tuned.RESTART, tuned.ROUNDS), rng)
    return fit, [way[:, : network.dimensions].reshape(fit.points.shape) for way in rivals]


def mirrored(fit: Fit) -> Floats | None:
    """Try the fit's mirror image in the plane nearest to the anchors, and leave the fit at the better of the two.

    Returns the way (steps, robots, 3) to the other if that fits as well. The side towards z = 0 is then taken.
    """
    network = fit.network
    normal = np.linalg.svd(network.anchors)[2][-1]
    if np.abs(network.anchors @ normal).max() > tuned.NEARLY_PLANE * network.extent:
        return None
    own, normal = _descended(fit, fit.flat, fit.values), np.pad(normal, (0, fit.geometry.width - 3))
    # A track may have changed sides on the way, so each side is tried whole as well.
    heights = own.flat @ normal
    targets = -heights, np.abs(heights), -np.abs(heights)
    tried = [own.flat + np.outer(target - heights, normal) for target in targets]
    others = [flat for n, flat in enumerate(tried) if not any(np.allclose(flat, seen) for seen in (own.flat, *tried[:n]))]
    solutions = [own, *(_descended(fit, flat, own.values) for flat in others)]
    # An error that all the ranges of an anchor share does not average out, so the margin grows with their number.
    margin = min(cost for cost, _, _ in solutions) + tuned.AS_WELL + tuned.AS_WELL_EACH * fit.weights.sum()
    equals = [solution for solution in solutions if solution.cost < margin]
    best = min(equals, key=lambda solution: solution.cost + tuned.AS_WELL * (solution.flat[:, 2].mean() * (network.centre[2] or -1) > 0))
    fit.flat, fit.values = best.flat, best.values
    way = max(((flat - best.flat)[:, :3] for _, flat, _ in equals), key=lambda own: np.sum(own**2))
    return way.reshape(fit.points.shape) if lengths(way).mean() > tuned.LEAST_MOVE * fit.noise.sigma else None


def _refine(fit: Fit, turns: range, rng: Generator) -> Solution:
    """Learn and descend by turns."""
    best = Solution(np.inf, fit.flat, fit.values)
    for turn in turns:
        fit.learn(rng, offsets=turn in tuned.OFFSET_ROUNDS)
        best = _descended(fit, fit.flat, fit.values)
    return best


def _best_of_starts(
    fit: Fit, solutions: list[Solution], starts: int, rng: Generator
) -> tuple[Solution, list[Solution]]:
    """The best, at which the fit is left, and all the solutions with the new ones."""
    network = fit.network
    relaxation = Relaxation(fit)
    values = fit.values
    for _ in range(starts):
        at_random = rng.normal(0, network.extent * tuned.RANDOM_SPREAD, (len(network.names), network.dimensions + 2))
        flat = relaxation.start(at_random if len(solutions) % 2 else spread_out(network, rng))
        solutions = [*solutions, _unfolded(fit, _descended(fit, flat, values), rng)]
    best, *others = sorted(solutions, key=lambda solution: solution.cost)
    if network.steps > 1:
        for other in others:
            best = _spliced(fit, best, other)
    fit.flat, fit.values = best.flat, best.values
    return best, solutions


def _spliced(fit: Fit, best: Solution, other: Solution) -> Solution:
    """A long record has many folds, and no start is clear of all.

    So take each stretch in which the other does better.
    """
    robots, flat = len(fit.network.names), best.flat
    distances = lengths((other.flat - flat)[:, : fit.network.dimensions]).reshape(-1, robots).max(axis=1)
    apart = distances > fit.noise.sigma * tuned.SAME_PLACE
    cost = fit.cost(flat, best.values)
    for start, stop in robots * np.flatnonzero(np.diff(apart, prepend=False, append=False)).reshape(-1, 2):
        trial = np.concatenate([flat[:start], other.flat[start:stop], flat[stop:]])
        if (lower := fit.cost(trial, best.values)) < cost + tuned.SAME_COST:
            flat, cost = trial, lower
    if flat is best.flat:
        return best
    return min(best, _descended(fit, flat, best.values), key=lambda solution: solution.cost)


def _descended(fit: Fit, flat: Floats, values: Floats) -> Solution:
    fit.flat, fit.values = flat, values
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
    fit.flat, fit.values = best.flat, best.values
    return best

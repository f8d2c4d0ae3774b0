"""The search for the global minimum: several starts, then learning, then more starts under the learnt model.

One start is a guess, `lifting`, a descent and `unfolding`. The functions here move one `Fit` from solution to solution,
and each says where it leaves it.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Bools, Floats
from workbench.compiled import side_by_side

from ..network import Network
from . import blocking, tuned
from .diagnostics import ranges_fit_badly, suspect_local_minimum, weakly_anchored_robots
from .fitting import Fit
from .geometry import Geometry
from .learning import em_step
from .lifting import Relaxation, random_guess, scaling_guess
from .mirror import choose_side
from .missing import missing_cost
from .options import Options
from .unfolding import relocate_robots

FLOPS_PER_RANGE = 500  # so many operations of the banded factorization take as long as one range does


class Solution(NamedTuple):
    """A local minimum. Its cost includes that of the missing ranges."""

    cost: float
    states: Floats
    parameters: Floats


class SearchResult(NamedTuple):
    """The best fit, and what else fits about as well.

    Attributes:
        fit: The best solution, with its learnt model.
        to_rivals: The displacements (steps, robots, dimensions) to other starts' solutions of about the same cost.
        to_mirror_image: That to its reflection in the anchors' plane, if that fits as well.
        unconfirmed: Whether several starts were made, and no second one came near its cost.
    """

    fit: Fit
    to_rivals: tuple[Floats, ...] = ()
    to_mirror_image: Floats | None = None
    unconfirmed: bool = False


def solve(network: Network, options: Options, rng: Generator) -> SearchResult:
    """Find the best solution, and learn the model. It has blocked paths only if the ranges support them."""
    result = _solve_with_clear_paths(Geometry(network), options, rng)
    clear_fit = result.fit
    if not blocking.is_suspected(clear_fit):
        return result

    # A descent from where the robots are shows whether a whole search is worth its time.
    trial = blocking.first_fit(clear_fit)
    trial.descend()
    _learn_first(trial, rng)
    if not blocking.explains_better(trial, clear_fit):
        return result

    fit = blocking.first_fit(clear_fit).with_states(trial.states)
    blocked_result = _search(fit, [_descend(fit)], rng)
    return blocked_result if blocking.is_supported(fit, clear_fit) else result


def _solve_with_clear_paths(geometry: Geometry, options: Options, rng: Generator) -> SearchResult:
    network = geometry.network
    fit = Fit(geometry, options)
    dead_reckoning = fit.odometry.dead_reckoning()
    if not len(network.ranges):
        if dead_reckoning is not None:
            fit.states = dead_reckoning
        fit.descend()
        return SearchResult(fit)

    # Dead reckoning is a good start if the odometry covers all of a robot's steps, except perhaps the first and last.
    moves_without_odometry = fit.motions[0].applies.sum()
    if dead_reckoning is None or moves_without_odometry > 2 * network.robots:
        return _search(fit, [], rng)

    fit.states = Relaxation(fit).remove_drift(dead_reckoning)
    fit.descend()
    _learn_first(fit, rng)
    if not suspect_local_minimum(fit):
        return SearchResult(fit)

    # It may have drifted too far. Forget what was learnt from it, and let it compete with other starts.
    fit = Fit(geometry, options).with_states(fit.states)
    return _search(fit, [_descend(fit)], rng)


def solve_with_stated_model(network: Network, rng: Generator) -> Fit:
    """Find the best solution of a few starts, with the ranges' stated sigma and a scale of 1. Nothing is learnt."""
    fit = Fit(Geometry(network), Options(scale_error=0.0))
    if len(network.ranges):
        solutions = _run_starts(fit, Relaxation(fit), range(_affordable_starts(fit) + 1), rng)
        _combine(fit, solutions)
    else:
        fit.descend()
    return fit


def _search(fit: Fit, solutions: list[Solution], rng: Generator) -> SearchResult:
    """The whole search, given any solutions that are already known."""
    starts = fit.options.starts or _affordable_starts(fit)

    # Under the stated model, go on starting until a second start confirms the best.
    relaxation = Relaxation(fit)
    solutions = solutions + _run_starts(fit, relaxation, range((starts + 1) // 2), rng)
    while _best_stands_alone(fit, solutions) and len(solutions) < tuned.EXTRA_STARTS_FACTOR * starts:
        next_numbers = range(len(solutions), len(solutions) + 2)
        solutions += _run_starts(fit, relaxation, next_numbers, rng)
    best = _combine(fit, solutions)
    unconfirmed = _best_stands_alone(fit, solutions)
    starts_agree = _starts_agree(fit, best, solutions)

    learnt = _learn_first(fit, rng)
    best = _unfold(fit, learnt, rng)
    solutions = [best]

    # Folds show better under the learnt model, so start again if there has been any sign of one.
    was_folded = best is not learnt
    if fit.options.starts or not starts_agree or was_folded or ranges_fit_badly(fit):
        solutions += _run_starts(fit, Relaxation(fit), range(1, 1 + starts), rng)
        best = _combine(fit, solutions)
        restarts_did_better = best.cost < solutions[0].cost - fit.cost_margin
        unconfirmed = (unconfirmed or restarts_did_better) and _best_stands_alone(fit, solutions)

    # The cost of a blocked stretch depends on its excess, and so tells less of which solution is right.
    margin = tuned.RIVAL_COST if fit.blocked_path is None else fit.cost_margin
    rivals = [solution for solution in solutions if solution.cost < best.cost + margin]
    to_rivals = tuple(fit.positions_in(rival.states - best.states) for rival in rivals)
    to_mirror_image = choose_side(fit)
    _learn(fit, rng, steps=tuned.EM_STEPS, select_offsets_at=0)
    return SearchResult(fit, to_rivals, to_mirror_image, unconfirmed and starts > 1)


def _affordable_starts(fit: Fit) -> int:
    """The number of starts that the budget allows, and at least one."""
    network = fit.network
    work = len(network.ranges) + fit.states.size * network.robots**2 / FLOPS_PER_RANGE
    return int(np.clip(tuned.START_BUDGET / work, 1, tuned.MAX_STARTS))


def _run_starts(fit: Fit, relaxation: Relaxation, numbers: range, rng: Generator) -> list[Solution]:
    """A solution for each number: from classical scaling if it is even, and from a random guess if it is odd."""

    def run_start(job: tuple[int, Generator]) -> Solution:
        number, start_rng = job
        guess = random_guess(fit.network, start_rng)  # drawn in both cases, so that a seed keeps its results
        if number % 2 == 0:
            guess = scaling_guess(fit.network, start_rng)
        trial = fit.with_states(relaxation.solve(guess))
        return _unfold(trial, _descend(trial), start_rng)

    jobs = zip(numbers, rng.spawn(len(numbers)), strict=True)
    return side_by_side(run_start, jobs, fit.threads)


def _descend(fit: Fit) -> Solution:
    """Descend from where the fit is, and leave it at the minimum."""
    cost = fit.descend()
    cost += missing_cost(fit.network, fit.positions).total
    return Solution(cost, fit.states, fit.parameters)


def _move_to(fit: Fit, solution: Solution) -> None:
    fit.states = solution.states
    fit.parameters = solution.parameters
    fit.reweigh()


def _learn_first(fit: Fit, rng: Generator) -> Solution:
    """Learn from the stated model onward. The offsets can be selected only once the noise is known."""
    return _learn(fit, rng, steps=2 * tuned.EM_STEPS, select_offsets_at=tuned.EM_STEPS)


def _learn(fit: Fit, rng: Generator, *, steps: int, select_offsets_at: int) -> Solution:
    """Take EM steps and descend by turns, and leave the fit at the result. Only the last descent need be exact."""
    for step in range(steps):
        if step > 0:
            fit.descend(tuned.NEGLIGIBLE_COST)
        em_step(fit, rng, select_offsets=step == select_offsets_at)
    return _descend(fit)


def _unfold(fit: Fit, best: Solution, rng: Generator) -> Solution:
    """Relocate robots while that lowers the cost. The fit must be at `best`, and is left at the result."""
    for _ in range(tuned.UNFOLDING_ROUNDS):
        states = relocate_robots(fit, rng)
        largest_move = np.abs(states - fit.states).max()
        if largest_move < tuned.SIGNIFICANT_SIGMAS * fit.scale.sigma:
            break  # the descent would have found so small a move
        trial = _descend(fit.with_states(states))
        if trial.cost > best.cost - tuned.NEGLIGIBLE_COST:
            break
        best = trial
        _move_to(fit, best)
    return best


def _best_stands_alone(fit: Fit, solutions: list[Solution]) -> bool:
    """Whether the best is far ahead of the rest. If only one start found it, a better one may be as hard to find."""
    costs = sorted(solution.cost for solution in solutions)
    return len(costs) > 1 and costs[1] > costs[0] + fit.cost_margin


def _starts_agree(fit: Fit, best: Solution, solutions: list[Solution]) -> bool:
    """Whether several starts found the same positions. For a weakly anchored robot, that may be the same fold."""
    if len(solutions) < 2 or len(weakly_anchored_robots(fit)):
        return False
    return not any(_differing_steps(fit, best, solution).any() for solution in solutions)


def _differing_steps(fit: Fit, first: Solution, second: Solution) -> Bools:
    """(steps,) whether two solutions differ in the position of any robot."""
    displacements = fit.positions_in(second.states - first.states)
    largest_distances = np.linalg.norm(displacements, axis=-1).max(axis=1)
    return np.asarray(largest_distances > tuned.SAME_POSITION_SIGMAS * fit.scale.sigma)


def _combine(fit: Fit, solutions: list[Solution]) -> Solution:
    """The best solution, with the stretches of time in which the others are better. The fit is left there."""
    best, *others = sorted(solutions, key=attrgetter("cost"))
    if fit.network.steps > 1:
        for donor in others:
            best = _splice(fit, best, donor)
    _move_to(fit, best)
    return best


def _splice(fit: Fit, best: Solution, donor: Solution) -> Solution:
    """Take from the donor each stretch of time in which it is no worse. A long record has a fold in every start."""
    differs = _differing_steps(fit, best, donor)
    changes = np.diff(differs, prepend=False, append=False)
    stretch_bounds = np.flatnonzero(changes).reshape(-1, 2)

    states = best.states
    cost = fit.cost(fit.evaluate(states, best.parameters))
    for start, stop in stretch_bounds * fit.network.robots:
        trial_states = states.copy()
        trial_states[start:stop] = donor.states[start:stop]
        trial_cost = fit.cost(fit.evaluate(trial_states, best.parameters))
        if trial_cost < cost + tuned.NEGLIGIBLE_COST:
            states = trial_states
            cost = trial_cost
    if states is best.states:
        return best

    _move_to(fit, best._replace(states=states))
    spliced = _descend(fit)
    return spliced if spliced.cost < best.cost else best

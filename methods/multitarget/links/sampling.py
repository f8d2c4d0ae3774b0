"""Other sets of links, which are nearly as probable as the best.

A sweep whose weights have random numbers added finds links that are good, but not always the best: an approximate
sample of the posterior (after Papandreou and Yuille, "Perturb-and-MAP random fields", 2011). Each such sweep starts
from the links of the last, so they make a Markov chain. A large record has several chains, side by side.
"""

from dataclasses import replace
from typing import NamedTuple

from numpy.random import Generator

from workbench.compiled import side_by_side

from . import tuned
from .messages import BACKWARD, FORWARD, opposite
from .reporting import Rows, rows_of
from .solution import Solution


class _Chain(NamedTuple):
    samples: list[Rows]
    last: Solution


def sample_rows(solution: Solution, count: int, rng: Generator) -> list[Rows]:
    """The rows of `count` sets. They may also lead away from a poor local optimum, and the solution then follows."""
    if not count:
        return []
    best_score = solution.prune_tracks(tuned.LEAST_ODDS)
    best_links = solution.links.copy()

    # Among close tracks a miss can be any one's, which the best links alone do not count: they end such tracks early.
    values = solution.values
    solution.set_values(replace(values, p_detect=tuned.START_DETECTION_FACTOR * values.p_detect))
    _sweep_both_ways(solution)
    solution.set_values(values)

    chain_count = min(len(solution.scene.measurements) // tuned.DETECTIONS_PER_CHAIN, count // 2, tuned.MOST_CHAINS)
    generators = rng.spawn(chain_count) if chain_count > 1 else [rng]

    def run(number: int) -> _Chain:
        length = (count + number) // len(generators)  # these add up to `count`
        chain = _run_chain(solution, length, generators[number])
        if number == 0:  # it climbs to the nearest optimum, while the others still sample
            _sweep_both_ways(chain.last)
        return chain

    chains = side_by_side(run, range(len(generators)))
    climbed = chains[0].last
    if climbed.prune_tracks(tuned.LEAST_ODDS) >= best_score:
        best_links = climbed.links
    solution.set_links(best_links)
    return [rows for chain in chains for rows in chain.samples]


def _run_chain(start: Solution, length: int, rng: Generator) -> _Chain:
    solution = start.copy()
    samples = []
    direction = FORWARD
    for _ in range(length):
        perturbations = rng.normal(0, tuned.PERTURBATION, tuned.PERTURBATION_COUNT)
        solution.sweep(direction, perturbations=perturbations)
        samples.append(rows_of(solution))
        direction = opposite(direction)
    return _Chain(samples, solution)


def _sweep_both_ways(solution: Solution) -> None:
    solution.sweep(FORWARD)
    solution.sweep(BACKWARD)

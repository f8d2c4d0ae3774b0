"""Events that no measurement could tell apart are one, as when two pickers have marked every arrival."""

from dataclasses import replace

import numpy as np

from workbench.arrays import Ints
from workbench.toolkit.association import NONE

from .solution import Solution
from .solving import iterate

_MOST_ROUNDS = 3  # each halves the copies of an event
_NEIGHBOURS = 3  # the next events in time, with which each is compared


def merge_duplicates(solution: Solution) -> Solution:
    """Replace the arrivals of duplicate events by their means, and solve again.

    Equal times at a sensor are one arrival of a `Recording`, and the mean is a better one than either.
    """
    for _ in range(_MOST_ROUNDS):
        pairs = _duplicate_pairs(solution)
        if not len(pairs):
            break
        recording = solution.setting.recording
        first = solution.events.picks[pairs[:, 0]]
        second = solution.events.picks[pairs[:, 1]]
        both = (first != NONE) & (second != NONE)

        group_of_arrival = np.arange(len(recording.times))
        group_of_arrival[second[both]] = first[both]
        kept = ~recording.left_out
        group = group_of_arrival[recording.arrival_of_row[kept]]
        means = recording.elapsed.copy()
        means[kept] = np.bincount(group, means[kept])[group] / np.bincount(group)[group]

        merged = replace(solution.setting, recording=recording.retimed(means))
        solution = iterate(merged, solution.parameters, solution.events)
    return solution


def _duplicate_pairs(solution: Solution) -> Ints:
    """(t, 2) disjoint pairs of events whose predicted arrivals differ by less than the `resolution`, nearest first."""
    predicted = solution.residuals.predicted / solution.scene.sigmas
    heard = solution.residuals.heard
    order = np.argsort(predicted.mean(axis=1))
    steps = np.arange(1, _NEIGHBOURS + 1)
    rank, step = np.nonzero(np.arange(len(order))[:, None] + steps < len(order))
    earlier = order[rank]
    later = order[rank + steps[step]]

    either = heard[earlier] | heard[later]
    differences = predicted[earlier] - predicted[later]
    mean_squares = np.sum(either * differences**2, axis=1) / either.sum(axis=1)
    close = np.flatnonzero(mean_squares < solution.setting.options.resolution**2)

    pairs = []
    paired: set[int] = set()
    for _, a, b in sorted(zip(mean_squares[close], earlier[close], later[close], strict=True)):
        if a not in paired and b not in paired:
            pairs.append((a, b))
            paired.update((a, b))
    return np.array(pairs, np.int64).reshape(-1, 2)

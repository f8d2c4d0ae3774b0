"""Events that no measurement could tell apart are one, as when two pickers have marked every arrival."""

from dataclasses import replace

import numpy as np

from workbench.arrays import Ints

from . import tuned
from .solving import Solution, take_turns


def without_twins(solution: Solution) -> Solution:
    """Twins' arrivals are replaced by their means, which are one arrival and a better one, and it is solved again."""
    for _ in range(tuned.TWIN_ROUNDS):
        if not len(twins := _twins(solution)):
            break
        recording = solution.setting.recording
        (first, second) = solution.found.picks[twins.T]
        both = (first >= 0) & (second >= 0)
        group = np.arange(len(recording.times))
        group[second[both]] = first[both]
        group = group[recording.rows]
        means = np.bincount(group, recording.elapsed)[group] / np.bincount(group)[group]
        merged = replace(solution.setting, recording=recording.retimed(means))
        solution = take_turns(merged, solution.values, solution.found)
    return solution


def _twins(solution: Solution) -> Ints:
    """(t, 2) pairs of events whose predicted arrivals differ by no more than two marks of one arrival do."""
    predicted = solution.residuals.predicted / solution.scene.sigmas
    heard = solution.residuals.heard
    order = np.argsort(predicted.mean(axis=1))
    later = np.arange(1, tuned.TWIN_NEIGHBOURS + 1)
    first, gap = np.nonzero(np.arange(len(order))[:, None] + later < len(order))
    a = order[first]
    b = order[first + later[gap]]
    either = heard[a] | heard[b]
    squares = np.sum(either * (predicted[a] - predicted[b]) ** 2, axis=1) / either.sum(axis=1)
    close = [(squares[n], a[n], b[n]) for n in np.flatnonzero(squares < tuned.TWINS**2)]
    paired: dict[int, None] = {}
    for _, one, other in sorted(close):
        if one not in paired and other not in paired:
            paired |= {one: None, other: None}
    return np.array(list(paired), np.int64).reshape(-1, 2)

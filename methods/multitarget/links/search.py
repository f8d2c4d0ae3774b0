"""Linking and learning by turns: coordinate ascent on the links and on the model's values.

In a round, an initiation pass grows tracks from the clutter, and a pruning pass in the other direction trims them. Weak
tracks are dropped, and the values are fitted to the rest. The directions alternate, since a track that is hard to start
from one end is often easy to follow from the other.
"""

import numpy as np

from workbench.arrays import Ints
from workbench.models import class_counts
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE

from . import tuned
from .learning import learn
from .messages import BACKWARD, FORWARD, opposite
from .solution import Solution
from .starting import first_values
from .values import Scene


def search(data: Observations, rounds: int | None, *, start: Ints | None = None) -> Solution:
    """The best links and values that it finds. `rounds` is the method's option.

    It begins with no links, or with those of `start` (n,): each detection's track, or `NONE`.
    """
    scene = Scene(data)
    if rounds is None:
        rounds = tuned.ROUNDS
    prior = first_values(scene)
    solution = Solution(scene, prior)
    if start is not None:
        solution.set_labels(start)
        solution.set_values(learn(solution, prior))
    for number in range(rounds):
        only_refines = 0 < number == rounds - 1
        direction = FORWARD if number % 2 == 0 else BACKWARD
        solution.sweep(direction, initiate=not only_refines)
        _cut_off_other_classes(solution, opposite(direction))
        solution.sweep(opposite(direction))
        solution.prune_tracks(tuned.LEAST_ODDS)
        solution.set_values(learn(solution, prior))
    return solution


def _cut_off_other_classes(solution: Solution, direction: int) -> None:
    """Frees the detections of another class at the end of a track that a sweep in that direction meets first.

    Where one target appears as another vanishes, a track takes a few of the wrong one's detections before their class
    tells. No single change of a link gives them back. Once they are free, the sweep offers them to the other track
    first, and then to this one again.
    """
    data = solution.scene.data
    if solution.values.classes is None or data.classes is None:
        return
    track = solution.numbering.track
    counts = class_counts(track, data.classes, track.max() + 1, len(data.class_names))
    agrees = (data.classes < 0) | (data.classes == solution.values.classes.chances(counts).argmax(axis=1)[track])
    order = solution.numbering.order[:: 1 if direction == FORWARD else -1]
    order = order[agrees[order]]
    inner = order[np.unique(track[order], return_index=True)[1]]
    outer = solution.links[direction, inner]
    if np.any(outer != NONE):
        links = solution.links.copy()
        links[direction, inner] = NONE
        links[opposite(direction), outer[outer != NONE]] = NONE
        solution.set_links(links)

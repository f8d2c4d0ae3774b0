"""Linking and learning by turns: coordinate ascent on the links and on the model's values.

In a round, an initiation pass grows tracks from the clutter, and a pruning pass in the other direction trims them. Weak
tracks are dropped, and the values are fitted to the rest. The directions alternate, since a track that is hard to start
from one end is often easy to follow from the other.
"""

from dataclasses import replace

from workbench.problems.multitarget import Observations

from . import tuned
from .camera import camera_shift
from .learning import learn
from .messages import BACKWARD, FORWARD, opposite
from .solution import Solution
from .starting import first_values
from .values import Scene


def search(data: Observations, rounds: int | None, *, camera: bool) -> Solution:
    """The best links and values that it finds. `rounds` and `camera` are the method's options."""
    scene = Scene(data)
    if rounds is None:
        rounds = tuned.BOX_ROUNDS if scene.has_boxes else tuned.ROUNDS
    prior = first_values(scene)
    solution = Solution(scene, prior)
    for number in range(rounds):
        is_last = number == rounds - 1
        only_refines = is_last and number > 0
        direction = FORWARD if number % 2 == 0 else BACKWARD

        # A box seldom fits two tracks, so only the very last pass reassigns them.
        solution.sweep(direction, initiate=not only_refines, reassign=not scene.has_boxes)
        solution.sweep(opposite(direction), reassign=is_last or not scene.has_boxes)
        solution.prune_tracks(tuned.LEAST_ODDS)
        if scene.has_boxes and only_refines:
            break

        values = learn(solution, prior)
        if camera and scene.has_boxes:
            values = replace(values, camera_shift=camera_shift(solution))
        solution.set_values(values)
    return solution

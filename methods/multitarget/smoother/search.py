"""Linking and learning by turns."""

from workbench.problems.multitarget import Observations

from . import tuned
from .camera import camera_shift
from .learning import learn
from .solution import Solution
from .starting import first_values
from .values import Scene


def search(data: Observations, rounds: int | None, camera: bool) -> Solution:
    """In a round, a hopeful sweep grows tracks from the clutter, and a sober one in the other direction trims them."""
    scene, rounds = Scene(data), rounds or (tuned.ROUNDS if data.sizes is None else tuned.BOX_ROUNDS)
    prior = first_values(scene)
    solution = Solution(scene, prior)
    boxes = data.sizes is not None
    for number in range(rounds):
        last = number == rounds - 1
        solution.sweep(number % 2, hopeful=not last or rounds == 1, quick=boxes)  # a box seldom fits two tracks
        solution.sweep(1 - number % 2, quick=boxes and not last)
        solution.dissolve(tuned.LEAST_ODDS)
        if not (boxes and last) or rounds == 1:
            values = learn(solution, prior)
            solution.adopt(values.but(shift=camera_shift(solution)) if camera and boxes else values)
    return solution

"""What the search of `trajectories` starts from.

The links take any detections that are points, and need no values. So they come first, wherever there are such points:
their tracks are one start, and their fit stands in for the values that are not stated. A filter gives the others.
"""

from dataclasses import replace

from workbench.problems.multitarget import Observations, Parts

from .filtering import SUREST
from .fitted import Fitted
from .guessing import detections_per_scan, needs_sigma_a, with_guesses
from .linked import link
from .reporting import unobserved_axes
from .trajectories.association import by_filter
from .trajectories.offsets import NO_OFFSETS
from .trajectories.search import Fit, Start, corrected, search
from .trajectories.smoothing import Trajectories
from .trajectories.world import World

STEADY = 0.01  # of the first guess of sigma_a: the second
LANDMARK_CLUTTER = 0.1  # of the detections, in the start that supposes landmarks
STEADINESS = 3.0  # the guess of `Detection.steadiness`


def fit_trajectories(data: Observations, rounds: int | None, *, try_landmarks: bool = False) -> Fit:
    """Search with the dataset's own parts, from a filter's tracks and from any links.

    If the motion's noise is not stated, one more start supposes targets that last, and that hardly change their course;
    or with `try_landmarks`, that do not move at all. The fit would not get there by itself, since short tracks teach it
    that tracks are short.
    """
    linked = link(data, rounds)
    offsets = NO_OFFSETS if linked is None else linked.offsets
    guessed = with_guesses(data, None if linked is None else linked.solution)
    firsts = [World(data, _with_runs_of_misses(guessed.parts(), data))]
    if unobserved_axes(data, firsts[0].parts)[0]:  # no likelihood can choose among places that all fit alike
        return Fit(Trajectories(firsts[0], by_filter(firsts[0]), iterations=1), offsets)
    if needs_sigma_a(data):
        steady = _as_landmarks(data) if try_landmarks else _as_steady(data, guessed)
        firsts.append(World(data, _with_runs_of_misses(steady.parts(), data), has_landmarks=try_landmarks))

    starts = [Start(first, by_filter(corrected(first, first, offsets))) for first in firsts]
    if linked is not None:
        starts.append(Start(firsts[0], linked.association(firsts[0])))
    return search(starts, rounds, offsets)


def _as_steady(data: Observations, guessed: Observations) -> Observations:
    sigma_a = STEADY * guessed.model.stated()["sigma_a"]
    return guessed.with_values({"sigma_a": sigma_a, "p_survive": data.model.p_survive or SUREST})


def _as_landmarks(data: Observations) -> Observations:
    """Clutter seldom passes for a landmark, so little harm comes of supposing that there is little of it."""
    guessed = _as_steady(data, with_guesses(data, None))
    values = guessed.model.stated()
    still = {"sigma_a": STEADY * values["sigma_a"], "target_speed": STEADY**2 * values["target_speed"]}
    rates = [{"p_detect": 0.5, "clutter_rate": LANDMARK_CLUTTER * count} for count in detections_per_scan(data)]
    lacking = Fitted({"birth_rate": 0.0}, rates).lacking_in(data)
    return guessed.with_values(still | lacking.model, lacking.sensors)


def _with_runs_of_misses(parts: Parts, data: Observations) -> Parts:
    """A sensor with no stated `p_detect` may miss in runs, until its tracks show otherwise."""
    detections = []
    for detection, stated in zip(parts.detections, data.sensors.stated, strict=True):
        detections.append(detection if "p_detect" in stated else replace(detection, steadiness=STEADINESS))
    return replace(parts, detections=tuple(detections))

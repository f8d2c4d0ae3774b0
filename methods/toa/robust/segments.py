"""Search and selection together, which a long recording runs side by side in overlapping segments of time.

An event belongs to the segment in which its signal passes the array's centre. Each segment also sees a margin on both
sides, which holds all of its events' arrivals and their rivals. The cuts depend only on the recording, so the result
is the same on any number of cores.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import side_by_side

from . import tuned
from .events import TIME, Events, Rivals, X, Y, joined, renumbered, take
from .scene import Scene
from .search import Claims, find_candidates
from .selection import distinct, select
from .workspace import Workspace

SEGMENT_ARRIVALS = 4000  # tens of milliseconds of work, beside which the margins and a thread cost little
_SHORTEST_SEGMENT = 10  # in margins, since those are solved twice


class Choice(NamedTuple):
    """The outcome of a search and a selection."""

    events: Events
    rivals: Rivals
    candidates: Events  # all that were considered


Chooser = Callable[[Scene, Claims, Events], Choice]


def choose(scene: Scene, triples: Ints, levels: Floats, last: Choice | None = None) -> Choice:
    """Search for candidates, and select among them.

    Args:
        scene: The arrivals and the model.
        triples: As for `find_candidates`.
        levels: The same.
        last: The choice of the last iteration, if there was one. Its events and candidates are candidates again.
    """

    def choose_in(part: Scene, claims: Claims, known: Events) -> Choice:
        work = Workspace.of(part)
        new = find_candidates(work, triples, levels, claims)
        candidates = distinct(work, joined(known, new))
        events, rivals = select(work, candidates)
        return Choice(events, rivals, candidates)

    if last is None:
        known = Events.empty(0, scene.channel_count)
        claims = Claims.of(scene, known)
    else:
        known = joined(last.events, last.candidates)
        claims = Claims.of(scene, last.events)

    if len(scene.times) < 2 * SEGMENT_ARRIVALS:
        return choose_in(scene, claims, known)
    return _in_segments(choose_in, scene, claims, known)


def _in_segments(choose_in: Chooser, scene: Scene, claims: Claims, known: Events) -> Choice:
    """Apply `choose_in` to each segment, and join the results."""
    first_delays = scene.delays[: scene.sensor_count].repeat(np.diff(scene.starts))
    times = scene.times - first_delays
    order = np.argsort(times, kind="stable")
    sorted_times = times[order]
    margin = _margin(scene)
    known_passing = _passing_times(scene, known)

    def choose_in_segment(span: tuple[float, float]) -> Choice:
        start, end = span
        low, high = np.searchsorted(sorted_times, (start - margin, end + margin))
        arrivals = np.sort(order[low:high])
        nearby = take(known, _within(known_passing, start - margin, end + margin))
        choice = choose_in(scene.part(arrivals), claims.part(arrivals), nearby)

        inner_events = _within(_passing_times(scene, choice.events), start, end)
        inner_candidates = _within(_passing_times(scene, choice.candidates), start, end)
        return Choice(
            events=renumbered(take(choice.events, inner_events), arrivals),
            rivals=take(choice.rivals, inner_events),
            candidates=renumbered(take(choice.candidates, inner_candidates), arrivals),
        )

    choices = side_by_side(choose_in_segment, pairwise(_cuts(sorted_times, margin)))
    events = joined(*[choice.events for choice in choices])
    rivals = joined(*[choice.rivals for choice in choices])
    candidates = joined(*[choice.candidates for choice in choices])

    # Should two segments give away one arrival, the earlier event yields. It is found again among the leftovers.
    final_owners = events.owners(len(times))[events.picks]
    taken_away = events.heard & (final_owners != np.arange(events.size)[:, None])
    intact = ~taken_away.any(axis=1)
    return Choice(take(events, intact), take(rivals, intact), candidates)


def _cuts(sorted_times: Floats, margin: float) -> list[float]:
    """The bounds of segments that have equally many arrivals."""
    wanted = len(sorted_times) / SEGMENT_ARRIVALS
    room = np.ptp(sorted_times) / (_SHORTEST_SEGMENT * margin)
    count = int(min(wanted, room))
    inner = [sorted_times[len(sorted_times) * n // count] for n in range(1, count)]
    return [-np.inf, *inner, np.inf]


def _within(times: Floats, start: float, end: float) -> Bools:
    return (start <= times) & (times < end)


def _passing_times(scene: Scene, events: Events) -> Floats:
    """(e,) when each one's first phase reaches the array's centre."""
    ranges = np.hypot(events.states[:, X], events.states[:, Y])
    return np.asarray(events.states[:, TIME] + scene.slowness[0] * ranges)


def _margin(scene: Scene) -> float:
    """How far from an event's passing time there may be arrivals that bear on it."""
    # One radius holds the event's arrivals, and a diameter more those of any event that wants them.
    across_the_array = 3 * scene.slowness.max()
    later_phases = tuned.FURTHEST_SEED_RADII * np.ptp(scene.slowness)
    later_delays = np.abs(scene.delays - scene.delays[scene.sensor]).max()
    gate = tuned.LATEST * scene.sigmas.max()
    return float(scene.radius * (across_the_array + later_phases) + later_delays + gate)

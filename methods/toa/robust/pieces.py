"""A long recording in overlapping stretches of time, whose events are chosen side by side.

An event belongs to the stretch in which its signal passes the array's centre. Each stretch also sees a margin on both
sides, which holds all of its events' arrivals and their rivals. The cuts depend only on the recording.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import side_by_side
from workbench.toolkit.association import NONE

from . import tuned
from .events import TIME, Events, Rivals, joined, renumbered, take
from .scene import Scene
from .search import Claims, search
from .selection import distinct, select
from .workspace import Workspace


class Choice(NamedTuple):
    found: Events
    rivals: Rivals
    candidates: Events  # all that were considered


def choose(
    scene: Scene, triples: Ints, levels: Floats, found: Events | None = None, considered: Events | None = None
) -> Choice:
    """Search for candidates, and select among them.

    Args:
        scene: The arrivals and the model.
        triples: As for `search`.
        levels: The same.
        found: The events of the last turn, if there was one.
        considered: Its candidates. Both are candidates again.
    """
    none = Events.empty(0, len(scene.sites))
    claims = Claims.of(scene, found or none)
    earlier = joined(found or none, considered or none)

    def among(part: Scene, claims: Claims, earlier: Events) -> Choice:
        work = Workspace.of(part)
        candidates = distinct(work, joined(earlier, search(work, triples, levels, claims)))
        return Choice(*select(work, candidates), candidates)

    if len(scene.times) < 2 * tuned.PIECE:
        return among(scene, claims, earlier)
    return _in_pieces(among, scene, claims, earlier)


def _in_pieces(
    among: Callable[[Scene, Claims, Events], Choice], scene: Scene, claims: Claims, earlier: Events
) -> Choice:
    times = scene.times - scene.delays[: len(scene.starts) - 1].repeat(np.diff(scene.starts))
    margin = _margin(scene)
    order = np.argsort(times, kind="stable")
    passing = _passing(scene, earlier)
    times, count = times[order], int(min(len(times) / tuned.PIECE, np.ptp(times) / (tuned.PIECE_MARGINS * margin)))
    cuts = [-np.inf, *(times[len(times) * n // count] for n in range(1, count)), np.inf]

    def one(span: tuple[float, float]) -> Choice:
        start = span[0] - margin
        end = span[1] + margin
        own = np.sort(order[slice(*np.searchsorted(times, (start, end)))])
        events, rivals, candidates = among(
            scene.part(own), claims.part(own), take(earlier, (start <= passing) & (passing < end))
        )
        kept, listed = (np.digitize(_passing(scene, table), span) == 1 for table in (events, candidates))
        return Choice(
            renumbered(take(events, kept), own), take(rivals, kept), renumbered(take(candidates, listed), own)
        )

    events, rivals, candidates = (joined(*own) for own in zip(*side_by_side(one, pairwise(cuts)), strict=True))
    # Should two stretches give away one arrival, the earlier event yields. It is found again among the leftovers.
    owner = events.owners(len(times))[events.picks]
    whole = np.all((events.picks == NONE) | (owner == np.arange(len(owner))[:, None]), axis=1)
    return Choice(take(events, whole), take(rivals, whole), candidates)


def _passing(scene: Scene, events: Events) -> Floats:
    """(e,) when each one's first phase reaches the array's centre."""
    return np.asarray(events.states[:, TIME] + scene.slowness[0] * np.hypot(*events.states[:, :2].T))


def _margin(scene: Scene) -> float:
    """The later phases of a far event, and their delays, add to it."""
    travel = tuned.MARGIN * scene.slowness.max() + tuned.FURTHEST_SEED * np.ptp(scene.slowness)
    delay = np.abs(scene.delays - scene.delays[scene.sensor]).max()
    return float(scene.radius * travel + delay + tuned.LATEST * scene.sigmas.max())

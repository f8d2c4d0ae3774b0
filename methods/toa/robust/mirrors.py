"""Distant places that fit an event's own arrivals, as its mirror image in a line of sensors does."""

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean, side_by_side
from workbench.toolkit.association import NONE

from . import tuned
from .events import STATE, Events, Rivals, X, Y, Z, joined, take
from .scene import Scene
from .scoring import fit_each
from .search import seed
from .workspace import Record, Records, Workspace


def with_mirrors(scene: Scene, found: Events, predicted: Floats, covariances: Floats, rivals: Rivals) -> Rivals:
    """Each event is refitted to its own arrivals alone: from where it is, and from both roots of some triples.

    If many heard it, those are of its `predicted` times (e, c), so that one root is the event itself and needs no fit.
    Among few, a triple's noise may lead to a place that fits all but one.
    """
    owner = found.owners(len(scene.times))
    numbers = np.arange(len(found.scores))

    def seek(first: int) -> Rivals:
        own = numbers[first : first + tuned.BATCH]
        work = Workspace.of(scene)
        events = take(found, own)
        known = take(rivals, own)
        spreads = covariances[own]
        heard = events.picks[:, : len(scene.starts) - 1] != NONE
        starts = events.states[:, None].repeat(1 + 2 * tuned.MIRROR_TRIPLES, axis=1)
        order = np.argsort(~heard, axis=1, kind="stable")
        times = np.where(
            heard.sum(axis=1, keepdims=True) >= tuned.MIRROR_HEARD, predicted[own], scene.times[events.picks]
        )
        _fill_seeds(work.event, work.channels, times, order, heard.sum(axis=1), starts)
        tried = _distant(starts, events.states, spreads)  # a nearer start leads back to the event
        if not tried.any():
            return known
        tried[:, 0] = tried.any(axis=1)
        fits = Events.at(starts[tried], len(scene.sites))
        scores = np.full(tried.shape, -np.inf)
        fit_each(work, owner, fits, own[np.nonzero(tried)[0]])
        starts[tried], scores[tried] = fits.states, fits.scores
        others = np.where(_distant(starts, events.states, spreads), scores, -np.inf)
        others[:, 0] = -np.inf
        rows = np.flatnonzero(others.max(axis=1) > -np.inf)
        best = others[rows].argmax(axis=1)
        loss = scores[rows, 0] - others[rows, best]
        better = loss < known.loss[rows]
        known.loss[rows[better]], known.places[rows[better]] = loss[better], starts[rows, best, :2][better]
        return known

    return joined(*side_by_side(seek, range(0, max(len(numbers), 1), tuned.BATCH)))


def _distant(states: Floats, centres: Floats, covariances: Floats) -> Bools:
    """(e, k) whether each of the `states` (e, k, 4) is well outside its event's error ellipse."""
    dx = states[..., X] - centres[:, X, None]
    dy = states[..., Y] - centres[:, Y, None]
    xx = covariances[:, X, X, None]
    xy = covariances[:, X, Y, None]
    yy = covariances[:, Y, Y, None]
    return np.asarray(dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx > tuned.DISTANT**2 * (xx * yy - xy * xy))


@lean
def _fill_seeds(event: Record, channels: Records, observed: Floats, order: Ints, counts: Ints, starts: Floats) -> None:
    """Put the seeds that there are into `starts`, after the first. `order` begins with the `counts` that heard."""
    for e in range(len(starts)):
        count = counts[e]
        for c in range(len(channels)):
            channels[c].observed = observed[e, c]
        for n in range(2 * tuned.MIRROR_TRIPLES):
            first = n // 2
            if count >= tuned.SEED and first < count:
                second = (first + count // 3) % count
                third = (first + 2 * count // 3) % count
                event.state[Z] = starts[e, 0, Z]
                if seed(event, channels, (order[e, first], order[e, second], order[e, third]), n % 2):
                    for i in range(STATE):
                        starts[e, 1 + n, i] = event.state[i]

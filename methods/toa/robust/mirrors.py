"""Distant places that fit an event's own arrivals, as its mirror image in a line of sensors does.

Three arrivals fit two places. So each event is refitted, to its own arrivals alone, from both places of some triples.
"""

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean, side_by_side

from . import tuned
from .events import TRIPLE, Events, Rivals, X, Y, Z, joined, take
from .scene import Scene
from .scoring import fit_and_score_all
from .seeds import place_seed
from .workspace import Record, Records, Workspace, copy_state

_BATCH = 256  # events that are handled at once, which bounds the memory


def in_batches(rows: Ints) -> list[Ints]:
    """These rows of a table of events, in batches that can run side by side."""
    return [rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH)]


def with_mirrors(scene: Scene, events: Events, predicted: Floats, covariances: Floats, rivals: Rivals) -> Rivals:
    """The `rivals`, with each replaced by its event's mirror image if that is the stronger.

    Args:
        scene: The arrivals and the model.
        events: The selected ones.
        predicted: (e, c) their arrival times.
        covariances: (e, 4, 4) of their states.
        rivals: Those that the selection met.
    """
    if not events.size:
        return rivals
    owners = events.owners(len(scene.times))

    def best_rivals(rows: Ints) -> Rivals:
        work = Workspace.of(scene)
        batch = take(events, rows)
        starts = _starts(scene, work, batch, predicted[rows])
        mirrors = _best_mirrors(work, owners, rows, starts, covariances[rows])

        best = take(rivals, rows)
        stronger = mirrors.margins < best.margins
        best.margins[stronger] = mirrors.margins[stronger]
        best.places[stronger] = mirrors.places[stronger]
        return best

    return joined(*side_by_side(best_rivals, in_batches(np.arange(events.size))))


def _starts(scene: Scene, work: Workspace, events: Events, predicted: Floats) -> Floats:
    """(e, k, 4) each event's state, and then its seeds. A seed that does not exist is the state again.

    If many heard the event, the seeds are of its `predicted` times, so that one of each two is the event itself and
    needs no fit. Among few, a triple's noise may lead to a place that fits all but one.
    """
    heard = events.heard[:, : scene.sensor_count]
    counts = heard.sum(axis=1)
    heard_first = np.argsort(~heard, axis=1, kind="stable")
    times = np.where(counts[:, None] >= tuned.MANY_ARRIVALS, predicted, scene.times[events.picks])

    starts = events.states[:, None].repeat(1 + 2 * tuned.MIRROR_TRIPLES, axis=1)
    _fill_seeds(work.event, work.channels, times, heard_first, counts, starts)
    return starts


def _best_mirrors(work: Workspace, owners: Ints, rows: Ints, starts: Floats, covariances: Floats) -> Rivals:
    """For each of the events in these `rows`, the best fit from its `starts` that ends far from it."""
    centres = starts[:, 0].copy()
    tried = _distant(starts, centres, covariances)  # a nearer start leads back to the event
    if not tried.any():
        return Rivals(np.full(len(rows), np.inf), centres[:, :2])
    tried[:, 0] = tried.any(axis=1)  # the event itself is scored on the same terms

    fits = Events.at(starts[tried], len(work.channels))
    fit_and_score_all(work, owners, fits, rows[np.nonzero(tried)[0]])
    ends = starts.copy()
    ends[tried] = fits.states
    scores = np.full(tried.shape, -np.inf)
    scores[tried] = fits.scores

    mirror_scores = np.where(_distant(ends, centres, covariances), scores, -np.inf)
    mirror_scores[:, 0] = -np.inf
    best_scores = mirror_scores.max(axis=1)
    has_mirror = best_scores > -np.inf
    margins = np.full(len(rows), np.inf)
    margins[has_mirror] = scores[has_mirror, 0] - best_scores[has_mirror]
    return Rivals(margins, ends[np.arange(len(rows)), mirror_scores.argmax(axis=1), :2])


def _distant(states: Floats, centres: Floats, covariances: Floats) -> Bools:
    """(e, k) whether each of the `states` (e, k, 4) is well outside its event's error ellipse."""
    dx = states[..., X] - centres[:, X, None]
    dy = states[..., Y] - centres[:, Y, None]
    xx = covariances[:, X, X, None]
    xy = covariances[:, X, Y, None]
    yy = covariances[:, Y, Y, None]

    # The squared Mahalanobis distance is this over the determinant, which may be 0.
    numerator = dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx
    determinant = xx * yy - xy * xy
    return np.asarray(numerator > tuned.CLEAR_DEVIATIONS**2 * determinant)


@lean
def _fill_seeds(event: Record, channels: Records, times: Floats, order: Ints, counts: Ints, starts: Floats) -> None:
    """Put the seeds into `starts`, after the first. Each row of `order` begins with the `counts` sensors that heard."""
    for e in range(len(starts)):
        count = counts[e]
        if count < TRIPLE:
            continue
        for c in range(len(channels)):
            channels[c].observed = times[e, c]

        for first in range(min(count, tuned.MIRROR_TRIPLES)):
            second = (first + count // 3) % count
            third = (first + 2 * count // 3) % count
            triple = (order[e, first], order[e, second], order[e, third])
            for root in range(2):
                event.state[Z] = starts[e, 0, Z]
                if place_seed(event, channels, triple, root):
                    copy_state(event.state, starts[e, 1 + 2 * first + root])

"""The Gaussian-mixture filter of the probability hypothesis density: the expected number of targets at each state.

    association   none: each detection is shared among all that could explain it
    reduction     light components are dropped, and near ones merged

Vo and Ma, "The Gaussian mixture probability hypothesis density filter" (2006), Tables I to III. Each detection brings
its own birth component (Ristic, Clark, Vo and Vo, 2012), and components carry names (Panta, Clark and Vo, 2009).
"""

from dataclasses import dataclass

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel
from workbench.toolkit import gaussian
from workbench.toolkit.association import NONE, gate_boxes

from .filtering import Belief, Model, Outcomes, Scan, Tracks
from .filtering.outcomes import merged
from .filtering.tracks import COPY

SPARE_COMPONENTS = 200
COMPONENTS_EACH = 10  # more are kept for each detection, or for each expected target if those are more
MOST_MERGED = 40  # into one component


@dataclass(frozen=True)
class ProbabilityHypothesisDensity:
    """It drops a component that is lighter than `prune`, and reports one that is heavier than `extract`.

    Those within the squared Mahalanobis distance `merge` of a heavier one are merged with it.
    """

    model: Model
    prune: float
    merge: float
    extract: float

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        outcomes = self.model.outcomes(belief, scan)
        components = update(outcomes, self.prune)
        most = SPARE_COMPONENTS + COMPONENTS_EACH * max(len(scan.uniform), round(components.weight.sum()))
        components = components.take(np.argsort(-components.weight, kind="stable")[:most])
        means, covariances = map(np.ascontiguousarray, components.moments())
        components = merged(components, _takers(means, covariances, self.merge))
        return Belief(scan.time, components, outcomes.undetected), _peaks(components, self.extract)


def update(outcomes: Outcomes, prune: float) -> Tracks:
    """Equations 31 to 36."""
    pairs = outcomes.pairs
    predicted = outcomes.missed.weight
    detected = outcomes.p_detect * predicted[pairs.rows] * pairs.density
    missed = predicted - outcomes.detected_weight
    return outcomes.reduce(*_shared(missed, detected, pairs.columns, outcomes.unseen, outcomes.clutter, prune))


@kernel
def _shared(
    missed: Floats, detected: Floats, columns: Ints, unseen: Floats, clutter: Floats, prune: float
) -> tuple[Floats, Ints]:
    """The outcomes' weights and owners, once each detection is shared among its pairs, a new target and clutter."""
    totals = clutter + unseen
    for pair, column in enumerate(columns):
        totals[column] += detected[pair]
    weights = np.concatenate((missed, detected / totals[columns], unseen / totals))
    owners = np.empty(len(weights), np.int64)
    for outcome, weight in enumerate(weights):
        owners[outcome] = outcome if weight > prune else NONE
    return weights, owners


@kernel
def _takers(means: Floats, covariances: Floats, merge: float) -> Ints:
    """Table II: the first component takes those that are near it, and so on. Returns each one's taker.

    They must also be in the taker's own box, or a track would take every broad new component for a long way around.
    """
    count, d = means.shape
    places = np.empty((count, 2))
    reaches = np.empty((count, 2))
    for n in range(count):
        for axis in range(2):
            places[n, axis] = means[n, axis]
            reaches[n, axis] = np.sqrt(merge * covariances[n, axis, axis])
    starts, near = gate_boxes(places, reaches, places, MOST_MERGED)

    takers = np.full(count, NONE)
    root = np.empty((d, d))
    difference = np.empty(d)
    for taker in range(count):
        if takers[taker] != NONE:
            continue
        takers[taker] = taker
        for n in near[starts[taker] : starts[taker + 1]]:
            if takers[n] != NONE:
                continue
            for a in range(d):
                difference[a] = means[n, a] - means[taker, a]
            gaussian.cholesky(covariances[n], root, d)
            if gaussian.whiten(root, difference, d) <= merge:
                takers[n] = taker
    return takers


def _peaks(components: Tracks, extract: float) -> Tracks:
    """Table III: a heavy component counts as often as its weight says.

    Of peaks with one name the first keeps it, and another component is renamed, in place, after its last detection.
    """
    sources, names = _named_peaks(components.weight, components.name, components.last, extract)
    return components.take(sources)._replace(name=names, threshold=extract)


@kernel
def _named_peaks(weights: Floats, names: Ints, lasts: Ints, extract: float) -> tuple[Ints, Ints]:
    """The component and the name of each peak."""
    copies = np.zeros(len(weights), np.int64)
    for component, weight in enumerate(weights):
        if weight > extract:
            copies[component] = max(round(weight), 1)
    sources = np.repeat(np.arange(len(weights)), copies)

    peak_names = names[sources]
    taken = {NONE}  # this entry tells Numba the type
    for n, source in enumerate(sources):
        name = peak_names[n]
        if name in taken and lasts[source] != lasts[sources[n - 1]]:
            name = lasts[source]
            names[source] = name
        while name in taken:
            name += COPY
        taken.add(name)
        peak_names[n] = name
    return sources, peak_names

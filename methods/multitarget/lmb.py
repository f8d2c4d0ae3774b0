"""The labelled multi-Bernoulli filter, with a Gaussian mixture for each label.

    association   each group of labels becomes a GLMB of its k best hypotheses, whose sums weigh the outcomes
    reduction     a label keeps one existence, and a mixture of its outcomes in which near components are merged

Reuter, Vo, Vo and Dietmayer, "The labeled multi-Bernoulli filter" (2014). With all the hypotheses, a label has the
existence and the moments that `jpda` gives it. But it keeps the outcomes apart, so later scans can still choose among
them. A track is reported with hysteresis: from when its existence passes one threshold, while it is over a lower one.

It departs from the paper in two ways:

- The paper ranks the sets of labels that exist, and then the assignments of each. Here "missed" and "not there" are
  summed, and one ranking does both, so k hypotheses hold more of the probability.
- Births come from the detections, as in the paper, in proportion to the chance that no track took them. But a new
  label's existence is the shared model's, which knows where targets appear, and not an even share of a fixed number.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel
from workbench.toolkit import gaussian
from workbench.toolkit.association import NONE, distinct_rows, members_of

from .filtering import Belief, Model, Outcomes, Scan, Tracks
from .filtering.outcomes import merged
from .hypotheses import Hypotheses, branch, leaf_chances


class Merging(NamedTuple):
    """A label has up to `components`, and those within the squared Mahalanobis distance `merge` become one."""

    components: int
    merge: float


@dataclass(frozen=True)
class LabelledMultiBernoulli:
    """It drops a label that is less probable than `prune`, and reports one from `confirm` down to `retain`.

    A group has up to `most` hypotheses. The belief's tracks are the components, each with its label as its name and
    its share of the label's existence as its weight. Beside them are the labels that have been confirmed.
    """

    model: Model
    prune: float
    confirm: float
    retain: float
    most: int
    merging: Merging

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        outcomes = self.model.outcomes(belief, scan)
        components, is_limited = update(outcomes, self.prune, self.most)
        labels = _numbered(components.name)
        means, covariances = map(np.ascontiguousarray, components.moments())
        components = merged(components, _takers(labels, components.weight, means, covariances, *self.merging))

        tracks = merged(components, _numbered(components.name))
        confirmed_before = belief.hypotheses or frozenset()
        was_confirmed = np.array([name in confirmed_before for name in tracks.name.tolist()], bool)
        is_confirmed = was_confirmed | (tracks.weight > self.confirm)
        confirmed = frozenset(tracks.name[is_confirmed].tolist())
        reported = tracks.take(is_confirmed.nonzero()[0]).likelier_than(min(self.retain, self.confirm))
        approximated = belief.approximated + 1 if is_limited else belief.approximated
        return Belief(scan.time, components, outcomes.undetected, approximated, confirmed), reported


def update(outcomes: Outcomes, prune: float, most: int) -> tuple[Tracks, bool]:
    """The components after a scan, not yet merged; and whether a group got fewer hypotheses than asked."""
    rows = outcomes.pairs.rows
    columns = outcomes.pairs.columns
    labels = _numbered(outcomes.missed.name)
    miss_chances = 1 - np.bincount(labels, outcomes.detected_weight)

    # A link is a label with a detection. Its odds are the sum of those of the label's components.
    odds = outcomes.missed.weight[rows] * outcomes.likelihood_ratios / miss_chances[labels[rows]] + 1e-300
    detection_count = len(outcomes.clutter)
    links, link_of_pair = np.unique(labels[rows] * detection_count + columns, return_inverse=True)
    link_labels, link_columns = np.divmod(links, max(detection_count, 1))
    link_odds = np.bincount(link_of_pair, odds).astype(float)

    count = len(miss_chances)
    hypotheses, is_limited = branch(
        Hypotheses.none(most).with_certain(np.arange(count)),
        np.log(miss_chances),
        link_labels,
        link_columns,
        np.log(link_odds),
        detection_count,
        prune,
    )
    chances = leaf_chances(hypotheses, count + len(links) + detection_count)
    missed, linked, unclaimed = np.split(chances, [count, count + len(links)])

    missed_weights = (missed / miss_chances)[labels] * (outcomes.missed.weight - outcomes.detected_weight)
    detected_weights = (linked / link_odds)[link_of_pair] * odds
    old_weights = np.concatenate([missed_weights, detected_weights])
    old_labels = np.concatenate([labels, labels[rows]])
    existence = np.bincount(old_labels, old_weights)[old_labels]
    born_weights = unclaimed * outcomes.existence_if_new
    is_old_kept = (existence > prune) & (old_weights > prune * existence)
    is_born_kept = (unclaimed > prune**0.5) & (born_weights > 0)  # however rare births are
    is_kept = np.concatenate([is_old_kept, is_born_kept])
    owners = np.where(is_kept, np.arange(len(is_kept)), NONE)
    return outcomes.reduce(np.concatenate([old_weights, born_weights]), owners), is_limited


def _numbered(names: Ints) -> Ints:
    """The labels as 0, 1, 2 and so on."""
    return distinct_rows(names.reshape(-1, 1))[1]


@kernel
def _takers(labels: Ints, weights: Floats, means: Floats, covariances: Floats, most: int, merge: float) -> Ints:
    """The component that each is merged into. From a label's heaviest on, each joins the nearest taker or becomes one.

    It joins if that is within `merge`, or if the label has the `most` takers already.
    """
    d = means.shape[1]
    takers = np.empty(len(labels), np.int64)
    label_takers = np.empty(most, np.int64)
    roots = np.empty((most, d, d))
    difference = np.empty(d)
    by_weight = np.argsort(-weights)
    starts, order = members_of(labels[by_weight], 0)
    for label in range(len(starts) - 1):
        count = 0
        for component in by_weight[order[starts[label] : starts[label + 1]]]:
            least_distance = np.inf
            takers[component] = label_takers[0]
            for n in range(count):
                for axis in range(d):
                    difference[axis] = means[component, axis] - means[label_takers[n], axis]
                distance = gaussian.whiten(roots[n], difference, d)
                if distance < least_distance:
                    least_distance = distance
                    takers[component] = label_takers[n]
            if least_distance > merge and count < most:
                takers[component] = component
                label_takers[count] = component
                gaussian.cholesky(covariances[component], roots[count], d)
                count += 1
    return takers

"""How well a model explains some scans: their marginal likelihood, over all tracks and associations.

It is the product of each scan's likelihood given the earlier ones, which is the normalizer of a filter's update:

    exp(-expected false and first detections) * product of their intensities at the detections
    * the chance that every track is missed * the sum over matchings of the product of their odds

See Williams, "Marginal multi-Bernoulli filters" (2015). The filter is that of `bp-tracker`, whose messages give the
sum. No track has to be confirmed for this, so it also compares models under which a tracker would find nothing.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from workbench.toolkit.association import propagate_beliefs

from . import bernoulli
from .filtering import Belief, Model, Scan

PRUNE = 1e-3  # a track that is less probable adds little


def log_evidence(model: Model, scans: Iterable[Scan]) -> float:
    """That of scans in the order of time, before which no target is known."""
    return sum(scan_log_evidences(model, scans), 0.0)


def scan_log_evidences(model: Model, scans: Iterable[Scan]) -> Iterator[float]:
    """That of each scan, given the earlier ones."""
    belief = model.start()
    for scan in scans:
        total = 0.0
        outcomes = model.outcomes(belief, scan)
        association = propagate_beliefs(outcomes.odds, pairs=(outcomes.pairs.rows, outcomes.pairs.columns))
        if scan.sensor >= 0:
            chances = outcomes.p_detect * model.view_of_sources(scan.sensor, scan.pose)
            first_detections = np.sum(outcomes.undetected * chances / (1 - chances))  # from those that stay undetected
            total -= model.parts.detections[scan.sensor].clutter_rate + first_detections
        total += np.log(outcomes.clutter + outcomes.unseen).sum()
        total += np.log1p(-outcomes.detected_weight).sum() + association.log_partition
        belief = Belief(scan.time, bernoulli.update(outcomes, association.marginals, PRUNE), outcomes.undetected)
        yield float(total)

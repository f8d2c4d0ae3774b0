"""Whether the features of the chains scatter as little as the model says.

A feature is compared with the straight line between its two neighbours. The difference has the noise of all three, and
at most what the motion adds in the shorter gap. Its squared Mahalanobis distance is then chi-squared, or smaller.
"""

import numpy as np
from scipy.stats import chi2

from workbench.arrays import Floats, Ints
from workbench.models import Motion
from workbench.toolkit.association import NONE

from .fusion import Features

FEWEST = 30  # differences; the median of so many is seldom twice its expected value


def excess_variance(features: Features, chain: Ints, motion: Motion) -> float:
    """The median squared distance over its expected value, for each feature's `chain` (m,); 1 if there are too few."""
    order = np.lexsort((features.times, chain))
    is_triple = (chain[order[:-2]] == chain[order[2:]]) & (chain[order[2:]] != NONE)
    before = order[:-2][is_triple]
    middle = order[1:-1][is_triple]
    after = order[2:][is_triple]
    if len(middle) < FEWEST:
        return 1.0

    first_gaps = features.times[middle] - features.times[before]
    second_gaps = features.times[after] - features.times[middle]
    points, covariances = interpolated(features, before, after, first_gaps / (first_gaps + second_gaps))
    covariances += features.noise[middle] + wandering(motion, points, np.minimum(first_gaps, second_gaps))
    differences = features.points[middle] - points
    whitened = np.linalg.solve(covariances, differences[..., None])[..., 0]
    return float(np.median(np.sum(differences * whitened, axis=1)) / chi2.median(points.shape[1]))


def interpolated(features: Features, before: Ints, after: Ints, shares: Floats) -> tuple[Floats, Floats]:
    """The points (k, d) that are `shares` (k,) of the way between two features, and the covariances of their noise."""
    points = features.points[before] + shares[:, None] * (features.points[after] - features.points[before])
    weights = shares[:, None, None]
    return points, (1 - weights) ** 2 * features.noise[before] + weights**2 * features.noise[after]


def wandering(motion: Motion, points: Floats, gaps: Floats) -> Floats:
    """(k, d, d) the covariance that the motion adds to points (k, d) in the times `gaps` (k,)."""
    count, d = points.shape
    states = np.pad(points, [(0, 0), (0, len(motion.state) - d)])
    return np.broadcast_to(motion.move(states, gaps)[1][..., :d, :d], (count, d, d))

"""A target that hides: it is still there, but something stands in front of it, and it is missed many times on end.

Independent misses cannot explain that, so a filter would end the track. Here the first miss of a run is either a plain
one, or the start of a time in hiding. Those times have a heavy tail: each is exponential, at a rate that is itself
exponential, which is the distribution of Lomax. With q as the chance of a miss, a run has k misses or more with the
probability

    S(k) = q ((1 - share) q^(k - 1)  +  share / (1 + (k - 1) / median))

So the longer a target has been missed, the less one more miss says against it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Ints

# The values that a fit weighs, all as probable beforehand
SHARES = np.arange(0.025, 1, 0.05, dtype=np.float64)
MEDIANS = 2 ** np.arange(7, dtype=np.float64)


@dataclass(frozen=True)
class Hiding:
    """The model of a target's runs of misses. Its defaults are the middle of what `fit` weighs.

    Attributes:
        share: Of those runs, that are times in hiding.
        median: The median number of further misses in such a one.
    """

    share: float = 0.5
    median: float = 8.0

    @classmethod
    def fit(cls, ended: Ints, unended: Ints, p_detect: float, p_survive: float) -> "Hiding":
        """The posterior means. A target that has not come back may be hidden still, or may be gone.

        Args:
            ended: The number of misses in each run after which the target was detected again.
            unended: That in each run which still goes on.
            p_detect: The chance that a detected target is detected in the next scan too.
            p_survive: That it lasts from one scan to the next.
        """
        misses = np.arange(max(ended.max(initial=0), unended.max(initial=0)) + 2)
        plain, hidden = _runs(misses, p_detect, SHARES[:, None, None], MEDIANS[:, None])
        at_least = plain + hidden
        alive_and_missed = p_survive**misses * at_least
        gone = (1 - p_survive) * (alive_and_missed.cumsum(axis=2) - alive_and_missed)
        log_likelihoods = np.log(at_least[..., ended] - at_least[..., ended + 1]).sum(axis=2)
        log_likelihoods += np.log((alive_and_missed + gone)[..., unended]).sum(axis=2)

        posterior = np.exp(log_likelihoods - log_likelihoods.max())
        posterior /= posterior.sum()
        return cls(float(posterior.sum(axis=1) @ SHARES), float(np.exp(posterior.sum(axis=0) @ np.log(MEDIANS))))

    def detection_chances(self, misses: Ints, p_detect: float) -> Floats:
        """(n,) that of each target in the next scan.

        Args:
            misses: (n,) how many times on end each has been missed.
            p_detect: That of one which was just detected.
        """
        so_far = np.add(*_runs(misses, p_detect, self.share, self.median))
        once_more = np.add(*_runs(misses + 1, p_detect, self.share, self.median))
        return np.asarray(1 - once_more / so_far)

    def hidden_chances(self, misses: Ints, p_detect: float) -> Floats:
        """(n,) the probability that each target is in hiding. The arguments are `detection_chances`'s."""
        plain, hidden = _runs(misses, p_detect, self.share, self.median)
        return hidden / (plain + hidden)

    def sample(self, count: int, p_detect: float, rng: Generator) -> Ints:
        """(count,) the number of misses that follow each of some detections.

        Args:
            count: How many.
            p_detect: The chance that there is none.
            rng: For all of it.
        """
        plain = rng.geometric(p_detect, count)
        hidden = 1 + np.floor(self.median * rng.pareto(1.0, count)).astype(np.int64)
        lengths = np.where(rng.random(count) < self.share, hidden, plain)
        return np.where(rng.random(count) < p_detect, 0, lengths)


def _runs(misses: Ints, p_detect: float, share: Floats | float, median: Floats | float) -> tuple[Floats, Floats]:
    """The two terms of S."""
    q = 1 - p_detect
    plain = np.where(misses > 0, (1 - share) * q**misses, 1.0)
    hidden = np.where(misses > 0, q * share / (1 + np.maximum(misses - 1, 0) / median), 0.0)
    return plain, hidden

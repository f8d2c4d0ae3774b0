"""A detection's marks: the score and the class that its detector gave it.

Both are evidence, and what they are worth is learned. Each model has a distribution for targets and one for clutter,
and their ratio multiplies the likelihood ratio of the position, as a radar's amplitude does in Lerro and Bar-Shalom,
"Interacting multiple model tracking with target amplitude feature" (1993).

A score is no probability. It may be any real number, and each detector has a scale of its own. So only its rank among
those of its *group* is used: the detections of one sensor and one class. A constant score then says nothing.

A target has one class for life, and each of its detections reads that through a confusion matrix. Which class it is
stays unknown, and is summed over, as in Dawid and Skene, "Maximum likelihood estimation of observer error-rates using
the EM algorithm" (1979).
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Ints

EM_STEPS = 10


@dataclass(frozen=True)
class Scores:
    """The scores of g groups, each as two histograms over bands that hold about as many. `fit` learns them.

    Attributes:
        edges: For each group, (b + 1,) the ends of its bands. A score beyond them counts as in the nearest band.
        of_targets: For each group, (b,) the share of the targets' detections in each band.
        of_clutter: The same for false ones.
    """

    edges: tuple[Floats, ...] = ()
    of_targets: tuple[Floats, ...] = ()
    of_clutter: tuple[Floats, ...] = ()

    @classmethod
    def fit(cls, scores: Floats, groups: Ints, target_chances: Floats) -> "Scores":
        """From n detections. A group of m has about the cube root of m bands, the rate that is best for a histogram.

        Each histogram is drawn to that of the whole group, by one pseudo-count a band. So where there are no targets,
        or there is no clutter, a score says nothing.

        Args:
            scores: (n,).
            groups: (n,) whole numbers from 0.
            target_chances: (n,) the probability that each is of a target.
        """
        edges = []
        of_targets = []
        of_clutter = []
        for group in range(groups.max(initial=-1) + 1):
            its_scores = scores[groups == group]
            chances = target_chances[groups == group]
            its_edges = _even_bands(its_scores)
            bands = _bands(its_edges, its_scores)
            count = len(its_edges) - 1
            totals = np.bincount(bands, minlength=count)
            pseudo_counts = count * _normalized(totals.astype(np.float64) + 1)
            target_counts = np.bincount(bands, chances, count)
            edges.append(its_edges)
            of_targets.append(_normalized(target_counts + pseudo_counts))
            of_clutter.append(_normalized(totals - target_counts + pseudo_counts))
        return cls(tuple(edges), tuple(of_targets), tuple(of_clutter))

    def log_ratios(self, scores: Floats, groups: Ints) -> Floats:
        """(n,) the log of each score's density for a target over that for clutter; 0 in a group that is new.

        Args:
            scores: (n,).
            groups: (n,).
        """
        ratios = np.zeros(len(scores))
        for group, edges in enumerate(self.edges):
            rows = groups == group
            ratios[rows] = np.log(self.of_targets[group] / self.of_clutter[group])[_bands(edges, scores[rows])]
        return ratios

    def sample(self, count: int, group: int, rng: Generator, *, of_targets: bool) -> Floats:
        """(count,) scores, which are even within each band.

        Args:
            count: How many.
            group: Theirs.
            rng: For all of it.
            of_targets: Whether they are those, or clutter's.
        """
        shares = self.of_targets[group] if of_targets else self.of_clutter[group]
        bands = rng.choice(len(shares), count, p=shares)
        return np.asarray(rng.uniform(self.edges[group][bands], self.edges[group][bands + 1]))


def _even_bands(scores: Floats) -> Floats:
    """The edges of bands that hold about as many of some scores. Equal scores stay together."""
    if not len(scores):
        return np.zeros(2)
    levels = np.linspace(0, 1, round(len(scores) ** (1 / 3)) + 1)[:-1]
    return np.append(np.unique(np.quantile(scores, levels, method="higher")), scores.max())


def _bands(edges: Floats, scores: Floats) -> Ints:
    return np.searchsorted(edges[1:-1], scores, "right")


@dataclass(frozen=True)
class Classes:
    """The model of k classes. A detection's class is a number below k, or -1 if it has none.

    A track's evidence is in its *counts*: how many of its detections read each class.

    Attributes:
        of_targets: (k,) the share of each among new targets.
        confusion: (k, k) the probability that a target of the row's class is read as the column's.
        of_clutter: (k,) the share of each among false detections.
    """

    of_targets: Floats
    confusion: Floats
    of_clutter: Floats

    @classmethod
    def even(cls, count: int, mistakes: float) -> "Classes":
        """Classes that are all alike, as a start.

        Args:
            count: How many.
            mistakes: The probability that a reading is drawn at random, whatever the target is.
        """
        shares = np.full(count, 1 / count)
        return cls(shares, (1 - mistakes) * np.eye(count) + mistakes * shares, shares)

    @classmethod
    def fit(cls, counts: Floats, clutter_counts: Floats) -> "Classes":
        """By EM, from the commonest class of each track. Each distribution has one pseudo-count, spread evenly.

        Args:
            counts: (t, k) those of some tracks.
            clutter_counts: (k,) those of the false detections.
        """
        k = counts.shape[1]
        is_commonest = counts == counts.max(axis=1, keepdims=True)
        chances = _normalized(is_commonest.astype(np.float64))
        for _ in range(EM_STEPS):
            model = cls(
                of_targets=_normalized(chances.sum(axis=0) + 1 / k),
                confusion=_normalized(chances.T @ counts + 1 / k + np.eye(k)),
                of_clutter=_normalized(clutter_counts + 1 / k),
            )
            chances = model.chances(counts)
        return model

    def log_ratios(self, classes: Ints) -> Floats:
        """(n, k) the log probability of each reading for a target of each class, over that for clutter.

        Args:
            classes: (n,) the readings. One that is -1, or that the model does not know, says nothing.
        """
        k = len(self.of_targets)
        by_reading = np.vstack([np.log(self.confusion / self.of_clutter).T, np.zeros(k)])
        return np.asarray(by_reading[np.minimum(classes, k)])

    def log_evidence(self, counts: Floats) -> Floats:
        """(...) the log probability of a track's readings if they are of one target, over that if they are clutter.

        Args:
            counts: (..., k).
        """
        return np.asarray(np.logaddexp.reduce(self._log_joint(counts), axis=-1))

    def chances(self, counts: Floats) -> Floats:
        """(..., k) the probability that a track is of each class.

        Args:
            counts: (..., k).
        """
        return np.asarray(np.exp(self._log_joint(counts) - self.log_evidence(counts)[..., None]))

    def _log_joint(self, counts: Floats) -> Floats:
        return np.asarray(np.log(self.of_targets) + counts @ np.log(self.confusion / self.of_clutter).T)

    def sample(self, true_classes: Ints, rng: Generator) -> Ints:
        """(n,) a reading of each of some detections.

        Args:
            true_classes: (n,) that of each one's target, or -1 for clutter.
            rng: For all of it.
        """
        cumulative = np.vstack([self.confusion, self.of_clutter]).cumsum(axis=1)[true_classes, :-1]
        return np.asarray((rng.random((len(true_classes), 1)) >= cumulative).sum(axis=1))


def class_counts(tracks: Ints, classes: Ints, track_count: int, class_count: int) -> Floats:
    """(track_count, class_count) how many of each track's detections read each class.

    Args:
        tracks: (n,) that of each detection, or -1.
        classes: (n,) its class, or -1.
        track_count: The number of tracks.
        class_count: The number of classes.
    """
    counted = (tracks >= 0) & (classes >= 0)
    counts = np.bincount(tracks[counted] * class_count + classes[counted], minlength=track_count * class_count)
    return counts.reshape(track_count, class_count).astype(np.float64)


def _normalized(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum(axis=-1, keepdims=True))

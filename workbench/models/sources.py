"""Is a track a target's, or a lasting false source's?

A detector that takes a bush for a car does so in frame after frame. Those boxes move as a target's do, so their track
gains odds against clutter with each one. But its scores stay about as low as clutter's, and it flickers. So the tracks
of a class are a mixture of two populations, which is learned from the record by expectation-maximization (EM):

    level  the mean of a track's scores, in standard deviations of its detector's clutter above the clutter's mean
           ~ Student's t about its population's mean, with a variance of spread^2 + 1 / detections
    gaps   how many of its links skip a look ~ beta-binomial, alike in all classes

Each track has its own level and its own chance of a gap. So a hundred detections measure those well, but are no more
evidence than one such draw.

The clutter anchors the mixture: false sources lie near it, and targets clear above them. A class may have only targets,
or only false sources. It may also be that its scores tell nothing, or that no false source lasts at all; then all its
tracks are targets. These explanations are averaged, with the weights of Schwarz, "Estimating the dimension of a model"
(1978).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.arrays import Bools, Floats, Ints
from ..toolkit import pseudo_counts
from .errors import make_noise

FEWEST_CLUTTER = 10  # scores, which give their standard deviation to a quarter
DEGREES_OF_FREEDOM = 4.0  # the usual choice; see Lange, Little and Taylor (1989)
SEPARATION = 3.0  # targets lie so many of the false sources' spreads above those, and so many times as high
PSEUDO_COUNT = 2.0  # tracks like those of all classes, that a class has beside its own: one for each of two values
FIRST_BOUNDARY = 2.0  # standard deviations, beyond which little of the clutter lies
EM_STEPS = 40
TINY = 1e-300
STUDENT = make_noise(DEGREES_OF_FREEDOM)


class TrackMarks(NamedTuple):
    """What t tracks show of their sources. Each is (t,).

    Attributes:
        classes: Whole numbers from 0.
        levels: The mean of each one's `standard_scores`.
        counts: The number of those. With 0 it is taken for a target.
        links: The number of its detections that follow another.
        gaps: The number of those that follow a miss.
    """

    classes: Ints
    levels: Floats
    counts: Floats
    links: Floats
    gaps: Floats

    def take(self, tracks: Ints | Bools) -> "TrackMarks":
        """Some of them.

        Args:
            tracks: Their numbers, or a mask.
        """
        classes, levels, counts, links, gaps = self
        return TrackMarks(classes[tracks], levels[tracks], counts[tracks], links[tracks], gaps[tracks])


def standard_scores(scores: Floats, groups: Ints, is_clutter: Bools) -> Floats:
    """(n,) in standard deviations of the group's clutter above its mean; NaN if that is too little, or all alike.

    Args:
        scores: (n,).
        groups: (n,) of the detections whose scores have one scale.
        is_clutter: (n,) whether each is in no track.
    """
    standard = np.full(len(scores), np.nan)
    for group in np.unique(groups):
        rows = groups == group
        ordered = np.sort(scores[rows])
        inner = ordered[1:-1] if len(ordered) > 2 else ordered  # so that one stray score spoils nothing
        clipped = scores[rows].clip(inner[0], inner[-1])
        of_clutter = clipped[is_clutter[rows]]
        if len(of_clutter) >= FEWEST_CLUTTER and np.ptp(of_clutter) > 0:
            standard[rows] = (clipped - of_clutter.mean()) / of_clutter.std(ddof=1)
    return standard


class Levels(NamedTuple):
    """The distribution of the levels in a population.

    Attributes:
        mean: In standard deviations of the clutter.
        spread: Likewise.
    """

    mean: float
    spread: float

    @classmethod
    def of(cls, tracks: TrackMarks, chances: Floats) -> "Levels":
        """The mean and the standard deviation of some levels. One more track has the clutter's spread.

        Args:
            tracks: Any.
            chances: (t,) that each is of this population.
        """
        mean = chances @ tracks.levels / (chances.sum() + TINY)
        spread = pseudo_counts.sigma(chances @ (tracks.levels - mean) ** 2, chances.sum(), prior=1.0, pseudo_count=1.0)
        return cls(float(mean), float(spread))

    def log_density(self, tracks: TrackMarks) -> Floats:
        """(t,) that of each level.

        Args:
            tracks: Whose levels.
        """
        variances = self.spread**2 + 1 / tracks.counts
        z = (tracks.levels - self.mean) / np.sqrt(variances)
        return np.asarray(np.log(STUDENT.terms(z)[0] + TINY) - np.log(variances) / 2)

    def refitted(self, tracks: TrackMarks, chances: Floats, prior: "Levels") -> "Levels":
        """After a step of EM, in which each track's own level is unknown.

        Args:
            tracks: Any.
            chances: (t,) that each is of this population.
            prior: It counts for `PSEUDO_COUNT` tracks.
        """
        variances = self.spread**2 + 1 / tracks.counts
        errors = tracks.levels - self.mean
        weights = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + errors**2 / variances)
        gains = self.spread**2 / variances
        mean = self.mean + chances @ (weights * gains * errors) / (chances @ (weights * gains) + TINY)
        mean = pseudo_counts.mean(chances.sum() * mean, chances.sum(), prior=prior.mean, pseudo_count=PSEUDO_COUNT)
        squares = chances @ (weights * (gains * (tracks.levels - mean)) ** 2)
        spread = pseudo_counts.sigma(squares, chances @ gains, prior=prior.spread, pseudo_count=PSEUDO_COUNT)
        return Levels(float(mean), float(spread))


CLUTTER = Levels(0.0, 1.0)


class Flicker(NamedTuple):
    """The distribution of the gaps in a population. A track's own chance of a gap has a beta distribution.

    Attributes:
        chance: Its mean.
        steadiness: The sum of its two parameters.
    """

    chance: float
    steadiness: float

    def log_density(self, tracks: TrackMarks) -> Floats:
        """(t,) that of each one's sequence of links with and without a gap.

        Args:
            tracks: Whose gaps.
        """
        from scipy.special import betaln

        a = self.chance * self.steadiness
        b = self.steadiness - a
        return np.asarray(betaln(a + tracks.gaps, b + tracks.links - tracks.gaps) - betaln(a, b))


FLICKERS = [  # among which a fit chooses
    Flicker(1 / (1 + odds), steadiness)
    for odds in np.geomspace(0.3, 300, 24).tolist()
    for steadiness in np.geomspace(2, 128, 7).tolist()
]


@dataclass(frozen=True)
class Populations:
    """One mixture, for k classes.

    Attributes:
        target_levels: Those of each class's targets.
        false_levels: Those of its false sources.
        target_flicker: That of the targets.
        false_flicker: That of the false sources.
        target_shares: (k,) of each class's tracks.
    """

    target_levels: tuple[Levels, ...]
    false_levels: tuple[Levels, ...]
    target_flicker: Flicker
    false_flicker: Flicker
    target_shares: Floats

    def log_densities(self, tracks: TrackMarks) -> tuple[Floats, Floats]:
        """(t,) twice: of each track together with its being a target's, and with its being a false source's.

        Args:
            tracks: Each with a level, and of a class that the model has.
        """
        shares = self.target_shares[tracks.classes]
        as_target = np.log(shares) + self.target_flicker.log_density(tracks)
        as_false = np.log1p(-shares) + self.false_flicker.log_density(tracks)
        for number in np.unique(tracks.classes):
            of_class = tracks.classes == number
            as_target[of_class] += self.target_levels[number].log_density(tracks.take(of_class))
            as_false[of_class] += self.false_levels[number].log_density(tracks.take(of_class))
        return as_target, as_false

    def sample(self, classes: Ints, counts: Ints, rng: Generator) -> tuple[TrackMarks, Bools]:
        """A draw of t tracks, and whether each is a target's.

        Args:
            classes: (t,) theirs.
            counts: (t,) their numbers of detections.
            rng: For all of it.
        """
        is_target = rng.random(len(classes)) < self.target_shares[classes]
        means, spreads = np.array([self.false_levels, self.target_levels])[is_target.astype(int), classes].T
        levels = means + np.sqrt(spreads**2 + 1 / counts) * STUDENT.sample(len(classes), rng)
        chances, steadinesses = np.where(is_target[:, None], self.target_flicker, self.false_flicker).T
        gaps = rng.binomial(counts - 1, rng.beta(chances * steadinesses, (1 - chances) * steadinesses))
        detections = counts.astype(np.float64)
        return TrackMarks(classes, levels, detections, detections - 1, np.asarray(gaps, np.float64)), is_target


@dataclass(frozen=True)
class Sources:
    """The mixtures that may explain a record's tracks, with their probabilities. `fit` learns them.

    Attributes:
        mixtures: There are m.
        weights: (m, k) the probability that each holds for each class. With the rest, all its tracks are targets.
    """

    mixtures: tuple[Populations, ...]
    weights: Floats

    @classmethod
    def fit(cls, tracks: TrackMarks) -> "Sources":
        """By two runs of EM. One first parts the tracks at `FIRST_BOUNDARY`, and one halfway to the highest level.

        If no track is beyond that boundary, the scores cannot tell targets from clutter, and all are taken for targets.

        Args:
            tracks: All those of a record.
        """
        from scipy.special import softmax

        tracks = tracks.take(tracks.counts > 0)
        if not np.any(tracks.levels > FIRST_BOUNDARY):
            return cls((), np.zeros((0, 0)))
        fitter = _Fitter(tracks)
        fits = [fitter.run(tracks.levels > boundary) for boundary in (FIRST_BOUNDARY, tracks.levels.max() / 2)]

        # Beforehand it is as probable that some false sources last as that none does.
        log_evidences = [fit.log_evidence - np.log(len(fits)) for fit in fits]
        chances = softmax([*log_evidences, fitter.log_evidence_of_targets_alone()])[:-1]
        return cls(tuple(fit.mixture for fit in fits), chances[:, None] * np.array([fit.trust for fit in fits]))

    def target_chances(self, tracks: TrackMarks) -> Floats:
        """(t,) the probability that each is a target's. It is 1 for a track with no level, or of a new class.

        Args:
            tracks: Any.
        """
        from scipy.special import expit

        chances = np.ones(len(tracks.levels))
        is_known = (tracks.counts > 0) & (tracks.classes < self.weights.shape[1])
        for mixture, weights in zip(self.mixtures, self.weights, strict=True):
            as_target, as_false = mixture.log_densities(tracks.take(is_known))
            chances[is_known] -= weights[tracks.classes[is_known]] * expit(as_false - as_target)
        return np.maximum(chances, 0)


class _Fit(NamedTuple):
    """A mixture, with the probability (k,) that it and not one population of targets explains each class."""

    mixture: Populations
    trust: Floats
    log_evidence: float


class _Fitter:
    """EM on some tracks. A value that is fitted to m tracks costs log(m + 1) / 2 of their log likelihood."""

    def __init__(self, tracks: TrackMarks) -> None:
        self.tracks = tracks
        self.sizes = np.bincount(tracks.classes)
        self.by_flicker = np.array([flicker.log_density(tracks) for flicker in FLICKERS])
        self.if_one_level = -np.log1p(self.sizes)
        for number in np.flatnonzero(self.sizes):
            self.if_one_level[number] += _as_one_population(tracks.take(tracks.classes == number))

    def log_evidence_of_targets_alone(self) -> float:
        return float(self.if_one_level.sum() + self.by_flicker.sum(axis=1).max())

    def run(self, is_target: Bools) -> _Fit:
        from scipy.special import expit

        tracks = self.tracks
        k = len(self.sizes)
        chances = is_target.astype(np.float64)
        target_levels = (Levels.of(tracks, chances),) * k
        false_levels = (Levels.of(tracks, 1 - chances),) * k
        trust = np.ones(k)
        for _ in range(EM_STEPS):
            mixture = self._refitted(target_levels, false_levels, chances, trust)
            target_levels = mixture.target_levels
            false_levels = mixture.false_levels
            as_target, as_false = mixture.log_densities(tracks)
            chances = expit(as_target - as_false)

            target_counts = self._by_class(chances)
            cost = np.log1p(target_counts) + np.log1p(self.sizes - target_counts) + np.log1p(self.sizes) / 2
            if_mixed = self._by_class(np.logaddexp(as_target, as_false)) - cost
            if_targets = self.if_one_level + self._by_class(mixture.target_flicker.log_density(tracks))
            trust = expit(if_mixed - if_targets)
        return _Fit(mixture, trust, float(np.sum(np.logaddexp(if_mixed, if_targets) - np.log(2))))

    def _by_class(self, values: Floats) -> Floats:
        return np.bincount(self.tracks.classes, values, len(self.sizes)).astype(np.float64)

    def _refitted(
        self, old_targets: tuple[Levels, ...], old_false: tuple[Levels, ...], chances: Floats, trust: Floats
    ) -> Populations:
        """The M-step, from each track's chance of being a target's if its class is a mixture."""
        tracks = self.tracks
        false_chances = trust[tracks.classes] * (1 - chances)
        all_targets = Levels.of(tracks, chances)
        all_false = Levels.of(tracks, false_chances)
        highest_false_mean = max(all_targets.mean / SEPARATION, CLUTTER.spread)
        target_levels = []
        false_levels = []
        for number in range(len(self.sizes)):
            of_class = tracks.classes == number
            false = old_false[number]
            false = false.refitted(tracks, (1 - chances) * of_class, prior=false._replace(mean=all_false.mean))
            false = Levels(min(false.mean, highest_false_mean), min(false.spread, CLUTTER.spread))
            target = old_targets[number].refitted(tracks, chances * of_class, prior=all_targets)
            lowest_mean = false.mean + max(SEPARATION * false.spread, CLUTTER.spread)
            false_levels.append(false)
            target_levels.append(target._replace(mean=max(target.mean, lowest_mean)))
        return Populations(
            target_levels=tuple(target_levels),
            false_levels=tuple(false_levels),
            target_flicker=FLICKERS[np.argmax(self.by_flicker @ (1 - false_chances))],
            false_flicker=FLICKERS[np.argmax(self.by_flicker @ false_chances)],
            target_shares=pseudo_counts.mean(self._by_class(chances), self.sizes, prior=0.5, pseudo_count=1.0),
        )


def _as_one_population(tracks: TrackMarks) -> float:
    """The log likelihood of the levels. They may be Gaussian or even too, or two populations would be found in one.

    The ends of an even distribution are found much more exactly than a mean and a spread, and cost twice as much.
    """
    count = len(tracks.levels)
    width = max(np.ptp(tracks.levels), np.sqrt(12 * np.mean(1 / tracks.counts)))
    even = -count * np.log(width) - np.log(count)
    levels = Levels.of(tracks, np.ones(count))
    for _ in range(EM_STEPS):
        levels = levels.refitted(tracks, np.ones(count), prior=levels)
    heavy_tailed = levels.log_density(tracks).sum()
    errors = tracks.levels - np.average(tracks.levels, weights=1 / (tracks.levels.var() + 1 / tracks.counts))
    variances = max(float(np.mean(errors**2 - 1 / tracks.counts)), 0.0) + 1 / tracks.counts
    gaussian = -np.sum(errors**2 / variances + np.log(2 * np.pi * variances)) / 2
    return float(max(heavy_tailed, gaussian, even))

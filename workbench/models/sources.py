"""Is a track a target's, or a lasting false source's?

A detector that takes a bush for a car does so in frame after frame. Those boxes move as a target's do, so their track
gains odds against clutter with each one. But its scores stay as low as clutter's, and it flickers. So tracks are a
mixture of two populations, which is learned from the record by expectation-maximization (EM):

    level  the mean of a track's scores, in standard deviations of its detector's clutter above the clutter's mean
           ~ Student's t about its population's mean, with a variance of spread^2 + 1 / detections
    gaps   how many of its links skip a look ~ beta-binomial

Each track has its own level and its own chance of a gap. So a hundred detections measure those well, but are no more
evidence than one such draw.

The clutter anchors the mixture. False sources are one population for all classes, and lie within a standard deviation
of the clutter. Each class's targets are a population that lies above it. A class may have only targets, or only false
sources. It may also be that its scores tell nothing, or that no source lasts at all. Those cases are weighed against
the mixture by Schwarz's criterion, and all their tracks are targets.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.arrays import Bools, Floats, Ints
from ..toolkit import pseudo_counts
from .errors import make_noise

FEWEST_CLUTTER = 10  # scores, which give their standard deviation to a quarter
DEGREES_OF_FREEDOM = 4.0  # the usual choice; see Lange, Little and Taylor (1989)
SEPARATION = 3.0  # the targets' mean level is at least so many of the false sources' spreads above theirs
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
        return self._make(values[tracks] for values in self)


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
        of_clutter = scores[rows & is_clutter]
        if len(of_clutter) >= FEWEST_CLUTTER and np.ptp(of_clutter) > 0:
            standard[rows] = (scores[rows] - of_clutter.mean()) / of_clutter.std(ddof=1)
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
class Sources:
    """The mixture, for k classes. `fit` learns it.

    Attributes:
        false_levels: Those of the false sources.
        target_levels: Those of each class's targets.
        false_flicker: That of the false sources.
        target_flicker: That of the targets.
        target_shares: (k,) of each class's tracks.
        trust: (k,) the probability that the mixture holds for each class. If it does not, all are targets.
    """

    false_levels: Levels
    target_levels: tuple[Levels, ...]
    false_flicker: Flicker
    target_flicker: Flicker
    target_shares: Floats
    trust: Floats

    @classmethod
    def fit(cls, tracks: TrackMarks) -> "Sources":
        """The best of two runs of EM. One first parts the tracks at `FIRST_BOUNDARY`, and one halfway to the highest.

        Args:
            tracks: All those of a record.
        """
        from scipy.special import expit

        k = tracks.classes.max(initial=-1) + 1
        tracks = tracks.take(tracks.counts > 0)
        if not len(tracks.levels):
            return cls(CLUTTER, (CLUTTER,) * k, FLICKERS[0], FLICKERS[0], np.ones(k), np.zeros(k))

        by_flicker = np.array([flicker.log_density(tracks) for flicker in FLICKERS])
        if_one_level = np.zeros(k)
        for number in np.unique(tracks.classes):
            if_one_level[number] = _as_one_population(tracks.take(tracks.classes == number))
        boundaries = (FIRST_BOUNDARY, tracks.levels.max() / 2)
        fits = [cls._fit_from(tracks, tracks.levels > boundary, by_flicker, if_one_level) for boundary in boundaries]
        model, log_likelihood = max(fits, key=lambda fit: fit[1])

        # The false sources' values are so confined that they count as one.
        if_some_last = log_likelihood - np.log(len(tracks.levels) + 1) / 2
        if_none_lasts = if_one_level.sum() + by_flicker.sum(axis=1).max()
        return replace(model, trust=model.trust * expit(if_some_last - if_none_lasts))

    @classmethod
    def _fit_from(
        cls, tracks: TrackMarks, is_target: Bools, by_flicker: Floats, if_one_level: Floats
    ) -> tuple["Sources", float]:
        """One run, and its log likelihood less the cost of each class's share.

        `by_flicker` (f, t) has the log densities under each of `FLICKERS`, and `if_one_level` (k,) those of each
        class's levels as one population.
        """
        from scipy.special import expit

        k = len(if_one_level)
        chances = is_target.astype(np.float64)
        target_levels = (Levels.of(tracks, chances),) * k
        model = cls(Levels.of(tracks, 1 - chances), target_levels, FLICKERS[0], FLICKERS[0], np.ones(k), np.ones(k))
        cost_of_share = np.log(np.bincount(tracks.classes, minlength=k) + 1) / 2
        for _ in range(EM_STEPS):
            model = model._refitted(tracks, chances, by_flicker)
            as_target, as_false = model.log_densities(tracks)
            chances = expit(as_target - as_false)
            if_mixed = np.bincount(tracks.classes, np.logaddexp(as_target, as_false), k) - cost_of_share
            if_targets = if_one_level + np.bincount(tracks.classes, model.target_flicker.log_density(tracks), k)
            model = replace(model, trust=expit(if_mixed - if_targets))
        return model, float(np.sum(np.logaddexp(if_mixed, if_targets) - np.log(2)))

    def _refitted(self, tracks: TrackMarks, chances: Floats, by_flicker: Floats) -> "Sources":
        """The M-step, from each track's chance of being a target's, and its log density under each of `FLICKERS`."""
        trust = self.trust[tracks.classes]
        false_chances = trust * (1 - chances)
        false = self.false_levels.refitted(tracks, false_chances, prior=self.false_levels._replace(mean=0.0))
        of_all_classes = Levels.of(tracks, chances)
        false = Levels(min(false.mean, max(of_all_classes.mean / SEPARATION, 1.0)), min(false.spread, 1.0))

        least_mean = false.mean + max(SEPARATION * false.spread, 1.0)
        target_levels = []
        for number, levels in enumerate(self.target_levels):
            fitted = levels.refitted(tracks, chances * (tracks.classes == number), prior=of_all_classes)
            target_levels.append(fitted._replace(mean=max(fitted.mean, least_mean)))

        k = len(self.trust)
        target_counts = np.bincount(tracks.classes, chances, k)
        return replace(
            self,
            false_levels=false,
            target_levels=tuple(target_levels),
            false_flicker=FLICKERS[np.argmax(by_flicker @ false_chances)],
            target_flicker=FLICKERS[np.argmax(by_flicker @ (1 - false_chances))],
            target_shares=pseudo_counts.mean(
                target_counts, np.bincount(tracks.classes, minlength=k), prior=0.5, pseudo_count=1.0
            ),
        )

    def log_densities(self, tracks: TrackMarks) -> tuple[Floats, Floats]:
        """(t,) twice: of each track together with its being a target's, and with its being a false source's.

        Args:
            tracks: Each with a level, and of a class that the model has.
        """
        of_levels = np.array([levels.log_density(tracks) for levels in self.target_levels])
        shares = self.target_shares[tracks.classes]
        as_target = of_levels[tracks.classes, np.arange(len(shares))] + self.target_flicker.log_density(tracks)
        as_false = self.false_levels.log_density(tracks) + self.false_flicker.log_density(tracks)
        return as_target + np.log(shares), as_false + np.log1p(-shares)

    def target_chances(self, tracks: TrackMarks) -> Floats:
        """(t,) the probability that each is a target's. It is 1 for a track with no level, or of a new class.

        Args:
            tracks: Any.
        """
        chances = np.ones(len(tracks.levels))
        is_known = (tracks.counts > 0) & (tracks.classes < len(self.trust))
        if is_known.any():
            as_target, as_false = self.log_densities(tracks.take(is_known))
            false_chances = np.exp(as_false - np.logaddexp(as_target, as_false))
            chances[is_known] = 1 - self.trust[tracks.classes[is_known]] * false_chances
        return chances

    def sample(self, classes: Ints, counts: Ints, rng: Generator) -> tuple[TrackMarks, Bools]:
        """A draw of t tracks from the mixture, and whether each is a target's.

        Args:
            classes: (t,) theirs.
            counts: (t,) their numbers of detections.
            rng: For all of it.
        """
        is_target = rng.random(len(classes)) < self.target_shares[classes]
        means, spreads = np.where(is_target[:, None], np.array(self.target_levels)[classes], self.false_levels).T
        levels = means + np.sqrt(spreads**2 + 1 / counts) * rng.standard_t(DEGREES_OF_FREEDOM, len(classes))
        chances, steadinesses = np.where(is_target[:, None], self.target_flicker, self.false_flicker).T
        gaps = rng.binomial(counts - 1, rng.beta(chances * steadinesses, (1 - chances) * steadinesses))
        return TrackMarks(classes, levels, counts * 1.0, counts - 1.0, gaps * 1.0), is_target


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
    variances = max(np.mean(errors**2 - 1 / tracks.counts), 0) + 1 / tracks.counts
    gaussian = -np.sum(errors**2 / variances + np.log(2 * np.pi * variances)) / 2
    return float(max(heavy_tailed, gaussian, even))

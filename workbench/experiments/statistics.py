"""Intervals for means that allow for heavy tails, and paired tests among several methods at once."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr, ndtri, stdtr, stdtrit

from ..core.arrays import Floats

LEVEL = 0.05
VERDICT = 0.045  # a little under the level, since Student's part of the test is not exact
SKEWED = 5  # trials; fewer say nothing of a skew
ENUMERATED = 16  # up to so many trials, every pattern of signs is tried
PATTERNS = 20_000  # beyond that, so many random ones
MANY = 500  # and beyond so many trials, the sums of the patterns are taken as normal
CROWD = 30  # methods; beyond that, the pairs without the reference count in the correction, but are not tested
SLACK = 3  # the patterns by which Student's p may differ from the permutation test's
FEW = 1 / 8  # the share of the trials which, if it makes up half of a mean, is said to carry it


class Paired(NamedTuple):
    """One method against another.

    Attributes:
        difference: The mean of its score less the other's, over the trials in which both have one.
        low, high: Its interval. It is at Bonferroni's level, unless it took Holm's to decide.
        p: After Holm's correction.
        wins, losses: The trials in which it has the lower, or the higher, score.
        sign: 1 if its scores are clearly higher, -1 if they are clearly lower, and otherwise 0.
    """

    difference: float
    low: float
    high: float
    p: float
    wins: int
    losses: int
    sign: int


def mean_interval(values: ArrayLike, bounds: tuple[float, float] = (-math.inf, math.inf)) -> tuple[float, float, float]:
    """The mean of the values that are not NaN, and its 95% interval within `bounds`, which needs two of them.

    Student's interval is too short on the side of a long tail, so each end is the furthest of his and of those that
    allow for a skew. Values that are all 0 or 1 get Clopper and Pearson's interval.
    """
    known = np.asarray(values, np.float64)
    known = known[~np.isnan(known)]
    n = len(known)
    mean = float(known.mean()) if len(known) else math.nan
    if n < 2 or not math.isfinite(mean):
        return mean, math.nan, math.nan
    if tuple(bounds) == (0, 1) and np.all((known == 0) | (known == 1)):
        ones = known.sum()
        low, high = betaincinv([ones, ones + 1], [n - ones + 1, n - ones], [LEVEL / 2, 1 - LEVEL / 2])
        return mean, float(low) if ones else 0.0, float(high) if ones < n else 1.0
    error = float(known.std(ddof=1)) / math.sqrt(n)
    t = float(stdtrit(n - 1, 1 - LEVEL / 2))
    ends = [mean - t * error, mean + t * error]
    if n >= SKEWED and error > 1e-12 * abs(mean) and (a := _skewness(known) / (6 * math.sqrt(n))):
        # Hall, "On the removal of skewness by transformation" (1992).
        ends += [mean - error * (math.cbrt(1 + 6 * a * (end - a)) - 1) / (2 * a) for end in (t, -t)]
        ends += _lognormal_end(known, t) if a > 0 else []
    return mean, min(max(min(ends), bounds[0]), mean), max(min(max(ends), bounds[1]), mean)


def carried_by(values: ArrayLike) -> int:
    """The number of trials that make up over half of a mean, if those are few, and otherwise 0."""
    sizes = np.abs(np.asarray(values, np.float64))
    sums = np.cumsum(np.sort(sizes[~np.isnan(sizes)])[::-1])
    count = int(np.argmax(sums >= sums[-1] / 2)) + 1 if len(sums) and sums[-1] > 0 else 0
    return count if count <= max(FEW * len(sums), len(sums) >= SKEWED) else 0


def paired_tests(scores: Floats, reference: int, *, chosen: bool) -> list[Paired]:
    """Each column of `scores` (trials, methods) against the column `reference`. Lower is better; NaN loses.

    The test is Fisher's: if two methods are equally good, each trial's difference is as likely with either sign. It
    needs no law for the scores, and a lost track does not blunt it as it does Student's. Holm's correction runs over
    the tests against the reference if the user has `chosen` it. If it is the best, which the scores themselves picked,
    it runs over all the pairs.
    """
    methods = scores.shape[1]
    family = [(i, reference) for i in range(methods) if i != reference]
    others = len(family)
    size = others if chosen else methods * others // 2
    if not chosen and methods <= CROWD:
        family += [(i, j) for i, _ in family for j, _ in family if i < j]
    tests = [_Test(scores[:, i], scores[:, j]) for i, j in family]
    adjusted = holm(np.array([test.p() for test in tests]), untested=size - len(tests))
    found = [test.outcome(float(p), VERDICT / size) for test, p in zip(tests[:others], adjusted, strict=False)]
    found.insert(reference, Paired(0.0, 0.0, 0.0, math.nan, 0, 0, 0))
    return found


def holm(p: Floats, untested: int = 0) -> Floats:
    """Holm, "A simple sequentially rejective multiple test procedure" (1979). A NaN is no test."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * (untested + np.arange(len(order), 0, -1))).clip(max=1)
    return adjusted


class _Test:
    """The permutation test of one pair of methods, and the interval that it inverts to.

    With few trials the patterns of signs are too few to reach a corrected level: eight cannot give a p under 1/128.
    Student's p then serves, held to within `SLACK` patterns of the exact one, which is nothing by 16 trials. Counts
    and missing scores, for which his is not valid, get no slack.
    """

    def __init__(self, ours: Floats, theirs: Floats) -> None:
        either = ~(np.isnan(ours) & np.isnan(theirs))
        ours, theirs = (np.where(np.isnan(own), np.inf, own)[either] for own in (ours, theirs))
        with np.errstate(invalid="ignore"):  # two infinities tie
            differences = np.where(np.isclose(ours, theirs, rtol=1e-12, atol=0), 0, ours - theirs)
        self.measured = differences[np.isfinite(ours) & np.isfinite(theirs)]
        # A trial with no score is lost by as much as any was.
        most = np.abs(self.measured).max(initial=0) or 1.0
        self.differences = differences.clip(-most, most)
        self.surplus = int(np.isinf(ours).sum() - np.isinf(theirs).sum())
        self.counts = len(self.measured) < len(ours) or not np.any(np.concatenate([ours, theirs]) % 1)

    def p(self) -> float:
        d = self.differences
        n = len(self.differences)
        if n < 2 or not d.any():
            return math.nan if n < 2 else 1.0
        if n > MANY:
            ties = np.abs(d[d != 0]).min()  # a correction for continuity, where most trials tie
            return float(2 * ndtr(-max(abs(d.sum()) - ties, 0) / np.linalg.norm(d)))
        flipped = _subsets(n)[0] @ d
        exact = float(np.mean(np.abs(d.sum() - 2 * flipped) >= abs(d.sum()) - 1e-12 * np.abs(d).sum()))
        error = d.std(ddof=1) / math.sqrt(n)
        student = 2 * stdtr(n - 1, -abs(d.mean()) / error) if error else 0.0
        return float(np.clip(student, exact - self._slack(n), exact + self._slack(n)))

    def outcome(self, p: float, level: float) -> Paired:
        sign = int(np.sign(self.differences.sum())) if p <= VERDICT else 0
        if sign * self.surplus < 0:  # the trials that it lacks may be just those that it would have lost
            sign = 0
        mean, low, high = self._interval(level)
        if sign and low <= 0 <= high:  # one of Holm's later steps decided it, so the interval is at that step's level
            mean, low, high = self._interval(VERDICT * self.p() / p if p else level)
        return Paired(mean, low, high, p, int(np.sum(self.differences < 0)), int(np.sum(self.differences > 0)), sign)

    def _interval(self, level: float) -> tuple[float, float, float]:
        """Its ends are quantiles of subsets' means: Hartigan, "Using subsample values as typical values" (1969)."""
        d = self.measured
        n = len(self.measured)
        if n < 2:
            return float(d[0]) if n else math.nan, math.nan, math.nan
        mean = float(d.mean())
        error = float(d.std(ddof=1)) / math.sqrt(n)
        if n > MANY:
            z = float(ndtri(1 - level / 2))
            half = z * error * math.sqrt((n - 1) / (n - z**2))
            return mean, mean - half, mean + half
        subsets, sizes = _subsets(n)
        sums = subsets @ d
        with np.errstate(invalid="ignore", divide="ignore"):
            means = np.array([sums / sizes, (d.sum() - sums) / (n - sizes)])
        half = float(stdtrit(n - 1, 1 - level / 2)) * error
        places = np.floor((level + np.array([-1, 1]) * self._slack(n)) * len(sums)).astype(int).clip(0, len(sums) - 1)

        def lower_end(sign: int) -> float:
            least = np.where(sizes % n == 0, -np.inf, np.min(sign * means, axis=0))  # an empty subset rules out nothing
            return min(float(np.clip(sign * mean - half, *np.partition(least, places)[places])), sign * mean)

        return mean, lower_end(1), -lower_end(-1)

    def _slack(self, n: int) -> float:
        return 0.0 if self.counts else SLACK * 0.5 ** (n - 1)


@lru_cache(maxsize=2)
def _subsets(n: int) -> tuple[Floats, Floats]:
    """(patterns, n): 1 where a sign is flipped; and how many each flips. The first flips none.

    A pattern stands for its mirror image too, which flips the other signs.
    """
    if n <= ENUMERATED:
        flips = (np.arange(2 ** (n - 1))[:, None] >> np.arange(n)) & 1 == 1
    else:
        flips = np.random.default_rng(0).random((PATTERNS, n), np.float32) < 0.5
        flips[0] = False
    return flips.astype(np.float64), flips.sum(axis=1, dtype=np.float64)


def _skewness(values: Floats) -> float:
    n = len(values)
    standard = (values - values.mean()) / values.std(ddof=1)
    return float(np.sum(standard**3)) * n / ((n - 1) * (n - 2))


def _lognormal_end(values: Floats, t: float) -> list[float]:
    """Cox's upper end for a log-normal mean, up to the greatest value, unless the logarithms are skewed left."""
    n = len(values)
    if values.min() <= 0 or _skewness(logs := np.log(values)) < -2 * math.sqrt(6 / n):
        return []
    variance = logs.var(ddof=1)
    end = logs.mean() + variance / 2 + t * math.sqrt(variance / n + variance**2 / (2 * (n - 1)))
    return [math.exp(min(end, logs.max()))]

"""Confidence intervals for means that allow for heavy tails, and paired tests among several methods at once.

Tracking errors are skewed: most trials go well, and a few lose the track. Student's t then gives intervals that are
too short on one side, and tests with little power. So the interval of a mean is widened for its skewness, and methods
are compared by Fisher's paired permutation test (the sign-flip test; Fisher, "The Design of Experiments", 1935).
"""

import math
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, betaincinv, ndtr, ndtri, stdtr, stdtrit

from ..core.arrays import Floats

LEVEL = 0.05
ROUNDING = 1e-9  # scores whose relative difference is less are the same number
VERDICT_LEVEL = 0.045  # a little under the level, since Student's part of the test is not exact
FEWEST_FOR_SKEWNESS = 5  # trials; fewer say nothing of a skewness
MOST_ENUMERATED = 16  # up to so many trials, every pattern of signs is tried
RANDOM_PATTERNS = 20_000  # beyond that, so many random ones
MOST_PERMUTED = 500  # and beyond so many trials, the permutation distribution is taken to be normal
MOST_ALL_PAIRS = 30  # methods; beyond that, the pairs without the reference count in the correction, but are not tested
SLACK_PATTERNS = 3  # by so many patterns, Student's p may differ from the permutation test's
CARRYING_SHARE = 1 / 8  # if at most this share of the trials makes up half of a mean, they are said to carry it


class Paired(NamedTuple):
    """One method against another.

    Attributes:
        difference: The mean of its score less the other's, over the trials in which both have one.
        low, high: The interval of that. It is at Bonferroni's level, unless it took Holm's to decide.
        p: The p-value, after Holm's correction.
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


class _SignPatterns(NamedTuple):
    """Ways of flipping the signs of n differences. The first flips none.

    A pattern stands for its mirror image too, which flips just the other signs.

    Attributes:
        flips: (patterns, n) 1 where a sign is flipped, and otherwise 0.
        counts: (patterns,) how many signs each flips.
    """

    flips: Floats
    counts: Floats


def mean_interval(values: ArrayLike, bounds: tuple[float, float] = (-math.inf, math.inf)) -> tuple[float, float, float]:
    """The mean of the values that are not NaN, and its 95% interval within `bounds`, which needs two of them.

    Student's interval is too short on the side of a long tail, so each end is the furthest of his and of those that
    allow for skewness. Values that are all 0 or 1, within the bounds (0, 1), get Clopper and Pearson's interval.
    """
    sample = np.asarray(values, np.float64)
    sample = sample[~np.isnan(sample)]
    n = len(sample)
    mean = float(sample.mean()) if n else math.nan
    if n < 2 or not math.isfinite(mean):
        return mean, math.nan, math.nan
    if tuple(bounds) == (0, 1) and np.all((sample == 0) | (sample == 1)):
        return mean, *_clopper_pearson(int(sample.sum()), n)

    standard_error = float(sample.std(ddof=1)) / math.sqrt(n)
    t = float(stdtrit(n - 1, 1 - LEVEL / 2))
    ends = [mean - t * standard_error, mean + t * standard_error]
    is_constant = not standard_error > 1e-12 * abs(mean)
    if n >= FEWEST_FOR_SKEWNESS and not is_constant:
        ends += _skewed_ends(sample, mean, standard_error, t)

    low = max(min(ends), bounds[0])
    high = min(max(ends), bounds[1])
    return mean, min(low, mean), max(high, mean)


def carried_by(values: ArrayLike) -> int:
    """The number of trials that make up half of a mean, if those are few, and otherwise 0."""
    sizes = np.abs(np.asarray(values, np.float64))
    largest_first = np.sort(sizes[~np.isnan(sizes)])[::-1]
    sums = np.cumsum(largest_first)
    if len(sums) < FEWEST_FOR_SKEWNESS or not sums[-1] > 0:
        return 0
    count = int(np.argmax(sums >= sums[-1] / 2)) + 1
    return count if count <= max(CARRYING_SHARE * len(sums), 1) else 0


def is_one_number(values: Floats) -> bool:
    """Whether the values are all the same, but for rounding. NaN is the same as NaN."""
    return bool(np.allclose(values, values[:1], rtol=ROUNDING, atol=0, equal_nan=True))


def paired_tests(scores: Floats, reference: int, *, chosen: bool, repeats: bool = False) -> list[Paired]:
    """Each column of `scores` (trials, methods) against the column `reference`. Lower is better; NaN loses.

    The test is Fisher's: if two methods are equally good, each trial's difference is as likely with either sign. It
    needs no distribution for the scores, and a lost track does not blunt it as it does Student's. Holm's correction
    runs over the tests against the reference if the user has `chosen` it. If it is the best, which the scores
    themselves picked, the correction runs over all the pairs.

    If the trials are `repeats` on one recording, two methods whose scores never change have one trial between them,
    and so no test.
    """
    method_count = scores.shape[1]
    rivals = [column for column in range(method_count) if column != reference]
    pairs = [(rival, reference) for rival in rivals]
    family_size = len(rivals) if chosen else math.comb(method_count, 2)
    if not chosen and method_count <= MOST_ALL_PAIRS:
        pairs += combinations(rivals, 2)

    tests = []
    for first, second in pairs:
        is_one_trial = repeats and is_one_number(scores[:, first]) and is_one_number(scores[:, second])
        trials = scores[:1] if is_one_trial else scores
        tests.append(_PermutationTest(trials[:, first], trials[:, second]))
    p_values = np.array([test.p_value() for test in tests])
    adjusted = holm(p_values, untested=family_size - len(tests))

    outcomes = []
    for place in range(len(rivals)):
        outcomes.append(tests[place].outcome(float(adjusted[place]), VERDICT_LEVEL / family_size))
    outcomes.insert(reference, Paired(0.0, 0.0, 0.0, math.nan, 0, 0, 0))
    return outcomes


def holm(p_values: Floats, untested: int = 0) -> Floats:
    """Adjusted p-values, by Holm, "A simple sequentially rejective multiple test procedure" (1979).

    A NaN is no test. `untested` further hypotheses belong to the family, as if their p-values were 1.
    """
    tested = np.count_nonzero(~np.isnan(p_values))
    ascending = np.argsort(p_values)[:tested]
    remaining_hypotheses = untested + np.arange(tested, 0, -1)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[ascending] = np.maximum.accumulate(p_values[ascending] * remaining_hypotheses).clip(max=1)
    return adjusted


def sign_test(wins: int, losses: int) -> float:
    """The exact two-sided p-value of so uneven a split, if each is as likely as the other."""
    if wins == losses:
        return 1.0
    return min(2 * float(bdtr(min(wins, losses), wins + losses, 0.5)), 1.0)


def fewest_for_sign_test(tests: int) -> int:
    """The fewest wins that are significant, with no loss, at the first step of Holm's correction over these tests."""
    return math.ceil(1 + math.log2(max(tests, 1) / LEVEL))


class _PermutationTest:
    """The sign-flip test of one pair of methods, and the confidence interval that inverts it.

    With few trials the exact p-value is too coarse to reach a corrected level. Eight trials have 128 patterns of
    signs, up to mirror images, so it is never under 1/128. So the p-value is Student's, clipped to the exact one plus
    or minus `SLACK_PATTERNS` patterns: 3/128 for eight trials, and 3/32768 for sixteen. Student's test is not valid
    for whole numbers or with missing scores, and those get the exact p-value.

    Attributes:
        measured: The differences in the trials in which both methods have a finite score.
        differences: Those in the trials in which either has a score. A missing one loses by the largest measured.
        extra_missing: How many more scores the first method lacks than the second.
        must_be_exact: Whether the scores are all whole numbers, or some are missing.
    """

    def __init__(self, first: Floats, second: Floats) -> None:
        either_scored = ~(np.isnan(first) & np.isnan(second))
        first = np.where(np.isnan(first), np.inf, first)[either_scored]
        second = np.where(np.isnan(second), np.inf, second)[either_scored]
        with np.errstate(invalid="ignore"):  # two infinities tie
            is_tie = np.isclose(first, second, rtol=1e-12, atol=0)
            differences = np.where(is_tie, 0, first - second)

        self.measured = differences[np.isfinite(first) & np.isfinite(second)]
        largest = np.abs(self.measured).max(initial=0) or 1.0
        self.differences = differences.clip(-largest, largest)
        self.extra_missing = int(np.isinf(first).sum() - np.isinf(second).sum())
        has_missing = len(self.measured) < len(first)
        self.must_be_exact = has_missing or not np.any(np.concatenate([first, second]) % 1)

    def p_value(self) -> float:
        """Two-sided, and not corrected. NaN with fewer than two trials."""
        differences = self.differences
        n = len(differences)
        if n < 2:
            return math.nan
        if not differences.any():
            return 1.0

        total = differences.sum()
        if n > MOST_PERMUTED:
            continuity_correction = np.abs(differences[differences != 0]).min()  # it matters where most trials tie
            z = max(abs(total) - continuity_correction, 0) / np.linalg.norm(differences)
            return float(2 * ndtr(-z))

        flipped_totals = total - 2 * (_sign_patterns(n).flips @ differences)
        rounding = 1e-12 * np.abs(differences).sum()
        exact = float(np.mean(np.abs(flipped_totals) >= abs(total) - rounding))

        standard_error = differences.std(ddof=1) / math.sqrt(n)
        student = 2 * stdtr(n - 1, -abs(differences.mean()) / standard_error) if standard_error else 0.0
        slack = self._slack(n)
        return float(np.clip(student, exact - slack, exact + slack))

    def outcome(self, adjusted_p: float, bonferroni_level: float) -> Paired:
        """The verdict at a corrected p-value, with an interval that leaves out 0 just when there is a verdict."""
        sign = int(np.sign(self.differences.sum())) if adjusted_p <= VERDICT_LEVEL else 0
        if sign * self.extra_missing < 0:  # the trials that the winner lacks may be just those that it would have lost
            sign = 0

        mean, low, high = self._interval(bonferroni_level)
        if sign and low <= 0 <= high and adjusted_p > 0:
            # One of Holm's later steps decided it, so the interval is at that step's level.
            mean, low, high = self._interval(VERDICT_LEVEL * self.p_value() / adjusted_p)

        wins = int(np.sum(self.differences < 0))
        losses = int(np.sum(self.differences > 0))
        return Paired(mean, low, high, adjusted_p, wins, losses, sign)

    def _interval(self, level: float) -> tuple[float, float, float]:
        """The mean measured difference, and the least and the greatest shift that the test does not reject."""
        n = len(self.measured)
        if n < 2:
            return float(self.measured[0]) if n else math.nan, math.nan, math.nan

        mean = float(self.measured.mean())
        standard_error = float(self.measured.std(ddof=1)) / math.sqrt(n)
        if n > MOST_PERMUTED:
            z = float(ndtri(1 - level / 2))
            half_width = z * standard_error * math.sqrt((n - 1) / (n - z**2))
            return mean, mean - half_width, mean + half_width

        half_width = float(stdtrit(n - 1, 1 - level / 2)) * standard_error
        subset_means = _subset_means(self.measured)
        low = self._lower_end(subset_means, mean - half_width, level)
        high = -self._lower_end(-subset_means, -mean - half_width, level)
        return mean, min(low, mean), max(high, mean)

    def _lower_end(self, subset_means: Floats, students_end: float, level: float) -> float:
        """Student's end, clipped to the exact ends at the level plus or minus the slack.

        An exact end is a quantile of the means of subsets: Hartigan, "Using subsample values as typical values" (1969).
        """
        n = len(self.measured)
        flip_counts = _sign_patterns(n).counts
        has_empty_subset = (flip_counts == 0) | (flip_counts == n)  # such a pattern rules out no shift
        lesser_means = np.where(has_empty_subset, -np.inf, subset_means.min(axis=0))

        slack = self._slack(n)
        levels = np.array([level - slack, level + slack])
        ranks = np.floor(levels * len(lesser_means)).astype(int).clip(0, len(lesser_means) - 1)
        least, most = np.partition(lesser_means, ranks)[ranks]
        return float(np.clip(students_end, least, most))

    def _slack(self, n: int) -> float:
        """The probability of `SLACK_PATTERNS` patterns of n signs, or 0 if the p-value must be exact."""
        return 0.0 if self.must_be_exact else SLACK_PATTERNS * 0.5 ** (n - 1)


@lru_cache(maxsize=2)
def _sign_patterns(n: int) -> _SignPatterns:
    if n <= MOST_ENUMERATED:
        pattern_numbers = np.arange(2 ** (n - 1))
        binary_digits = (pattern_numbers[:, None] >> np.arange(n)) & 1
        flips = binary_digits == 1
    else:
        flips = np.random.default_rng(0).random((RANDOM_PATTERNS, n), np.float32) < 0.5
        flips[0] = False
    return _SignPatterns(flips.astype(np.float64), flips.sum(axis=1, dtype=np.float64))


def _subset_means(differences: Floats) -> Floats:
    """(2, patterns) the mean of the differences that each pattern flips, and that of the others."""
    patterns = _sign_patterns(len(differences))
    flipped_sums = patterns.flips @ differences
    with np.errstate(invalid="ignore", divide="ignore"):  # a subset may be empty
        flipped_means = flipped_sums / patterns.counts
        unflipped_means = (differences.sum() - flipped_sums) / (len(differences) - patterns.counts)
    return np.array([flipped_means, unflipped_means])


def _clopper_pearson(ones: int, n: int) -> tuple[float, float]:
    """The exact interval of a binomial proportion."""
    low = betaincinv(ones, n - ones + 1, LEVEL / 2) if ones > 0 else 0.0
    high = betaincinv(ones + 1, n - ones, 1 - LEVEL / 2) if ones < n else 1.0
    return float(low), float(high)


def _skewed_ends(sample: Floats, mean: float, standard_error: float, t: float) -> list[float]:
    """Further ends for the interval of a mean, which allow for skewness. `t` is Student's critical value."""
    a = _skewness(sample) / (6 * math.sqrt(len(sample)))
    if a == 0:
        return []

    # The inverse of the cubic in Hall, "On the removal of skewness by transformation" (1992).
    ends = []
    for quantile in (t, -t):
        root = math.cbrt(1 + 6 * a * (quantile - a))
        ends.append(mean - standard_error * (root - 1) / (2 * a))
    if a > 0 and _may_be_lognormal(sample):
        ends.append(_lognormal_upper_end(sample, t))
    return ends


def _skewness(sample: Floats) -> float:
    """The sample skewness, with the usual correction for small samples."""
    n = len(sample)
    standardized = (sample - sample.mean()) / sample.std(ddof=1)
    return float(np.sum(standardized**3)) * n / ((n - 1) * (n - 2))


def _may_be_lognormal(sample: Floats) -> bool:
    """Whether the values are positive, and their logarithms are not skewed left by over two standard errors."""
    if sample.min() <= 0:
        return False
    is_skewed_left = _skewness(np.log(sample)) < -2 * math.sqrt(6 / len(sample))
    return not is_skewed_left


def _lognormal_upper_end(sample: Floats, t: float) -> float:
    """Cox's upper end for the mean of a log-normal distribution, but no more than the greatest value."""
    n = len(sample)
    logs = np.log(sample)
    variance = logs.var(ddof=1)
    standard_error = math.sqrt(variance / n + variance**2 / (2 * (n - 1)))
    log_end = logs.mean() + variance / 2 + t * standard_error
    return math.exp(min(log_end, logs.max()))

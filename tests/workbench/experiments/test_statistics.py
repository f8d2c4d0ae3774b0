"""Verdicts and intervals. `benchmarks/bench_statistics.py` measures their level and power more finely."""

import numpy as np
import pytest
from scipy import stats

from workbench.experiments.statistics import VERDICT_LEVEL, carried_by, holm, mean_interval, paired_tests

DISTRIBUTIONS = {
    "normal": lambda rng, size: rng.normal(10, 1, size),
    "log-normal": lambda rng, size: rng.lognormal(0, 1.5, size),
    "lost": lambda rng, size: rng.lognormal(0, 0.3, size) * np.where(rng.random(size) < 0.1, 20, 1),
}


def against_the_best(scores):
    return paired_tests(scores, int(np.nanmean(scores, axis=0).argmin()), chosen=False)


def pair(ours, theirs):
    return paired_tests(np.column_stack([ours, theirs]).astype(float), 1, chosen=True)[0]


def test_the_p_value_is_that_of_scipys_permutation_test():
    ours, theirs = np.random.default_rng(0).integers(0, 9, (2, 11))
    exact = stats.permutation_test([ours + 4 - theirs], np.mean, permutation_type="samples").pvalue
    assert 0.01 < exact < 0.5 and pair(ours + 4, theirs).p == pytest.approx(exact)


@pytest.mark.parametrize("trials", [6, 8, 16, 40, 2000])
def test_the_interval_ends_where_the_verdict_changes(trials):
    ours, theirs = np.random.default_rng(trials).lognormal(size=(2, trials))
    outcome = pair(ours, theirs)
    nudge = (outcome.high - outcome.low) * 1e-3
    shifts = [outcome.low - nudge, outcome.low + nudge, outcome.high - nudge, outcome.high + nudge]
    assert [pair(ours - shift, theirs).sign for shift in shifts] == [1, 0, 0, -1]


def test_an_interval_leaves_out_zero_just_when_there_is_a_verdict():
    families = np.random.default_rng(0).normal([0, 1.2, 1.2, 6], 1, (100, 12, 4))
    tests = [test for scores in families for test in against_the_best(scores)]
    for test in tests:
        assert (test.sign == 1) == (test.low > 0)
        assert (test.sign == -1) == (test.high < 0)
    assert 150 < sum(test.sign for test in tests) < 280


def test_holms_steps():
    adjusted = holm(np.array([0.01, 0.04, np.nan, 0.03, 0.005]))
    assert adjusted.tolist() == pytest.approx([0.03, 0.06, np.nan, 0.06, 0.02], nan_ok=True)


def test_picking_the_best_is_paid_for_and_a_chosen_reference_is_not():
    scores = np.random.default_rng(0).normal([0, 3, 0, 0], 1, (12, 4)).round()
    alone = pair(scores[:, 1], scores[:, 0]).p
    assert paired_tests(scores, 0, chosen=True)[1].p == pytest.approx(3 * alone)
    assert 4 * alone <= paired_tests(scores, 0, chosen=False)[1].p <= 6 * alone


@pytest.mark.slow
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("trials", [8, 12])
def test_equal_methods_are_seldom_called_worse(distribution, trials):
    rng = np.random.default_rng(0)
    false_verdicts = 0
    for _ in range(600):
        scores = DISTRIBUTIONS[distribution](rng, (trials, 3))
        if any(test.sign for test in against_the_best(scores)):
            false_verdicts += 1
    assert false_verdicts / 600 <= 0.05


def test_a_method_that_loses_every_trial_is_worse_however_heavy_the_tails():
    rng = np.random.default_rng(0)
    for _ in range(10):
        scores = rng.lognormal(size=(16, 6))
        scores[:, 5] = scores.max(axis=1) + rng.lognormal(0, 3, 16)
        outcome = against_the_best(scores)[5]
        assert (outcome.sign, outcome.wins, outcome.losses) == (1, 0, 16) and outcome.low > 0


def test_eight_trials_have_students_power_though_no_permutation_reaches_the_level():
    scores = np.random.default_rng(0).normal([0, 0, 0, 0, 2.5], 1, (200, 8, 5))
    ours = np.mean([against_the_best(family)[4].sign for family in scores])
    best = np.array([family[:, family.mean(axis=0).argmin()] for family in scores])
    theirs = np.mean(stats.ttest_rel(scores[..., 4], best, axis=1).pvalue < 0.05 / 10)
    assert theirs > 0.8 and ours >= theirs - 0.02


def test_a_few_counts_decide_nothing():
    assert pair([1, 1, 1], [0, 0, 0]).p == 0.25 and pair([1] * 4 + [0] * 996, [0] * 1000).p > VERDICT_LEVEL


def test_a_missing_score_is_a_loss_and_never_makes_a_method_better():
    theirs = np.arange(40.0)
    shy = np.where(theirs < 38, theirs - 1, np.nan)
    outcome = pair(shy, theirs)
    assert (outcome.wins, outcome.losses, outcome.difference, outcome.sign) == (38, 2, -1, 0)
    assert pair(np.where(theirs < 3, theirs - 1, np.nan), theirs).sign == 1


@pytest.mark.parametrize(
    ("distribution", "mean", "widest"), [("normal", 10, 1.15), ("log-normal", np.exp(1.5**2 / 2), 3)]
)
def test_the_interval_of_a_mean_covers(distribution, mean, widest):
    samples = DISTRIBUTIONS[distribution](np.random.default_rng(0), (1500, 16))
    _, low, high = np.transpose([mean_interval(sample, (0, np.inf)) for sample in samples])
    assert np.mean((low <= mean) & (mean <= high)) > 0.93 and low.min() >= 0
    students_width = 2 * stats.t.isf(0.025, 15) * stats.sem(samples, axis=1)
    assert np.median((high - low) / students_width) < widest


@pytest.mark.parametrize("ones", [0, 5, 16])
def test_a_share_of_trials_has_an_exact_interval(ones):
    outcome = mean_interval(np.arange(16) < ones, (0, 1))
    assert outcome == pytest.approx((ones / 16, *stats.binomtest(ones, 16).proportion_ci()))


def test_few_trials_carry_a_mean():
    assert [carried_by([1] * 14 + last_two) for last_two in ([1, 1], [1, 90], [9, 9], [4, 4])] == [0, 1, 2, 0]

"""The order-statistic factors, against Monte Carlo and enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from workbench.methods.ranked import order
from workbench.toolkit.association import Scan, exact_log_partition, matching_odds

MEANS = np.array([0.2, 0.35, 0.4, 0.5, 0.6])
SIGMA = 0.15
AT = 0.38
WIDTH = 0.02


def factor(indicators, p_detect):
    below = p_detect * norm.cdf(AT, MEANS, SIGMA)
    incoming = np.column_stack([below, p_detect * norm.pdf(AT, MEANS, SIGMA), 1 - below])
    ranks = np.zeros((2, len(indicators)))
    order.rank_weights(indicators, ranks)

    totals = np.zeros((2, len(indicators)))
    messages = np.zeros((5, 3))
    normalizer = order.order_factor(incoming, ranks, messages, totals, np.zeros((6, 2, len(indicators))))
    return normalizer, messages, totals


@pytest.mark.parametrize("clutter", [0.0, 0.4])
def test_messages_against_monte_carlo(clutter):
    """The third stored value is the signal whose rank is 3 less the clutter before it, or is clutter itself."""
    rng = np.random.default_rng(0)
    draws = 400_000
    total, messages, _ = factor(np.tile([1 - clutter, clutter], (3, 1)), 0.8)
    times = np.where(rng.random((draws, 5)) < 0.8, rng.normal(MEANS, SIGMA, (draws, 5)), np.inf)
    is_clutter = rng.random((draws, 3)) < clutter
    before = np.sum(~is_clutter[:, :2], axis=1)

    def value(times):
        near = np.abs(np.sort(times, axis=1)[np.arange(draws), before] - AT) < WIDTH / 2
        return np.mean(np.where(is_clutter[:, 2], np.sum(times < AT, axis=1) == before, near / WIDTH))

    assert total == pytest.approx(value(times), rel=0.03)
    for state, fixed in ((order.BELOW, -1.0), (order.ABOVE, 2.0)):
        assert messages[1, state] == pytest.approx(value(np.where(np.arange(5) == 1, fixed, times)), rel=0.03)
    others_below = np.sum(np.delete(times, 1, axis=1) < AT, axis=1)
    assert messages[1, order.AT] == pytest.approx(np.mean(~is_clutter[:, 2] & (others_below == before)), rel=0.03)


def test_messages_to_the_clutter_indicators_against_enumeration():
    indicators = np.random.default_rng(0).random((4, 2))
    totals = factor(indicators, 0.8)[2]
    messages = np.zeros((4, 2))
    order.clutter_messages(indicators, totals, messages, np.zeros((4, 4)))
    expected = np.zeros((4, 2))
    for states in product((order.SIGNAL, order.CLUTTER), repeat=4):
        weights = indicators[range(4), states]
        expected[range(4), states] += totals[states[3], states[:3].count(order.SIGNAL)] * weights.prod() / weights
    assert messages == pytest.approx(expected)


def test_the_two_models_of_the_paper_rank_positions_alike():
    expected = np.random.default_rng(1).uniform(0, 1, (8, 200))
    cycle = Scan(np.array([0.15, 0.25, 0.4]), 0.02, 0.7, 2.7, cutoff=0.4)
    odds, unassigned = matching_odds(expected, cycle)
    log_likelihood = order.propagate(expected, cycle, 2).log_likelihood
    assert np.corrcoef(log_likelihood, unassigned + exact_log_partition(odds))[0, 1] > 0.95

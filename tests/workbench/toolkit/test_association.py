from itertools import product

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.stats import chi2, multivariate_normal, norm

from workbench import GLOBE, PLANE, InputError
from workbench.toolkit import association

NOTHING = np.empty(0, int)


def matchings(odds):
    """Every one, as each row's column or -1, with the product of its odds."""
    for choice in product(range(-1, odds.shape[1]), repeat=len(odds)):
        pairs = [(i, j) for i, j in enumerate(choice) if j >= 0]
        if len({j for _, j in pairs}) == len(pairs):
            yield choice, np.prod([odds[pair] for pair in pairs])


def enumerated(odds):
    marginals = np.zeros((len(odds), odds.shape[1] + 1))
    for choice, weight in matchings(odds):
        marginals[range(len(odds)), choice] += weight
    return np.log(marginals[0].sum()), marginals[:, :-1] / marginals[0].sum()


def test_the_gates_are_those_of_brute_force():
    rng = np.random.default_rng(0)
    means, points, roots = rng.normal(size=(20, 2)), rng.normal(size=(90, 2)), rng.normal(size=(20, 2, 2)) / 3
    near = np.linalg.norm(means[:, None] - points, axis=-1) <= 0.5
    assert np.transpose(association.gate(means, 0.5, points)).tolist() == np.argwhere(near).tolist()
    rows, columns, densities = association.gate_gaussians(means, roots @ roots.mT, points, 0.9)
    squared = np.sum(np.linalg.solve(roots, (points - means[:, None]).mT) ** 2, axis=1)
    assert np.transpose([rows, columns]).tolist() == np.argwhere(squared <= chi2.ppf(0.9, 2)).tolist()
    law = multivariate_normal(means[rows[-1]], (roots @ roots.mT)[rows[-1]])
    assert densities[-1] == pytest.approx(law.logpdf(points[columns[-1]]))


@pytest.mark.parametrize(("space", "speed"), [(GLOBE, 900e3), (PLANE, 9)])
def test_the_pairs_across_frames_are_those_of_brute_force(space, speed):
    rng = np.random.default_rng(0)
    points = positions = np.column_stack([np.degrees(np.arcsin(rng.uniform(-1, 1, 900))), rng.uniform(-180, 180, 900)])
    times, kinds = rng.integers(4, size=900).astype(float), rng.integers(2, size=900)
    if space is GLOBE:
        lat, lon = np.radians(points.T)
        points = 6371008.8 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    gaps = times - times[:, None]
    near = np.linalg.norm(points[:, None] - points, axis=-1) <= speed * gaps
    expected = np.argwhere((gaps > 0) & (gaps <= 2) & near & (kinds == kinds[:, None]))
    pairs = association.gate_frames(space, times, positions, speed, 2, kinds=kinds)
    assert sorted(np.column_stack([pairs.sources(), pairs.target]).tolist()) == expected.tolist()


@pytest.mark.parametrize("density", [0.03, 0.2, 1])
def test_the_best_matching_is_scipys(density):
    rng = np.random.default_rng(0)
    for _ in range(20):
        table = rng.integers(-5, 30, (40, 35)) * (rng.random((40, 35)) < density)
        rows, columns = rng.permutation(np.argwhere(table)).T
        taken = association.best_matching(rows, columns, table[rows, columns])
        assert len(set(rows[taken])) == len(set(columns[taken])) == len(taken)
        gains = np.maximum(table, 0)
        assert table[rows[taken], columns[taken]].sum() == gains[linear_sum_assignment(gains, maximize=True)].sum()


@pytest.mark.parametrize("shape", [(4, 3), (2, 5), (3, 0)])
def test_the_best_matchings_come_in_the_order_of_enumeration(shape):
    rng = np.random.default_rng(0)
    weights = np.where(rng.random(shape) < 0.8, rng.normal(size=shape), -np.inf)
    expected = sorted(((weight, choice) for choice, weight in matchings(np.exp(weights)) if weight), reverse=True)
    for count in (1, 7, 1000):
        found, totals = association.best_matchings(weights, count)
        assert found.tolist() == [list(choice) for _, choice in expected[:count]]
        assert np.exp(totals) == pytest.approx([weight for weight, _ in expected[:count]])


@pytest.mark.parametrize("shape", [(5, 3), (2, 4), (1, 1), (2, 0)])
def test_the_exact_sums_equal_enumeration(shape):
    odds = np.random.default_rng(0).exponential(3, (*shape, 3))
    total, marginals = enumerated(odds[..., 1])
    assert association.exact_log_partition(odds)[1] == pytest.approx(total)
    assert association.exact_log_partition(odds[..., 1]) == pytest.approx(total)
    assert association.exact_marginals(odds)[..., 1] == pytest.approx(marginals)


def test_belief_propagation_is_exact_on_a_tree_whether_dense_or_sparse():
    odds = np.array([[2.0, 5, 0], [0, 3, 7], [0, 0, 0], [0, 0, 0.5], [4, 0, 0]])
    rows, columns = np.random.default_rng(0).permutation(np.argwhere(odds)).T
    total, marginals = enumerated(odds)
    dense = association.propagate_beliefs(odds, tolerance=1e-13)
    sparse = association.propagate_beliefs(odds[rows, columns], pairs=(rows, columns), tolerance=1e-13)
    assert dense.log_partition == pytest.approx(total) and sparse.log_partition == pytest.approx(total)
    assert dense.marginals == pytest.approx(marginals) and sparse.marginals == pytest.approx(marginals[rows, columns])


def test_belief_propagation_is_a_close_lower_bound_on_loops():
    expected = np.random.default_rng(1).uniform(0, 1, (10, 300))
    odds, _ = association.matching_odds(
        expected, association.Scan(np.array([0.2, 0.25, 0.4, 0.43]), 0.02, 0.7, 2.7, 0.43)
    )
    log_partition, beliefs, _ = association.propagate_beliefs(odds, iterations=500, tolerance=1e-10)
    shortfall = association.exact_log_partition(odds) - log_partition
    assert shortfall.min() > -1e-6 and 1e-3 < shortfall.mean() < 0.2
    assert np.abs(beliefs - association.exact_marginals(odds)).mean() < 0.01


def test_an_unassigned_source_is_lost_or_late():
    odds, unassigned = association.matching_odds(
        np.array([[0.51]]), association.Scan(np.array([0.5]), 0.02, 0.7, 3.0, 0.5)
    )
    missed = 0.3 + 0.7 * norm.sf(0.5, 0.51, 0.02)
    assert np.exp(unassigned) == pytest.approx(missed, abs=1e-6)
    assert odds.item() == pytest.approx(0.7 * norm.pdf(0.5, 0.51, 0.02) / 3 / missed, rel=1e-5)


def test_packed_sets_are_the_best_of_all_choices():
    rng, fractional = np.random.default_rng(0), 0
    choices = np.array(list(product((0, 1), repeat=10)))
    for _ in range(20):
        holds, weights = rng.random((10, 8)) < 0.25, rng.normal(1, 0.7, 10)
        found = association.pack_sets(*np.nonzero(holds), weights)
        assert holds[found.chosen].sum(axis=0).max() <= 1
        assert weights[found.chosen].sum() == pytest.approx(
            (choices @ weights)[(choices @ holds).max(axis=1) <= 1].max()
        )
        fractional += found.fractional
    assert 0 < fractional < 20


@pytest.mark.parametrize("size", [20, 150])
def test_a_packing_in_parts_is_the_best_matching(size, monkeypatch):
    monkeypatch.setattr(association.packing, "BATCH", 10)
    rng = np.random.default_rng(0)
    rows, columns = np.nonzero(rng.random((size, size)) < 2.5 / size)
    rows, columns = rng.permutation(np.column_stack([[*rows, size], [*columns, size]])).T
    weights, sets = rng.normal(1, 1, len(rows)), np.tile(np.arange(len(rows)), 2)
    found = association.pack_sets(sets, np.append(2 * rows, 2 * columns + 1), weights)
    assert set(np.flatnonzero(found.chosen)) == set(association.best_matching(rows, columns, weights))


def test_sets_that_share_nothing_need_no_constraint():
    assert association.pack_sets(np.arange(3), np.arange(3), np.array([1.0, -1, 2])).chosen.tolist() == [1, 0, 1]


def test_tracks_are_numbered_by_their_starts():
    track, order = association.number_tracks(np.array([3.0, 1, 2, 0, 1]), np.array([1, 2, 3]), np.array([2, 0, 4]))
    assert (track.tolist(), order.tolist()) == ([1, 1, 1, 0, 0], [3, 4, 1, 2, 0])


def test_nothing_gives_nothing():
    assert len(association.best_matching(NOTHING, NOTHING, np.empty(0))) == 0
    assert association.propagate_beliefs(np.empty(0), pairs=(NOTHING, NOTHING)).log_partition == 0
    assert association.propagate_beliefs(np.empty((3, 0, 2))).log_partition.tolist() == [0, 0]
    assert association.best_matchings(np.empty((0, 3)), 5)[1].tolist() == [0]
    assert len(association.pack_sets(NOTHING, NOTHING, np.empty(0)).chosen) == 0
    assert len(association.gate_gaussians(np.ones((1, 2)), np.eye(2)[None], np.empty((0, 2)))[0]) == 0
    assert len(association.gate_gaussians(np.empty((0, 2)), np.empty((0, 2, 2)), np.ones((1, 2)))[0]) == 0


def test_what_would_read_beyond_an_array_or_exhaust_the_memory_is_refused():
    with pytest.raises(ValueError, match="must have the shape"):
        association.best_matching(np.arange(3), np.arange(2), np.ones(3))
    with pytest.raises(ValueError, match="indices from 0"):
        association.propagate_beliefs(np.ones(1), pairs=(np.array([0]), np.array([-1])))
    with pytest.raises(ValueError, match="NaN"):
        association.best_matching(np.arange(1), np.arange(1), np.array([np.nan]))
    with pytest.raises(InputError, match="use belief propagation"):
        association.exact_marginals(np.ones((40, 40)))


def test_the_prices_of_a_matching_are_a_dual_solution():
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(rng.choice(100, 40, replace=False), 10)
    weights = rng.normal(1, 1, 40)
    prices = association.matching_prices(rows, columns, weights, 10)
    assert prices.min() >= 0 and np.all(weights <= prices[0, rows] + prices[1, columns] + 1e-12)
    assert prices.sum() == pytest.approx(weights[association.best_matching(rows, columns, weights)].sum())


def test_too_many_fractions_are_left_out():
    # Three sets that overlap in pairs each get a half in the relaxation. The fourth stands alone.
    sets = [0, 0, 1, 1, 2, 2, 3]
    items = [0, 1, 1, 2, 2, 0, 3]
    weights = np.array([1.1, 1, 1, 1])
    assert association.pack_sets(sets, items, weights, most_fractions=3).chosen.tolist() == [True, False, False, True]
    assert association.pack_sets(sets, items, weights, most_fractions=2).chosen.tolist() == [False, False, False, True]

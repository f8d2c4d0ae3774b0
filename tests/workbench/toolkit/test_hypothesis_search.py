"""The Gibbs sampler of matchings, and the choice of leaves, against enumeration and against an integer program."""

from collections import Counter
from itertools import product

import numpy as np
import pytest

from workbench.toolkit.association import NONE, choose_leaves, distinct_rows, pack_sets, sample_matchings

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]


def test_the_chain_visits_each_matching_as_often_as_it_is_probable():
    starts = np.array([0, 3, 3, 5, 7])
    columns = np.array([0, 1, 2, 0, 1, 1, 2])
    weights = np.random.default_rng(0).normal(size=7)
    odds = {}
    for matching in product(*[[NONE, *range(starts[row], starts[row + 1])] for row in range(4)]):
        pairs = [pair for pair in matching if pair != NONE]
        if len(set(columns[pairs])) == len(pairs):
            odds[matching] = np.exp(weights[pairs].sum())

    chain = sample_matchings(starts, columns, weights, 3, 40_000, np.random.default_rng(1))
    visits = Counter(map(tuple, chain.tolist()))
    assert tuple(chain[0]) == max(odds, key=odds.get)
    assert set(visits) == set(odds)
    for matching, value in odds.items():
        assert visits[matching] / len(chain) == pytest.approx(value / sum(odds.values()), abs=0.01)


def test_the_chain_takes_odds_that_would_overflow():
    weights = np.array([2000.0, 1000.0])
    chain = sample_matchings(np.arange(3), np.zeros(2, np.int64), weights, 1, 10, np.random.default_rng(0))
    assert (chain == [0, NONE]).all()


def test_distinct_rows_are_numpys():
    table = np.random.default_rng(0).integers(-1, 3, (500, 4))
    firsts, kinds = distinct_rows(table)
    assert firsts.tolist() == sorted(np.unique(table, axis=0, return_index=True)[1])
    assert (table[firsts[kinds]] == table).all()


def random_forest(seed, trees, leaves, scans, reach):
    """In each scan a leaf has a miss, or one of the `reach` detections that are near its tree."""
    rng = np.random.default_rng(seed)
    owners = np.repeat(np.arange(trees), leaves)
    near = (owners[:, None] + rng.integers(reach, size=(len(owners), scans))) % trees
    items = np.where(rng.random(near.shape) < 0.2, NONE, 10**12 + trees * np.arange(scans) + near)
    return owners, items, rng.normal(0, 2, len(owners)) + (items != NONE).sum(axis=1)


def is_allowed(trees, items, leaves):
    used = items[leaves][items[leaves] != NONE]
    return len(set(used)) == len(used) and len(set(trees[leaves])) == len(leaves)


@pytest.mark.parametrize("seed", range(20))
def test_the_chosen_leaves_are_the_best_of_all_choices(seed):
    trees, items, weights = random_forest(seed, trees=5, leaves=3, scans=3, reach=3)
    choices = product(*[[NONE, *np.flatnonzero(trees == tree)] for tree in range(5)])
    choices = [[leaf for leaf in choice if leaf != NONE] for choice in choices]
    allowed = [choice for choice in choices if is_allowed(trees, items, choice)]
    found = choose_leaves(trees, items, weights)
    assert found.is_exact
    assert np.flatnonzero(found.chosen).tolist() == max(allowed, key=lambda choice: weights[choice].sum())
    assert found.regrets.min() >= 0 and found.costs.min() > -1e-9


def test_a_long_cluster_has_the_optimum_of_the_integer_program():
    trees, items, weights = random_forest(0, trees=60, leaves=4, scans=3, reach=3)
    members = np.column_stack([trees, items])
    leaves, places = np.nonzero(members != NONE)
    expected = pack_sets(leaves, np.unique(members[leaves, places], return_inverse=True)[1], weights)
    found = choose_leaves(trees, items, weights)
    assert found.is_exact and expected.fractional
    assert weights[found.chosen].sum() == pytest.approx(weights[expected.chosen].sum())


def test_a_state_may_need_several_integers():
    """Three leaves of which each two share 50 items: the relaxation takes half of each."""
    shared = np.arange(150).reshape(3, 50)
    items = np.hstack([shared, np.roll(shared, 1, axis=0)])
    found = choose_leaves(np.arange(3), items, [1.0, 1.1, 1.2])
    assert found.is_exact and found.chosen.tolist() == [False, False, True]


def test_with_too_little_work_the_choice_is_allowed_but_not_proven():
    trees, items, weights = random_forest(0, trees=60, leaves=6, scans=3, reach=20)
    found = choose_leaves(trees, items, weights, work=1000)
    assert not found.is_exact and found.chosen.sum() > 20
    assert is_allowed(trees, items, np.flatnonzero(found.chosen))


def test_a_regret_is_no_more_than_the_loss_by_that_leaf():
    """One tree can have the item for a gain of 6, and the other for 2; so its price is 4."""
    found = choose_leaves([0, 0, 1], [[7], [NONE], [7]], [10.0, 4.0, 2.0])
    assert found.chosen.tolist() == [True, False, False]
    assert found.costs == pytest.approx([4, 0, 4])
    assert found.regrets == pytest.approx([0, 2, 2])


def test_no_leaves_are_no_choice():
    found = choose_leaves(np.zeros(0, int), np.zeros((0, 3), int), [])
    assert found.is_exact and not len(found.chosen)


@pytest.mark.parametrize(
    ("trees", "items", "weights", "cause"),
    [
        ([1, 0], [[0], [1]], [1, 1], "ascending"),
        ([0, 1], [0, 1], [1, 1], "shape"),
        ([0, 1], [[0.5], [1]], [1, 1], "integers"),
        ([0, 1], [[0], [1]], [1, np.nan], "weights"),
    ],
)
def test_bad_leaves_are_refused(trees, items, weights, cause):
    with pytest.raises(ValueError, match=cause):
        choose_leaves(trees, items, weights)

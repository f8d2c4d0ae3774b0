"""Prices on the items that the leaves of several trees compete for: the Lagrangian relaxation of `choose_leaves`.

Each tree picks its leaf as if it could buy any item at its price. The trees' profits and all the prices then add up to
a bound on the best total weight, and coordinate descent on the prices makes that bound low.

A leaf's regret is the profit that its tree would forgo by it, and picking no leaf forgoes the whole profit. Any choice
falls short of the bound by just its regrets, plus the prices of the items that it leaves unused.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean_inline
from .assignment import NONE
from .pairs import distinct_rows, members_of, starts_of

SWEEPS = 20  # of the descent; the bound holds at any prices, so they need not converge
TOLERANCE = 1e-7  # of a total weight


class Forest(NamedTuple):
    """Trees of leaves, with the items numbered from 0."""

    trees: Ints  # (leaves,)
    items: Ints  # (leaves, depth)
    weights: Floats
    starts: Ints  # tree t has the leaves from starts[t] to starts[t + 1]
    user_starts: Ints  # item i has the `users` from user_starts[i] to user_starts[i + 1]
    users: Ints  # leaves, ascending for each item


class Relaxed(NamedTuple):
    """The prices (items,), the best profit (trees,) that each tree can make at them, and the regrets (leaves,)."""

    prices: Floats
    profits: Floats
    regrets: Floats


@kernel
def forest_of(trees: Ints, items: Ints, weights: Floats) -> Forest:
    """That of the arguments of `choose_leaves`."""
    count, depth = items.shape
    numbered = np.full((count, depth), NONE)
    held = np.empty((count * depth, 1), np.int64)
    places = np.empty(count * depth, np.int64)
    size = 0
    for place, item in enumerate(items.ravel()):
        if item != NONE:
            held[size, 0] = item
            places[size] = place
            size += 1
    firsts, numbers = distinct_rows(held[:size])
    user_starts, users = members_of(numbers, len(firsts))
    for entry in range(size):
        numbered[places[entry] // depth, places[entry] % depth] = numbers[entry]
        users[entry] = places[users[entry]] // depth
    return Forest(trees, numbered, weights, starts_of(trees, 0), user_starts, users)


@kernel
def relax(forest: Forest) -> Relaxed:
    """Any price between the two highest bids for an item gives the least bound. Midway, it leaves the fewest ties."""
    prices = np.zeros(len(forest.user_starts) - 1)
    margins = forest.weights.copy()  # less the prices
    for _ in range(SWEEPS):
        largest_change = 0.0
        for item in range(len(prices)):
            users = forest.users[forest.user_starts[item] : forest.user_starts[item + 1]]
            highest, second = _bids(forest, users, margins, prices[item])
            change = (highest + second) / 2 - prices[item]
            prices[item] += change
            for leaf in users:
                margins[leaf] -= change
            largest_change = max(largest_change, abs(change))
        if largest_change < TOLERANCE:
            break

    profits = np.zeros(len(forest.starts) - 1)
    for leaf, tree in enumerate(forest.trees):
        profits[tree] = max(profits[tree], margins[leaf])
    for leaf, tree in enumerate(forest.trees):
        margins[leaf] = profits[tree] - margins[leaf]
    return Relaxed(prices, profits, margins)


@lean_inline
def _bids(forest: Forest, users: Ints, margins: Floats, price: float) -> tuple[float, float]:
    """The two highest bids for the item of these `users`. A tree bids what it would gain by having it for nothing."""
    highest = 0.0
    second = 0.0
    user = 0
    while user < len(users):
        tree = forest.trees[users[user]]
        best_with = -np.inf
        best_without = 0.0
        for leaf in range(forest.starts[tree], forest.starts[tree + 1]):
            if user < len(users) and users[user] == leaf:
                best_with = max(best_with, margins[leaf] + price)
            else:
                best_without = max(best_without, margins[leaf])
            while user < len(users) and users[user] == leaf:
                user += 1
        bid = best_with - best_without
        second = max(second, min(bid, highest))
        highest = max(highest, bid)
    return highest, second

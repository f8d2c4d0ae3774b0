"""The sparse assignment problem."""

import numpy as np
import pytest

from workbench.metrics.matching import expand_ranges, greatest_gain


@pytest.mark.slow
def test_a_chain_too_long_for_a_full_table():
    """Each row prefers the next column, which only the last row cannot have. Shifting all of them is best."""
    count = 200_000
    diagonal = np.arange(count)
    rows = np.concatenate([diagonal, diagonal[:-1]])
    columns = np.concatenate([diagonal, diagonal[1:]])
    gains = np.concatenate([np.ones(count), np.full(count - 1, 2.0)])
    assert greatest_gain(rows, columns, gains).tolist() == list(range(count, 2 * count - 1))


def test_ranges_are_expanded_in_order_and_may_be_empty():
    range_numbers, indices = expand_ranges(np.array([5, 3, 0]), np.array([7, 3, 1]))
    assert range_numbers.tolist() == [0, 0, 2]
    assert indices.tolist() == [5, 6, 0]

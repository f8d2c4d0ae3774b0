import numpy as np
import pytest

from workbench.metrics.matching import greatest_gain


@pytest.mark.slow
def test_a_chain_too_long_for_a_full_table():
    """Each row prefers the next column, which only the last row cannot have. Shifting all of them is best."""
    n = 200_000
    rows, columns = np.r_[0:n, 0 : n - 1], np.r_[0:n, 1:n]
    assert greatest_gain(rows, columns, np.r_[np.ones(n), np.full(n - 1, 2.0)]).tolist() == list(range(n, 2 * n - 1))
